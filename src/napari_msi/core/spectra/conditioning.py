"""Optional clean-up of profile spectra: smoothing and baseline removal."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_msi.core.base.batch import Batch

_BASELINE_WIDTHS = 20  # wider than any cluster of peaks, narrower than the baseline's bends


def condition(batch: Batch, points_per_width: float, *, smooth: bool, baseline: bool) -> Batch:
    """`points_per_width` is the number of points across a peak at half its height."""

    def clean(table: np.ndarray) -> np.ndarray:
        if smooth:  # broadens a peak by about a tenth, and keeps its area
            table = ndimage.gaussian_filter1d(table, 0.2 * points_per_width)
        return table - _baseline(table, points_per_width) if baseline else table

    if batch.shared:
        return Batch.on_axis(batch.mz, clean(batch.table))
    return Batch.of([(mz, clean(values[None])[0] if len(mz) else values) for mz, values in batch])


def _baseline(table: np.ndarray, points_per_width: float) -> np.ndarray:
    """A morphological opening, lifted from the bottom of the noise to its middle."""
    size = max(int(_BASELINE_WIDTHS * points_per_width), 15) | 1
    calm = ndimage.uniform_filter1d(table, max(int(2 * points_per_width), 3) | 1)
    opened = ndimage.maximum_filter1d(ndimage.minimum_filter1d(calm, size), size)
    floor = ndimage.uniform_filter1d(opened, size)
    above = calm - floor
    usual = np.median(above[:, :: max(size // 10, 1)], axis=1, keepdims=True)
    return floor + ndimage.uniform_filter1d(np.minimum(above, 3 * usual), 2 * size + 1)
