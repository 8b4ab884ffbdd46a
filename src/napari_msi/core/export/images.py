"""Images as OME-TIFF, and as figures."""

import os
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import tifffile
from matplotlib.figure import Figure
from numpy.typing import DTypeLike

from napari_msi.core.analysis.kinds import Result, features_of, is_result, presenter_of
from napari_msi.core.base import defaults
from napari_msi.core.base.atomic import replacing
from napari_msi.core.base.errors import InputError, require_positive
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.readers.positions import PixelSize, as_pixel_size
from napari_msi.core.plotting.colours import colour_range
from napari_msi.core.plotting.drawing import Picture, map_figure, picture_figure
from napari_msi.core.plotting.fonts import MultilingualFigure, borrow_fonts
from napari_msi.core.plotting.maps import Map
from napari_msi.core.plotting.sets import dot_figure, is_of_sets

_OME_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
_TILE = 512
_MOST_DOTS = 400_000_000
_settings_lock = threading.Lock()  # matplotlib's settings are those of all threads
_Series = tuple[str, np.ndarray, str, Sequence[float] | None]  # name, values, axes and pixel size


def export_image(
    path: str | os.PathLike[str],
    image: Result | np.ndarray | pd.DataFrame | Figure,
    *,
    section: str | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    title: str = "",
    dpi: float = defaults.DPI,
) -> None:
    """Write values as OME-TIFF, or a figure with scale and colour bars.

    A figure's colours run from zero to the 99.5th percentile.
    In PDF and SVG, its text stays text.

    Parameters
    ----------
    path
        The file, ending in .ome.tif, .pdf, .png or .svg.
        A matplotlib figure can also be a plain .tif.
    image
        A result, an array such as an ion image, the table of `Annotation.by_set`, or a matplotlib
        figure, as from `plot`.
    section
        The one section of a study that an OME-TIFF is to hold. A figure shows them all.
    pixel_size
        In µm: one side, or height and width. A result needs it only if its section has none.
    title
        Of an array's figure.
    dpi
        The resolution of a figure, and in PDF and SVG that of its pictures.

    See Also
    --------
    export_table

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> msi.export_image("tic.png", made.section.tic_image(), pixel_size=50, title="TIC")
    """
    path = Path(path)
    pixel_size = as_pixel_size(pixel_size, f"{path} was not written")
    is_tiff = path.suffix.lower() in (".tif", ".tiff")
    if not is_tiff and path.suffix.lower() not in (".pdf", ".png", ".svg"):
        raise InputError(f"{path} names no image format. End it with .ome.tif, .pdf, .png or .svg.")
    require_positive("dpi", dpi)
    if isinstance(image, Figure):
        save_figure(path, image, dpi)
        return
    if isinstance(image, pd.DataFrame) and is_of_sets(image) and not is_tiff:
        save_figure(path, dot_figure(image), dpi)
        return
    if isinstance(image, np.ndarray) and 2 <= image.ndim <= 4:
        is_rgb = image.dtype == np.uint8 and image.ndim > 2 and image.shape[-1] in (3, 4)
        if is_tiff:
            write_ome_tiff(path, image, is_rgb, pixel_size)
        else:
            save_figure(path, _array_figure(image, 2 + is_rgb, pixel_size, title), dpi)
        return
    if not is_result(image) or not (maps := presenter_of(image).maps(image)):
        raise InputError(f"{path} was not written: this {type(image).__name__} has no image.")
    grids = (maps[0].layout or layout_of(features_of(image))).grids.items()
    layout = Pixels({n: replace(g, pixel_size=g.pixel_size or pixel_size) for n, g in grids})
    if is_tiff:
        names = list(layout.grids) if section is None else [layout.resolve(section)]
        _write_series(path, [_series(layout, maps, name) for name in names])
    elif own_figure := getattr(presenter_of(image), "figure", None):
        save_figure(path, own_figure(image), dpi)
    else:
        save_figure(path, map_figure(layout, maps), dpi)


def write_ome_tiff(
    path: Path, image: np.ndarray, is_rgb: bool, pixel_size: Sequence[float] | None
) -> None:
    axes = "CZYX"[is_rgb - image.ndim :] + ("S" if is_rgb else "")
    _write_series(path, [(path.name.partition(".")[0], image, axes, pixel_size)])


def _series(layout: Pixels, maps: list[Map], name: str) -> _Series:
    """Several maps are channels."""
    grid, images = layout.grids[name], [one.image(layout, name) for one in maps]
    axes = "ZYX"[-len(grid.shape) :] + ("S" if maps[0].colours is None else "")
    if len(maps) > 1:
        return name, np.stack(images), f"C{axes}", grid.pixel_size
    return name, images[0], axes, grid.pixel_size


