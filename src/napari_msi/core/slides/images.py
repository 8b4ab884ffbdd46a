"""Opening PNG, JPEG and TIFF files, whole slides and arrays as scans."""

from __future__ import annotations

import math
import os
import re
import struct
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import ArrayLike
from PIL import JpegImagePlugin, PngImagePlugin

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.slides.colours import converter, from_ycbcr
from napari_msi.core.slides.formats import format_of
from napari_msi.core.slides.scan import Level, Scan, damaged

MAX_PIXELS = 150_000_000  # that are decoded at once; in colour, that takes about 1 GiB
_LEAST_SIDE = 16
_MICROMETRES = {"nm": 1e-3, "mm": 1e3, "cm": 1e4} | dict.fromkeys(
    ("µm", "μm", "um", "micron", "microns", "micrometer", "micrometre"), 1.0
)
_COARSEST_SCANNER = 20.0  # µm. A coarser resolution tag is meant for a screen or a printer.
_JPEG = (6, 7, 33007, 34892)  # the compressions that are decoded to RGB
_NO_TISSUE = re.compile(r"(.*[ _-])?(label|macro|thumbnail|overview|preview|map)( image)?", re.I)
_BROKEN = (OSError, SyntaxError, ValueError, LookupError, RuntimeError, struct.error, zlib.error)


