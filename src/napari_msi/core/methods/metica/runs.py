"""FastICA (Hyvärinen, 1999) for many starts at once, where scikit-learn's runs only one.

`white` is whitened data as axes × observations, or a stack of such with one for each run.
"""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import checkpoint, map_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.metica.contrasts import (
    Step,
    is_clearly_skewed,
    logcosh_step,
    non_gaussianity,
    skew_step,
)

MAX_ITER = 200
TOLERANCE = 1e-4
_TRIAL_RUNS = 12
_BATCH_VALUES = 1_500_000  # enough that a step far outlasts the Python round it


def fastica(
    white: np.ndarray,
    starts: np.ndarray,
    is_parallel: np.ndarray,
    tables: np.ndarray | None = None,
    progress: Progress = SILENT,
    stage: str = "",
    with_skew: bool = False,
) -> np.ndarray:
    """Runs × sources × axes, as `starts`. With `tables`, run i reads `white[tables[i]]`."""
    _, n_sources, n_axes = starts.shape
    white = np.ascontiguousarray(white, np.float32)
    step, batches = skew_step if with_skew else logcosh_step, []
    for runs in (np.flatnonzero(is_parallel), np.flatnonzero(~is_parallel)):
        if len(runs):
            # Deflation projects onto one direction at a time, so more of its runs fit.
            width = n_sources if is_parallel[runs[0]] else 1 if tables is None else n_axes
            chunks = row_chunks(len(runs), width * white.shape[-1], _BATCH_VALUES)
            batches += [runs[chunk] for chunk in chunks]

    def solve(runs: np.ndarray) -> np.ndarray:
        method = _parallel if is_parallel[runs[0]] else _deflation
        data = white if tables is None else white[tables[runs]]
        return method(data, starts[runs], step)

    found = np.empty(starts.shape)
    found[np.concatenate(batches)] = np.concatenate(
        list(map_chunks(solve, batches, progress, stage))
    )
    return found


def needs_skew(white: np.ndarray, rng: np.random.Generator, progress: Progress) -> bool:
    """Whether trial runs find a clearly skewed source that logcosh often misses."""
    n_axes, n_rows = white.shape
    if n_rows < 25 * (n_axes + 1):  # too few for any skew to be clear
        return False
    starts, is_parallel = rng.normal(size=(_TRIAL_RUNS, n_axes, n_axes)), np.ones(_TRIAL_RUNS, bool)
    plain, skewed = (
        fastica(white, starts, is_parallel, None, part, "Choosing a contrast", with_skew)
        for part, with_skew in zip(progress.split(2), (False, True), strict=True)
    )
    best = max(skewed, key=lambda run: non_gaussianity(run @ white, True).sum())
    match = np.abs(plain @ best[is_clearly_skewed(best @ white, n_axes)].T).max(axis=1)
    return bool(((match < 0.98).mean(axis=0) > 0.25).any())


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.sqrt(np.vecdot(vectors, vectors)), 1e-30)[..., None]


def _parallel(white: np.ndarray, starts: np.ndarray, step: Step) -> np.ndarray:
    found = _orthogonal(starts)
    active, current = np.arange(len(found)), found.copy()
    for _ in range(MAX_ITER):
        checkpoint()
        found[active] = moved = _orthogonal(step(white, current))
        goes_on = np.abs(np.vecdot(moved, current)).min(axis=1) <= 1 - TOLERANCE
        if not goes_on.any():
            break
        active, current, white = active[goes_on], moved[goes_on], _tables_of(white, goes_on)
    return found


def _deflation(white: np.ndarray, starts: np.ndarray, step: Step) -> np.ndarray:
    found = np.zeros(starts.shape)
    for source in range(starts.shape[1]):
        active, data, earlier = np.arange(len(found)), white, found[:, :source]
        current = unit(starts[:, source, None])
        for _ in range(MAX_ITER):
            checkpoint()
            moved = step(data, current)
            moved = unit(moved - moved @ earlier.swapaxes(1, 2) @ earlier)
            found[active, source] = moved[:, 0]
            goes_on = np.abs(np.vecdot(moved, current))[:, 0] <= 1 - TOLERANCE
            if not goes_on.any():
                break
            current = moved
            if not goes_on.all():
                active, current, earlier = active[goes_on], moved[goes_on], earlier[goes_on]
                data = _tables_of(data, goes_on)
    return found


def _tables_of(white: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return white if white.ndim == 2 or kept.all() else white[kept]


def _orthogonal(matrices: np.ndarray) -> np.ndarray:
    """The nearest orthogonal matrix to each."""
    values, vectors = np.linalg.eigh(matrices @ matrices.swapaxes(1, 2))
    values = np.maximum(values, 1e-14 * values[:, -1:] + 1e-300)
    return (vectors / np.sqrt(values)[:, None]) @ (vectors.swapaxes(1, 2) @ matrices)
