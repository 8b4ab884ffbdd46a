"""Ions in centroided spectra: places where the centroids of many pixels crowd together.

An ion returns at nearly the same m/z in pixel after pixel, and a noise peak does not. So we find
the modes of the pooled centroids at the scale of their scatter, and keep those with more centroids
than the local rate of scattered peaks can explain.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, signal, sparse, special

from napari_msi.core.spectra.peaks import Peaks, Width, nearest
from napari_msi.core.spectra.scatter import REACH, PooledCentroids, Scatter

_LEAST_WINDOW = 2.5e-6  # leaves room for the same ion in another section
_CORE = 2.5  # in deviations: the half-width within which centroids are counted
_RESOLVED = 3.0  # in deviations: modes closer than this are one ion
_BINS_PER_SD = 3


def pick_centroid_peaks(pool: PooledCentroids, scatter: Scatter, min_frequency: float) -> Peaks:
    least = max(int(np.ceil(min_frequency * pool.n_spectra)), 2 if pool.n_spectra > 2 else 1)
    if scatter.is_binned and scatter.step is not None:
        return _pick_bins(pool, scatter.step, least)
    pool = pool.unrounded(scatter.step)
    position = scatter.deviation.count(pool.mz)
    # Strong centroids come first and are told apart finely. Weak ones add the ions that are left.
    modes, factors, above = np.zeros(0), np.zeros(0), np.inf
    for weakest, factor in scatter.levels:
        is_in = pool.intensity >= weakest if weakest else slice(None)
        scaled = position[is_in] / factor
        found = _modes(scaled, least)
        found = found[_are_ions(scaled, pool.intensity[is_in], found, least, pool.n_spectra)]
        if len(modes):
            known = modes / factor
            factors[_stands_out(scaled[pool.intensity[is_in] < above], known)] = factor
            found = found[np.abs(known[nearest(known, found)] - found) > _RESOLVED]
        modes, factors = np.append(modes, found * factor), np.append(factors, [factor] * len(found))
        order, above = np.argsort(modes), weakest
        modes, factors = modes[order], factors[order]
    peaks = [
        _refine(pool.mz[start:stop], pool.intensity[start:stop], scatter.deviation.times(reach))
        for start, stop, reach in zip(
            *_members(position, modes, 2 * REACH * factors), REACH * factors, strict=True
        )
    ]
    centres, reaches = np.reshape(peaks, (-1, 2)).T
    return Peaks(centres, np.maximum(reaches, _LEAST_WINDOW * centres))


def _pick_bins(pool: PooledCentroids, step: Width, least: int) -> Peaks:
    """Each bin is an ion, unless its neighbour fills in wherever it is empty: then they are one."""
    if not len(pool.mz):
        return Peaks(pool.mz, pool.mz)
    number = np.cumsum(np.rint(np.diff(step.count(pool.mz), prepend=step.count(pool.mz[:1]))))
    position = 2 * _CORE * number  # a bin is as wide as the window in which centroids are counted
    bins = np.unique(position)
    bins = bins[_are_ions(position, pool.intensity, bins, least, pool.n_spectra)]
    if not len(bins):
        return Peaks(bins, bins)
    column = nearest(bins, position)
    pool, column = pool.take(bins[column] == position), column[bins[column] == position]
    seen = sparse.csc_array((np.ones(len(column)), (pool.spectrum, column)))
    count, bins = np.bincount(column), np.rint(bins / (2 * _CORE))

    def take_turns(distance: int) -> tuple[np.ndarray, np.ndarray]:
        """The bins that avoid the one this far above, and how often chance would join them."""
        first = np.flatnonzero(np.isin(bins + distance, bins))
        second = np.searchsorted(bins, bins[first] + distance)
        together = seen[:, first].multiply(seen[:, second]).sum(axis=0)
        by_chance = count[first] * count[second] / pool.n_spectra
        return first[together < by_chance / 2], by_chance[together < by_chance / 2]

    # Ions of different regions take turns too, but as often at any distance as at one step.
    adjacent, *further = (np.count_nonzero(take_turns(steps)[1] > 3) for steps in range(1, 6))
    ions_hop = bool(adjacent >= 2 * np.median(further))
    is_first = np.ones(len(bins), bool)
    is_first[take_turns(1)[0] + 1] = not ions_hop
    starts = np.searchsorted(column, np.flatnonzero(is_first))
    low, high = pool.mz[starts], np.maximum.reduceat(pool.mz, starts)
    mz = np.add.reduceat(pool.mz, starts) / np.diff(starts, append=len(column))
    margin = (1.25 if ions_hop and adjacent else 0.5) * step(mz)  # for hops too rare to be seen
    return Peaks(mz, np.maximum(np.maximum(mz - low, high - mz) + margin, _LEAST_WINDOW * mz))


def _are_ions(
    position: np.ndarray, intensity: np.ndarray, modes: np.ndarray, least: int, n_spectra: int
) -> np.ndarray:
    starts, stops = _members(position, modes, _CORE)
    is_frequent = stops - starts >= least
    is_ion = np.zeros(len(modes), bool)
    is_ion[is_frequent] = _stands_out(position, modes[is_frequent])
    # In so many spectra it is an ion, even if there are too few for any count to be significant.
    is_ion |= stops - starts >= n_spectra / 2
    # A rare ion among dense noise shows when only strong centroids are counted.
    is_stray = np.ones(len(position), bool)
    for start, stop in zip(*_members(position, modes[is_ion], REACH), strict=True):
        is_stray[start:stop] = False
    if is_stray.any():
        strong = position[intensity > np.quantile(intensity[is_stray], 0.95)]
        is_ion[is_frequent] |= _stands_out(strong, modes[is_frequent])
    return is_ion & is_frequent


def _modes(position: np.ndarray, least: int) -> np.ndarray:
    """Maxima of the centroids' density that a real valley parts from their neighbours."""
    n = len(position) - least + 1
    if n < 1:
        return np.zeros(0)
    # Only crowded stretches are histogrammed: at FT-ICR accuracy the whole scale is too long.
    crowded = np.flatnonzero(position[least - 1 :] - position[:n] <= 2 * _CORE)
    change = np.bincount(crowded, minlength=len(position) + 1)
    change -= np.bincount(crowded + least, minlength=len(position) + 1)
    position = position[np.cumsum(change)[:-1] > 0]
    if not len(position):
        return position
    packed = np.cumsum(np.minimum(np.diff(position, prepend=-np.inf), 3 * REACH))
    counts = np.bincount(np.rint(packed * _BINS_PER_SD).astype(np.int64))
    counts = np.pad(counts.astype(np.float64), (0, 20 * _BINS_PER_SD))
    density = ndimage.gaussian_filter1d(counts, 0.7 * _BINS_PER_SD)
    density += np.linspace(0, 1e-6, len(density))  # of two equal maxima, one must be the higher
    tops, found = signal.find_peaks(density, prominence=0, wlen=40 * _BINS_PER_SD)
    height, prominence = density[tops], found["prominences"]
    noise = np.sqrt(0.135 * (2 * height - prominence))  # of the smoothed counts, top less valley
    is_parted = (prominence > 0.9 * height) | (prominence > np.maximum(3 * noise, 0.2 * height))
    modes = tops[is_parted] / _BINS_PER_SD
    closest = nearest(packed, modes)
    return position[closest] + modes - packed[closest]


