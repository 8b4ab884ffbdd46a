"""A user's table of labelled pixels, as the arguments of `classify`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.data.features.features import Features, layout_of, name_of
from napari_msi.core.data.tables import read_table
from napari_msi.core.tables.files import folded

_MISSING = ("NA", "N/A", "#N/A", "NaN", "nan")  # as R, Excel and Python write an empty cell


def read_label_table(path: Path, groups: str | None) -> pd.DataFrame:
    """The labelled rows: x, y and class, and any of section, z and group."""
    wanted = ["class", "section", *filter(None, [groups])]
    table = read_table(path, required=["x", "y", "class"], text_columns=wanted)
    titles = {folded(str(name)): name for name in table}
    names = {"x": "x", "y": "y", "z": "z", "class": "class", "section": "section"}
    names |= {"group": folded(groups)} if groups else {}
    table = pd.DataFrame({key: table[titles[n]] for key, n in names.items() if n in titles})
    texts = table.columns.intersection(["class", "group"])
    table[texts] = table[texts].mask(table[texts].isin(_MISSING), "")
    table = table[table["class"] != ""]
    for axis in table.columns.intersection(list("xyz")):
        numbers = pd.to_numeric(table[axis], errors="coerce")
        if len(faulty := table[axis][~(numbers % 1 == 0)]):
            raise InputError(
                f"{path}: {axis} is {listed(faulty, 3)} for a labelled pixel. Give whole numbers, "
                "as in the pixels.csv of a results folder."
            )
        table = table.assign(**{axis: numbers.astype(np.int64)})
    return table.drop_duplicates()


def for_pixels(path: Path, table: pd.DataFrame, features: Features) -> pd.DataFrame:
    """Its class and any group, with a row for each of the features' pixels."""
    grids, pixels = layout_of(features).grids, features.pixels
    needs = {"section": len(grids) > 1, "z": any(len(g.shape) > 2 for g in grids.values())}
    if lacking := [key for key, is_needed in needs.items() if is_needed and key not in table]:
        raise InputError(
            f"{path} has no column {listed(lacking)}, so its positions fit several pixels of "
            f"{name_of(features)}. Add it, as in the pixels.csv of a results folder."
        )
    if "section" in table and (needs["section"] or table["section"].nunique() > 1):
        needs["section"] = True
        if strange := sorted(set(table["section"]) - set(grids)):
            raise InputError(
                f"{path} names the section {listed(strange)}. Use one of {listed(grids)}."
            )
    keys = ["x", "y", *(key for key, is_needed in needs.items() if is_needed)]
    if len(twice := table[table.duplicated(keys)]):
        raise InputError(
            f"{path} labels the pixel at x {twice['x'].iloc[0]}, y {twice['y'].iloc[0]} in two "
            "ways. Keep one row for each pixel."
        )
    ours, theirs = (pd.MultiIndex.from_frame(one[keys]) for one in (pixels, table))
    if n_lost := np.count_nonzero(~theirs.isin(ours)):
        cause = (
            f"{path}: {n_lost:,} of {len(table):,} labelled positions are no analysed pixel of "
            f"{name_of(features)}, whose x runs from {pixels['x'].min()} to {pixels['x'].max()} "
            f"and y from {pixels['y'].min()} to {pixels['y'].max()}"
        )
        if n_lost > len(table) / 2:
            raise InputError(f"{cause}. Give positions as in the pixels.csv of a results folder.")
        warn(f"{cause}. They were left out. Check the mask, and where the positions begin.")
    return table.set_axis(theirs).reindex(ours).filter(["class", "group"])
