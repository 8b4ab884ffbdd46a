"""Users' masks, as the pixels that they keep."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.errors import InputError
from napari_msi.core.data.pixels.grid import Grid

Images = ArrayLike | Mapping[str, ArrayLike]  # one for all sections, or one for each by name
Mask = Images | str | None


def kept_pixels(
    mask: Images, grids: Mapping[str, Grid], files: Mapping[str, object]
) -> dict[str, np.ndarray]:
    """For each section, whether each of its pixels is in the mask."""
    if not isinstance(mask, Mapping):
        mask = dict.fromkeys(grids, mask)
    if set(mask) != set(grids):
        raise InputError(
            f"The masks are named {sorted(mask)}, but the sections {sorted(grids)}. "
            "Give one mask for each section."
        )
    return {
        name: grid.sample(_as_boolean(mask[name], grid.shape, files[name]))
        for name, grid in grids.items()
    }


def _as_boolean(mask: ArrayLike, shape: tuple[int, ...], file: object) -> np.ndarray:
    image = np.asarray(mask)
    if image.shape != shape:
        raise InputError(
            f"The mask has shape {image.shape}, but {file} has {shape}. "
            "Give a boolean image of the section's shape."
        )
    if image.dtype.kind not in "biu" and not np.isin(image, (0, 1)).all():
        raise InputError(
            f"The mask for {file} holds values other than true and false. "
            "Threshold it first, as in `image > 100`."
        )
    return image.astype(bool)
