"""Tables that hold several samples, whose positions start again in each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_LEAST_REPEATED = 0.05  # of the pixels; a few repeats are spots that were measured again
_STILL_REPEATED = 0.01  # of the repeats, within the samples
_SPACING = 1.1  # from one sample to the next, in their largest size


@dataclass(frozen=True, eq=False)
class Stack:
    column: str  # that tells the samples apart
    shifts: np.ndarray  # pixels × (x, y, z), which lay the samples side by side


def find_stack(coordinates: np.ndarray, columns: pd.DataFrame | None) -> Stack | None:
    """By the column with the fewest values that gives each position once, if there is need."""
    if columns is None:
        return None
    start, extent = coordinates.min(axis=0), np.ptp(coordinates, axis=0) + 1
    cells = np.unique((coordinates - start) @ np.cumprod([1, *extent[:2]]), return_inverse=True)[1]
    if (n_repeated := len(cells) - cells.max() - 1) <= _LEAST_REPEATED * len(cells):
        return None
    counts = columns.nunique(dropna=False).sort_values(kind="stable")
    for name in counts.index[counts <= len(cells) / 4]:
        sample = columns[name].factorize(use_na_sentinel=False)[0]
        n_left = len(cells) - len(np.unique(sample * len(cells) + cells))
        if n_left <= _STILL_REPEATED * n_repeated:
            row, column = np.divmod(sample, math.ceil(math.sqrt(counts[name])))
            steps = (_SPACING * extent).astype(int) + 2
            return Stack(str(name), np.column_stack([column, row, 0 * row]) * steps)
    return None
