"""A matrix of pixels × ions, and where its pixels lie, as a file gives them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.scratch import large_array
from napari_msi.core.tables.files import Row, Sheet, Stored
from napari_msi.core.tables.headings import mz_in
from napari_msi.core.tables.numbers import NumberReader

if TYPE_CHECKING:
    import pandas as pd

MOST_VALUES = 2_000_000_000
MOST_PIXELS = 50_000_000
MOST_IONS = 5_000_000


@dataclass
class Positions:
    """`units` has the µm in one unit of x and of y: 0 for pixels, and None where unknown."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray | None = None
    units: tuple[float | None, float | None] = (None, None)


@dataclass
class PeakTable:
    intensities: np.ndarray  # float32, and ours to change
    mz: np.ndarray
    positions: Positions | None = None
    spots: Sequence[str] | None = None  # the pixels' names
    pixel_size: object = None
    polarity: str | None = None
    notes: list[str] = field(default_factory=list)
    columns: pd.DataFrame | None = None  # those that go into `features.pixels`


def pixel_columns(columns: Iterable[tuple[str, ArrayLike]]) -> pd.DataFrame | None:
    """Numbers, booleans and categories of text, under names that are not yet taken."""
    import pandas as pd

    kept: dict[str, pd.Series] = {}
    for name, values in columns:
        while name in (*kept, "section", "x", "y", "z"):
            name += "_"
        series = pd.Series(values).reset_index(drop=True)
        if series.dtype.kind in "iuf":
            series = series if isinstance(series.dtype, np.dtype) else series.astype(float)
        elif series.dtype != bool:
            values = series.astype(object).map(
                lambda v: v if isinstance(v, bool) else str(v), "ignore"
            )
            series = values.astype("category")
        kept[name] = series
    return pd.DataFrame(kept) if kept else None


def require_size(where: str, n_pixels: int, n_ions: int) -> None:
    if n_pixels > MOST_PIXELS or n_ions > MOST_IONS or n_pixels * n_ions > MOST_VALUES:
        raise InputError(
            f"{where} is too large, with {n_pixels:,} pixels × {n_ions:,} m/z values. The limits "
            f"are {MOST_VALUES:,} values, {MOST_PIXELS:,} pixels and {MOST_IONS:,} m/z values. "
            "Export fewer of them, or export imzML."
        )


def new_matrix(where: str, n_pixels: int, n_ions: int, *, by_ion: bool = False) -> np.ndarray:
    """Zeros, pixels × ions. `by_ion` lays them out to be filled an ion at a time."""
    require_size(where, n_pixels, n_ions)
    return large_array((n_ions, n_pixels)).T if by_ion else large_array((n_pixels, n_ions))


def unmistakable(mz: str) -> str:
    """An m/z of 885.549 is no number of thousands, and a fourth decimal says so."""
    return f"{mz}0" if not isinstance(mz, Stored) and re.fullmatch(r"\d{3}[.,]\d{3}", mz) else mz


def mz_of_names(names: Sequence[str], lines: Sequence[int], sheet: Sheet) -> np.ndarray:
    """The m/z in each name. `sheet` has some rows that show the table's decimal mark."""
    typed = [mz_in(name) for name in names]
    if strays := [name for name, number in zip(names, typed, strict=True) if number is None]:
        raise InputError(
            f"{sheet.name} has ions called {listed(strays)}. Name each ion by its m/z."
        )
    cells = list(map(unmistakable, filter(None, typed)))
    shown = Sheet(sheet.name, [Row(0, cells), *sheet.rows], sheet.separator)
    mz = NumberReader(shown).read(cells, lines, "the m/z values")
    assert mz is not None
    if len(mz) > 1 and mz[0] in (0, 1) and (np.diff(mz) == 1).all():
        fault = f"{sheet.name}: its ions are called {listed(names, 3)}"
        if mz[0] == 0 or names[0] != typed[0]:
            raise InputError(
                f"{fault}, which only counts them. Name each ion by its m/z. If these are the "
                "pixels, transpose the table."
            )
        warn(f"{fault}, which were taken for m/z values. If they only count, put the m/z there.")
    return mz.astype(np.float64)
