"""Tables as CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_msi.core.analysis.biomarkers import Biomarkers
from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.analysis.trajectory import Trajectory
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features import Features
from napari_msi.core.export.atomic import replacing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns, and with no cell that would run."""
    if any(table.index.names) or table.index.dtype.kind not in "iu":  # more than row numbers
        table = table.reset_index(allow_duplicates=True)
    table = table.copy(deep=False)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            table.isetitem(place, table.iloc[:, place].map(as_text).array)
    return table.rename(columns=as_text)


def export_table(path: str | os.PathLike[str], table: Any) -> None:
    """Write a CSV file in which no text runs as a formula.

    `table` is any table, such as `regions.markers()`. Features give a row per pixel and a column
    per m/z, biomarkers their tests, and other results what they say about each pixel.
    """
    if isinstance(table, Features):
        chunks = row_chunks(*table.intensities.shape)
        values = (
            pd.DataFrame(table.intensities[rows], table.pixels.index[rows], table.mz)
            for rows in chunks
        )
        names = list(table._files)
        _write(Path(path), (table.pixels.loc[part.index].join(part) for part in values), names)
        return
    if isinstance(table, Biomarkers):
        table = table.table
    elif isinstance(table, Embedding | Regions | Sources | Trajectory):
        table = pixel_table(table.features, [table])
    elif not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"{path} was not written: a {type(table).__name__} is no table.")
    table = spreadsheet_safe(pd.DataFrame(table))
    text = (table.iloc[:, i].unique() for i, t in enumerate(table.dtypes) if t.kind not in "biuf")
    _write(Path(path), [table], itertools.chain(table.columns, *text))


def _write(path: Path, parts: Iterable[pd.DataFrame], text: Iterable[Any]) -> None:
    # Excel needs the byte-order mark to read anything beyond ASCII.
    encoding = "utf-8" if all(str(cell).isascii() for cell in text) else "utf-8-sig"
    with replacing(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        for place, part in enumerate(parts):
            spreadsheet_safe(part).to_csv(file, index=False, header=not place)


def pixel_table(features: Features, results: Iterable[Any]) -> pd.DataFrame:
    """What the results say about each pixel."""
    columns: dict[str, np.ndarray] = {}
    for result in results:
        if isinstance(result, Regions):
            columns |= {"cluster": result.labels, "probability": result.probabilities.max(axis=1)}
        elif isinstance(result, Embedding):
            columns |= numbered("latent", result.scores.T)
        elif isinstance(result, Sources):
            columns |= numbered("source", result.weights.T)
        elif isinstance(result, Trajectory):
            columns |= numbered("trajectory", result.scores.T)
    return features.pixels.assign(**columns)


def numbered(name: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_{number}": row for number, row in enumerate(rows, 1)}
