"""Ions in profile spectra, found in two summaries of a sample of pixels.

The mean spectrum shows weak ions that many pixels share. An ion in one pixel of a hundred is lost
in it, so we also search the upper spectrum: at each m/z, the value that only a few pixels exceed.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy  # loads its signal module on first use; tables never need it
from scipy import ndimage, special

from napari_msi.core.base.block import Block
from napari_msi.core.base.jit import kernel
from napari_msi.core.spectra.conditioning import without_baseline
from napari_msi.core.spectra.peaks import Peaks, nearest
from napari_msi.core.spectra.profile_shape import ProfileShape

_BLOCK_WIDTHS = 8  # the baseline is followed in blocks of this many peak widths
_MOST_RANKED_VALUES = 40_000_000
_RECURS = 3.0  # standard errors; it takes nine like spectra to reach that
_NO_SPIKE = 1.5  # standard errors; a spike in one spectrum raises the mean by one
# The share of its height by which a maximum must rise above its valleys. The upper spectrum is
# made of single pixels, and so is rougher than the mean.
_SHOULDER, _RARE_SHOULDER = 0.03, 0.3
# The upper spectrum of pure noise has a long tail. At the default `snr`, a rare ion must double
# that spectrum's level, and exceed its ripple by more than normal noise would need.
_NOISE_PER_LEVEL, _NOISE_PER_RIPPLE = 1 / 7, 1.3
_FALSE_ALARMS = 0.003  # the chance that blips coincide like an ion anywhere on the scale
_BASELINE_RIPPLE = 0.01  # a digitiser's pattern is this share of the baseline in every pixel


class Leveller:
    """Smooths profiles to the width of their peaks, and levels their baseline."""

    def __init__(self, axis: np.ndarray, shape: ProfileShape) -> None:
        self.axis, self.fwhm, self.cell_edges = axis, shape.fwhm, shape.cell_edges
        self.points_per_width = np.maximum(
            shape.fwhm(axis) / np.maximum(np.gradient(axis), 1e-12), 1
        )
        points = np.arange(len(axis))
        half = np.rint(0.3 * self.points_per_width).astype(np.int64)
        half = np.minimum(half, np.minimum(points, points[::-1]))
        self._box = np.column_stack([points - half, points + half + 1]).astype(np.uint32)
        self.widths = np.cumsum(1 / self.points_per_width)  # the axis, counted in peak widths
        block = self.widths // _BLOCK_WIDTHS
        self._blocks = np.append(np.flatnonzero(np.diff(block, prepend=-1)), len(axis))

    def __call__(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed spectra above their baseline, and four sums over them."""
        levelled, sums = np.empty(table.shape, np.float32), np.zeros((4, table.shape[1]))
        _level(table, self._box, self._blocks, levelled, sums)
        return levelled, sums

    def rolling_quantile(self, values: np.ndarray, quantile: float) -> np.ndarray:
        """A quantile over the neighbouring 80 peak widths."""
        knots = np.arange(self.widths[0], self.widths[-1] + 0.5, 0.5)
        thinned = np.interp(knots, self.widths, values)
        rolled = ndimage.percentile_filter(thinned, 100 * quantile, min(161, len(knots)))
        return np.interp(self.widths, knots, rolled)


