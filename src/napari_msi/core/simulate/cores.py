"""A simulated tissue array: round cores on a grid, each from a subject of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage

from napari_msi.core.base.errors import InputError
from napari_msi.core.simulate.phantom import Anatomy, Chemistry

_GRID = (5, 8)
_RADIUS = 0.4  # of the distance between two cores
_LEAST_PITCH = 8  # pixels
_SPREAD = 0.15  # of the logarithm of a core's factor for each ion, as between animals


def draw_cores(
    rng: np.random.Generator, shape: tuple[int, int], n_regions: int, has_background: bool
) -> tuple[Anatomy, np.ndarray]:
    """The anatomy, and each pixel's core from 1. The cores hold the tissues in unequal shares."""
    pitch = np.divide(shape, _GRID)
    if pitch.min() < _LEAST_PITCH:
        rows, columns = np.multiply(_GRID, _LEAST_PITCH)
        raise InputError(
            f"shape is {shape}, too small for 40 cores. Give ({rows}, {columns}) or more."
        )
    cell, place = np.divmod(np.indices(shape) + 0.5, pitch[:, None, None])
    is_tissue = np.hypot(*(place - pitch[:, None, None] / 2)) < _RADIUS * pitch.min()
    cores = np.ravel_multi_index(tuple(cell.astype(int)), _GRID)
    patches = ndimage.gaussian_filter(rng.normal(size=(n_regions, *shape)), [0, *pitch / 8])
    preferences = rng.normal(0, 0.5, (n_regions, cores.max() + 1))
    labels = (patches / patches.std() + preferences[:, cores]).argmax(axis=0) + 1
    y, x = np.nonzero(is_tissue | has_background)
    coordinates, nothing = np.column_stack([x, y, 0 * x]) + 1, np.zeros((len(x), 0))
    anatomy = Anatomy(coordinates, (labels * is_tissue)[y, x], nothing, x / x.max())
    return anatomy, ((cores + 1) * is_tissue)[y, x]


def with_core_factors(
    chunks: Iterable[np.ndarray], chemistry: Chemistry, cores: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    factors = rng.lognormal(0, _SPREAD, (cores.max() + 1, len(chemistry.mz)))[:, chemistry.parent]
    factors[0], start = 1, 0
    for chunk in chunks:
        yield chunk * factors[cores[start : (start := start + len(chunk))]]
