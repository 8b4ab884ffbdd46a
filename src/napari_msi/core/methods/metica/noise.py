"""Whether a source is less Gaussian than the best that a search finds in Gaussian noise."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.parallel import checkpoint, map_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.metica.contrasts import logcosh_step, non_gaussianity, skew_step
from napari_msi.core.methods.metica.runs import unit

_N_TABLES = 100
_ALLOWED_ABOVE = 2  # noise then passes in 3 of 101 draws, if its best direction is reported
_TABLES_PER_TASK = 10
_N_STARTS = 24
_N_STEPS = 30
_MAX_ROWS = 2000


def noise_level(
    n_rows: int, n_axes: int, with_skew: bool, rng: np.random.Generator, progress: Progress = SILENT
) -> float:
    """The non-Gaussianity that the best direction of a Gaussian table of this size rarely has."""
    simulated = min(n_rows, max(_MAX_ROWS, 50 * n_axes))
    newton_step = skew_step if with_skew else logcosh_step

    def best_of_each(own: np.random.Generator) -> np.ndarray:
        tables = own.normal(size=(_TABLES_PER_TASK, simulated, n_axes))
        frames = np.linalg.qr(tables - tables.mean(axis=1, keepdims=True))[0]
        white = np.ascontiguousarray(frames.swapaxes(1, 2) * simulated**0.5, np.float32)
        directions = unit(own.normal(size=(len(white), _N_STARTS, white.shape[1])))
        best = np.zeros(len(white))
        for step in range(1, _N_STEPS + 1):
            checkpoint()
            directions = unit(newton_step(white, directions))
            if step % 10 == 0:  # on noise the iteration wanders, so its end need not be its best
                reached = non_gaussianity(directions.astype(np.float32) @ white, with_skew)
                best = np.maximum(best, reached.max(axis=1))
        return best

    streams = rng.spawn(_N_TABLES // _TABLES_PER_TASK)
    best = np.concatenate(list(map_chunks(best_of_each, streams, progress, "Comparing with noise")))
    level = np.sort(best)[-1 - _ALLOWED_ABOVE] * (simulated / n_rows) ** 0.5
    return float(level) + 1e-5  # tiny tables all reach one extreme, and rounding must not decide


def shape_of(sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's skewness and excess kurtosis."""
    moments = np.empty((2, sources.shape[1]))
    for i, column in enumerate(sources.T):
        scaled = standardised(column)
        squares = scaled * scaled
        moments[:, i] = (squares * scaled).mean(), (squares * squares).mean() - 3
    return moments[0], moments[1]


def standardised(values: np.ndarray) -> np.ndarray:
    """Columns of mean 0 and variance 1. A constant column becomes zeros."""
    centred = values - values.mean(axis=0, dtype=np.float64)
    deviation = centred.std(axis=0)
    return centred / np.where(deviation > 0, deviation, np.inf)
