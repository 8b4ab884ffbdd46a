"""A matrix of pixels × m/z values, in the place of an imzML pair."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.chunks import budget_sample, row_chunks
from napari_msi.core.base.errors import InputError, listed, require_choice, warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.readers.positions import as_pixel_size, to_grid
from napari_msi.core.data.readers.protocol import Bound, require_summable
from napari_msi.core.data.readers.stacked import find_stack
from napari_msi.core.spectra.kind import find_sampling
from napari_msi.core.tables.peak_table import PeakTable


class TableReader:
    """A `Reader` of a peak table. It takes over the intensities, and sorts them by m/z."""

    instrument: str | None = None
    mobility_range: tuple[float, float] | None = None
    is_kind_certain = True

    def __init__(
        self, table: PeakTable, name: str, path: Path | None, profile: bool | None = None
    ) -> None:
        self.name, self.path, where = name, path, str(path or name)
        self.storage, self.notes, self.warnings = ["table"], list(table.notes), list[str]()
        self.opened_by: tuple[str, Options] = "open_section" if path else "from_table", {}
        self.columns = table.columns
        self.reopen: tuple[Callable[..., TableReader], tuple[object, ...]] | None = None
        require_choice(f"{where}: polarity", table.polarity, ("positive", "negative", None))
        self.polarity = table.polarity
        mz = _checked_mz(table, where)
        assert table.positions is not None
        self.coordinates, self.pixel_size = to_grid(
            table.positions, len(table.intensities), as_pixel_size(table.pixel_size, where), where
        )
        self.stack = find_stack(self.coordinates, self.columns)
        if self.stack is not None:
            self.coordinates += self.stack.shifts
            self.notes.append(
                f"its positions start again for each {self.stack.column!r}, so those samples were "
                "laid side by side. Split it to make a study of them."
            )
        self.shared_axis, self._table = self._in_order(mz, table.intensities, where)
        self.shared_axis.flags.writeable = False
        self.counts = np.full(len(self._table), len(self.shared_axis))
        rows = budget_sample(self._table.shape, 200_000, 12)[:200]
        if profile is None:  # a table holds peaks, unless its spectra clearly outline them
            profile = find_sampling([*map(self.spectrum, rows)], True, "centroid").kind == "profile"
        self.declared_kind: str | None = "profile" if profile else "table"
        sample = self._table[budget_sample(self._table.shape, 1_000_000, 100)]
        if not profile and np.abs(sample.sum(axis=0)).sum() < 0.2 * np.abs(sample).sum():
            warn(
                f"{where}: its ions average zero, so they were centred or scaled, and are no "
                "intensities. Give the raw values, or at least use normalize=None and "
                'transform="none".'
            )

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """Another process gets the path, if there is one, and else the values."""
        return self.reopen or super().__reduce_ex__(protocol)

    def _in_order(
        self, mz: np.ndarray, table: np.ndarray, where: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sort the columns in place, put zero for what is missing, and drop repeated columns."""
        distinct, first, own = np.unique(mz, return_index=True, return_inverse=True)
        repeats = np.flatnonzero(first[own] != np.arange(len(mz)))
        is_ordered, n_missing = np.array_equal(distinct, mz), 0
        for rows in row_chunks(*table.shape):
            part = table[rows]
            is_missing = ~np.isfinite(part)
            n_missing += int(np.count_nonzero(is_missing))
            if np.count_nonzero(np.isinf(part[is_missing])) > part.size / 2:  # beyond 32 bits
                require_summable(np.array(np.inf), where)
            part[is_missing] = 0
            require_summable(part, where)
            if (differs := (part[:, repeats] != part[:, first[own[repeats]]]).any(axis=0)).any():
                raise InputError(
                    f"{where} has several columns for m/z {listed(np.unique(mz[repeats[differs]]))}"
                    ", with different intensities. Give more decimals, or keep one of each."
                )
            if not is_ordered:
                part[:, : len(first)] = part[:, first]
        if n_missing:
            self.notes.append(f"{n_missing:,} of its values are missing, and count as zero.")
        if len(repeats):
            self.notes.append(f"{len(repeats):,} of its ions repeat another, and count once.")
        return distinct, np.asarray(table[:, : len(first)])

    def keep_open(self, is_wanted: bool) -> None:
        """A table is read whole, so its file is never held."""

    def prepare(self, progress: Progress) -> None:
        """A table in memory needs no preparation."""

    def digest(self, progress: Progress) -> None:
        """None, since features come from a table in memory as quickly as from the cache."""

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        return self.shared_axis.copy(), self._table[row].astype(np.float64)

    def read(self, rows: np.ndarray) -> Block:
        return Block.on_axis(self.shared_axis, self._table[rows])

    def sum_window(
        self,
        rows: np.ndarray,
        low: Bound,
        high: Bound,
        progress: Progress,
        mobility: tuple[float, float] | None = None,
    ) -> np.ndarray:
        columns = slice(
            *np.searchsorted(self.shared_axis, [np.min(low), np.nextafter(np.max(high), np.inf)])
        )
        mz = self.shared_axis[columns]
        is_inside = (np.reshape(low, (-1, 1)) <= mz) & (mz <= np.reshape(high, (-1, 1)))
        return self._table[rows, columns].sum(axis=1, dtype=np.float64, where=is_inside)


def _checked_mz(table: PeakTable, where: str) -> np.ndarray:
    try:
        mz = np.atleast_1d(np.array(table.mz, np.float64).squeeze())
    except (TypeError, ValueError):
        raise InputError(f"{where}: mz holds text. Give a number for each column.") from None
    shape = table.intensities.shape
    if mz.shape != shape[1:]:
        remedy = "Transpose them." if mz.shape == shape[:1] else "Give one m/z for each column."
        raise InputError(
            f"{where}: the intensities have the shape {shape}, and should be pixels × the "
            f"{mz.size:,} m/z values. {remedy}"
        )
    if 0 in shape:
        raise InputError(f"{where} is empty. Give at least one pixel and one m/z.")
    if not (is_usable := np.isfinite(mz) & (mz > 0)).all():
        raise InputError(f"{where} has an m/z of {mz[~is_usable][0]:g}. Give numbers above zero.")
    return mz
