"""The bytes of a file that may be packed with gzip or zip, read as they are unpacked."""

from __future__ import annotations

import contextlib
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.tables import files

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

MOST_UNPACKED_BYTES = 10 * 10**9  # HMDB's XML has about 6.5 GB
_LONGEST_LINE = 50 * 10**6


@contextlib.contextmanager
def unpacked(path: Path, progress: Progress) -> Iterator[io.BufferedReader]:
    """The content decides, and not the ending. A workbook is given as it is."""
    start, size = files.read_start(path, 4, MOST_UNPACKED_BYTES), path.stat().st_size
    try:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            source: IO[bytes] | gzip.GzipFile = file
            if start.startswith(b"\x1f\x8b"):
                source = stack.enter_context(gzip.GzipFile(fileobj=file))
            elif start == files.ZIP:
                archive = stack.enter_context(zipfile.ZipFile(file))
                if "[Content_Types].xml" not in archive.namelist():
                    source = stack.enter_context(archive.open(_member(path, archive)))
                else:
                    file.seek(0)
            counted = _Counted(
                path, source, lambda: progress(file.tell() / max(size, 1), "Reading")
            )
            yield io.BufferedReader(counted, 1 << 20)
    except (
        EOFError,
        zlib.error,
        gzip.BadGzipFile,
        zipfile.BadZipFile,
        NotImplementedError,
    ) as error:
        raise InputError(
            f"{path} cannot be unpacked ({error}). Download it again, or unpack it yourself."
        ) from None


def _member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The largest file, since the others are a licence or a note."""
    members = [
        m
        for m in archive.infolist()
        if not m.is_dir() and not PurePosixPath(m.filename).name.startswith(".")
    ]
    if not members:
        raise InputError(f"{path} holds no file. Download it again.")
    largest = max(members, key=lambda member: member.file_size)
    if largest.flag_bits & 1:
        raise InputError(f"{path} is protected by a password. Unpack it yourself.")
    _require_small(path, largest.file_size)
    suffix = PurePosixPath(largest.filename).suffix
    if others := [m.filename for m in members if m is not largest and m.filename.endswith(suffix)]:
        warn(
            f"Of {path}, only {largest.filename} was read, and not {listed(others)}. For another, "
            "unpack it yourself."
        )
    return largest


def _require_small(path: Path, n_bytes: int) -> None:
    if n_bytes > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MOST_UNPACKED_BYTES / 1e9:g} GB. Check "
            "that it is the right file, or give a part of it."
        )


class _Counted(io.RawIOBase):
    """A packed file may lie about its size, so the bytes are counted as they come."""

    def __init__(
        self, path: Path, source: IO[bytes] | gzip.GzipFile, report: Callable[[], None]
    ) -> None:
        self._path, self._source, self._report = path, source, report
        self._n_bytes = self._line = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: WriteableBuffer) -> int:
        view = memoryview(buffer)
        block = self._source.read(min(len(view), 1 << 20))
        view[: len(block)] = block
        self._n_bytes += len(block)
        self._line = (
            0 if any(end in block for end in (b"\n", b"\r", b"><")) else self._line + len(block)
        )
        _require_small(self._path, self._n_bytes)
        if self._line > _LONGEST_LINE:
            raise InputError(f"{self._path} has no lines of text. Check that it is the right file.")
        self._report()
        return len(block)
