"""Tables as CSV files that are safe to open in a spreadsheet."""

import itertools
import os
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from napari_msi.core.analysis.kinds import Result, features_of, is_result, presenter_of
from napari_msi.core.analysis.presenting import Column, Columns, numbered
from napari_msi.core.base.atomic import replacing
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import Features, same_features

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_text(cell: Hashable) -> Hashable:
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
    table.rename(columns=as_text, inplace=True)  # or pandas would copy every value
    return table


def export_table(
    path: str | os.PathLike[str], table: pd.DataFrame | pd.Series | Features | Result
) -> None:
    """Write a CSV file in which no text runs as a formula.

    Parameters
    ----------
    path
        The file.
    table
        Any table, such as `regions.markers()`. Features give a row per pixel and a column per m/z.
        A result gives what it says about each pixel, or else its main table.

    See Also
    --------
    export_image

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> msi.export_table("ions.csv", features.ions)
    """
    if isinstance(table, Features):
        chunks = row_chunks(*table.intensities.shape)
        values = (
            pd.DataFrame(table.intensities[rows], table.pixels.index[rows], table.mz)
            for rows in chunks
        )
        categorical = table.pixels.select_dtypes("category")
        names = itertools.chain(table.pixels, *(c.cat.categories for _, c in categorical.items()))
        _write(Path(path), (table.pixels.loc[part.index].join(part) for part in values), names)
        return
    if is_result(table):
        own = presenter_of(table).columns(table).table
        table = pixel_table(features_of(table), {"": table}) if own is None else own
    elif not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"{path} was not written: a {type(table).__name__} is no table.")
    table = spreadsheet_safe(pd.DataFrame(table))
    text = (table.iloc[:, i].unique() for i, t in enumerate(table.dtypes) if t.kind not in "biuf")
    parts = (table.iloc[rows] for rows in row_chunks(max(len(table), 1), table.shape[1]))
    _write(Path(path), parts, itertools.chain(table.columns, *text))


def _write(path: Path, parts: Iterable[pd.DataFrame], text: Iterable[Hashable]) -> None:
    # Excel needs the byte-order mark to read anything beyond ASCII.
    encoding = "utf-8" if all(str(cell).isascii() for cell in text) else "utf-8-sig"
    with replacing(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        for place, part in enumerate(parts):
            spreadsheet_safe(part).to_csv(file, index=False, header=not place)


def pixel_table(features: Features, results: Mapping[str, Result]) -> pd.DataFrame:
    """What the results of these features say about each pixel."""
    return _joined(features.pixels, {n: c.per_pixel for n, c in columns_of(features, results)})


def ion_table(features: Features, results: Mapping[str, Result]) -> pd.DataFrame:
    return _joined(features.ions, {n: c.per_ion for n, c in columns_of(features, results)})


def columns_of(features: Features, results: Mapping[str, Result]) -> Iterator[tuple[str, Columns]]:
    for name, result in results.items():
        columns = presenter_of(result).columns(result)
        if result.features is not None and same_features(result.features, features):
            yield name, columns


def _joined(table: pd.DataFrame, columns: Mapping[str, Mapping[str, Column]]) -> pd.DataFrame:
    """Where a result's columns are taken, they go by its name."""
    for name, own in columns.items():
        flat: dict[str, Column] = {}
        for place, (key, values) in enumerate(own.items()):
            flat |= {key: values} if values.ndim == 1 else {} if place else numbered(key, values.T)
        while not table.columns.intersection(list(flat)).empty:
            flat = {f"{name}_{key}": values for key, values in flat.items()}
        table = pd.DataFrame({**table, **flat}, copy=False)
    return table
