"""Distances from an area, and blocks of neighbouring pixels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_msi.core.base.errors import InputError
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.labels import (
    LabelledResult,
    Labels,
    Target,
    own_labels,
    selected,
)
from napari_msi.core.data.pixels.layout import Pixels

_LARGEST_OBJECT = 0.15  # of the area; a larger one would outweigh the other replicates


def area_images(given: Labels, target: Target, what: str) -> dict[str, np.ndarray]:
    """A boolean image for each section. Images and results count beyond the analysed pixels."""
    layout = target.layout
    if isinstance(given, np.ndarray) and given.dtype == bool and len(layout.grids) == 1:
        ((name, grid),) = layout.grids.items()
        if given.shape == grid.shape and given.any():
            return {name: given}
    is_inside = selected(given, target, what)
    if isinstance(given, LabelledResult):
        own, theirs = own_labels(given)
        layout, is_inside = theirs.layout, own.codes >= 0
    elif _has_images(given):
        layout = Pixels({name: _whole(grid) for name, grid in layout.grids.items()})
        is_inside = selected(given, replace(target, layout=layout), what)
    images = {
        name: layout.image(is_inside, name) if name in layout.grids else np.zeros(grid.shape, bool)
        for name, grid in target.layout.grids.items()
    }
    if not any(image.any() for image in images.values()):
        raise InputError(f"The {what} marks no pixel of {target.name}. Check where it lies.")
    return images


def _has_images(given: object) -> bool:
    if isinstance(given, Mapping):
        return all(map(_has_images, given.values()))
    return len(getattr(given, "shape", ())) > 1


def _whole(grid: Grid) -> Grid:
    places = np.indices(grid.extent[::-1].tolist()).reshape(3, -1)[::-1].T + grid.origin
    return replace(grid, coordinates=places, columns=None)


def distances_from(area: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's exact signed distance, and the place (plane, row, column) that it belongs with.

    Outside, the distance is to the area's nearest pixel; inside, it is minus that to the nearest
    pixel outside. It is NaN in a plane that has no border. The place is the centre of the nearest
    object if that is one of many, and otherwise the nearest point of the border.
    """
    planes = area.reshape(-1, *area.shape[-2:])
    x, y, z = (grid.coordinates - grid.origin).T
    distance, places = np.full(len(grid), np.nan), np.column_stack([z, y, x]).astype(np.float32)
    size = grid.pixel_size or (1, 1)
    for plane, inside in enumerate(planes):
        if not inside.any() or inside.all():
            continue
        rows = np.flatnonzero(z == plane)
        cells = y[rows] * inside.shape[1] + x[rows]
        is_inside, nearest = inside.ravel()[cells], np.empty((2, len(rows)), np.int32)
        for is_own, image in ((~is_inside, ~inside), (is_inside, inside)):
            if is_own.any():
                found = ndimage.distance_transform_edt(image, size, False, True)
                nearest[:, is_own] = found.reshape(2, -1)[:, cells[is_own]]
        down, across = y[rows] - nearest[0], x[rows] - nearest[1]
        lengths = np.sqrt((down * size[0]) ** 2 + (across * size[1]) ** 2)
        distance[rows] = np.where(is_inside, -lengths, lengths)
        objects = ndimage.label(inside, np.ones((3, 3)))[0]
        own = np.where(is_inside, objects.ravel()[cells], objects[*nearest]) - 1
        members = np.nonzero(objects)
        sizes = np.bincount(numbers := objects[members] - 1)
        centres = np.column_stack([np.bincount(numbers, axis) / sizes for axis in members])
        places[rows, 1:] = centres.astype(np.float32)[own]
        # Half a pixel towards each pixel, so that even a point is cut into sectors.
        at = np.flatnonzero((sizes > _LARGEST_OBJECT * sizes.sum())[own])
        steps = np.array([down[at], across[at]])
        places[rows[at], 1:] = (nearest[:, at] + steps / (2 * np.hypot(*steps))).T
    return distance, places


def blocks_of(section: np.ndarray, places: np.ndarray, n_halvings: int) -> np.ndarray:
    """Compact blocks of about equal size, numbered from 0. Equal places stay together."""
    axes = np.empty((len(section), 1 + places.shape[1]), np.float32)
    axes[:, 0], axes[:, 1:], starts = (
        section * 2.0**20,
        places,
        np.arange(0, axes.size, axes.shape[1]),
    )
    blocks = np.zeros(len(section), np.int32)
    sample = np.random.default_rng(0).integers(len(section), size=20_000)
    points = axes[sample].T
    for level in range(n_halvings):
        widest, cuts = np.zeros(2**level, int), np.full(2**level, np.inf, np.float32)
        for block in np.unique(own := blocks[sample]):
            inside = points[:, own == block]
            widest[block] = np.ptp(inside, axis=1).argmax()
            along = inside[widest[block]]
            lower = along[along < along.max()]
            cuts[block] = min(np.median(along), lower.max(initial=-np.inf))
        blocks = 2 * blocks + (axes.ravel()[starts + widest[blocks]] > cuts[blocks])
    return (np.cumsum(np.bincount(blocks) > 0) - 1)[blocks]
