"""Arrays that are kept on disk between runs, under a digest of all that they were made from.

An entry is some arrays in NumPy's format, or the plain bytes of a compressed file, which are
mapped. Either is followed by a digest of its bytes. The cache is only ever a shortcut: an entry
that is damaged, or cannot be read or written, is worked out as if there were none.
"""

import contextlib
import functools
import io
import os
import pickle
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from xxhash import xxh3_128

from napari_msi.core.base import scratch
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import SILENT, Progress

_ARRAYS, _BYTES = ".arrays", ".inflated"
_DEFAULT_CACHE_GB = 20.0
# With the drafts of processes that were killed. Anything else in the folder is left alone.
_CACHED = re.compile(rf".*\{_ARRAYS}|.*\{_BYTES}|\..*\{_BYTES}\..*\.unfinished")
_MOST_FILES = 3000  # each new one has to look at them all
_BLOCK_BYTES = 1 << 24
_DIGEST_BYTES = 16
_SPARED_BYTES = 2e9  # of the disk, which the results need more
_PACKAGES = (
    "chemistry",
    "tables",
    "base",
    "imzml",
    "timstof",
    "spectra",
    "data",
)  # those whose work is kept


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
    if (path := _entry(key, _ARRAYS)) is None:
        return None
    try:
        with path.open("rb") as file:
            return _read(file, os.fstat(file.fileno()).st_size - _DIGEST_BYTES, first)
    except Exception:  # NumPy has many ways to reject a damaged header
        return None


def keep(key: str, arrays: Sequence[np.ndarray]) -> None:
    blocks = (block for one in arrays for block in (memoryview(_header(one)), *_blocks(one)))
    if (path := _entry(key, _ARRAYS)) is not None:
        _write(path, sum(len(_header(array)) + array.nbytes for array in arrays), blocks)


def mapped(key: str, n_bytes: int, make: Callable[[], Iterable[bytes]]) -> np.ndarray | None:
    """The bytes that `make` gives, mapped from their entry. None if they cannot be kept."""
    if (path := _entry(key, _BYTES)) is None:
        return None
    if (found := _verified(path, n_bytes)) is not None:
        return found
    with contextlib.suppress(OSError):
        _write(path, n_bytes, make())
    # Even if that failed: another process may have been quicker, and Windows keeps its copy.
    return _verified(path, n_bytes)


def cache_bytes() -> float:
    setting = os.environ.get("NAPARI_MSI_CACHE_GB") or _DEFAULT_CACHE_GB
    try:
        return float(setting) * 1e9
    except ValueError:
        raise InputError(f"NAPARI_MSI_CACHE_GB is {setting!r}. Set it to a number.") from None


def make_room(folder: Path, n_bytes: int) -> bool:
    """Delete the least recently used of our files until `n_bytes` fit under the cache's bound."""
    room = cache_bytes() - n_bytes
    if room < 0:
        return False
    files = []
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in filter(lambda entry: _CACHED.fullmatch(entry.name), entries):
            with contextlib.suppress(OSError):  # another process may have just removed it
                files.append((entry.stat().st_mtime, entry.stat().st_size, entry.name))
    room, n_files = room - sum(size for _, size, _ in files), len(files)
    for _, size, name in sorted(files):
        if room < 0 or n_files >= _MOST_FILES:
            with contextlib.suppress(OSError):  # Windows keeps one that is in use, so the next goes
                (folder / name).unlink(missing_ok=True)
                room, n_files = room + size, n_files - 1
    return True


def _verified(path: Path, n_bytes: int) -> np.ndarray | None:
    with contextlib.suppress(OSError):
        content, stored = np.split(scratch.map_file(path), [n_bytes])
        if xxh3_128(content.data).digest() == stored.tobytes():
            return content
    return None


def _write(path: Path, n_bytes: int, blocks: Iterable[bytes | memoryview]) -> None:
    """Write an entry and its digest whole, or not at all."""
    folder, n_bytes, written = path.parent, n_bytes + _DIGEST_BYTES, xxh3_128()
    if not make_room(folder, n_bytes) or shutil.disk_usage(folder).free < n_bytes + _SPARED_BYTES:
        return
    draft = path.with_stem(f"unfinished-{secrets.token_hex(8)}")
    try:
        with contextlib.suppress(OSError):
            with draft.open("wb") as file:
                for block in blocks:
                    written.update(block)
                    file.write(block)
                file.write(written.digest())
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _read(
    file: io.BufferedReader, n_bytes: int, first: np.ndarray | None
) -> list[np.ndarray] | None:
    arrays, read = list[np.ndarray](), xxh3_128()
    while file.tell() < n_bytes:
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_1_0(file)
        array = np.empty(shape, dtype) if arrays or first is None else first
        if (array.shape, array.dtype) != (shape, dtype) or dtype.hasobject:
            return None
        read.update(_header(array))
        for block in _blocks(array):
            file.readinto(block)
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


def _entry(key: str, suffix: str) -> Path | None:
    """The entry's file. If it exists, it is marked as just used, so that it is deleted last."""
    if (folder := scratch.cache_folder()) is None:
        return None
    path = folder / (digest(key, _code_digest()) + suffix)
    with contextlib.suppress(OSError):  # it may be absent, or a colleague's
        os.utime(path)
    return path


@functools.cache
def _code_digest() -> str:
    """A hash of our source, so that a corrected method never gives its earlier result."""
    core = Path(__file__).parents[1]
    sources = (path for name in _PACKAGES for path in sorted((core / name).rglob("*.py")))
    return digest(*(path.read_bytes() for path in sources))