def _write_series(path: Path, series: list[_Series]) -> None:
    with replacing(path) as draft, tifffile.TiffWriter(draft, ome=True) as writer:
        for name, image, axes, size in series:
            writer.write(_storable(path, image), **_tags(name, axes, size))


def write_pyramid(
    path: Path, levels: Sequence[np.ndarray], pixel_size: Sequence[float] | None
) -> None:
    """A multiscale image in grey or RGB, of which one row of tiles is read at a time."""

    def tiles(level: np.ndarray) -> Iterator[np.ndarray]:
        for top in range(0, level.shape[0], _TILE):
            row = _exactly(path, np.asarray(level[top : top + _TILE]), [dtype])
            yield from np.split(row, range(_TILE, row.shape[1], _TILE), axis=1)

    dtype = _storable(path, np.asarray(levels[-1])).dtype
    axes = "YXS"[: levels[0].ndim]
    with replacing(path) as draft, tifffile.TiffWriter(draft, ome=True, bigtiff=True) as writer:
        for number, level in enumerate(levels):
            tags = _tags(path.name.partition(".")[0], axes, None if number else pixel_size)
            tags |= {"subfiletype": 1} if number else {"subifds": len(levels) - 1}
            tags |= {"shape": level.shape, "dtype": dtype, "tile": (_TILE, _TILE)}
            writer.write(tiles(level), compression="zlib", **tags)


def _tags(name: str, axes: str, size: Sequence[float] | None) -> Options:
    metadata: Options = {"axes": axes, "Name": name}
    tags = {"photometric": "rgb" if axes.endswith("S") else "minisblack", "metadata": metadata}
    if size is None:
        return tags
    for axis, length in zip("YX", size, strict=True):
        metadata |= {f"PhysicalSize{axis}": float(length), f"PhysicalSize{axis}Unit": "µm"}
    return tags | {"resolution": (1e4 / size[1], 1e4 / size[0]), "resolutionunit": "CENTIMETER"}


def _storable(path: Path, image: np.ndarray) -> np.ndarray:
    """In a pixel type that OME has."""
    if image.dtype.name in _OME_TYPES or image.dtype.kind == "c":
        return image
    wider = ["float32", "float64"] if image.dtype.kind == "f" else ["int32", "uint32", "float64"]
    return _exactly(path, image, wider)


def _exactly(path: Path, image: np.ndarray, types: Sequence[DTypeLike]) -> np.ndarray:
    """In the first of these types that changes no value."""
    for dtype in types if image.dtype.kind in "biufc" else ():
        with np.errstate(invalid="ignore", over="ignore"):
            converted = image.astype(dtype, copy=False)
            # A wrapped sign survives the way back, and a rounded integer compares as equal.
            pairs = converted, converted.astype(image.dtype, copy=False)
            if all(np.array_equal(image, one, equal_nan=True) for one in pairs):
                return converted
    raise InputError(
        f"{path} was not written: OME-TIFF has no pixel type that holds these {image.dtype} values "
        "exactly. Convert them to float64 if they may be rounded."
    )


def _array_figure(
    image: np.ndarray, n_axes: int, pixel_size: PixelSize | None, title: str
) -> Figure:
    planes = image.reshape(-1, *image.shape[-n_axes:])
    shown = [
        Picture(str(n) if len(planes) > 1 else "", plane, pixel_size)
        for n, plane in enumerate(planes, 1)
    ]
    if n_axes == 3:
        return picture_figure(shown, title)
    return picture_figure(shown, title, "intensity", clim=colour_range(image))


def save_figure(path: Path, figure: Figure, dpi: float = defaults.DPI) -> None:
    suffix = path.suffix[1:].lower()
    if np.prod(figure.get_size_inches() * dpi) > _MOST_DOTS:
        raise InputError(f"{path} would be too large at {dpi:g} dpi. Choose a lower resolution.")
    if not isinstance(figure, MultilingualFigure):
        borrow_fonts(figure)
    options: Options = {"pil_kwargs": {"compression": "tiff_lzw"}} if suffix[:3] == "tif" else {}
    with _settings_lock, matplotlib.rc_context(), replacing(path) as draft:
        matplotlib.rcParams["pdf.fonttype"] = 42  # journals want text that they can edit
        matplotlib.rcParams["svg.fonttype"] = "none"
        figure.savefig(draft, format=suffix, dpi=dpi, **options)
