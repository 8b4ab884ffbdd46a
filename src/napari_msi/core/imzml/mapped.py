"""A file's bytes as a memory map, which Windows keeps others from replacing while it lasts."""

import contextlib
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.scratch import map_file
from napari_msi.core.imzml.files import unreadable


class MappedFile:
    """Read-only and safe to share between threads.

    A map is never closed, only dropped. It ends with its last array, so that no thread is left
    reading memory that is gone.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.stamp = path, _stamp(path)
        self._kept: np.ndarray | None = self._map()

    def bytes(self) -> np.ndarray:
        """The map, if the file is unchanged. Reading one that has shrunk would crash."""
        if (kept := self._kept) is None:
            return self._map()
        with contextlib.suppress(FileNotFoundError):  # the map outlives a deleted file
            self._require_same()
        return kept

    def keep_open(self, is_wanted: bool) -> None:
        """A file that is not kept open is mapped for each use, and is free in between."""
        if not is_wanted:
            self._kept = None
        elif self._kept is None:
            with contextlib.suppress(InputError):  # its next use will say so
                self._kept = self._map()

    def _map(self) -> np.ndarray:
        try:
            buffer = map_file(self.path)
            self._require_same()
        except OSError as error:
            raise unreadable(self.path, error) from error
        return buffer

    def _require_same(self) -> None:
        if _stamp(self.path) != self.stamp:
            raise InputError(f"{self.path} has changed since it was opened. Open it again.")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
