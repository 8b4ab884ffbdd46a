"""A run's frames as spectra: TDF points, TSF centroids and TSF profiles."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from zstandard import ZstdDecompressor

from napari_msi.core.base import cache, scratch
from napari_msi.core.base.block import Block, runs_of
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.timstof import decode
from napari_msi.core.timstof.blocks import BlockFile
from napari_msi.core.timstof.database import damaged
from napari_msi.core.timstof.frames import Frames

Window = tuple[float, float] | None  # of 1/K0
_WORTH_CACHING_BYTES = 16 * 2**20


class Decoder(ABC):
    """Safe to share between threads.

    An ion image needs a few points of every frame. So the first one decompresses the whole run
    into the cache, where later ones find their points by bisection.
    """

    point: np.dtype | None  # how the cache holds one, if it does

    def __init__(self, file: BlockFile, frames: Frames, counts: np.ndarray) -> None:
        self.file, self.frames, self.counts = file, frames, counts
        self.unpacked: np.ndarray | None = None
        self._lock = threading.Lock()
        extremes = np.argmin(frames.expansion), np.argmax(frames.expansion)
        for row in (*extremes, *np.unique(frames.calibration, return_index=True)[1]):
            mz = self.to_mz(np.linspace(0, frames.n_steps, 256), row)
            if not (mz[0] > 0 and mz[-1] < 1e7 and (mz[1:] > mz[:-1]).all()):
                raise damaged(file.path.parent, "its calibration gives impossible m/z values")

    @abstractmethod
    def read(self, rows: np.ndarray) -> Block: ...

    @abstractmethod
    def points(self, rows: np.ndarray) -> np.ndarray:
        """The points of those frames, end to end, in the form that `sum` takes."""

    @abstractmethod
    def sum(
        self,
        points: np.ndarray,
        starts: np.ndarray,
        rows: np.ndarray,
        ends: np.ndarray,
        mobility: Window,
    ) -> np.ndarray:
        """Each row's intensity from the m/z `ends[0]` to below `ends[1]`."""

    def to_mz(self, steps: np.ndarray, row: int | np.integer) -> np.ndarray:
        frames = self.frames
        decode.to_mz(steps, frames.calibrations[frames.calibration[row]], frames.expansion[row])
        return steps

    def bounds(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.counts[rows])])

    def sum_window(
        self, rows: np.ndarray, ends: np.ndarray, mobility: Window, progress: Progress
    ) -> np.ndarray:
        with self._lock:
            if self.unpacked is None:
                self.unpacked = self._unpack(progress)
            unpacked = self.unpacked

        def sum_part(part: np.ndarray | slice) -> np.ndarray:
            own = rows[part]
            if unpacked is not None:
                return self.sum(unpacked, self._starts[own], own, ends[:, part], mobility)
            return self.sum(self.points(own), self.bounds(own)[:-1], own, ends[:, part], mobility)

        parts: Sequence[np.ndarray | slice] = row_chunks(len(rows), 1, 8192)
        if unpacked is None:
            parts = runs_of(np.arange(len(rows)), self.counts[rows])
        return np.concatenate([[], *map_chunks(sum_part, parts, progress, "Reading the ion")])

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum(self.counts) - self.counts

    def _unpack(self, progress: Progress) -> np.ndarray | None:
        """All points, unless neither the cache nor memory has room for them."""
        if self.point is None:
            return None

        def runs() -> Iterator[np.ndarray]:
            every = runs_of(np.arange(len(self.counts)), self.counts)
            return map_chunks(self.points, every, progress, "Decompressing")

        n_bytes = int(self.counts.sum()) * self.point.itemsize
        if _WORTH_CACHING_BYTES < n_bytes <= cache.cache_bytes():
            key = cache.digest(self.file.digest(progress.part(0, 0)), self.frames)
            if (
                kept := cache.mapped(key, n_bytes, lambda: map(np.ndarray.tobytes, runs()))
            ) is not None:
                return kept.view(self.point)
        return np.concatenate(list(runs())) if n_bytes <= scratch.IN_MEMORY_BYTES else None


