"""Arrays that are too large for memory, or too many, in temporary files."""

import contextlib
import math
import mmap
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_msi.core.base.atomic import hidden_beside
from napari_msi.core.base.errors import InputError

IN_MEMORY_BYTES = 400 * 2**20
_HELD_BYTES = 300 * 2**20
_LEAST_BYTES = 2**14
_SLAB_BYTES = 64 * 2**20  # arrays share files, since a process may keep only so many open
_ALIGNMENT = 64
_MAKE_SPACE = "Free some space, or set NAPARI_MSI_CACHE to a folder on a larger disk."

# For each of our maps: its file's descriptor and folder, and the address of its first byte.
_files: weakref.WeakKeyDictionary[mmap.mmap, tuple[int, Path, int]] = weakref.WeakKeyDictionary()


def cache_folder() -> Path | None:
    """The user's cache folder, or None where it cannot be written."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("NAPARI_MSI_CACHE") or user_cache_path("napari-msi"))
    folder = folder.expanduser()
    # Only trying tells. On Windows `os.access` ignores a folder's permissions, and `tempfile`
    # would then retry almost for ever.
    probe = hidden_beside(folder / "probe", "empty")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
    except OSError:
        return None
    with contextlib.suppress(OSError):
        probe.unlink()
    return folder


def large_array(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros: in memory when small, else mapped from a file that vanishes with the array."""
    if math.prod(map(int, shape)) * np.dtype(dtype).itemsize <= IN_MEMORY_BYTES:
        return np.zeros(shape, dtype)
    return mapped_array(shape, dtype)


def mapped_array(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    folder = cache_folder() or Path(tempfile.gettempdir())  # the latter may itself be memory
    n_bytes = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    # Refuse early: a full disk under a memory map kills the process.
    if (free := shutil.disk_usage(folder).free) < n_bytes:
        raise InputError(
            f"{folder} has {free / 1e9:.1f} GB free, and this step needs {n_bytes / 1e9:.1f} GB. "
            + _MAKE_SPACE
        )
    with tempfile.TemporaryFile(dir=folder) as file:
        array = np.memmap(file, dtype, "w+", shape=shape)
        # Windows does not promise that a map shows what was written.
        if hasattr(os, "pwrite") and isinstance(array.base, mmap.mmap):
            descriptor = os.dup(file.fileno())
            weakref.finalize(array.base, os.close, descriptor)
            _files[array.base] = descriptor, folder, array.ctypes.data
    return array


def map_file(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        if not os.fstat(file.fileno()).st_size:
            return np.frombuffer(b"", np.uint8)
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


def store(place: np.ndarray, values: np.ndarray) -> None:
    """`place[:] = values`, for rows of a `large_array`.

    A mapped one is written through its file: through the map, every page would cost a fault,
    and another after each time that the system has saved it.
    """
    owner: np.ndarray | mmap.mmap | None = place
    while isinstance(owner, np.ndarray):
        owner = owner.base
    file = _files.get(owner) if isinstance(owner, mmap.mmap) else None
    if file is None or not place.flags.c_contiguous or place.shape != values.shape:
        place[...] = values
        return
    descriptor, folder, start = file
    # Writes to one file take turns. Reading makes its pages first, which threads can do together.
    place.reshape(-1).view(np.uint8)[:: mmap.PAGESIZE].sum()
    left = np.ascontiguousarray(values, place.dtype).reshape(-1).view(np.uint8)
    end = place.ctypes.data - start + len(left)
    try:
        while len(left):
            left = left[os.pwrite(descriptor, left.data, end - len(left)) :]
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. {_MAKE_SPACE}") from error


class _Spill:
    """Keeps count of the long-lived arrays, of which a large study has many."""

    def __init__(self) -> None:
        self._held, self._freed = 0, list[int]()  # a finaliser could not wait for the lock
        self._slab: Callable[[], np.ndarray | None] = lambda: None  # freed with its last array
        self._used, self._lock = 0, threading.Lock()

    def put(self, array: np.ndarray) -> np.ndarray:
        if array.nbytes < _LEAST_BYTES:
            return array
        with self._lock:
            while self._freed:
                self._held -= self._freed.pop()
            if self._held + array.nbytes <= _HELD_BYTES:
                self._held += array.nbytes
                weakref.finalize(array, self._freed.append, array.nbytes)
                return array
            try:
                place = self._room(array.nbytes).view(array.dtype).reshape(array.shape)
            except (InputError, OSError):  # with no room on the disk, memory may still do
                return array
        place[...] = array
        return place

    def _room(self, n_bytes: int) -> np.ndarray:
        slab = self._slab()
        if slab is None or self._used + n_bytes > len(slab):
            slab, self._used = mapped_array((max(n_bytes, _SLAB_BYTES),), np.uint8), 0
            self._slab = weakref.ref(slab)
        start = self._used
        self._used += -(-n_bytes // _ALIGNMENT) * _ALIGNMENT
        return np.asarray(slab)[start : start + n_bytes]


_spill = _Spill()


def spilled(array: np.ndarray) -> np.ndarray:
    """The array itself, or once many are held, a copy in a mapped file that vanishes with it."""
    return _spill.put(array)
