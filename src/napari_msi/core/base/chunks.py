"""Cutting tables into chunks and samples."""

import numpy as np

_VALUES_PER_CHUNK = 1 << 21


def row_chunks(n_rows: int, n_columns: int, values: int = _VALUES_PER_CHUNK) -> list[slice]:
    """Slices of a table's rows that each hold about `values` numbers."""
    step = max(1, values // max(n_columns, 1))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def spread_sample(n_rows: int, size: int) -> np.ndarray:
    """Sorted rows, one from each of `size` equal runs, so that no part of a section is missed.

    The place in each run is random, because a fixed stride can lock onto the image's width.
    """
    if n_rows <= size:
        return np.arange(n_rows)
    edges = np.linspace(0, n_rows, size + 1).astype(np.int64)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def budget_sample(shape: tuple[int, ...], n_values: int, least_rows: int) -> np.ndarray:
    """A `spread_sample` of a table's rows that holds about `n_values` numbers."""
    return spread_sample(shape[0], max(n_values // shape[1], least_rows))
