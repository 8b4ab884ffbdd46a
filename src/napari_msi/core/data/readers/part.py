"""A reader of some of another's spectra, such as one sample of a slide."""

from typing import Any

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.cache import digest
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.readers.protocol import Bound, Reader


class PartReader:
    """`rows` are ascending. `shift` is taken off the coordinates."""

    stack = None

    def __init__(self, reader: Reader, rows: np.ndarray, name: str, shift: np.ndarray) -> None:
        self._reader, self._rows, self.name = reader, rows, name
        self.coordinates, self.counts = reader.coordinates[rows] - shift, reader.counts[rows]
        columns = reader.columns
        self.columns = None if columns is None else columns.iloc[rows].reset_index(drop=True)

    def __getattr__(self, name: str) -> Any:
        """All else is as the file has it."""
        if name.startswith("_"):  # unpickling asks before there is a reader
            raise AttributeError(name)
        return getattr(self._reader, name)

    def digest(self, progress: Progress) -> str | None:
        own = self._reader.digest(progress)
        return own and digest(own, self._rows)

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        return self._reader.spectrum(int(self._rows[row]))

    def read(self, rows: np.ndarray) -> Block:
        return self._reader.read(self._rows[rows])

    def sum_window(
        self,
        rows: np.ndarray,
        low: Bound,
        high: Bound,
        progress: Progress,
        mobility: tuple[float, float] | None = None,
    ) -> np.ndarray:
        return self._reader.sum_window(self._rows[rows], low, high, progress, mobility)
