"""Arrays that last as long as their section or result, and that a large study has many of."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.scratch import mapped_array

_IN_MEMORY_BYTES = 300 * 2**20
_LEAST_BYTES = 2**14
_SLAB_BYTES = 64 * 2**20  # arrays share files, since a process may keep only so many open
_ALIGNMENT = 64


class _Shelf:
    def __init__(self) -> None:
        self._held, self._freed = 0, list[int]()  # a finaliser could not wait for the lock
        self._slab: Callable[[], np.ndarray | None] = lambda: None  # it ends with its last array
        self._used, self._lock = 0, threading.Lock()

    def put(self, array: np.ndarray) -> np.ndarray:
        if array.nbytes < _LEAST_BYTES:
            return array
        with self._lock:
            while self._freed:
                self._held -= self._freed.pop()
            if self._held + array.nbytes <= _IN_MEMORY_BYTES:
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


_shelf = _Shelf()


def shelved(array: np.ndarray) -> np.ndarray:
    """The array itself, or once many are held, a copy in a mapped file that vanishes with it."""
    return _shelf.put(array)
