"""Ions in centroided spectra: places where the centroids of many pixels crowd together.

An ion returns at nearly the same m/z in pixel after pixel, and a noise peak does not. So we find
the modes of the pooled centroids at the scale of their scatter, and keep those with more centroids
than the local rate of scattered peaks can explain.
"""

import numpy as np
import scipy  # loads its signal module on first use; tables never need it
from scipy import ndimage, sparse, special

from napari_msi.core.spectra.peaks import Peaks, Width, nearest
from napari_msi.core.spectra.scatter import REACH, PooledCentroids, Scatter

_LEAST_WINDOW = 2.5e-6  # leaves room for the same ion in another section
_CORE = 2.5  # in deviations: the half-width within which centroids are counted
_RESOLVED = 3.0  # in deviations: modes closer than this are one ion
_BINS_PER_SD = 3
_WIDER, _WIDENINGS = 1.6, 5  # a window grows by steps of this, to ten times its width at most
_LEAST_STRAYS, _STRAY_SHARE = 2, 0.005  # fewer outside a window are not worth its added noise
_BY_CHANCE = 0.01  # that noise keeps to the spectra without the ion; it costs only a wider window
_NEXT_BIN = 1.25  # in steps: a window that holds the next bin, and no more
_FALSE_ALARMS = 0.01  # the chance that noise passes for an ion anywhere on the scale
_FLANK = 32  # the windows to each side of a mode in which the noise is counted
_FAR_FLANKS = 16  # thin noise is counted in windows this many times wider too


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
            *_members(position, modes, 2 * REACH * factors), scatter.reach * factors, strict=True
        )
    ]
    centres, reaches = np.reshape(peaks, (-1, 2)).T
    return Peaks(centres, _with_tails(pool, centres, np.maximum(reaches, _LEAST_WINDOW * centres)))


def _with_tails(pool: PooledCentroids, mz: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Wider windows for the few ions whose m/z scatters more than their intensity predicts.

    Such an ion has centroids just outside its window, in the spectra that have none inside.
    """
    gaps = np.diff(mz, prepend=0, append=np.inf)
    room = np.minimum(gaps[:-1], gaps[1:]) / 2
    reach, ions = reach.copy(), np.arange(len(mz))
    for _ in range(_WIDENINGS):
        ions = ions[_WIDER * reach[ions] < room[ions]]
        sides = np.array([-_WIDER, -1, 1, _WIDER])
        edges = np.searchsorted(pool.mz, mz[ions, None] + reach[ions, None] * sides)
        left, inside, right = np.diff(edges).T
        is_open = left + right >= np.maximum(_LEAST_STRAYS, _STRAY_SHARE * inside)
        for i in np.flatnonzero(is_open):
            first, start, stop, last = edges[i]
            strays = np.append(pool.spectrum[first:start], pool.spectrum[stop:last])
            is_seen = np.zeros(pool.n_spectra, bool)
            is_seen[pool.spectrum[start:stop]] = True
            chance = special.bdtr(is_seen[strays].sum(), len(strays), is_seen.mean())
            is_open[i] = chance < _BY_CHANCE
        ions = ions[is_open]
        reach[ions] *= _WIDER
    return reach


def _pick_bins(pool: PooledCentroids, step: Width, least: int) -> Peaks:
    """Each bin is an ion. Adjacent bins that seldom occur in the same spectrum are one ion."""
    if not len(pool.mz):
        return Peaks(pool.mz, pool.mz)
    number = np.cumsum(np.rint(np.diff(step.count(pool.mz), prepend=step.count(pool.mz[:1]))))
    position = 2 * _CORE * number  # a bin is as wide as the window in which centroids are counted
    bins, first, column, count = np.unique(
        number, return_index=True, return_inverse=True, return_counts=True
    )
    is_ion = _are_ions(position, pool.intensity, position[first], least, pool.n_spectra)
    if not is_ion.any():
        return Peaks(bins[:0], bins[:0])
    seen = sparse.csc_array((np.ones(len(column)), (pool.spectrum, column)))

    def exclusive_pairs(distance: int, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ions that avoid the bin this far above, and how often chance would join them."""
        own = np.flatnonzero(is_ion & np.isin(bins + distance, bins[among]))
        other = np.searchsorted(bins, bins[own] + distance)
        together = seen[:, own].multiply(seen[:, other]).sum(axis=0)
        by_chance = count[own] * count[other] / pool.n_spectra
        return own[together < by_chance / 2], by_chance[together < by_chance / 2]

    # Ions of different regions exclude each other too, but equally often at any m/z distance.
    adjacent, *further = (np.sum(exclusive_pairs(steps, is_ion)[1] > 3) for steps in range(1, 6))
    ions_hop = bool(adjacent >= 2 * np.median(further))
    is_first = np.ones(len(bins), bool)
    is_first[exclusive_pairs(1, is_ion)[0] + 1] = not ions_hop
    # Hops may be too rare to pass for an ion, or to be in the sample at all.
    margin = np.full(len(bins), _NEXT_BIN if ions_hop and adjacent else 0.5)
    for side in (-1, 1):
        own, by_chance = exclusive_pairs(side, ~is_ion)
        margin[own[by_chance > 0.5]] = _NEXT_BIN
    starts, value, count = np.flatnonzero(is_first[is_ion]), pool.mz[first][is_ion], count[is_ion]
    mz = np.add.reduceat(value * count, starts) / np.add.reduceat(count, starts)
    reach = np.maximum(mz - value[starts], np.maximum.reduceat(value, starts) - mz)
    reach += np.maximum.reduceat(margin[is_ion], starts) * step(mz)
    return Peaks(mz, np.maximum(reach, _LEAST_WINDOW * mz))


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
    tops, found = scipy.signal.find_peaks(density, prominence=0, wlen=40 * _BINS_PER_SD)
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
    own = np.diff(np.searchsorted(position, modes[:, None] + [-_CORE, _CORE]))[:, 0]
    chance = _FALSE_ALARMS / max((position[-1] - position[0]) / _CORE, 1)
    # Thin noise may miss the near flanks by chance, and only the far ones show its rate.
    window = 4 * _CORE * _FAR_FLANKS  # modes this close have the same far flanks
    places, place = np.unique(np.rint(modes / window), return_inverse=True)
    rate = _noise_rate(position, places * window, _FAR_FLANKS)[place]
    stands_out = special.pdtrc(np.maximum(own - 1, 0), rate) < chance
    rate = _noise_rate(position, modes[stands_out], 1)
    stands_out[stands_out] = special.pdtrc(np.maximum(own[stands_out] - 1, 0), rate) < chance
    return stands_out


def _noise_rate(position: np.ndarray, modes: np.ndarray, stretch: int) -> np.ndarray:
    """The stray centroids to expect in each mode's core, from windows `stretch` times as wide."""
    edges = modes[:, None] + 2 * _CORE * stretch * (np.arange(-_FLANK, _FLANK + 2) - 0.5)
    is_measured = (edges[:, 1:] > position[0]) & (edges[:, :-1] < position[-1])
    is_measured[:, _FLANK - 1 : _FLANK + 2] = False
    flanks = np.diff(np.searchsorted(position, edges), axis=1) * is_measured
    n_measured = is_measured.sum(axis=1)
    # Other ions on the flanks must not count as noise, so counts far above the median are capped.
    usual = np.sort(flanks, axis=1)[np.arange(len(modes)), -1 - n_measured // 2]
    total = np.minimum(flanks, (usual + 3 * np.sqrt(usual) + 2)[:, None]).sum(axis=1)
    return (total + 0.1) / np.maximum(n_measured, 10) / stretch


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