class TdfDecoder(Decoder):
    point = np.dtype(np.int64)

    def __init__(self, file: BlockFile, frames: Frames) -> None:
        super().__init__(file, frames, frames.counts)
        assert frames.scans is not None
        self._scans = frames.scans
        step_shift = 63 - (frames.n_steps + 1).bit_length()
        self._shifts = step_shift, step_shift - self._scans.mobilities.shape[1].bit_length()

    def _sorted(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Each frame's packed points."""
        file, decompressor = self.file, ZstdDecompressor()
        blocks = file.blocks(self.frames.offsets[rows[self.counts[rows] > 0]])[::-1]
        for count in self.counts[rows].tolist():
            if not count:
                yield np.empty(0, np.int64)
                continue
            offset, n_scans, data = blocks.pop()
            if not 0 < n_scans <= self._scans.mobilities.shape[1]:
                raise file.damaged(offset, f"claims {n_scans:,} scans")
            plain = file.decompress(decompressor, offset, data, 4 * (n_scans + 2 * count))
            points = np.empty(count, np.int64)
            if not decode.sort_points(plain, n_scans, self.frames.n_steps, self._shifts, points):
                raise file.damaged(offset, "has points outside the instrument's range")
            yield points

    def points(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([np.empty(0, np.int64), *self._sorted(rows)])

    def read(self, rows: np.ndarray) -> Block:
        scans, bounds = self._scans, self.bounds(rows)
        frames = list(self._sorted(rows))  # which proves the counts that size the block
        values = np.empty((3, bounds[-1]))
        for row, start, points in zip(rows.tolist(), bounds.tolist(), frames, strict=False):
            mobilities, time = scans.mobilities[scans.calibration[row]], scans.accumulation_ms[row]
            decode.unpack_points(points, self._shifts, mobilities, time, values, start)
            self.to_mz(values[0, start : start + len(points)], row)
        return Block(values[0], values[1], bounds, mobility=values[2])

    def sum(
        self,
        points: np.ndarray,
        starts: np.ndarray,
        rows: np.ndarray,
        ends: np.ndarray,
        mobility: Window,
    ) -> np.ndarray:
        frames, scans, stops = self.frames, self._scans, starts + self.counts[rows]
        own = frames.calibrations, frames.calibration[rows], frames.expansion[rows], frames.n_steps
        ends = np.array([decode.first_steps(mz.copy(), *own) for mz in ends]) << self._shifts[0]
        least, most = mobility or (0, np.inf)
        is_wanted = (least <= scans.mobilities) & (scans.mobilities <= most)
        wanted = is_wanted, scans.calibration[rows], scans.accumulation_ms[rows]
        return decode.sum_points(points, starts, stops, ends, self._shifts, *wanted)


class CentroidDecoder(Decoder):
    point: np.dtype | None = np.dtype([("mz", np.float64), ("intensity", np.float64)])

    def read(self, rows: np.ndarray) -> Block:
        file, decompressor = self.file, ZstdDecompressor()
        filled, spectra = rows[self.counts[rows] > 0], [(np.empty(0), np.empty(0))]
        for row, block in zip(filled, file.blocks(self.frames.offsets[filled]), strict=True):
            (offset, length, data), n = block, int(self.counts[row])
            # The peaks' widths may follow their intensities.
            plain = file.decompress(decompressor, offset, data[:length], 12 * n, 16 * n)
            steps, intensity = plain[: 8 * n].view("<f8"), plain[8 * n : 12 * n].view("<f4")
            is_inside = (steps >= -1) & (steps <= self.frames.n_steps)
            if not (is_inside & np.isfinite(intensity)).all():
                raise file.damaged(offset, "has peaks outside the instrument's range")
            order = np.argsort(steps, kind="stable")
            spectra.append((self.to_mz(steps[order], row), intensity[order]))
        joined = Block.of(spectra)
        return Block(joined.mz, joined.intensity, self.bounds(rows))

    def points(self, rows: np.ndarray) -> np.ndarray:
        block = self.read(rows)
        points = np.empty(len(block.mz), CentroidDecoder.point)
        points["mz"], points["intensity"] = block.mz, block.intensity
        return points

    def sum(
        self,
        points: np.ndarray,
        starts: np.ndarray,
        rows: np.ndarray,
        ends: np.ndarray,
        mobility: Window,
    ) -> np.ndarray:
        stops = starts + self.counts[rows]
        return decode.sum_peaks(points["mz"], points["intensity"], starts, stops, ends)


class ProfileDecoder(CentroidDecoder):
    point = None  # decompressed, a run would be hundreds of times its size

    def read(self, rows: np.ndarray) -> Block:
        file, decompressor, n = self.file, ZstdDecompressor(), self.frames.n_steps
        profiles = [np.empty(0)]
        for offset, length, data in file.blocks(self.frames.offsets[rows]):
            plain = file.decompress(decompressor, offset, data[length:], 4 * n)
            profiles.append(decode.unshuffle(plain))
        mz = [self.to_mz(np.arange(n, dtype=np.float64), row) for row in rows]
        return Block(np.concatenate([[], *mz]), np.concatenate(profiles), self.bounds(rows))