def _members(
    position: np.ndarray, modes: np.ndarray, reach: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    middles = (modes[1:] + modes[:-1]) / 2
    low = np.maximum(modes - reach, np.concatenate([[-np.inf], middles])[: len(modes)])
    high = np.minimum(modes + reach, np.concatenate([middles, [np.inf]])[: len(modes)])
    return np.searchsorted(position, low), np.searchsorted(position, high)


def _stands_out(position: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Whether each mode has more centroids than chance puts anywhere on the scale."""
    if not len(position):
        return np.zeros(len(modes), bool)
    edges = modes[:, None] + 2 * _CORE * (np.arange(-32, 34) - 0.5)
    counts = np.diff(np.searchsorted(position, edges), axis=1)
    own, flanks = counts[:, 32], np.delete(counts, [31, 32, 33], axis=1)
    is_measured = (edges[:, 1:] > position[0]) & (edges[:, :-1] < position[-1])
    is_measured = np.delete(is_measured, [31, 32, 33], axis=1)
    # Other ions on the flanks must not count as noise, so high counts are capped.
    usual = np.nan_to_num(np.ma.median(np.ma.array(flanks, mask=~is_measured), axis=1).filled(0))
    capped = np.minimum(flanks, (usual + 3 * np.sqrt(usual) + 2)[:, None])
    rate = (capped.sum(axis=1) + 0.1) / np.maximum(is_measured.sum(axis=1), 10)
    n_places = max((position[-1] - position[0]) / _CORE, 1)
    return special.pdtrc(np.maximum(own - 1, 0), rate) < 0.1 / n_places


def _refine(mz: np.ndarray, intensity: np.ndarray, tolerance: Width) -> tuple[float, float]:
    """An ion's centre and reach, which is wider than usual if it hides a close neighbour."""
    cumulative = np.cumsum(intensity)
    low, middle, high = mz[
        np.searchsorted(cumulative, cumulative[-1] * np.array([0.16, 0.5, 0.84]))
    ]
    usual = float(tolerance(middle))
    reach = float(np.clip((high - low) / 2 * 3.5, usual, 2 * usual))
    near = np.abs(mz - middle) <= 0.75 * reach
    return middle + np.average(mz[near] - middle, weights=np.sqrt(intensity[near])), reach
