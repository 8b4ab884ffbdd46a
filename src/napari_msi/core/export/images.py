"""Images as OME-TIFF, and as figures."""

from __future__ import annotations

import copy
import math
import numbers
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from matplotlib.figure import Figure

from napari_msi.core.analysis.biomarkers import Biomarkers
from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.analysis.trajectory import Trajectory
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.pixels import Pixels
from napari_msi.core.export import figures
from napari_msi.core.export.atomic import replacing
from napari_msi.core.export.drawing import Picture, colour_range, picture_figure

_FIGURES: dict[type, Any] = {
    Embedding: figures.embedding_figure,
    Regions: figures.regions_figure,
    Sources: figures.sources_figure,
    Trajectory: figures.trajectory_figure,
    Biomarkers: figures.biomarker_figure,
}


def export_image(
    path: str | os.PathLike[str],
    image: Any,
    *,
    section: str | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    title: str = "",
) -> None:
    """Write values as OME-TIFF (.ome.tif), or a figure with scale and colour bars (.png, .svg).

    `image` is a result, or an array such as an ion image, with a `title`. `pixel_size` is in µm:
    one number, or height and width. A result needs it only if its section has none of its own.
    A figure shows all of a study's sections, and an OME-TIFF holds each as an image of its own,
    unless `section` names one. A figure's colours span the 0.5th to the 99.5th percentile.
    """
    path = Path(path)
    pixel_size = _as_pair(path, pixel_size)
    is_tiff = path.suffix.lower() in (".tif", ".tiff")
    if not is_tiff and path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{path} names no image format. End it with .ome.tif, .png or .svg.")
    if isinstance(image, np.ndarray) and 2 <= image.ndim <= 4:
        is_rgb = image.dtype == np.uint8 and image.ndim > 2 and image.shape[-1] in (3, 4)
        if is_tiff:
            write_ome_tiff(path, image, is_rgb, pixel_size)
        else:
            _save(path, _array_figure(image, 2 + is_rgb, pixel_size, title))
        return
    if type(image) not in _FIGURES or image.features is None:
        raise InputError(f"{path} was not written: this {type(image).__name__} has no image.")
    if pixel_size is not None:
        image = _with_pixel_size(image, pixel_size)
    if is_tiff:
        layout = image.features._layout
        names = list(layout.grids) if section is None else [layout.resolve(section)]
        _write_series(
            path, [(name, *_values(image, name), layout.grids[name].pixel_size) for name in names]
        )
    else:
        _save(path, _FIGURES[type(image)](image))


def write_ome_tiff(path: Path, image: np.ndarray, is_rgb: bool, pixel_size: Any) -> None:
    axes = "CZYX"[is_rgb - image.ndim :] + "S" * is_rgb
    _write_series(path, [(path.name.partition(".")[0], image, axes, pixel_size)])


def _as_pair(path: Path, pixel_size: Any) -> tuple[float, float] | None:
    if pixel_size is None:
        return None
    given = pixel_size.tolist() if hasattr(pixel_size, "tolist") else pixel_size
    sides: Any = given if isinstance(given, list | tuple) else [given, given]
    are_numbers = all(isinstance(s, numbers.Real) and not isinstance(s, bool) for s in sides)
    if len(sides) != 2 or not are_numbers or not all(0 < side < math.inf for side in sides):
        raise InputError(
            f"{path} was not written: pixel_size is {pixel_size!r}. Give the pixels' size in µm, "
            "above zero: one number, such as 50, or their height and width, such as (25, 50)."
        )
    return float(sides[0]), float(sides[1])


def _with_pixel_size(result: Any, size: tuple[float, float]) -> Any:
    """The result, with this size for each section that has none."""
    if isinstance(result, Regions):
        return replace(result, embedding=_with_pixel_size(result.embedding, size))
    features, grids = copy.copy(result.features), result.features._layout.grids
    features._layout = Pixels(
        {name: replace(grid, pixel_size=grid.pixel_size or size) for name, grid in grids.items()}
    )
    return replace(result, features=features)


def _values(result: Any, name: str) -> tuple[np.ndarray, str]:
    space = "ZYX"[-len(result.features._layout.grids[name].shape) :]
    if isinstance(result, Embedding):
        return result.rgb(name), space + "S"
    if isinstance(result, Sources):
        return result.images(name), "C" + space
    if isinstance(result, Biomarkers):
        assert result.features is not None
        return result.images(result.features, name), "C" + space
    return result.image(name), space


def _write_series(path: Path, series: list[tuple[str, np.ndarray, str, Any]]) -> None:
    with replacing(path) as draft, tifffile.TiffWriter(draft, ome=True) as writer:
        for name, image, axes, size in series:
            metadata: dict[str, Any] = {"axes": axes, "Name": name}
            if size is not None:
                for axis, length in zip("YX", size, strict=True):
                    metadata |= {
                        f"PhysicalSize{axis}": float(length),
                        f"PhysicalSize{axis}Unit": "µm",
                    }
            lacks_type = (
                image.dtype.kind in "iub" and image.dtype.itemsize == 8
            ) or image.dtype == bool
            writer.write(
                image.astype(np.int32) if lacks_type else image,  # OME has no such pixel types
                photometric="rgb" if axes.endswith("S") else "minisblack",
                metadata=metadata,
                resolution=None if size is None else (1e4 / size[1], 1e4 / size[0]),
                resolutionunit=None if size is None else "CENTIMETER",
            )


def _array_figure(image: np.ndarray, n_axes: int, pixel_size: Any, title: str) -> Figure:
    planes = image.reshape(-1, *image.shape[-n_axes:])
    shown = [
        Picture(f"{n}" * (len(planes) > 1), plane, pixel_size) for n, plane in enumerate(planes, 1)
    ]
    if n_axes == 3:
        return picture_figure(shown, title)
    low, high = colour_range(image)
    return picture_figure(shown, title, "intensity", vmin=low, vmax=high)


def _save(path: Path, figure: Figure) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=300)
