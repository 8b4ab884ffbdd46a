"""How wide a section's profile peaks are, and whether they stand on a baseline."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its signal module on first use; tables never need it
from scipy import ndimage

from napari_msi.core.base.block import Block
from napari_msi.core.spectra.conditioning import CELL_WIDTHS, without_baseline
from napari_msi.core.spectra.peaks import Width

# A baseline matters if it is this share of what the clear peaks, or whole spectra, add up to.
_HIGH_BASELINE = 0.2
# Noise that was cut off at zero, or is a magnitude, has a mean of up to two deviations.
_ABOVE_NOISE = 3.0
_BLUR = 0.5  # in peak widths: evens out counts, and widens a peak by only a tenth
_MOST_POINTS = 200  # no detector has more channels across one peak
_FWHM_PER_SD = 2.355
_SD_PER_CHANGE = 1.05  # normal noise's deviation, over the median difference of two values
_FIRST_LOBE = 3.0  # in peak widths; under the usual apodisations it lies at 1.2 to 2
_CLEAR_DIP = 6.0  # in deviations: from top to bottom, the mean's noise seldom spans more


@dataclass(frozen=True)
class ProfileShape:
    fwhm: Width
    points_per_width: float
    cell_edges: np.ndarray  # in which the baseline is followed
    has_high_baseline: bool
    ripples: np.ndarray  # the m/z of what may be the clear peaks' first side lobes


def measure_shape(
    axis: np.ndarray, mean: np.ndarray, examples: Block | None, is_counts: bool = False
) -> ProfileShape:
    """`examples` are a few whole spectra, or None if they cannot have a baseline."""
    # Even the mean of single ions is jagged, and its spikes would pass for narrow peaks.
    blur = _BLUR * _width_in_points(mean) if is_counts else 0.0
    mean = ndimage.gaussian_filter1d(mean, blur / _FWHM_PER_SD) if blur else mean
    tops, fwhm = _clear_peaks(axis, mean, blur)
    step = np.maximum(np.gradient(axis), 1e-12) if len(axis) > 1 else np.ones(1)
    points = np.maximum(fwhm(axis) / step, 1)
    cell = np.cumsum(1 / np.maximum(CELL_WIDTHS * points, 3)).astype(int)
    edges = axis[1:][np.diff(cell) > 0] - step[1:][np.diff(cell) > 0] / 2
    points_per_width, is_high = float(np.median(points)), False
    if examples is not None and len(tops):
        net = without_baseline(Block.on_axis(axis, mean[None]), edges).intensity
        floor, noise = mean - net, _noise(examples, axis, net, points_per_width)
        under_peaks = np.median(floor[tops] / np.maximum(np.abs(mean[tops]), 1e-30))
        is_wide = floor.sum() > _HIGH_BASELINE * np.abs(mean).sum()
        is_high = under_peaks > _HIGH_BASELINE or (is_wide and floor.mean() > _ABOVE_NOISE * noise)
    ripples = _ripples(axis, mean, tops, fwhm)
    return ProfileShape(fwhm, points_per_width, edges, bool(is_high), ripples)


def _roughness(mean: np.ndarray) -> float:
    return _SD_PER_CHANGE * float(np.median(np.abs(np.diff(mean)))) if len(mean) > 1 else 0.0


def _noise(examples: Block, axis: np.ndarray, net: np.ndarray, points_per_width: float) -> float:
    """The deviation of single spectra between their peaks, which is where `net` is low."""
    lag = int(points_per_width) + 1  # noise is correlated over the width of a peak
    is_low = np.interp(examples.mz, axis, net) <= np.median(net)
    change = (examples.intensity[lag:] - examples.intensity[:-lag])[is_low[lag:] & is_low[:-lag]]
    return _SD_PER_CHANGE * float(np.median(np.abs(change))) if len(change) else np.inf


def _ripples(axis: np.ndarray, mean: np.ndarray, tops: np.ndarray, fwhm: Width) -> np.ndarray:
    """Lobes are narrower than peaks, so the smoothing that finds peaks may hide the first ones."""
    inner = mean[1:-1]
    maxima = np.flatnonzero((inner > mean[:-2]) & (inner >= mean[2:])) + 1
    found, noise = [], _roughness(mean)
    for place in np.searchsorted(maxima, tops):
        if 0 < place < len(maxima) - 1:
            left, top, right = maxima[place - 1 : place + 2]
            dips = np.array([mean[left:top].min(), mean[top:right].min()])
            is_near = np.abs(axis[[left, right]] - axis[top]) < _FIRST_LOBE * fwhm(axis[top])
            if (is_near & (mean[[left, right]] - dips > _CLEAR_DIP * noise)).all():
                found += [left, right]
    return axis[np.unique(np.array(found, int))]


def _width_in_points(mean: np.ndarray) -> float:
    """From the lag at which points cease to be alike. Lag zero is left out: it holds the noise."""
    centred = mean - mean.mean()
    first = centred[1:] @ centred[:-1]
    for lag in range(2, min(_MOST_POINTS, len(mean)) if first > 0 else 0):
        if centred[lag:] @ centred[:-lag] < first / 2:
            return float(np.sqrt(2 * ((lag - 0.5) ** 2 - 1)))
    return 0.0


def _clear_peaks(axis: np.ndarray, mean: np.ndarray, blur: float) -> tuple[np.ndarray, Width]:
    """The clearest peaks all along the m/z range, and their full width at half height.

    `blur` is the width in points of the filter that the mean has been through.
    """
    tops, found = scipy.signal.find_peaks(mean, prominence=0, wlen=max(301, len(mean) // 50))
    if not len(tops):
        return tops, Width(
            float(3 * np.median(np.diff(axis) / axis[1:])) if len(axis) > 1 else 1e-5
        )
    noise, prominence = _roughness(mean), found["prominences"]
    is_clear = prominence >= min(max(12 * noise, 0.02 * prominence.max()), 0.8 * prominence.max())
    # A far taller peak close by makes this one a ripple or a side lobe, which is narrower.
    candidates = np.flatnonzero(is_clear)[np.argsort(-prominence[is_clear])][:2000]
    bases = tuple(found[key][candidates] for key in ("prominences", "left_bases", "right_bases"))
    tops, prominence = tops[candidates], prominence[candidates]
    *_, left, right = scipy.signal.peak_widths(mean, tops, 0.5, bases)
    is_near = np.abs(tops[:, None] - tops) < 20 * (right - left)
    is_free = ~(is_near & (prominence > 3 * prominence[:, None])).any(axis=1)
    stretch = np.digitize(axis[tops], np.geomspace(axis[0], axis[-1], 9))
    chosen = np.concatenate([np.flatnonzero(is_free & (stretch == n))[:12] for n in range(10)])
    points = np.arange(len(axis))
    widths = np.interp(right[chosen], points, axis) - np.interp(left[chosen], points, axis)
    widths *= np.sqrt(np.maximum(1 - (blur / (right - left)[chosen]) ** 2, _BLUR**2))
    return tops[chosen], Width.fit(axis[tops[chosen]], widths)
