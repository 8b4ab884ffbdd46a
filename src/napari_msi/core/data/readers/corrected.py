"""A reader whose spectra each get their own mass correction as they are read."""

from typing import Any

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.cache import digest
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.readers.protocol import Bound, Reader


class CorrectedReader:
    """`errors` is spectra × 2, in ppm: at the middle of `mz_range`, and the rise to its end."""

    shared_axis = None

    def __init__(self, reader: Reader, errors: np.ndarray, mz_range: tuple[float, float]) -> None:
        self._reader, self._errors, self._mz_range = reader, errors, mz_range
        self.largest_shift = 1e-6 * np.abs(errors).sum(axis=1).max()

    def __getattr__(self, name: str) -> Any:
        """All else is as the file has it."""
        if name.startswith("_"):  # unpickling asks before there is a reader
            raise AttributeError(name)
        return getattr(self._reader, name)

    def digest(self, progress: Progress) -> str | None:
        own = self._reader.digest(progress)
        return own and digest(own, self._errors, self._mz_range)

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        mz, intensity = self._reader.spectrum(row)
        return mz / self._stretch(mz, row), intensity

    def read(self, rows: np.ndarray) -> Block:
        block = self._reader.read(rows)
        if block.shared:
            mz = (block.mz / self._stretch(block.mz, rows[:, None])).ravel()
        else:
            mz = block.mz / self._stretch(block.mz, np.repeat(rows, np.diff(block.bounds)))
        return Block(mz, block.intensity, block.bounds, mobility=block.mobility)

    def sum_window(
        self,
        rows: np.ndarray,
        low: Bound,
        high: Bound,
        progress: Progress,
        mobility: tuple[float, float] | None = None,
    ) -> np.ndarray:
        stretch = self._stretch((low + high) / 2, rows)
        return self._reader.sum_window(rows, low * stretch, high * stretch, progress, mobility)

    def _stretch(self, mz: Bound, rows: int | np.ndarray) -> np.ndarray:
        """The measured m/z over the true one."""
        low, high = self._mz_range
        along = (2 * mz - low - high) * (1e-6 / max(high - low, 1e-9))
        return (1 + 1e-6 * self._errors[:, 0][rows]) + self._errors[:, 1][rows] * along
