"""How far the centroids of one ion scatter from pixel to pixel.

The scatter follows a power of m/z, and may grow as the signal weakens. Values that were rounded
are spread evenly over their step again, so that one model serves exact and rounded centroids.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.spectra.peaks import Width

REACH = 4.0  # a window's half-width, in standard deviations of the scatter

_LEAST_SCATTER = 0.15e-6  # relative; above the rounding of 32-bit m/z values
_MOST_SCATTER = 1e-3
_MOST_SEEDS = 400
_STRATUM = 4.0  # the scatter is measured anew each time the intensity falls by this factor
_LEAST_IONS = 3  # in a stratum, for its scatter to count
_CLEARLY_WIDER = 1.6  # beyond what a few ions differ by chance
_SEVERAL_IONS = 1.6  # times the centroids that one ion can have: between one ion and two
_REPEATED = 1.1  # centroids to a sighting; two scans often fall on one step and are added up
_FAINT = 0.1  # of an ion's usual centroid: fainter ones in its window are noise, not repeats
_TWO_STEPS = 0.6  # in steps: the deviation of an ion that is shared evenly between two
_MOST_DETECTOR_STEP = 100e-6  # relative; coarser steps are bins, which hold whole peaks


@dataclass(frozen=True)
class PooledCentroids:
    """The centroids of a sample of spectra, in ascending m/z."""

    mz: np.ndarray
    intensity: np.ndarray
    spectrum: np.ndarray
    n_spectra: int

    @classmethod
    def of(cls, blocks: Iterable[Block], repeats_within: Width | None = None) -> PooledCentroids:
        """Ion mobility repeats an ion within a spectrum, which is still one sighting.

        So the strongest centroid stands for all that follow each other within `repeats_within`.
        """
        parts, n_spectra = [], 0
        for block in blocks:
            present = np.flatnonzero(block.intensity > 0)
            mz = block.mz[present % len(block.mz) if block.shared and len(present) else present]
            intensity = block.intensity[present]
            spectrum = np.repeat(np.arange(len(block), dtype=np.int32), np.diff(block.bounds))
            spectrum = spectrum[present] + n_spectra
            if repeats_within is not None:
                is_new = np.diff(mz, prepend=0) > repeats_within(mz)
                is_new |= np.diff(spectrum, prepend=-1) != 0
                kept = np.lexsort((-intensity, np.cumsum(is_new)))[is_new]
                mz, intensity, spectrum = mz[kept], intensity[kept], spectrum[kept]
            parts.append((mz, intensity, spectrum))
            n_spectra += len(block)
        mz, intensity, spectrum = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(mz, intensity, spectrum, n_spectra).take(np.argsort(mz))

    def take(self, chosen: np.ndarray) -> PooledCentroids:
        columns = self.mz, self.intensity, self.spectrum
        mz, intensity, spectrum = map_chunks(lambda column: column[chosen], columns)
        return PooledCentroids(mz, intensity, spectrum, self.n_spectra)

    def unrounded(self, step: Width | None) -> PooledCentroids:
        if step is None:
            return self
        mz = self.mz + step(self.mz) * (np.random.default_rng(0).random(len(self.mz)) - 0.5)
        return replace(self, mz=mz).take(np.argsort(mz))


class Level(NamedTuple):
    """Down to this intensity, centroids scatter by this multiple of the strongest ones' scatter."""

    least: float
    factor: float


@dataclass(frozen=True)
class Scatter:
    deviation: Width  # of the strongest centroids
    levels: tuple[Level, ...] = (Level(0.0, 1.0),)
    step: Width | None = None  # what the m/z values were rounded to
    is_binned: bool = False  # the step is so coarse that an ion keeps to one or two values
    is_repeated: bool = False  # an ion has several centroids in one spectrum
    reach: float = REACH  # more where rounding moves a centroid by up to half a step

    @property
    def tolerance(self) -> Width:
        """How far from its true m/z an ion's centroids reach, however weak it is."""
        if self.is_binned and self.step is not None:
            return self.step.times(0.99)  # the nearest value on either side, and no third
        return self.deviation.times(self.reach * self.levels[-1].factor)


class _Ions(NamedTuple):
    """Places where centroids crowd, and which centroids of their pool those are."""

    mz: np.ndarray
    deviation: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def take(self, chosen: np.ndarray) -> _Ions:
        return _Ions(*(column[chosen] for column in self))


