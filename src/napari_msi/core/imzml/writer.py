"""Writing an imzML pair: the arrays as they come, and then the header that lists them."""

import hashlib
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_msi.core.base.atomic import replacing_together
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.imzml import markup

Spectra = Iterable[tuple[np.ndarray, ...]]  # m/z, intensity, and perhaps 1/K0

_INTENSITY, _MOBILITY = np.dtype("<f4"), np.dtype("<f8")
_BUFFER = 1 << 20
_STAGE = "Writing spectra"


def write_imzml(path: Path, spectra: Spectra, coordinates: np.ndarray, **options: Any) -> None:
    """Write `path` and its .ibd, as `write_pair` does. Both replace earlier files, or neither."""
    with replacing_together(pair_of(path)) as (header, binary):
        write_pair(header, binary, spectra, coordinates, **options)


def pair_of(path: Path) -> tuple[Path, Path]:
    return path, path.with_suffix(".ibd")


def write_pair(
    header: Path,
    binary: Path,
    spectra: Spectra,
    coordinates: np.ndarray,
    *,
    continuous: bool,
    mz_dtype: type = np.float64,
    has_mobility: bool = False,
    progress: Progress = SILENT,
    **described: Any,
) -> None:
    """`described` is what only the header says: the other keywords of `markup.opening`."""
    identifier, mz_type = uuid.uuid4(), np.dtype(mz_dtype).newbyteorder("<")
    places, totals = np.zeros((len(coordinates), 4), np.int64), np.zeros(len(coordinates))
    digest = hashlib.sha1(usedforsecurity=False)
    with binary.open("wb", _BUFFER) as file:

        def append(values: np.ndarray) -> int:
            digest.update(values.data)
            return file.write(values.data)

        end = append(np.frombuffer(identifier.bytes, np.uint8))
        checked = _on_one_axis(spectra) if continuous else spectra
        for row, (mz, intensity, *mobility) in zip(range(len(places)), checked, strict=True):
            if not row % 1000:
                progress(0.9 * row / len(places), _STAGE)
            if len(mz) != len(intensity):
                raise ValueError(f"The two arrays of spectrum {row} differ in length.")
            if not (continuous and row):
                mz_offset = end
                end += append(np.ascontiguousarray(mz, mz_type))
                mobility_offset = end
                end += append(np.ascontiguousarray(mobility[0], _MOBILITY)) if has_mobility else 0
            values = np.ascontiguousarray(intensity, _INTENSITY)
            places[row] = len(mz), mz_offset, end, mobility_offset
            totals[row] = values.sum(dtype=np.float64)
            end += append(values)
    with header.open("w", _BUFFER, "ascii", "xmlcharrefreplace", "\n") as text:
        described |= {"continuous": continuous, "mz_type": mz_type, "has_mobility": has_mobility}
        text.write(markup.opening(coordinates, identifier, digest.hexdigest(), **described))
        template = markup.spectrum(has_mobility)
        types = (mz_type, _INTENSITY, _MOBILITY)[: 3 if has_mobility else 2]
        for row, (count, *offsets) in enumerate(map(np.ndarray.tolist, places)):
            if not row % 10_000:
                progress(0.9 + 0.1 * row / len(places), _STAGE)
            x, y, z = (*coordinates[row].tolist(), 1)[:3]
            values_of_row = [row, row, totals[row], x, y, z]
            for dtype, offset in zip(types, offsets, strict=False):
                values_of_row += count, count * dtype.itemsize, offset
            text.write(template % tuple(values_of_row))
        text.write(markup.CLOSING)


def _on_one_axis(spectra: Spectra) -> Iterator[tuple[np.ndarray, ...]]:
    """In a continuous file, an empty spectrum is zeros on the axis of the others."""
    axis, n_empty = np.zeros(0), 0
    for mz, intensity, *mobility in spectra:
        if not len(mz):
            n_empty += 1
            continue
        if len(axis) and mz is not axis and not np.array_equal(mz, axis):
            raise ValueError("The spectra of a continuous file must share their m/z values.")
        axis = mz
        if n_empty:
            yield from [(axis, np.zeros(len(axis)), *mobility)] * n_empty
            n_empty = 0
        yield axis, intensity, *mobility
    yield from [(axis, np.zeros(len(axis)))] * n_empty
