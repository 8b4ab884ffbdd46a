"""A finer phantom: families of like tissues, thin layers, nuclei and scattered cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_msi.core.base.errors import InputError
from napari_msi.core.simulate.phantom import Anatomy, Chemistry, expected_counts

N_BANDS, N_NUCLEI = 3, 4
_N_FINE = N_BANDS + N_NUCLEI + 1  # and the scattered cells
_FAMILY_SIZE = 4
_BAND_PIXELS = 2
_NUCLEUS_SHARE, _CELL_SHARE = 0.002, 0.005
_OWN_IONS = 0.1  # the share of ions in which a tissue departs from its family
_KINSHIP = 0.6  # by this much of what sets families apart


def as_brain(
    chemistry: Chemistry, anatomy: Anatomy, n_regions: int, rng: np.random.Generator
) -> tuple[Chemistry, Anatomy]:
    """The same ions and outline, divided anew. The last labels are bands, nuclei and cells."""
    n_areas = n_regions - _N_FINE
    if n_areas < 1:
        raise InputError(
            f"n_regions is {n_regions}, but a brain has {_N_FINE} fine structures besides its "
            "larger areas. Ask for more; 30 is typical."
        )
    labels, family = _divide(anatomy, n_areas, rng)
    n_ions = len(chemistry.mz)
    own = rng.normal(size=(n_regions, n_ions)) * (rng.random((n_regions, n_ions)) < _OWN_IONS)
    effects = chemistry.region_effects.copy()
    effects[1:] = effects[1 + family] + _KINSHIP * own[:, chemistry.parent]
    return replace(chemistry, region_effects=effects), replace(anatomy, labels=labels)


def detection_limit(chemistry: Chemistry, anatomy: Anatomy, contrast: float, blend: float) -> float:
    """The count below which half of the values fall."""
    some = slice(None, None, len(anatomy.labels) // 1000 + 1)
    return float(np.median(expected_counts(chemistry, anatomy, some, contrast, blend)))


def _divide(
    anatomy: Anatomy, n_areas: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's label, and each region's family."""
    tissue = np.flatnonzero(anatomy.labels > 0)
    x, y = anatomy.coordinates[tissue, :2].T
    places = np.column_stack([x, y]) + 0.02 * np.ptp(x) * _waves(x, y, rng)
    centres = _spread(places, n_areas, rng)
    found = _nearest(places, centres)
    n_families = -(-n_areas // _FAMILY_SIZE)
    family = _nearest(centres, _spread(centres, n_families, rng))

    inside = np.zeros((y.max() + 2, x.max() + 2), bool)
    inside[y, x] = True
    depth = ndimage.distance_transform_edt(inside)[y, x]
    angle = np.arctan2(y - y.mean(), x - x.mean())
    for band in range(N_BANDS):  # arcs that follow the surface, as the cortex's layers do
        start = depth.max() * 0.12 * (band + 1)
        is_in_arc = np.cos(angle - rng.uniform(0, 2 * np.pi)) > 0.3
        found[is_in_arc & (depth >= start) & (depth < start + _BAND_PIXELS)] = n_areas + band
    deep = places[depth >= 0.5 * depth.max()]
    for nucleus, centre in enumerate(_spread(deep, N_NUCLEI, rng)):
        nearest = np.argsort(np.hypot(*(places - centre).T))
        found[nearest[: max(round(_NUCLEUS_SHARE * len(x)), 1)]] = n_areas + N_BANDS + nucleus
    found[(found < n_areas) & (rng.random(len(x)) < _CELL_SHARE)] = n_areas + _N_FINE - 1

    # A layer or a nucleus is kin to the tissue around it. The cells are a family of their own.
    hosts = [np.flatnonzero(found == n_areas + fine)[:1] for fine in range(_N_FINE - 1)]
    kin = [family[_nearest(places[host], centres)].sum() for host in hosts]
    labels = np.zeros_like(anatomy.labels)
    labels[tissue] = found + 1
    return labels, np.array([*family, *kin, n_families])


def _waves(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    at = [8 * y / y.max(), 8 * x / x.max()]
    return np.column_stack([ndimage.map_coordinates(f, at) for f in rng.normal(size=(2, 9, 9))])


def _nearest(places: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return KDTree(centres).query(places)[1]


def _spread(places: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Places that keep their distance: each is the farthest of a few candidates."""
    chosen = places[rng.integers(len(places), size=1)]
    while len(chosen) < count:
        candidates = places[rng.integers(len(places), size=10)]
        chosen = np.vstack([chosen, candidates[KDTree(chosen).query(candidates)[0].argmax()]])
    return chosen