@dataclass(frozen=True)
class Summary:
    mean: np.ndarray  # smoothed, with its baseline
    error: np.ndarray  # the mean's standard error
    upper: np.ndarray  # above the baseline
    highest: np.ndarray
    occupied: np.ndarray  # how many spectra are not zero
    n_spectra: int
    rank: int  # how many spectra reach `upper`

    @classmethod
    def of(
        cls,
        levelled: Iterable[tuple[np.ndarray, np.ndarray]],
        n_spectra: int,
        n_points: int,
        min_frequency: float,
    ) -> Summary:
        rank = min(max(int(min_frequency * n_spectra), 2), n_spectra)
        rank = min(rank, max(_MOST_RANKED_VALUES // n_points, 2))
        highest, floor = np.zeros((n_points, rank), np.float32), np.zeros(n_points, np.float32)
        sums = np.zeros((4, n_points))
        for table, table_sums in levelled:
            _keep_highest(table, highest, floor)
            sums += table_sums
        mean, first, second = sums[:3] / n_spectra
        error = np.sqrt(np.maximum(second - first**2, 0) / max(n_spectra - 1, 1))
        upper = floor.astype(np.float64)
        return cls(mean, error, upper, highest.max(axis=1), sums[3], n_spectra, rank)


def pick_profile_peaks(summary: Summary, leveller: Leveller, snr: float) -> Peaks:
    axis, upper, rolling = leveller.axis, summary.upper, leveller.rolling_quantile
    # On a slope a peak rises less above its upper side, so the baseline is taken away first.
    net = without_baseline(Block.on_axis(axis, summary.mean[None]), leveller.cell_edges).intensity
    # The noise is the error between the peaks. On a peak, the error is mostly real variation, of
    # the ion and of its neighbours, so there it need only show that several spectra make the peak.
    needed = np.maximum(snr * rolling(summary.error, 0.5), _BASELINE_RIPPLE * summary.mean)
    needed = np.maximum(needed, min(snr, _NO_SPIKE) * summary.error)
    enough = summary.n_spectra >= 5
    common = _maxima(net, needed if enough else np.inf, _SHOULDER, leveller)
    common = common[net[common] > min(snr, _RECURS) * summary.error[common]]

    level = rolling(upper, 0.3)
    ripple = (level - rolling(upper, 0.1)) / 0.76  # a deviation, from quantiles below the peaks
    needed = snr * np.maximum(_NOISE_PER_LEVEL * level, _NOISE_PER_RIPPLE * ripple)
    rare = _maxima(upper, np.maximum(needed, _SHOULDER * summary.mean), _RARE_SHOULDER, leveller)
    rare = np.setdiff1d(rare, common)
    tops = np.union1d(common, rare)
    for _ in range(2):  # the false peaks of the first round hide much of the noise from it
        tops = tops[~_is_coincidence(summary, leveller, tops)]

    mz, rare_mz = (
        np.array([_centre(axis, spectrum, top, leveller.points_per_width[top]) for top in own])
        for spectrum, own in (
            (net, np.intersect1d(common, tops)),
            (upper, np.intersect1d(rare, tops)),
        )
    )
    if len(mz):
        rare_mz = rare_mz[np.abs(mz[nearest(mz, rare_mz)] - rare_mz) > leveller.fwhm(rare_mz)]
    mz = np.unique(np.concatenate([mz, rare_mz]))
    return Peaks(mz, leveller.fwhm(mz))


def _is_coincidence(summary: Summary, leveller: Leveller, tops: np.ndarray) -> np.ndarray:
    """Which peaks are isolated noise spikes that coincide by chance in a few spectra."""
    if not len(tops):
        return np.zeros(0, bool)
    widths = leveller.widths
    is_noise = np.abs(widths[tops][nearest(widths[tops], widths)] - widths) > 1.5
    if not is_noise.any():
        return np.zeros(len(tops), bool)
    size = int(200 * np.median(leveller.points_per_width))
    blips, room = (
        ndimage.uniform_filter1d(values, size)[tops]
        for values in (summary.occupied * is_noise, 1.0 * is_noise)
    )
    # A few blips nearby say little about their rate, so it is at least that of the whole scale.
    rate = np.maximum(blips / np.maximum(room, 0.01), summary.occupied[is_noise].mean())
    count = summary.occupied[tops]
    # `rank` spectra reach the upper spectrum. How often does noise get that high, or half as high?
    noise = np.sort(summary.highest[is_noise])
    high_rate = 1 - np.searchsorted(noise, summary.upper[tops] / 2) / len(noise)
    chance = np.minimum(
        special.pdtrc(np.maximum(count - 1, 0), rate),
        special.pdtrc(summary.rank - 1, -np.log1p(-np.minimum(high_rate, 0.999))),
    )
    return (chance > _FALSE_ALARMS / widths[-1]) & (count <= 0.5 * summary.n_spectra)


def _maxima(
    spectrum: np.ndarray, needed: np.ndarray | float, least_share: float, leveller: Leveller
) -> np.ndarray:
    """Maxima that rise enough above their surroundings, at most one to a peak width."""
    tops, _ = scipy.signal.find_peaks(spectrum)
    reach = np.ceil(np.log2(3 * leveller.points_per_width[tops]) * 2) / 2  # a few sizes will do
    prominence = np.zeros(len(tops))
    tilted = spectrum + np.linspace(0, 1e-12, len(spectrum)) * np.abs(spectrum).max()  # breaks ties
    for size in np.unique(reach):
        part = np.flatnonzero(reach == size)
        prominence[part] = _prominences(tilted, tops[part], int(2**size) + 1)
    needed = np.maximum(needed, 1e-7 * spectrum.max())[tops] if np.ndim(needed) else needed
    tops = tops[(prominence > needed) & (prominence > least_share * spectrum[tops])]
    kept: list[int] = []
    for top in tops:
        if not kept or leveller.widths[top] - leveller.widths[kept[-1]] > 0.7:
            kept.append(top)
        elif spectrum[top] > spectrum[kept[-1]]:
            kept[-1] = top
    return np.array(kept, np.int64)


def _centre(axis: np.ndarray, spectrum: np.ndarray, top: int, points_per_width: float) -> float:
    """The apex of the Gaussian through a peak's top."""
    reach = int(2 * points_per_width) + 1
    base = spectrum[max(top - reach, 0) : top + reach + 1].min()
    half = max(round(0.4 * points_per_width), 1)
    near = slice(max(top - half, 0), top + half + 1)
    offset, height = axis[near] - axis[top], np.maximum(spectrum[near] - base, 0)
    scale = np.abs(offset).max()
    if height.min() > 0 and np.count_nonzero(offset[1:] > offset[:-1]) > 1:
        weight = height / height.max()
        terms = weight * (offset / scale) ** np.array([[2], [1], [0]])
        curve, slope, _ = np.linalg.lstsq(terms.T, weight * np.log(height), rcond=None)[0]
        if curve < 0 and abs(slope) < -2 * curve:
            return float(axis[top] - scale * slope / (2 * curve))
    return float(axis[top] + offset @ height / max(height.sum(), 1e-300))


@kernel
def _prominences(spectrum: np.ndarray, tops: np.ndarray, reach: int) -> np.ndarray:
    """As SciPy's, but a flat top, as from a saturated detector, counts from its edges."""
    out = np.zeros(len(tops))
    for n, top in enumerate(tops):
        base = -np.inf
        ceiling = spectrum[top] + 1e-13 * abs(spectrum[top])
        for direction in (-1, 1):
            lowest, i, left, is_flat = spectrum[top], top + direction, reach, True
            while 0 <= i < len(spectrum) and left > 0:
                is_flat = is_flat and abs(spectrum[i] - spectrum[top]) <= 1e-9 * abs(spectrum[top])
                if not is_flat:
                    if spectrum[i] > ceiling:
                        break
                    left -= 1
                lowest = min(lowest, spectrum[i])
                i += direction
            base = max(base, lowest)
        out[n] = spectrum[top] - base
    return out


@kernel
def _level(
    table: np.ndarray, box: np.ndarray, blocks: np.ndarray, out: np.ndarray, sums: np.ndarray
) -> None:
    n_points, n_blocks = table.shape[1], len(blocks) - 1
    running, smooth, lows = np.zeros(n_points + 1), np.empty(n_points), np.empty(n_blocks)
    above = np.empty(n_points)
    for row in range(len(table)):
        for i in range(n_points):
            running[i + 1] = running[i] + table[row, i]
        for block in range(n_blocks):
            low = np.inf
            for i in range(blocks[block], blocks[block + 1]):
                smooth[i] = (running[box[i, 1]] - running[box[i, 0]]) / (box[i, 1] - box[i, 0])
                low = min(low, smooth[i])
            lows[block] = low
        for block in range(n_blocks):
            start, stop = blocks[block], blocks[block + 1]
            before, after = lows[max(block - 1, 0)], lows[min(block + 1, n_blocks - 1)]
            base, slope = (before + lows[block]) / 2, (after - before) / 2 / (stop - start)
            for i in range(start, stop):
                above[i] = smooth[i] - base - slope * (i - start)
        for i in range(n_points):  # in a loop of their own, the compiler does several at once
            out[row, i] = above[i]
            sums[0, i] += smooth[i]
            sums[1, i] += above[i]
            sums[2, i] += above[i] * above[i]
            sums[3, i] += smooth[i] > 0


@kernel
def _keep_highest(table: np.ndarray, highest: np.ndarray, floor: np.ndarray) -> None:
    """Keep each column's few highest values, and in `floor` the lowest of those."""
    for row in range(len(table)):
        for i in range(table.shape[1]):
            if table[row, i] > floor[i]:
                kept = highest[i]
                kept[kept.argmin()] = table[row, i]
                floor[i] = kept.min()
