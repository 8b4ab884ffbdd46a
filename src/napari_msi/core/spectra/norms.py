"""Normalisation: one factor per spectrum, chosen so that a typical spectrum is unchanged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.jit import kernel


def norms(block: Block, method: str, span: Sequence[float] | None = None) -> np.ndarray:
    """Each spectrum's total, root mean square or median, within a span of m/z or in all.

    None counts zeros, because one exporter stores them and the next does not: the root mean
    square is taken over a length common to all spectra, which then cancels.
    """
    if span is not None:
        is_inside = (span[0] <= block.mz) & (block.mz <= span[1])
        values = block.table if block.shared else block.intensity
        block = replace(block, intensity=(values * is_inside).ravel())
    if method == "median":
        positive = (values[values > 0] for _, values in block)
        return np.array([np.median(values) if len(values) else 0.0 for values in positive])
    return np.sqrt(_sums(block)[2]) if method == "rms" else totals(block)[1]


def totals(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's total, and that total as a norm.

    Noise round zero cancels, and dividing a blank spectrum by what is left would blow it up. So
    the norm is never less than the part of the spectrum that lies below zero.
    """
    total, below_zero, _ = _sums(block)
    return total, np.maximum(total, below_zero)


def _sums(block: Block) -> np.ndarray:
    sums = np.empty((3, len(block)))
    _sum_spectra(block.intensity, block.bounds, sums)
    return sums


def typical_norm(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else 1.0


def factors(values: np.ndarray, typical: float) -> np.ndarray:
    """What to multiply each spectrum by. An empty spectrum stays empty."""
    return np.divide(typical, values, out=np.zeros(len(values)), where=values > 0)


@kernel
def _sum_spectra(intensity: np.ndarray, bounds: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(bounds) - 1):
        values = intensity[bounds[row] : bounds[row + 1]]
        total = size = squares = 0.0
        for i in range(len(values)):
            total += values[i]
            size += abs(values[i])
            squares += values[i] * values[i]
        out[0, row], out[1, row], out[2, row] = total, (size - total) / 2, squares