def measure_scatter(pool: PooledCentroids, step: Width | None) -> Scatter:
    """`step` is the lattice that the m/z values lie on, if any."""
    if not len(pool.mz):
        return Scatter(Width(_LEAST_SCATTER))
    middle = pool.mz[len(pool.mz) // 2]
    if step is not None and step(middle) < 2 * _LEAST_SCATTER * middle:
        step = None
    if step is not None and step(middle) > _MOST_DETECTOR_STEP * middle:
        return Scatter(step.times(12**-0.5), step=step, is_binned=True)
    pool = pool.unrounded(step)
    ions = _settled(pool, max(pool.n_spectra // 20, min(pool.n_spectra * 3 // 4, 12)))
    repeats = _centroids_per_sighting(pool, ions)
    most = _SEVERAL_IONS * repeats * pool.n_spectra
    ions = _frequent(ions, most)
    if not len(ions.mz):
        return Scatter(Width(_LEAST_SCATTER), step=step, is_binned=step is not None)
    whole = Scatter(Width.fit(ions.mz, ions.deviation), step=step, is_repeated=repeats > _REPEATED)
    scatter = _by_intensity(pool, ions, most, whole) or whole
    if step is None:
        return scatter
    widest = float(scatter.tolerance(middle) / REACH / step(middle))  # the deviation, in steps
    is_binned = widest < _TWO_STEPS and not scatter.is_repeated
    return replace(scatter, is_binned=is_binned, reach=REACH + 0.5 / widest)


def _settled(pool: PooledCentroids, run: int) -> _Ions:
    """From the densest runs of centroids, widen windows until each holds one whole ion.

    Among noise a window grows without end, and so drops out.
    """
    mz = pool.mz
    if not 0 < run < len(mz):
        return _Ions(mz[:0], mz[:0], np.zeros(0, int), np.zeros(0, int))
    span = mz[run:] / mz[:-run] - 1
    size = max(len(span) // _MOST_SEEDS, min(run, len(span)))
    parts = span[: len(span) // size * size].reshape(-1, size)
    firsts = parts.argmin(axis=1) + size * np.arange(len(parts))
    centre = mz[firsts + run // 2]
    deviation = np.maximum(span[firsts] / 4, _LEAST_SCATTER) * centre
    is_settled = np.zeros(len(centre), bool)
    for _ in range(30):
        start = np.searchsorted(mz, centre - REACH * deviation)
        stop = np.searchsorted(mz, centre + REACH * deviation, "right")
        ranks = np.rint(np.outer([0.1, 0.5, 0.9], stop - start - 1)).astype(int)
        low, middle, high = mz[start + ranks]
        # The correction for few centroids also keeps a chance clump from looking settled.
        measured = (high - low) / 2.563 * (1 + 3 / (stop - start))
        measured = np.maximum(measured, _LEAST_SCATTER * centre)
        is_open = ~is_settled & (deviation < _MOST_SCATTER * centre)
        is_settled |= is_open & (np.abs(measured / deviation - 1) < 0.03)
        centre[is_open], deviation[is_open] = middle[is_open], measured[is_open]
    ions = _Ions(centre, deviation, start, stop).take(is_settled & (stop - start > run))
    ions = ions.take(np.argsort(ions.mz))
    return ions.take(np.diff(ions.mz, prepend=0) > ions.deviation)  # each once


def _centroids_per_sighting(pool: PooledCentroids, ions: _Ions) -> float:
    members = list(map(slice, ions.start, ions.stop))
    strongest = sorted(members, key=lambda own: -pool.intensity[own].mean())[:15]
    shares = []
    for own in strongest:
        seen = pool.spectrum[own][pool.intensity[own] >= _FAINT * np.median(pool.intensity[own])]
        shares.append(len(seen) / len(np.unique(seen)))
    return float(np.median(shares)) if shares else 1.0


def _frequent(ions: _Ions, most: float) -> _Ions:
    ions = ions.take(ions.stop - ions.start <= most)
    count = ions.stop - ions.start
    return ions.take(count >= 0.5 * count.max(initial=0))


def _by_intensity(
    pool: PooledCentroids, ions: _Ions, most: float, whole: Scatter
) -> Scatter | None:
    """The scatter level by level, if weak centroids scatter clearly more than strong ones."""
    top = pool.intensity.max()
    stratum = (np.log(top / pool.intensity) / np.log(_STRATUM)).astype(int)
    run, strata = max(pool.n_spectra // 20, 20), {}
    for number in np.flatnonzero(np.bincount(stratum) > _LEAST_IONS * run):
        found = _settled(pool.take(stratum == number), run)
        # Parts of two close ions can pass for one wide ion, but not once all strata are counted.
        ends = found.mz + np.outer([-REACH, REACH], found.deviation)
        found = found.take(np.diff(np.searchsorted(pool.mz, ends), axis=0)[0] <= most)
        if len(found.mz) >= _LEAST_IONS:
            strata[number] = found
    if len(strata) < 2:
        return None
    # Within strata, so that where the strong ions happen to lie does not bend the power of m/z.
    mz = np.concatenate([found.mz for found in strata.values()])
    levelled = [one.deviation / np.median(one.deviation / one.mz) for one in strata.values()]
    some = slice(None, None, len(mz) // _MOST_SEEDS + 1)
    shape = Width(1.0, Width.fit(mz[some], np.concatenate(levelled)[some]).exponent)
    # A stratum may see only part of a drift, which whole ions see in full.
    floor = np.quantile(ions.deviation / shape(ions.mz), 0.1)
    levels: list[Level] = []
    first = 0.0
    for number, found in strata.items():
        size = max(float(np.median(found.deviation / shape(found.mz))), floor)
        if size > _CLEARLY_WIDER * first:
            first = size
        else:
            size = max(size, levels.pop().factor)
        levels.append(Level(top / _STRATUM ** (number + 1), size))
    if len(levels) < 2:
        return None
    levels[-1] = Level(0.0, levels[-1].factor)
    strongest = levels[0].factor
    relative = tuple(Level(least, size / strongest) for least, size in levels)
    return replace(whole, deviation=shape.times(strongest), levels=relative)
