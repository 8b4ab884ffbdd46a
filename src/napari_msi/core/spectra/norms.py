"""Normalisation: one factor per spectrum, chosen so that a typical spectrum is unchanged."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.batch import Batch
from napari_msi.core.base.jit import kernel


def norms(batch: Batch, method: str) -> np.ndarray:
    """Each spectrum's total, root mean square or median.

    Neither counts zeros, because one exporter stores them and the next does not: the root mean
    square is taken over a length common to all spectra, which then cancels.
    """
    if method == "median":
        positive = (values[values > 0] for _, values in batch)
        return np.array([np.median(values) if len(values) else 0.0 for values in positive])
    totals = np.empty(len(batch))
    _sum_powers(batch.intensity, batch.bounds, method == "rms", totals)
    return np.sqrt(totals) if method == "rms" else totals


def typical_norm(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else 1.0


def factors(values: np.ndarray, typical: float) -> np.ndarray:
    """What to multiply each spectrum by. An empty spectrum stays empty."""
    return np.divide(typical, values, out=np.zeros(len(values)), where=values > 0)


@kernel
def _sum_powers(intensity: np.ndarray, bounds: np.ndarray, squared: bool, out: np.ndarray) -> None:
    for row in range(len(out)):
        values, total = intensity[bounds[row] : bounds[row + 1]], 0.0
        if squared:
            for i in range(len(values)):
                total += values[i] * values[i]
        else:
            for i in range(len(values)):
                total += values[i]
        out[row] = total