def open_scan(source: Scan | str | os.PathLike[str] | ArrayLike) -> Scan:
    """A path, an array of rows × columns with or without colours, or a scan."""
    if isinstance(source, Scan):
        return source
    if not isinstance(source, str | os.PathLike):
        return _of_array("The stain", None, np.asarray(source))
    path = Path(source).expanduser().absolute()
    try:
        kind = format_of(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    try:
        if kind is not None:
            return _of_tiff(path) if kind == "tiff" else _of_picture(path, is_png=kind == "png")
    except InputError:
        raise
    except _BROKEN as error:
        raise damaged(str(path), error) from None
    cause = "is no PNG, JPEG or TIFF image" if path.stat().st_size else "is empty"
    raise InputError(f"{path} {cause}. Export the stain as one of those formats, such as OME-TIFF.")


def _require_small(name: object, shape: tuple[int, ...]) -> None:
    if shape[0] * shape[1] > MAX_PIXELS:
        raise InputError(
            f"{name} has {shape[1]:,} × {shape[0]:,} pixels in one piece, and the limit is "
            f"{MAX_PIXELS:,}. Export it as a tiled, pyramidal OME-TIFF, or at a lower resolution."
        )


def _of_picture(path: Path, *, is_png: bool) -> Scan:
    # These classes read only the header, and leave the limit on the size to us.
    with (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(path) as file:
        _require_small(path, file.size[::-1])
        is_plain = file.mode in ("L", "RGB", "RGBA", "LA", "I", "I;16")
        image = np.asarray(file if is_plain else file.convert("RGBA"))
    return _of_array(str(path), str(path), image)


def _of_array(name: str, path: str | None, image: np.ndarray) -> Scan:
    image = image[..., None] if image.ndim == 2 else image
    if image.dtype.kind not in "biuf" or image.ndim != 3 or not 0 < image.shape[2] <= 4:
        raise InputError(
            f"{name} has the shape {image.shape} and the type {image.dtype}, so it is no image. "
            "Give a path, or numbers as rows × columns, with any colours last."
        )
    as_bytes = converter(image, has_alpha=image.shape[2] in (2, 4))
    return _scan(name, path, [(image.shape, lambda *box: image[box])], as_bytes, None)


def _of_tiff(path: Path) -> Scan:
    import zarr

    with tifffile.TiffFile(path) as file:  # its stores open it again for as long as they read
        series, warnings = _scene(path, file)
        page, sizes = series.keyframe, dict(zip(series.axes, series.shape, strict=True))
        others = [axis for axis in series.axes if axis not in "YX"]
        if len(others) > 1 or not {"Y", "X"} <= set(sizes) or set(others) & set("ZT"):
            raise InputError(
                f"{path} is a stack, with the axes {series.axes} of sizes {series.shape}. Export "
                "the one plane that shows the stain."
            )
        order = [series.axes.index(axis) for axis in ("Y", "X", *others)]
        shapes = [tuple(level.shape[axis] for axis in order) for level in series.levels]
        _require_small(path, shapes[-1])
        for level in series.levels:
            piece = level.keyframe
            _require_small(
                path, (piece.tilelength or piece.rowsperstrip, piece.tilewidth or piece.imagewidth)
            )
            if max(map(sum, zip(piece.dataoffsets, piece.databytecounts, strict=True))) > (
                piece.parent.filehandle.size
            ):
                raise ValueError("it ends before its pixels do")
        arrays = [zarr.open(series.aszarr(level=n), mode="r") for n in range(len(shapes))]
        pixel_size, as_colours = _pixel_size(file, series), _colours(path, series)
        has_alpha = bool(set(page.extrasamples) & {1, 2})

    def reader(array: Any) -> Callable[[slice, slice], np.ndarray]:
        def read(rows: slice, columns: slice) -> np.ndarray:
            where = {"Y": rows, "X": columns}
            part = array[tuple(where.get(axis, slice(4)) for axis in series.axes)].transpose(order)
            return np.atleast_3d(as_colours(part))

        return read

    levels = list(zip(shapes, map(reader, arrays), strict=True))
    smallest = levels[-1][1](slice(None), slice(None))
    levels[-1] = shapes[-1], lambda *box: smallest[box]
    scan = _scan(str(path), str(path), levels, converter(smallest, has_alpha), pixel_size)
    for warning in warnings:
        warn(warning)
    return replace(scan, warnings=warnings)


def _scene(path: Path, file: tifffile.TiffFile) -> tuple[tifffile.TiffPageSeries, list[str]]:
    """The largest image of tissue, with a warning if there are others."""
    scenes = {
        f"{number}: {one.name or 'unnamed'}": one
        for number, one in enumerate(file.series, 1)
        if not (one.keyframe.is_reduced or _NO_TISSUE.fullmatch(one.name or ""))
    }
    if len(scenes) < 2:
        return max(scenes.values() or file.series, key=lambda one: one.size), []
    largest = max(scenes, key=lambda name: scenes[name].size)
    return scenes[largest], [
        f"{path} holds {len(scenes)} scenes ({listed(scenes)}), and the largest, {largest!r}, was "
        "taken. If you need another, open it in QuPath and export it as an OME-TIFF of its own."
    ]


def _colours(path: Path, series: tifffile.TiffPageSeries) -> Callable[[np.ndarray], np.ndarray]:
    """From the stored values to grey, RGB or channels."""
    page = series.keyframe
    kind, palette = tifffile.PHOTOMETRIC(page.photometric).name, page.colormap
    if kind == "YCBCR" and (page.compression not in _JPEG or page.planarconfig != 1):
        if not page.is_subsampled:
            weights, codes = (page.tags.valueof(tag) for tag in (529, 532))
            return lambda part: from_ycbcr(part, weights, codes)
        kind = "subsampled YCbCr without JPEG compression"
    elif kind == "PALETTE" and series.ndim == 2:  # of channels, a palette only tints their values
        return lambda part: np.asarray(palette).T[part]
    elif kind == "MINISWHITE":
        return lambda part: -part if part.dtype.kind == "f" else ~part
    if kind not in ("MINISBLACK", "RGB", "YCBCR", "PALETTE"):
        raise InputError(f"{path} has its colours as {kind}. Export it as RGB or grey.")
    return np.asarray


def _scan(
    name: str,
    path: str | None,
    levels: Sequence[tuple[tuple[int, ...], Callable[[slice, slice], np.ndarray]]],
    as_bytes: Callable[[np.ndarray], np.ndarray],
    pixel_size: tuple[float, float] | None,
) -> Scan:
    if min(shape := levels[0][0][:2]) < _LEAST_SIDE:
        raise InputError(
            f"{name} has only {shape[1]} × {shape[0]} pixels. Give a scan of the whole tissue."
        )

    def level(shape: tuple[int, ...], read: Callable[..., np.ndarray]) -> Level:
        return Level(name, (*shape[:2], n_colours), lambda *box: as_bytes(read(*box)))

    n_colours = as_bytes(levels[-1][1](slice(1), slice(1))).shape[2]
    return Scan(name, path, [level(*one) for one in levels], pixel_size)


def _unescaped(text: object) -> str:
    """ImageJ writes what is not ASCII as Java does."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))


def _pixel_size(
    file: tifffile.TiffFile, series: tifffile.TiffPageSeries
) -> tuple[float, float] | None:
    page, sides = series.keyframe, [math.nan] * 2
    try:
        if file.is_ome:
            images = ElementTree.fromstring(file.ome_metadata or "").findall(".//{*}Pixels")
            own = images[file.series.index(series)]
            sides = [
                float(own.get(f"PhysicalSize{axis}", "nan"))
                * _MICROMETRES[own.get(f"PhysicalSize{axis}Unit", "µm")]
                for axis in "YX"
            ]
        elif found := re.search(r"\|MPP = ([\d.,]+)", page.description):  # Aperio's
            sides = [float(found[1].replace(",", "."))] * 2
        elif unit := _MICROMETRES.get(_unescaped((file.imagej_metadata or {}).get("unit", ""))):
            sides = [unit / dots for dots in page.get_resolution()[::-1]]
        elif unit := {2: 25_400, 3: 10_000}.get(page.resolutionunit):  # inches, centimetres
            sides = [unit / dots for dots in page.get_resolution()[::-1]]
            sides = sides if max(sides) <= _COARSEST_SCANNER else [math.nan] * 2
    except (ValueError, LookupError, ZeroDivisionError, ElementTree.ParseError):
        return None  # the scale is then searched for
    return (sides[0], sides[1]) if all(0 < side < math.inf for side in sides) else None
