"""A common m/z axis for spectra that have none, and sums of spectra over it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.jit import kernel
from napari_msi.core.spectra.peaks import Width

CENTROID_BIN_PPM = 5.0
_MAX_AXIS_POINTS = 4_000_000


def profile_axis(step: Width, low: float, high: float) -> np.ndarray:
    """A grid from `low` to `high`, as fine as the profiles' own sampling."""
    knots = np.geomspace(low, high, 4096)
    steps = step.count(knots)
    n_points = int(np.clip(np.rint(steps[-1] - steps[0]) + 1, 2, _MAX_AXIS_POINTS))
    return np.interp(np.linspace(steps[0], steps[-1], n_points), steps, knots)


class CentroidSum:
    """Sums centroids in narrow bins of constant relative width, and tracks each bin's m/z."""

    def __init__(self, low: float, high: float) -> None:
        self._low = low
        n_bins = int(np.log(high / low) * 1e6 / CENTROID_BIN_PPM) + 2
        self._sums = np.zeros((n_bins, 2))

    def add(self, block: Block) -> None:
        _add_to_bins(block.mz, np.log(block.mz), block.intensity, np.log(self._low), self._sums)

    def merged(self, others: Sequence[CentroidSum]) -> tuple[np.ndarray, np.ndarray]:
        """The intensity-weighted m/z and the summed intensity of every occupied bin."""
        sums = sum((other._sums for other in others), self._sums)
        intensity, moment = sums[sums[:, 0] > 0].T
        mz = moment / intensity
        order = np.argsort(mz)
        return mz[order], intensity[order]


@kernel
def _add_to_bins(
    mz: np.ndarray, log_mz: np.ndarray, intensity: np.ndarray, log_low: float, sums: np.ndarray
) -> None:
    for i in range(len(mz)):
        place = int((log_mz[i] - log_low) * (1e6 / CENTROID_BIN_PPM))
        place = min(max(place, 0), len(sums) - 1)
        weight = max(intensity[i], 0.0)
        sums[place, 0] += weight
        sums[place, 1] += weight * mz[i]
