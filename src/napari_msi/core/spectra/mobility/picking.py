"""Peak picking in m/z and mobility together.

The points of a sample of spectra are pooled, and smoothed at the scale of one ion. An ion is a
maximum that rises above the background, and above the saddle to any higher maximum, by more than
the shot noise of its points explains. Tails and bands of noise have no such maxima.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from napari_msi.core.base.block import Block
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.spectra.mobility.ions import Ions
from napari_msi.core.spectra.mobility.spread import Spread, points_of

# Distances are in deviations of one ion.
_BINS = 2  # for each deviation
_SMOOTHING = 0.7  # keeps apart equal ions that lie 1.4 peak widths from each other
_STRIP, _MARGIN = 600, 36  # the plane is too large to hold, so it is searched in strips of m/z
_FLANK = 30  # the stretch of m/z on each side in which the background is measured
_SURROUNDINGS = 14  # within this, a saddle to a higher maximum is sought
_CELL, _CROWD = 4, 3  # only where a cell of this size has so many points can an ion be
_BY_CHANCE = 1e-8  # a run has about a million places at which noise could pass for an ion
_PARTED_BY_CHANCE = 1e-5  # only the few thousand maxima above the background face this test
_HIGHEST_SADDLE = 0.8  # of a maximum; however many points it has, a shallower dip parts nothing
_ISOLATED = 0.1  # the saddle of an ion that is in most spectra, even if those are few
_LEAST_DISTINCT = 50  # spectra; fewer patterns than this were computed, and have no noise
_WIDEST = 2.0  # the most that one ion's window may exceed the usual
_FAINT = 0.001  # of an ion
_TAILS = 0.1  # of an ion; if its surroundings hold no more, that is its own tails


class Pooled(NamedTuple):
    """Points in ascending m/z. `x` and `y` are m/z and mobility, counted in deviations."""

    x: np.ndarray
    y: np.ndarray
    intensity: np.ndarray
    spectrum: np.ndarray

    @classmethod
    def of(cls, block: Block, first_spectrum: int, spread: Spread) -> "Pooled":
        mz, mobility, intensity, spectrum = points_of(block)
        y, intensity = spread.mobility.count(mobility).astype(np.float32), intensity.astype("f4")
        own = cls(spread.mz.count(mz), y, intensity, (spectrum + first_spectrum).astype(np.uint16))
        return own.take(np.argsort(mz))

    def take(self, chosen: np.ndarray | slice) -> "Pooled":
        return Pooled(*(column[chosen] for column in self))

    def between(self, low: float, high: float) -> "Pooled":
        return self.take(slice(*np.searchsorted(self.x, [low, high])))


def without_copies(pools: list[Pooled], n_spectra: int) -> int:
    """Drop the spectra that repeat another, as resampling makes them, and count the rest.

    The noise of a copy would pass for an ion that recurs.
    """
    sums = sum(np.bincount(one.spectrum, one.y * one.intensity, n_spectra) for one in pools)
    first = np.unique(sums, return_index=True)[1]
    if not _LEAST_DISTINCT <= len(first) < n_spectra:
        return n_spectra
    for place, pool in enumerate(pools):  # in place, or there would be two of each
        pools[place] = pool.take(np.isin(pool.spectrum, first))
    return len(first)


def pick_ions(
    pools: Sequence[Pooled],
    n_spectra: int,
    spread: Spread,
    min_frequency: float,
    progress: Progress,
) -> Ions:
    least = max(int(np.ceil(min_frequency * n_spectra)), 2 if n_spectra > 2 else 1)

    def in_strip(start: int) -> list[tuple[float, ...]]:
        parts = (pool.between(start - _MARGIN, start + _STRIP + _MARGIN) for pool in pools)
        points = Pooled(*map(np.concatenate, zip(*parts, strict=True)))
        points = points.take(np.argsort(points.x, kind="stable"))
        tops = [top for top in _maxima(points, n_spectra) if start <= top[0] < start + _STRIP]
        found = (_measured(points, *top, spread) for top in tops)
        return [ion for *ion, n_seen in found if n_seen >= least]  # type: ignore[misc]

    starts = np.unique(np.concatenate([np.unique(pool.x // _STRIP) for pool in pools])) * _STRIP
    strips = map_chunks(in_strip, list(starts), progress, "Finding peaks")
    x, y, x_reach, y_reach, total = np.reshape([ion for own in strips for ion in own], (-1, 5)).T
    mz, mobility = spread.mz.at_count(x), spread.mobility.at_count(y)
    reaches = x_reach * spread.mz(mz), y_reach * spread.mobility(mobility)
    return Ions(mz, mobility, *reaches, total / n_spectra).take(np.argsort(mz))


def _maxima(points: Pooled, n_spectra: int) -> Iterator[tuple[float, float]]:
    """The places of the density's significant maxima."""
    if (box := _crowded_box(points, min(_CROWD, (n_spectra + 1) // 2))) is None:
        return
    origin, shape = box[0], tuple(np.ceil((box[1] - box[0]) * _BINS).astype(int))
    # Without dither, the detector's steps would beat against the bins. It follows from the place
    # alone, so that two strips agree on what they share.
    dither = np.array([points.x * 7919.37, points.x * 104_729.61 + points.y * 977.13])
    dither = (dither + np.outer([0.7549, 0.5698], points.spectrum)) % 1
    bins = np.floor((np.array(points[:2]) - origin[:, None]) * _BINS + dither).astype(np.int64)
    is_inside = ((bins >= 0) & (bins < np.array(shape)[:, None])).all(axis=0)
    cells, weight = np.ravel_multi_index(bins[:, is_inside], shape), points.intensity[is_inside]

    def smoothed(values: np.ndarray | None, deviation: float) -> np.ndarray:
        """The sum under a Gaussian of height one."""
        sums = np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).astype(float)
        sums = ndimage.gaussian_filter(sums, deviation * _BINS, mode="constant", truncate=3)
        return sums * (2 * np.pi * (deviation * _BINS) ** 2)

    density = smoothed(weight, _SMOOTHING)
    tops = np.nonzero((density == ndimage.maximum_filter(density, 3)) & (density > 0))
    height = density[tops]
    # Points differ in intensity, so this is the number of equal ones that would be as noisy.
    count = height**2 / smoothed(weight.astype(float) ** 2, _SMOOTHING / np.sqrt(2))[tops]
    # As shares of each height: the highest background and saddle from which it still stands out.
    ceiling, level = (
        np.minimum(special.gammaincinv(count, chance) / count, _HIGHEST_SADDLE)
        for chance in (_BY_CHANCE, _PARTED_BY_CHANCE)
    )
    flanks = ndimage.uniform_filter1d(density, _FLANK * _BINS, axis=0, mode="constant")
    sides = (tops[0] + np.array([[-1], [1]]) * (_MARGIN - _FLANK // 2) * _BINS).clip(
        0, shape[0] - 1
    )
    # An empty flank does not show a rate of zero, so it counts as holding one point.
    background = flanks[sides, tops[1]].min(axis=0) / height + np.sqrt(2 * np.pi) * _SMOOTHING / (
        _FLANK * count
    )
    is_common = smoothed(None, 2 * _SMOOTHING)[tops] >= n_spectra / 3
    is_common &= flanks[sides, tops[1]].max(axis=0) < _ISOLATED**2 * height
    level[is_common] = np.maximum(level[is_common], _ISOLATED)
    for top in np.flatnonzero((ceiling > background) | is_common):
        at = np.array([tops[0][top], tops[1][top]])
        if _is_highest(density, at, level[top] * height[top]):
            yield tuple(origin + at / _BINS)


def _crowded_box(points: Pooled, least: int) -> np.ndarray | None:
    """The lower and upper corner of all that need be searched, on whole deviations."""
    cells = np.floor(np.array(points[:2]) / _CELL).astype(np.int64)
    _, first, counts = np.unique(cells[0] * 2**20 + cells[1], return_index=True, return_counts=True)
    if not (crowded := cells[:, first[counts >= least]] * _CELL).size:
        return None
    margin = np.array([_MARGIN, 2 * _CELL])
    return np.array([crowded.min(axis=1) - margin, crowded.max(axis=1) + _CELL + margin])


def _is_highest(density: np.ndarray, at: np.ndarray, level: float) -> bool:
    """Whether no higher place can be reached from this one without coming down to `level`."""
    first = (at - _SURROUNDINGS * _BINS).clip(0)
    patch = density[tuple(map(slice, first, at + _SURROUNDINGS * _BINS + 1))]
    parts = ndimage.label(patch > level, np.ones((3, 3)))[0]
    own = np.where(parts == parts[tuple(at - first)], patch, 0)
    return own.argmax() == np.ravel_multi_index(tuple(at - first), patch.shape)


def _measured(points: Pooled, x: float, y: float, spread: Spread) -> tuple[float, ...]:
    """An ion's centre, its reach in both directions, its total, and the spectra that have it."""
    farthest = _WIDEST * spread.reach
    near = points.between(x - farthest, x + farthest)
    near = near.take(np.abs(near.y - y) < farthest)
    offsets, centre = np.array([near.x - x, near.y - y]).T, np.zeros(2)
    for _ in range(3):  # mean shift
        weight = near.intensity * np.exp(-0.5 * ((offsets - centre) ** 2).sum(axis=1))
        centre = weight @ offsets / weight.sum()
    distance, reach = np.abs(offsets - centre), np.full(2, spread.reach)
    is_inside = (distance <= reach).all(axis=1)
    if spread.is_centroided and is_inside.any():  # weak centroids scatter more than the usual
        reach *= np.clip(1.483 * np.median(distance[is_inside], axis=0), 1, _WIDEST)
    total, n_seen = near.intensity[is_inside].sum(), len(np.unique(near.spectrum[is_inside]))
    wide = points.between(x - _FLANK, x + _FLANK)
    flanks = wide.intensity[np.abs(wide.y - y) < farthest].sum() - near.intensity.sum()
    # Where there is hardly any background, the window can take in the ion's tails at no cost.
    is_alone = flanks * farthest / _FLANK < _FAINT * total
    if not spread.is_centroided and is_alone and near.intensity.sum() < (1 + _TAILS) * total:
        reach = np.maximum(distance.max(axis=0) + 1, reach)
    return x + centre[0], y + centre[1], *reach, total, n_seen
