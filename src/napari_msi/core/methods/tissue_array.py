"""The cores of a tissue array, and their rows and columns.

Cracks can be as wide as the gaps between cores, so no closing of gaps joins the one and keeps the
other. But all cores come from one punch, and the fragments of each fit into its circle.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

_LEAST_CORES, _MOST_FRAGMENTS = 4, 3000
_NECK = 0.7  # of the width of the tissue on both sides, where two cores touch
_NARROWEST, _WIDEST = 0.65, 1.15  # a core's widths, over the typical diameter
_LEAST_IN_CORES = 0.6  # the share of the tissue that must lie in such cores
_ANGLES = np.arange(12) * np.pi / 12
_STEEPEST = np.tan(np.radians(25))  # the tilt of an array
_MOST_OFF_GRID = 0.2  # of a step, for the typical core
_LEAST_FILLED = 0.4  # the share of the grid's cells that hold a core


def find_cores(places: np.ndarray, patch: np.ndarray, pixel: np.ndarray) -> np.ndarray | None:
    """Each place's core from 0; None unless the tissue is round pieces of one size.

    `patch` numbers the connected pieces of the places, and `pixel` is a pixel's height and width.
    """
    parts, best, found = _parted_at_necks(places, pixel), _LEAST_IN_CORES, None
    whole, cut = (_reach(places, one, pixel).sum(axis=1).max(axis=1)[one] for one in (patch, parts))
    # Cores that touch are too wide uncut, and ragged ones too narrow when cut. The upper quartile
    # is taken since half a core still has the diameter, but a smaller fragment has not.
    for diameter in np.unique(np.quantile([whole, cut], 0.75, axis=1)):
        fragment = np.where(whole > _WIDEST * diameter, parts, 0) + patch.astype(int) * (
            parts.max() + 1
        )
        _, fragment, sizes = np.unique(fragment, return_inverse=True, return_counts=True)
        if not _LEAST_CORES <= len(sizes) <= _MOST_FRAGMENTS:
            continue
        reach = _reach(places, fragment, pixel)
        core = _joined(reach, sizes, _WIDEST * diameter)
        widths = reach.sum(axis=1)[core] / diameter
        is_round = (widths.min(axis=1) > _NARROWEST) & (widths.max(axis=1) <= _WIDEST)
        if len(set(core[is_round])) >= _LEAST_CORES and (share := is_round[fragment].mean()) > best:
            best, found = share, pd.factorize(core)[0][fragment]
    return found


def _reach(places: np.ndarray, fragment: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """Fragments × 2 × angles: how far each extends both ways. The two add up to its width."""
    reach = np.full((fragment.max() + 1, 2, len(_ANGLES)), -np.inf)
    for at, angle in enumerate(_ANGLES):
        along = places @ (pixel * [np.sin(angle), np.cos(angle)])
        np.maximum.at(reach[:, 0, at], fragment, pixel.mean() / 2 + along)
        np.maximum.at(reach[:, 1, at], fragment, pixel.mean() / 2 - along)
    return reach


def _parted_at_necks(places: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """Connected pieces from 0, cut where they are narrow."""
    from skimage.morphology import reconstruction
    from skimage.segmentation import watershed

    at = tuple((places - places.min(axis=0) + 1).T)
    image = np.zeros(np.max(at, axis=1) + 2, bool)
    image[at] = True
    depth = ndimage.distance_transform_edt(image, pixel)
    is_middle = image & (reconstruction(_NECK * depth, depth) <= _NECK * depth)
    middles = ndimage.label(is_middle, np.ones((3, 3)))[0]
    return watershed(-depth, middles, connectivity=2, mask=image)[at] - 1


def _joined(reach: np.ndarray, sizes: np.ndarray, widest: float) -> np.ndarray:
    """Each fragment's group. The pair that best fills its circle joins first, in `reach` too."""
    group, sizes = np.arange(len(reach)), sizes.astype(float)

    def fills(one: int) -> np.ndarray:
        widths = np.maximum(reach, reach[one]).sum(axis=1).max(axis=1)
        can_join = (sizes > 0) & (group != one) & (widths <= widest)
        return can_join * (sizes + sizes[one]) / widths**2

    table = np.array([fills(one) for one in range(len(group))], np.float32)
    best = table.max(axis=1)  # an upper bound for each row, which is renewed when it is on top
    while best[one := int(best.argmax())] > 0:
        if table[one, other := table[one].argmax()] >= best[one]:
            reach[one] = np.maximum(reach[one], reach[other])
            sizes[one], sizes[other], group[group == other] = sizes[one] + sizes[other], 0, one
            table[one] = table[:, one] = fills(one)
            table[other] = table[:, other] = 0
            best = np.maximum(best, table[one])
        best[one] = table[one].max()
    return group


def find_cells(centres: np.ndarray) -> np.ndarray | None:
    """Each centre's row and column from 0; None unless they lie on a grid.

    Each is placed from its nearest placed neighbours, so the grid may bend.
    """
    if not _LEAST_CORES <= len(centres) <= _MOST_FRAGMENTS:
        return None
    along = centres @ np.linalg.inv([_step(centres, 0), _step(centres, 1)])
    cells, errors = np.zeros(centres.shape), np.zeros(len(centres))
    distance = np.hypot(*(along - np.median(along, axis=0)).T)
    placed, gaps = [int(distance.argmin())], np.full(len(centres), np.inf)
    while len(placed) < len(centres):
        gaps = np.minimum(gaps, np.hypot(*(along - along[placed[-1]]).T))
        gaps[placed] = np.inf
        one = int(gaps.argmin())
        weights = np.maximum(np.hypot(*(along[placed] - along[one]).T), 1) ** -4
        guess = along[one] + np.average(cells[placed] - along[placed], 0, weights)
        cells[one], errors[one] = np.rint(guess), np.abs(guess - np.rint(guess)).max()
        placed.append(one)
    n_taken = len(np.unique(cells, axis=0))
    is_filled = n_taken >= _LEAST_FILLED * np.prod(np.ptp(cells, axis=0) + 1)
    is_grid = is_filled and np.median(errors[placed[1:]]) < _MOST_OFF_GRID
    return (cells - cells.min(axis=0)).astype(int) if is_grid else None


def _step(centres: np.ndarray, axis: int) -> np.ndarray:
    """The usual shift to the next row (axis 0) or column. A single one has none on the slide."""
    near = KDTree(centres).query(centres, min(len(centres), 13))[1][:, 1:]
    shifts = centres[near] - centres[:, None]
    is_ahead = np.abs(shifts[..., 1 - axis]) < _STEEPEST * shifts[..., axis]
    if not is_ahead.any():
        return np.eye(2)[axis] * 10 * np.ptp(centres, axis=0).max()
    nearest = shifts[np.arange(len(near)), is_ahead.argmax(axis=1)][is_ahead.any(axis=1)]
    # Beyond a missing core, the shift is twice as long.
    return nearest[nearest[:, axis] < 1.5 * np.quantile(nearest[:, axis], 0.25)].mean(axis=0)
