"""Opening PNG, JPEG and TIFF files, whole slides and arrays as scans."""

from __future__ import annotations

import math
import os
import re
import struct
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import ArrayLike
from PIL import JpegImagePlugin, PngImagePlugin

from napari_msi.core.base.errors import InputError
from napari_msi.core.slides.scan import Level, Scan, damaged

MAX_PIXELS = 150_000_000  # that are decoded at once; in colour, that takes about 1 GiB
_LEAST_SIDE = 16
_MICROMETRES = {"nm": 1e-3, "µm": 1.0, "μm": 1.0, "um": 1.0, "micron": 1.0, "mm": 1e3, "cm": 1e4}
_COARSEST_SCANNER = 20.0  # µm. A coarser resolution tag is meant for a screen or a printer.
_BROKEN = (OSError, SyntaxError, ValueError, LookupError, RuntimeError, struct.error, zlib.error)


def open_scan(source: Scan | str | os.PathLike[str] | ArrayLike) -> Scan:
    """A path, an array of rows × columns with or without colours, or a scan."""
    if isinstance(source, Scan):
        return source
    if not isinstance(source, str | os.PathLike):
        return _of_array("The stain", None, np.asarray(source))
    path = Path(source).expanduser().absolute()
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    try:
        if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
            return _of_tiff(path)
        if start.startswith((b"\x89PNG", b"\xff\xd8")):
            return _of_picture(path, is_png=start.startswith(b"\x89"))
    except InputError:
        raise
    except _BROKEN as error:
        raise damaged(str(path), error) from None
    cause = "is no PNG, JPEG, TIFF or SVS image" if start else "is empty"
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
    as_bytes = _converter(image, has_alpha=image.shape[2] in (2, 4))
    return _scan(name, path, [(image.shape, lambda *box: image[box])], as_bytes, None)


def _of_tiff(path: Path) -> Scan:
    import zarr

    with tifffile.TiffFile(path) as file:  # its stores open it again for as long as they read
        series = max(file.series, key=lambda one: one.size)  # not the slide's label or thumbnail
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
        pixel_size, colour_map = _pixel_size(file, series), page.colormap
        kind, has_alpha = (
            tifffile.PHOTOMETRIC(page.photometric),
            bool(set(page.extrasamples) & {1, 2}),
        )
    if kind.name not in ("MINISBLACK", "MINISWHITE", "RGB", "YCBCR", "PALETTE"):
        raise InputError(f"{path} has its colours as {kind.name}. Export it as RGB or grey.")

    def reader(array: Any) -> Callable[[slice, slice], np.ndarray]:
        def read(rows: slice, columns: slice) -> np.ndarray:
            where = {"Y": rows, "X": columns}
            part = array[tuple(where.get(axis, slice(4)) for axis in series.axes)].transpose(order)
            if kind.name == "PALETTE":
                return np.asarray(colour_map).T[part]
            return np.atleast_3d(~part if kind.name == "MINISWHITE" else part)

        return read

    levels = list(zip(shapes, map(reader, arrays), strict=True))
    smallest = levels[-1][1](slice(None), slice(None))
    levels[-1] = shapes[-1], lambda *box: smallest[box]
    return _scan(str(path), str(path), levels, _converter(smallest, has_alpha), pixel_size)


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


def _converter(example: np.ndarray, has_alpha: bool) -> Callable[[np.ndarray], np.ndarray]:
    """To bytes in one or three colours. Deep images rarely fill their range, so it is measured."""
    sample = example[:: len(example) // 1000 + 1, :: example.shape[1] // 1000 + 1]
    colours = sample[..., :-1] if has_alpha else sample
    finite = colours[np.isfinite(colours)]
    low, high = float(finite.min(initial=0)), float(finite.max(initial=0))
    if example.dtype == np.uint8 or (example.dtype.kind in "iuf" and low >= 0 and 64 < high <= 255):
        high = 255.0
    opaque = float(sample[..., -1].max(initial=0)) or 1.0

    def as_bytes(part: np.ndarray) -> np.ndarray:
        if part.dtype != np.uint8 or has_alpha:
            gain = np.float32(255 / (high - low or 1))
            values = (np.nan_to_num(part[..., : part.shape[2] - has_alpha], nan=high) - low) * gain
            if has_alpha:  # as on a white slide
                values = 255 + (values - 255) * (part[..., -1:] / np.float32(opaque))
            part = np.rint(values.clip(0, 255)).astype(np.uint8)
        return part[..., [0, 1, 0]] if part.shape[2] == 2 else part[..., :3]

    return as_bytes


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
        elif unit := _MICROMETRES.get((file.imagej_metadata or {}).get("unit", "")):
            sides = [unit / dots for dots in page.get_resolution()[::-1]]
        elif unit := {2: 25_400, 3: 10_000}.get(page.resolutionunit):  # inches, centimetres
            sides = [unit / dots for dots in page.get_resolution()[::-1]]
            sides = sides if max(sides) <= _COARSEST_SCANNER else [math.nan] * 2
    except (ValueError, LookupError, ZeroDivisionError, ElementTree.ParseError):
        return None  # the scale is then searched for
    return (sides[0], sides[1]) if all(0 < side < math.inf for side in sides) else None
