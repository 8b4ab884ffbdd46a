"""Ions in centroided spectra: places where the centroids of many pixels crowd together.

An ion returns at nearly the same m/z in pixel after pixel, and a noise peak does not. So we
measure how far one ion's centroids scatter, find the modes of the pooled centroids at that scale,
and keep those with more centroids than the local rate of scattered peaks can explain.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, special

from napari_msi.core.base.batch import Batch
from napari_msi.core.spectra.peaks import Peaks, Width, nearest

_LEAST_SCATTER = 0.15e-6  # relative; above the rounding of 32-bit m/z values
_MOST_SCATTER = 1e-3
_LEAST_WINDOW = 2.5e-6  # leaves room for the same ion in another section
_MOST_LATTICE_STEP = 150e-6
_REACH = 4.0  # a window's half-width, in standard deviations of the scatter
_CORE = 2.5  # the half-width within which centroids are counted
_BINS_PER_SD = 3


@dataclass(frozen=True)
class PooledCentroids:
    """The centroids of a sample of spectra, in ascending m/z."""

    mz: np.ndarray
    intensity: np.ndarray
    spectrum: np.ndarray
    n_spectra: int

    @classmethod
    def of(cls, batches: Iterable[Batch]) -> PooledCentroids:
        parts, n_spectra = [], 0
        for batch in batches:
            mz = np.tile(batch.mz, len(batch)) if batch.shared else batch.mz
            spectrum = np.repeat(np.arange(len(batch), dtype=np.int32), np.diff(batch.bounds))
            # Ion mobility repeats an m/z within a spectrum, which is still one sighting.
            is_new = (np.diff(mz, prepend=0) != 0) | (np.diff(spectrum, prepend=-1) != 0)
            starts = np.flatnonzero(is_new)
            summed = np.add.reduceat(batch.intensity, starts) if len(starts) else mz
            kept = starts[summed > 0]
            parts.append((mz[kept], summed[summed > 0], spectrum[kept] + n_spectra))
            n_spectra += len(batch)
        mz, intensity, spectrum = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(mz)
        return cls(mz[order], intensity[order], spectrum[order], n_spectra)

    def between(self, low: float, high: float) -> slice:
        return slice(np.searchsorted(self.mz, low), np.searchsorted(self.mz, high, "right"))


def estimate_tolerance(pool: PooledCentroids) -> Width:
    """How far from its true m/z an ion's centroids reach, judged from the most frequent ions."""
    run = max(pool.n_spectra // 20, min(pool.n_spectra * 3 // 4, 12))
    if not 0 < run < len(pool.mz):
        return Width(_LEAST_SCATTER * _REACH)
    span = pool.mz[run:] / pool.mz[:-run] - 1
    parts = np.array_split(np.arange(len(span)), int(np.clip(len(span) // run, 1, 400)))
    firsts = np.array([part[span[part].argmin()] for part in parts])
    seeds = pool.mz[firsts + run // 2]
    # Rounded m/z values look exact for most ions, and hop to the next step for the rest.
    steps = np.array([_lattice_step(pool, mz) / mz for mz in np.unique(seeds)])
    is_rounded = np.count_nonzero(steps) > 0.2 * len(steps)
    least = max(_LEAST_SCATTER, 0.6 * np.median(steps[steps > 0]) if is_rounded else 0)
    centre, scatter, count = np.array(
        [
            _measure_scatter(pool, mz, max(least, start / 4) * mz, least * mz)
            for mz, start in zip(seeds, span[firsts], strict=True)
        ]
    ).T
    frequent = np.flatnonzero((count > run) & (count >= 0.5 * count.max()))
    if not len(frequent):
        return Width(least * _REACH)
    frequent = frequent[np.unique(centre[frequent].round(2), return_index=True)[1]]
    return Width.fit(centre[frequent], scatter[frequent]).times(_REACH)


def _measure_scatter(
    pool: PooledCentroids, centre: float, scatter: float, least: float
) -> tuple[float, float, int]:
    """Widen a window until it holds one whole ion: its centre, deviation and centroids."""
    for _ in range(30):
        mz = pool.mz[pool.between(centre - _REACH * scatter, centre + _REACH * scatter)]
        if len(mz) > 1.6 * pool.n_spectra or scatter > _MOST_SCATTER * centre or not len(mz):
            break  # several ions, or only noise
        low, centre, high = mz[np.rint((len(mz) - 1) * np.array([0.1, 0.5, 0.9])).astype(int)]
        # The correction for few centroids also keeps a chance clump from looking settled.
        measured = max((high - low) / 2.563 * (1 + 3 / len(mz)), least)
        if abs(measured / scatter - 1) < 0.03:
            return centre, measured, len(mz)
        scatter = measured
    return centre, scatter, 0


def _lattice_step(pool: PooledCentroids, mz: float) -> float:
    """The step of the grid that centroids were rounded to: neighbours never share a spectrum."""
    own = pool.between(mz, mz)
    steps = []
    for place in (own.start - 1, own.stop):
        if 0 <= place < len(pool.mz) and abs(pool.mz[place] / mz - 1) < _MOST_LATTICE_STEP:
            other = pool.between(pool.mz[place], pool.mz[place])
            n_own, n_other = own.stop - own.start, other.stop - other.start
            repeats = n_own > 1 and n_other > 0.02 * n_own
            if repeats and not np.isin(pool.spectrum[other], pool.spectrum[own]).any():
                steps.append(abs(pool.mz[place] - mz))
    return min(steps, default=0.0)


def pick_centroid_peaks(pool: PooledCentroids, tolerance: Width, min_frequency: float) -> Peaks:
    position = tolerance.count(pool.mz) * _REACH  # in standard deviations of the scatter
    least = max(int(np.ceil(min_frequency * pool.n_spectra)), 2 if pool.n_spectra > 2 else 1)
    modes = _modes(position, least)
    if not len(modes):
        return Peaks(modes, modes)
    starts, stops = _members(position, modes, _CORE)
    is_ion = _stands_out(position, modes)
    if pool.n_spectra < 20:  # too few spectra for any count to be significant
        is_ion |= stops - starts >= pool.n_spectra / 2
    # A rare ion among dense noise shows when only strong centroids are counted.
    is_stray = np.ones(len(position), bool)
    for start, stop in zip(*_members(position, modes[is_ion], _REACH), strict=True):
        is_stray[start:stop] = False
    if is_stray.any():
        strong = position[pool.intensity > np.quantile(pool.intensity[is_stray], 0.95)]
        is_ion |= _stands_out(strong, modes)
    modes = modes[is_ion & (stops - starts >= least)]

    centres, reaches = [], []
    for start, stop in zip(*_members(position, modes, 2 * _REACH), strict=True):
        centre, reach = _refine(pool.mz[start:stop], pool.intensity[start:stop], tolerance)
        centres.append(centre)
        reaches.append(max(reach, _LEAST_WINDOW * centre))
    return Peaks(np.array(centres), np.array(reaches))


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
    packed = np.cumsum(np.minimum(np.diff(position, prepend=-np.inf), 3 * _REACH))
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
    position: np.ndarray, modes: np.ndarray, reach: float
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
    """An ion's centre and reach. Weak ions scatter more than those that set the tolerance."""
    cumulative = np.cumsum(intensity)
    low, middle, high = mz[
        np.searchsorted(cumulative, cumulative[-1] * np.array([0.16, 0.5, 0.84]))
    ]
    usual = float(tolerance(middle))
    reach = float(np.clip((high - low) / 2 * 3.5, usual, 2 * usual))
    near = np.abs(mz - middle) <= 0.75 * reach
    return middle + np.average(mz[near] - middle, weights=np.sqrt(intensity[near])), reach
