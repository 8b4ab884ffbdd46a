"""The .ibd file: its bytes, single arrays from it, and a plain copy when it is compressed."""

import contextlib
import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from napari_msi.core.base import cache, scratch
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.imzml import terms
from napari_msi.core.imzml.index import EXPORT_AGAIN, ITEM_BYTES, Arrays, SpectrumIndex
from napari_msi.core.imzml.mapped import MappedFile

_WORTH_CACHING_BYTES = 16 * 2**20


@dataclass(frozen=True)
class PlainBytes:
    """Uncompressed arrays. A row of `layout` is: values, then each array's offset and type."""

    buffer: np.ndarray
    layout: np.ndarray


class BinaryFile:
    """Read-only and safe to share between threads."""

    def __init__(self, path: Path, index: SpectrumIndex) -> None:
        self.path, self.index = path, index
        self._file = MappedFile(path)
        self.n_bytes = self._file.stamp[0]
        self._changed = path.stat().st_ctime_ns  # moves even when a copy restores the other times
        self._inflated: PlainBytes | None = None
        self._lock = threading.Lock()
        self._digests: dict[int, str] = {}  # by the time of the last change

    def keep_open(self, is_wanted: bool) -> None:
        self._file.keep_open(is_wanted)
        if not is_wanted:
            self._inflated = None

    def digest(self, progress: Progress) -> str:
        """A hash of every byte, since a file can change and keep its size and its date."""
        buffer, changed = self._file.bytes(), self._changed
        with contextlib.suppress(OSError):
            changed = self.path.stat().st_ctime_ns
        if changed not in self._digests:
            self._digests[changed] = cache.content_digest(buffer, progress, "Reading the file")
        return self._digests[changed]

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """One spectrum in ascending m/z. Values that are not finite count as absent."""
        buffer = self._file.bytes()
        mz, intensity = (
            self._array(buffer, arrays, row).astype(np.float64)
            for arrays in (self.index.mz, self.index.intensity)
        )
        intensity[~np.isfinite(intensity)] = 0
        valid = np.flatnonzero(np.isfinite(mz) & (mz > 0))
        order = valid[np.argsort(mz[valid], kind="stable")]
        return mz[order], intensity[order]

    def mobility(self, row: int) -> np.ndarray:
        """One spectrum's 1/K0 values, as they are stored."""
        if self.index.mobility is None:
            return np.zeros(0)
        return self._array(self._file.bytes(), self.index.mobility, row).astype(np.float64)

    def plain(self, progress: Progress = SILENT) -> PlainBytes:
        buffer = self._file.bytes()
        if not self.index.is_compressed:
            return PlainBytes(buffer, self._own_layout)
        with self._lock:
            plain = self._inflated = self._inflated or self._inflate(progress)
            return plain

    @cached_property
    def _own_layout(self) -> np.ndarray:
        return self._layout([arrays.offset for arrays in self.index.arrays])

    def _layout(self, offsets: list[np.ndarray]) -> np.ndarray:
        columns = [self.index.count]
        for offset, arrays in zip(offsets, self.index.arrays, strict=True):
            columns += [offset, arrays.type]
        return scratch.spilled(np.column_stack(columns))

    def _array(self, buffer: np.ndarray, arrays: Arrays, row: int) -> np.ndarray:
        start, kind = arrays.offset[row], arrays.type[row]
        stored = buffer[start : start + arrays.n_bytes[row]]
        if not arrays.is_zlib[row]:
            return stored.view(terms.DTYPES[kind])
        expected = int(self.index.count[row] * ITEM_BYTES[kind])
        return np.frombuffer(self._unpack(stored.data, expected, row), terms.DTYPES[kind])

    def _unpack(self, stored: memoryview, expected: int, row: int) -> bytes:
        inflater = zlib.decompressobj()
        try:
            inflated = inflater.decompress(stored, expected + 1)
        except zlib.error:
            inflated = b""
        if len(inflated) != expected or not inflater.eof:
            fault = "is larger than declared" if len(inflated) > expected else "is damaged"
            raise InputError(
                f"{self.path}: the zlib data of spectrum {row + 1:,} {fault}. {EXPORT_AGAIN}"
            )
        return inflated

    def _plain_run(self, rows: slice, sizes: np.ndarray) -> bytes:
        """The arrays of some spectra, end to end. Plain integers keep the GIL's share small."""
        columns = [
            np.column_stack([a.offset[rows], a.n_bytes[rows], a.is_zlib[rows], sizes[rows, i]])
            for i, a in enumerate(self.index.arrays)
        ]
        data, parts = self._file.bytes().data, []
        for n, (start, length, is_zlib, size) in enumerate(
            np.hstack(columns).reshape(-1, 4).tolist()
        ):
            if size:
                stored = data[start : start + length]
                row = rows.start + n // len(columns)
                parts.append(self._unpack(stored, size, row) if is_zlib else stored)
        return b"".join(parts)

    def _inflate(self, progress: Progress) -> PlainBytes:
        index = self.index
        sizes = np.column_stack([index.count * ITEM_BYTES[arrays.type] for arrays in index.arrays])
        if index.is_continuous:
            sizes[1:, 0] = 0
        offsets = np.cumsum(sizes).reshape(sizes.shape) - sizes
        if index.is_continuous:
            offsets[:, 0] = 0
        total = int(sizes.sum())
        self.spectrum(0)  # a header with wrong sizes fails before anything is allocated

        def runs() -> Iterator[bytes]:
            chunks = row_chunks(len(sizes), total // len(sizes))
            return map_chunks(
                lambda rows: self._plain_run(rows, sizes), chunks, progress, "Decompressing"
            )

        layout = self._layout(list(offsets.T))
        if total > _WORTH_CACHING_BYTES:
            file = self.path.resolve(), self._file.stamp, self._changed
            key = cache.digest(file, layout, *(arrays.offset for arrays in index.arrays))
            if (kept := cache.mapped(key, total, runs)) is not None:
                return PlainBytes(kept, layout)
        buffer, done = np.asarray(scratch.large_array((total,), np.uint8)), 0
        for run in runs():
            buffer[done : done + len(run)] = np.frombuffer(run, np.uint8)
            done += len(run)
        buffer.flags.writeable = False
        return PlainBytes(buffer, layout)
