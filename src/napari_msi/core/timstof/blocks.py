"""The binary file of a run: a compressed block for each frame.

It is read and never mapped, so it may grow meanwhile, and it is held only during a read.
"""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import zstandard
from xxhash import xxh3_128

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.timstof.database import COPY_AGAIN, damaged

_HEADER = struct.Struct("<II")  # the block's length, and a number whose meaning varies
_MOST_BLOCK_BYTES = 2**28


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} is missing, and it holds the spectra. {COPY_AGAIN}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {COPY_AGAIN}") from error


def complete_blocks(path: Path, offsets: np.ndarray) -> np.ndarray:
    """Which blocks end within the file. Only the last that starts in it can be cut."""
    with _reading(path) as file:
        size = path.stat().st_size
        is_complete = offsets + _HEADER.size <= size
        if is_complete.any():
            last = file.seek(offsets[is_complete].max())
            if last + _HEADER.unpack(file.read(_HEADER.size))[0] > size:
                is_complete &= offsets < last
    return is_complete


class BlockFile:
    """Read-only and safe to share between threads. `may_grow` is for a run in progress."""

    def __init__(self, path: Path, *, may_grow: bool) -> None:
        self.path, self._may_grow, status = path, may_grow, path.stat()
        self.n_bytes, self._modified = status.st_size, status.st_mtime_ns
        self._digests: dict[int, str] = {}  # by the time of the last change

    @contextlib.contextmanager
    def _unchanged(self) -> Iterator[BinaryIO]:
        with _reading(self.path) as file:
            now = self.path.stat()
            is_same = (now.st_size, now.st_mtime_ns) == (self.n_bytes, self._modified)
            if not (is_same or (self._may_grow and now.st_size >= self.n_bytes)):
                raise InputError(f"{self.path} has changed since it was opened. Open it again.")
            yield file

    def digest(self, progress: Progress) -> str:
        """A hash of every byte, since a file can change and keep its size and its date."""
        with self._unchanged() as file:
            if (changed := self.path.stat().st_ctime_ns) not in self._digests:
                hashed = xxh3_128()
                while part := file.read(min(1 << 20, self.n_bytes - file.tell())):
                    hashed.update(part)
                    progress(file.tell() / self.n_bytes, "Reading the file")
                self._digests[changed] = hashed.hexdigest()
        return self._digests[changed]

    def blocks(self, offsets: np.ndarray) -> list[tuple[int, int, bytes]]:
        """Each block's offset, the second number of its header, and what follows that."""
        found = []
        with self._unchanged() as file:
            for offset in offsets.tolist():
                file.seek(offset)
                length, number = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
                if not _HEADER.size <= length <= min(self.n_bytes - offset, _MOST_BLOCK_BYTES):
                    raise self.damaged(offset, f"claims a length of {length:,} bytes")
                found.append((offset, number, file.read(length - _HEADER.size)))
        return found

    def decompress(
        self, decompressor: zstandard.ZstdDecompressor, offset: int, data: bytes, *sizes: int
    ) -> np.ndarray:
        """The bytes of a Zstandard stream, whose length must be one of `sizes`."""
        try:
            if zstandard.frame_content_size(data) in (-1, *sizes):  # -1: it does not say
                plain = decompressor.decompress(data, max_output_size=max(sizes))
                if len(plain) in sizes:
                    return np.frombuffer(plain, np.uint8)
        except zstandard.ZstdError:
            raise self.damaged(offset, "cannot be decompressed") from None
        raise self.damaged(offset, "has another number of points than the database says")

    def damaged(self, offset: int, fault: str) -> InputError:
        return damaged(self.path, f"the frame at byte {offset:,} {fault}")
