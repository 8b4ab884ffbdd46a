"""How wide a section's profile peaks are, and whether they stand on a baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import signal

from napari_msi.core.base.batch import Batch
from napari_msi.core.spectra.conditioning import CELL_WIDTHS, without_baseline
from napari_msi.core.spectra.peaks import Width

# A baseline matters if it is this share of what the clear peaks, or whole spectra, add up to.
_HIGH_BASELINE = 0.2
# Noise that was cut off at zero, or is a magnitude, has a mean of up to two deviations.
_ABOVE_NOISE = 3.0


@dataclass(frozen=True)
class ProfileShape:
    fwhm: Width
    points_per_width: float
    cell_edges: np.ndarray  # in which the baseline is followed
    has_high_baseline: bool


def measure_shape(axis: np.ndarray, mean: np.ndarray, examples: Batch | None) -> ProfileShape:
    """`examples` are a few whole spectra, or None if they cannot have a baseline."""
    tops, fwhm = _clear_peaks(axis, mean)
    step = np.maximum(np.gradient(axis), 1e-12) if len(axis) > 1 else np.ones(1)
    points = np.maximum(fwhm(axis) / step, 1)
    cell = np.cumsum(1 / np.maximum(CELL_WIDTHS * points, 3)).astype(int)
    edges = axis[1:][np.diff(cell) > 0] - step[1:][np.diff(cell) > 0] / 2
    points_per_width, is_high = float(np.median(points)), False
    if examples is not None and len(tops):
        floor = mean - without_baseline(Batch.on_axis(axis, mean[None]), edges).intensity
        lag = int(points_per_width) + 1  # noise is correlated over the width of a peak
        noise = 1.05 * np.median(np.abs(examples.intensity[lag:] - examples.intensity[:-lag]))
        under_peaks = np.median(floor[tops] / np.maximum(np.abs(mean[tops]), 1e-30))
        is_wide = floor.sum() > _HIGH_BASELINE * np.abs(mean).sum()
        is_high = under_peaks > _HIGH_BASELINE or (is_wide and floor.mean() > _ABOVE_NOISE * noise)
    return ProfileShape(fwhm, points_per_width, edges, bool(is_high))


def _clear_peaks(axis: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, Width]:
    """The clearest peaks all along the m/z range, and their full width at half height."""
    tops, found = signal.find_peaks(mean, prominence=0, wlen=max(301, len(mean) // 50))
    if not len(tops):
        return tops, Width(
            float(3 * np.median(np.diff(axis) / axis[1:])) if len(axis) > 1 else 1e-5
        )
    noise, prominence = 1.05 * np.median(np.abs(np.diff(mean))), found["prominences"]
    is_clear = prominence >= min(max(12 * noise, 0.02 * prominence.max()), 0.8 * prominence.max())
    # A far taller peak close by makes this one a ripple or a side lobe, which is narrower.
    candidates = np.flatnonzero(is_clear)[np.argsort(-prominence[is_clear])][:2000]
    bases = tuple(found[key][candidates] for key in ("prominences", "left_bases", "right_bases"))
    tops, prominence = tops[candidates], prominence[candidates]
    *_, left, right = signal.peak_widths(mean, tops, 0.5, bases)
    is_near = np.abs(tops[:, None] - tops) < 20 * (right - left)
    is_free = ~(is_near & (prominence > 3 * prominence[:, None])).any(axis=1)
    stretch = np.digitize(axis[tops], np.geomspace(axis[0], axis[-1], 9))
    chosen = np.concatenate([np.flatnonzero(is_free & (stretch == n))[:12] for n in range(10)])
    points = np.arange(len(axis))
    widths = np.interp(right[chosen], points, axis) - np.interp(left[chosen], points, axis)
    return tops[chosen], Width.fit(axis[tops[chosen]], widths)
