"""Estimators' input: a plain array, or rows that are computed only when they are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.chunks import budget_sample, row_chunks
from napari_msi.core.base.parallel import map_chunks, steady_rounding
from napari_msi.core.base.progress import SILENT, Progress

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

SAMPLE_VALUES = 50_000_000  # what is held in memory at once: 200 MB


@dataclass(frozen=True)
class LazyRows:
    """`convert(table[rows])`, so that a table on disk is never transformed whole."""

    table: Rows
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray
    chosen: np.ndarray | None = None  # only these rows of the table

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self[:1].shape[1:]

    def __len__(self) -> int:
        return len(self.table if self.chosen is None else self.chosen)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        return self.convert(
            np.asarray(self.table[rows if self.chosen is None else self.chosen[rows]])
        )


class RowReader(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice | np.ndarray, /) -> np.ndarray: ...


Rows = np.ndarray | RowReader
Samples = ArrayLike | RowReader  # what an estimator takes


def checked_rows(estimator: BaseEstimator, X: Samples, *, reset: bool) -> Rows:
    from sklearn.utils import get_tags, validation  # late, since workers need no sklearn

    finite = "allow-nan" if get_tags(estimator).input_tags.allow_nan else True
    check = partial(validation.validate_data, estimator, reset=reset, ensure_all_finite=finite)
    if isinstance(X, LazyRows):
        check(X[:1])
        return X
    return check(X, dtype=[np.float64, np.float32])


def clipped(rows: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """As `rows.clip(*limits)`, but five times faster where the limits are arrays."""
    held = np.maximum(rows, limits[0])
    return np.minimum(held, limits[1], out=held)


def map_rows(
    work: Callable[[np.ndarray], np.ndarray],
    X: Rows,
    rows: np.ndarray | None = None,
    progress: Progress = SILENT,
    stage: str = "",
) -> np.ndarray:
    """`work` on chunks of the rows, on threads, with the results stacked in order."""
    n_rows = len(X) if rows is None else len(rows)
    chunks = row_chunks(n_rows, max(X.shape[1], 128))
    out = None
    with steady_rounding():
        results = map_chunks(
            lambda part: work(X[part if rows is None else rows[part]]), chunks, progress, stage
        )
        for part, result in zip(chunks, results, strict=True):
            if out is None:
                out = np.empty((n_rows, *result.shape[1:]), result.dtype)
            out[part] = result
    assert out is not None
    return out


def sample_of(X: Rows) -> np.ndarray:
    """A copy of as many evenly spread rows as fit in memory."""
    return map_rows(lambda block: block, X, budget_sample(X.shape, SAMPLE_VALUES, 500))


def map_rows_serially(
    work: Callable[[np.ndarray], np.ndarray], X: Rows, progress: Progress, stage: str
) -> np.ndarray:
    """As `map_rows` on one thread, for another library's model, which may not be thread-safe."""
    found = []
    for part in row_chunks(*X.shape):
        progress(part.start / len(X), stage)
        found.append(work(np.array(X[part])))
    return np.concatenate(found)
