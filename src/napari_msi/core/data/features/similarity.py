"""The correlation of every ion's image with another image."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.pixels.labels import Labels, Target, selected


def per_pixel(given: Labels | ArrayLike, target: Target) -> np.ndarray:
    """Numbers as they are, and any other pixel labels as 1 where there is a label and else 0."""
    grids = target.layout.grids
    images = (
        given
        if isinstance(given, Mapping)
        else dict.fromkeys(grids, given)
        if len(grids) == 1
        else {}
    )
    if images.keys() == grids.keys() and all(
        _are_numbers(images[n], g.shape) for n, g in grids.items()
    ):
        return np.concatenate(
            [grid.sample(np.asarray(images[name], float)) for name, grid in grids.items()]
        )
    if _are_numbers(given, (len(target.layout),)):
        return np.asarray(given, float)
    return selected(given, target, "image").astype(float)


def _are_numbers(values: object, shape: tuple[int, ...]) -> bool:
    return getattr(values, "shape", None) == shape and np.asarray(values).dtype.kind in "iuf"


def correlations(
    table: np.ndarray, values: np.ndarray, where: str, progress: Progress
) -> np.ndarray:
    """Pearson's, over the rows that have a value. A constant column gives 0."""
    is_known = np.isfinite(values)
    if not is_known.any() or not np.ptp(values[is_known]):
        raise InputError(
            f"The image is the same in every analysed pixel of {where}, so nothing resembles it. "
            "Give another, or an area that leaves some pixels out."
        )
    centred = np.where(is_known, values - values[is_known].mean(), 0)
    first = np.asarray(table[is_known.argmax()], float)  # taken off, so that squares do not cancel

    def sums(rows: slice) -> np.ndarray:
        part = (table[rows] - first) * is_known[rows, None]
        return np.array([part.sum(axis=0), np.einsum("ij,ij->j", part, part), centred[rows] @ part])

    total, squares, products = sum(
        map_chunks(sums, row_chunks(*table.shape), progress, "Comparing images"),
        np.zeros((3, len(first))),
    )
    sizes = np.sqrt((squares - total**2 / is_known.sum()).clip(0) * (centred @ centred))
    return np.divide(products, sizes, out=np.zeros(len(sizes)), where=sizes > 0).clip(-1, 1)
