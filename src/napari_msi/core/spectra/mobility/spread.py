"""How far the points of one ion spread in m/z and in mobility."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.spectra.lattice import find_lattice
from napari_msi.core.spectra.peaks import Width
from napari_msi.core.spectra.scatter import REACH

FWHM = 2.355  # in deviations

# Relative deviations, in m/z and in mobility: the least, a timsTOF's, and the most.
_LEAST, _USUAL, _MOST = np.array([[1e-6, 0.001], [15e-6, 0.008], [300e-6, 0.05]])
_COARSEST_STEP = np.array([100e-6, 0.02])  # beyond this, values lie on a lattice by chance
_LEAST_STEPS = 0.6  # a narrower deviation would make an ion of every scan
_MOST_SEEDS = 150
_SMALLEST_SEED = 0.05  # of the largest one's points; smaller ones may be noise
_MANY_POINTS = 2.0  # for each spectrum that has the ion; a centroid is one


@dataclass(frozen=True)
class Spread:
    """The standard deviations of a usual ion's points, pooled over the pixels."""

    mz: Width
    mobility: Width
    is_centroided: bool = True
    scan_step: float = 0.0  # in 1/K0, if the values lie on scans

    @property
    def reach(self) -> float:
        """A window's half-width in deviations. A centroid outside it would leave a hole."""
        return REACH if self.is_centroided else FWHM


def points_of(block: Block) -> np.ndarray:
    """Four rows, for the points with signal: m/z, 1/K0, intensity, and the spectrum's number."""
    assert block.mobility is not None
    spectrum = np.repeat(np.arange(len(block)), np.diff(block.bounds))
    points = np.array([block.mz, block.mobility, block.intensity, spectrum])
    return points.compress((block.intensity > 0) & (block.mobility > 0), axis=1)


def measure_spread(blocks: Sequence[Block]) -> Spread:
    """Fit a Gaussian to each of the most crowded places, and a power law to their widths."""
    parts = list(map(points_of, blocks))
    for part, first in zip(parts, np.cumsum([0, *map(len, blocks)]), strict=False):
        part[3] += first
    points = np.hstack(parts)
    points = points[:, np.argsort(points[0])]
    places, (intensity, spectrum) = np.log(points[:2]), points[2:]
    fits: list[list[float]] = []
    for seed in _seeds(places):
        near = slice(*np.searchsorted(places[0], seed[0] + 3 * _MOST[0] * np.array([-1, 1])))
        centre, deviation = _adaptive_moments(places[:, near], intensity[near], seed)
        is_own = (np.abs(places[:, near].T - centre) <= FWHM * deviation).all(axis=1)
        if (deviation < _MOST).all() and is_own.any():
            each = is_own.sum() / len(np.unique(spectrum[near][is_own]))
            fits.append([*np.exp(centre), *deviation, each])
    if not fits:
        return Spread(Width(_USUAL[0]), Width(_USUAL[1]))
    table = np.transpose(fits)
    # Each spectrum has a calibration of its own, so only one shows the detector's steps.
    fullest = points[0, spectrum == np.bincount(spectrum.astype(int)).argmax()]
    widths, steps = [], []
    for axis, values in enumerate((fullest, points[1])):
        at, lattice = table[axis], find_lattice(np.unique(values))
        step = 0 * at if lattice is None else lattice(at)
        steps.append(step * (np.median(step / at) < _COARSEST_STEP[axis]))
        widths.append(Width.fit(at, np.maximum(table[2 + axis] * at, _LEAST_STEPS * steps[-1])))
    is_centroided = bool(np.median(table[4]) < _MANY_POINTS)
    return Spread(widths[0], widths[1], is_centroided, float(np.median(steps[1])))


def _seeds(places: np.ndarray) -> list[np.ndarray]:
    """A point in each of the cells that hold the most, without those next to a fuller one."""
    cells = np.floor(places / (2 * _USUAL[:, None])).astype(np.int64)
    _, first, counts = np.unique(cells[0] * 2**20 + cells[1], return_index=True, return_counts=True)
    chosen: list[int] = []
    for cell in np.argsort(-counts, kind="stable")[: 20 * _MOST_SEEDS]:
        if counts[cell] < _SMALLEST_SEED * counts.max() or len(chosen) == _MOST_SEEDS:
            break
        if (np.abs(cells[:, chosen].T - cells[:, first[cell]]) > 2).any(axis=1).all():
            chosen.append(first[cell])
    return list(places[:, chosen].T)


def _adaptive_moments(
    places: np.ndarray, intensity: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and deviations of the Gaussian that fits best, whatever lies further off.

    Weighting a Gaussian by itself halves its variance.
    """
    deviation = _USUAL
    for _ in range(12):
        weight = intensity * np.exp(-0.5 * (((places.T - centre) / deviation) ** 2).sum(axis=1))
        if not weight.any():
            return centre, _MOST
        centre = places @ weight / weight.sum()
        variance = (places - centre[:, None]) ** 2 @ weight / weight.sum()
        deviation = np.sqrt(2 * variance).clip(_LEAST, _MOST)
    return centre, deviation
