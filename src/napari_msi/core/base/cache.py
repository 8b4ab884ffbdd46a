"""Arrays that are kept on disk between runs, under a digest of all that they were made from.

An entry is some arrays in NumPy's format, followed by a digest of those bytes. The cache is only
ever a shortcut: an entry that cannot be read or written is worked out as if there were none.
"""

import contextlib
import functools
import io
import os
import pickle
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy
from xxhash import xxh3_128

from napari_msi.core.base import scratch
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import SILENT, Progress

_SUFFIX = ".arrays"
_BLOCK_BYTES = 1 << 24
_DIGEST_BYTES = 16
_SPARED_BYTES = 2e9  # of the disk, which the results need more
_PACKAGES = ("base", "imzml", "spectra", "data")  # those whose work is kept


def digest(*parts: object) -> str:
    """A hash of plain values, arrays and dataclasses. The pickle is only hashed, never stored."""
    pickler = pickle.Pickler(stream := io.BytesIO(), protocol=4)
    pickler.fast = True  # or equal values would differ by whether they are one object
    pickler.dump(parts)
    return xxh3_128(stream.getbuffer()).hexdigest()


def content_digest(array: np.ndarray, progress: Progress = SILENT, stage: str = "") -> str:
    """A hash of every byte of a large array."""
    hashed = map_chunks(lambda block: xxh3_128(block).digest(), _blocks(array), progress, stage)
    return digest(*hashed)


def recall(key: str, first: np.ndarray | None = None) -> list[np.ndarray] | None:
    """The arrays that were kept, if any. A large `first` one is read into its place."""
    if (path := _path(key)) is None:
        return None
    try:
        with path.open("rb") as file:
            arrays = _read(file, os.fstat(file.fileno()).st_size - _DIGEST_BYTES, first)
    except Exception:  # NumPy has many ways to reject a damaged header
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return arrays


def keep(key: str, arrays: Sequence[np.ndarray]) -> None:
    n_bytes = _DIGEST_BYTES + sum(len(_header(array)) + array.nbytes for array in arrays)
    if (path := _path(key)) is None or not scratch.make_room(path.parent, n_bytes):
        return
    if shutil.disk_usage(path.parent).free < n_bytes + _SPARED_BYTES:
        return
    draft, written = path.with_stem(f"unfinished-{secrets.token_hex(8)}"), xxh3_128()
    try:
        with contextlib.suppress(OSError):
            with draft.open("wb") as file:
                for array in arrays:
                    for block in (memoryview(_header(array)), *_blocks(array)):
                        written.update(block)
                        file.write(block)
                file.write(written.digest())
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _read(file: BinaryIO, n_bytes: int, first: np.ndarray | None) -> list[np.ndarray] | None:
    arrays, read = list[np.ndarray](), xxh3_128()
    while file.tell() < n_bytes:
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_1_0(file)
        array = np.empty(shape, dtype) if arrays or first is None else first
        if (array.shape, array.dtype) != (shape, dtype) or dtype.hasobject:
            return None
        read.update(_header(array))
        for block in _blocks(array):
            file.readinto(block)  # type: ignore[attr-defined]
            read.update(block)
        arrays.append(array)
    return arrays if file.read() == read.digest() else None


def _header(array: np.ndarray) -> bytes:
    described = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    npy.write_array_header_1_0(stream := io.BytesIO(), described)
    return stream.getvalue()


def _blocks(array: np.ndarray) -> list[memoryview]:
    flat = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return [flat[part].data for part in row_chunks(len(flat), 1, _BLOCK_BYTES)]


def _path(key: str) -> Path | None:
    folder = scratch.cache_folder()
    return None if folder is None else folder / (digest(key, _code_digest()) + _SUFFIX)


@functools.cache
def _code_digest() -> str:
    """A hash of our source, so that a corrected method never gives its earlier result."""
    core = Path(__file__).parents[1]
    sources = (path for name in _PACKAGES for path in sorted((core / name).rglob("*.py")))
    return digest(*(path.read_bytes() for path in sources))
