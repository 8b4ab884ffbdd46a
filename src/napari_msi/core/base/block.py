"""Several spectra in flat arrays: what the reader hands to the spectrum routines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

_POINTS_PER_BLOCK = 1 << 19  # small enough to stay in the processor's cache

# The m/z values, where each spectrum's begin, the intensities, and their bounds.
BlockArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def runs_of(rows: np.ndarray, counts: np.ndarray, least_width: int = 1) -> list[np.ndarray]:
    """Rows in runs that are quick to process, each counted as `least_width` points or more."""
    block = np.cumsum(np.maximum(counts[rows], least_width)) // _POINTS_PER_BLOCK
    return np.split(rows, np.flatnonzero(np.diff(block)) + 1)


@dataclass(frozen=True)
class Block:
    """Spectrum `i` is `intensity[bounds[i]:bounds[i + 1]]`, in float64 and ascending m/z.

    `mz` is laid out alike, unless `shared`: then it is the one axis of all spectra.
    """

    mz: np.ndarray
    intensity: np.ndarray
    bounds: np.ndarray
    shared: bool = False
    mobility: np.ndarray | None = None  # each point's 1/K0, laid out as the intensities are

    @classmethod
    def of(cls, spectra: Sequence[tuple[np.ndarray, np.ndarray]]) -> Block:
        mz, intensity = (
            np.concatenate(arrays, dtype=np.float64) for arrays in zip(*spectra, strict=True)
        )
        return cls(mz, intensity, np.cumsum([0, *(len(mz) for mz, _ in spectra)]))

    @classmethod
    def on_axis(cls, mz: np.ndarray, table: np.ndarray) -> Block:
        intensity = np.ascontiguousarray(table, np.float64).ravel()
        return cls(mz, intensity, np.arange(len(table) + 1) * len(mz), shared=True)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            yield self.mz if self.shared else self.mz[start:stop], self.intensity[start:stop]

    @property
    def table(self) -> np.ndarray:
        """Spectra × m/z, for a shared axis."""
        return self.intensity.reshape(len(self), len(self.mz))

    @property
    def arrays(self) -> BlockArrays:
        """The block as compiled loops take it."""
        mz_starts = np.zeros(len(self), np.int64) if self.shared else self.bounds[:-1]
        return self.mz, mz_starts, self.intensity, self.bounds

    @property
    def ends(self) -> np.ndarray:
        """The first and last m/z of the spectra that have any."""
        if self.shared:
            return self.mz[[0, -1]] if len(self.mz) else self.mz
        filled = np.diff(self.bounds) > 0
        return self.mz[np.concatenate([self.bounds[:-1][filled], self.bounds[1:][filled] - 1])]

    def sorted(self) -> Block:
        """In ascending m/z, without the points whose m/z is not positive."""

        def order(mz: np.ndarray) -> np.ndarray:
            return np.argsort(mz, kind="stable")[np.count_nonzero(mz <= 0) :]

        if self.shared:
            columns = order(self.mz)
            return Block.on_axis(self.mz[columns], self.table[:, columns])
        each = [start + order(mz) for start, (mz, _) in zip(self.bounds[:-1], self, strict=True)]
        kept, bounds = np.concatenate(each), np.cumsum([0, *map(len, each)])
        mobility = None if self.mobility is None else self.mobility[kept]
        return Block(self.mz[kept], self.intensity[kept], bounds, mobility=mobility)
