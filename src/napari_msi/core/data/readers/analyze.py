"""The reader of Analyze 7.5: a header (.hdr), the spectra (.img) and their m/z values (.t2m)."""

import struct
from pathlib import Path

import numpy as np

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.readers.protocol import ReadOptions
from napari_msi.core.data.readers.table import TableReader
from napari_msi.core.data.readers.table_file import reader_of
from napari_msi.core.imzml.files import as_on_disk, unreadable
from napari_msi.core.tables.peak_table import PeakTable, Positions, new_matrix

SUFFIXES = (".hdr", ".img", ".t2m")
_HEADER = "i38x4H20xh8x2f"  # its size; points, width, height, planes; type; pixel size in mm
_HEADER_SIZES = (348, 384)
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8"}
_EXPORT_AGAIN = "Copy or export the .hdr, .img and .t2m again."


def content(path: Path) -> str | None:
    """Without m/z values it may be a medical scan, for which the format was made."""
    return "section" if as_on_disk(path.with_suffix(".t2m")).is_file() else None


def header_of(path: Path) -> Path:
    return as_on_disk(path.with_suffix(".hdr"))


def open(path: Path, options: ReadOptions, progress: Progress) -> TableReader:
    header, spectra, axis = files = [as_on_disk(path.with_suffix(suffix)) for suffix in SUFFIXES]
    if missing := [file.name for file in files if not file.is_file()]:
        raise InputError(
            f"{path} is no complete Analyze 7.5 image, as there is no {' and no '.join(missing)}. "
            "Copy the .hdr, .img and .t2m into one folder, under the same name."
        )

    def read() -> TableReader:
        order, (n_points, width, height), dtype, pixel_size = _read_header(header)
        if axis.stat().st_size < 4 * n_points:
            raise InputError(
                f"{axis} is truncated: it lacks some of the {n_points:,} m/z values that the "
                f"header declares. {_EXPORT_AGAIN}"
            )
        mz = np.fromfile(axis, f"{order}f4", n_points)
        table = _read_spectra(spectra, width * height, n_points, dtype, options.partial, progress)
        y, x = np.divmod(np.arange(len(table)), width)
        positions = Positions(x + 1, y + 1, units=(0, 0))
        found = PeakTable(table, mz, positions, pixel_size=pixel_size)
        if (room := axis.stat().st_size // 4) > n_points:
            found.notes.append(
                f"{axis.name} has room for {room:,} m/z values, and the header's {n_points:,} "
                "were read."
            )
        reader = TableReader(found, header.stem, header)
        if len(table) < width * height:
            reader.warnings.append(
                f"{spectra.name} is truncated, and only its {len(table):,} complete spectra of "
                f"{width * height:,} are used."
            )
        return reader

    try:
        with np.errstate(all="ignore"):  # what is not finite counts as missing
            return reader_of(header, "Analyze 7.5", options, read)
    except OSError as error:
        raise unreadable(Path(error.filename or path), error) from error


def _read_header(path: Path) -> tuple[str, list[int], np.dtype, tuple[float, float] | None]:
    """The byte order; the points, width and height; the intensities' type; the pixel size."""
    with path.open("rb") as file:
        stored = file.read(min(_HEADER_SIZES))
    for order in "<>" if len(stored) == min(_HEADER_SIZES) else "":
        size, *shape, n_planes, kind, width, height = struct.unpack_from(order + _HEADER, stored)
        if size in _HEADER_SIZES and all(shape):
            break
    else:
        raise InputError(f"{path} is no Analyze 7.5 header, or is damaged. {_EXPORT_AGAIN}")
    if kind not in _TYPES:
        raise InputError(f"{path} has the unknown data type {kind}. Export the image as imzML.")
    if n_planes > 1:
        raise InputError(f"{path} holds {n_planes} images. Export each to files of its own.")
    # Writers that know no size put 0 or 1 there.
    is_known = 1e-5 < width < 100 and 1e-5 < height < 100 and (width, height) != (1, 1)
    sides = float(f"{1e3 * height:.6g}"), float(f"{1e3 * width:.6g}")
    return order, shape, np.dtype(order + _TYPES[kind]), sides if is_known else None


def _read_spectra(
    path: Path, n_pixels: int, n_points: int, dtype: np.dtype, partial: bool, progress: Progress
) -> np.ndarray:
    n_held = min(path.stat().st_size // (n_points * dtype.itemsize), n_pixels)
    if n_held < n_pixels and not (partial and n_held):
        salvage = " Or use those with partial=True (--partial on the command line)."
        raise InputError(
            f"{path} is truncated: it holds {n_held:,} of the {n_pixels:,} spectra that the header "
            f"declares. {_EXPORT_AGAIN}{salvage if n_held else ''}"
        )
    table = new_matrix(str(path), n_held, n_points)
    with path.open("rb") as file:
        for rows in row_chunks(*table.shape):
            table[rows] = np.fromfile(file, dtype, table[rows].size).reshape(-1, n_points)
            progress(rows.stop / n_held, "Reading the spectra")
    return table
