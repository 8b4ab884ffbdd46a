"""An open imzML pair."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from napari_msi.core.base.block import Block, runs_of
from napari_msi.core.base.cache import digest
from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.parallel import run_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.imzml import files, terms
from napari_msi.core.imzml.binary import BinaryFile
from napari_msi.core.imzml.header import Header, read_header
from napari_msi.core.imzml.index import EXPORT_AGAIN, build_index
from napari_msi.core.imzml.metadata import has_foreign_uuid, read_metadata

_MOBILITY_EXAMPLES = 64


class ImzmlReader:
    """Opening reads the header alone. numba loads when many spectra are first read.

    `warnings` may make a result wrong. `notes` are errors in the header that do no harm.
    """

    columns = stack = None

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        partial: bool = False,
        ms_level: int | None = None,
        progress: Progress = SILENT,
    ) -> None:
        self.path = files.find_header(path)
        header = read_header(self.path, partial=partial, progress=progress)
        if not len(header.rows):
            raise InputError(f"{self.path} holds no spectra. {EXPORT_AGAIN}")
        if np.isnan(header.rows[:, [terms.X, terms.MZ + terms.OFFSET]]).all():
            raise InputError(
                f"{self.path} is plain mzML, not imzML: its spectra have no pixel positions. "
                "Convert it to imzML first."
            )
        binary = files.find_binary(self.path)
        chosen, left_out = _of_one_level(header, ms_level)
        self.metadata, self._ms_level = read_metadata(chosen), ms_level
        try:
            self.index, self.warnings = build_index(chosen, binary, partial=partial)
            self.binary = BinaryFile(binary, self.index)
        except OSError as error:
            raise files.unreadable(binary, error) from error
        self.warnings += left_out
        self.coordinates, self.counts = self.index.coordinates, self.index.count
        self.name, self.pixel_size = self.path.stem, self.metadata.pixel_size
        self.polarity, self.declared_kind = self.metadata.polarity, self.metadata.declared_kind
        self.instrument = self.metadata.instrument
        self.is_kind_certain = self.declared_kind == "table"  # only we declare that
        self.storage = ["continuous" if self.index.is_continuous else "processed"]
        self.storage += ["zlib"] if self.index.is_compressed else []
        options = {"partial": partial, "ms_level": ms_level}
        self.opened_by = "open_imzml", {name: value for name, value in options.items() if value}
        if has_foreign_uuid(self.metadata, binary):
            self.warnings.append(
                f"{binary.name} carries another UUID, so it may belong to a different export. "
                "Check that the two files are a pair."
            )
        if self.metadata.polarity == "mixed":
            self.warnings.append(
                "it mixes positive and negative scans, whose ions cannot be compared. "
                "Export each polarity to a file of its own."
            )
        self.notes = list(self._harmless_errors(header))
        # Unknown until a spectrum's m/z values have been read: 0 or 1 after that.
        self._ascending = np.full(len(self), -1, np.int8)

    def __len__(self) -> int:
        return len(self.index.count)

    def __reduce__(self) -> tuple[object, ...]:
        """Another process gets the path, not the spectra."""
        return _reopen, (self.path, self.binary.n_bytes, self._ms_level)

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        return self.binary.spectrum(row)

    def keep_open(self, is_wanted: bool) -> None:
        self.binary.keep_open(is_wanted)

    def prepare(self, progress: Progress) -> None:
        self.binary.plain(progress)
        _ = self.shared_axis

    def digest(self, progress: Progress) -> str:
        return digest(self.binary.digest(progress), self._header_digest)

    @cached_property
    def _header_digest(self) -> str:
        return digest(self.index, self.metadata)

    def _harmless_errors(self, header: Header) -> Iterator[str]:
        declared, metadata = header.declared_count, self.metadata
        if np.isfinite(declared) and declared != len(header.rows) and not header.is_cut:
            yield f"the header declares {int(declared):,} spectra and lists {len(header.rows):,}."
        extent = self.index.coordinates[:, :2].max(axis=0)
        if metadata.declared_grid and (extent > metadata.declared_grid).any():
            yield "positions lie outside the declared grid, which was ignored."
        if metadata.declared_mode == "continuous" and not self.index.is_continuous:
            yield "it is declared continuous, but each spectrum has its own m/z array."
        if metadata.uuid is None:
            yield "the header has no UUID, so nothing shows that the .ibd belongs to it."

    @cached_property
    def mobility_range(self) -> tuple[float, float] | None:
        """Of a sample of the spectra. An array that holds only zeros is no measurement."""
        if self.index.mobility is None or not len(rows := np.flatnonzero(self.counts)):
            return None
        rows = rows[spread_sample(len(rows), _MOBILITY_EXAMPLES)]
        each = (
            values[(values > 0) & (values < np.inf)] for values in map(self.binary.mobility, rows)
        )
        ends = [end for values in each if len(values) for end in (values.min(), values.max())]
        return (float(min(ends)), float(max(ends))) if ends else None

    @cached_property
    def shared_axis(self) -> np.ndarray | None:
        """The m/z values, if all spectra have the same: some files store them over and over."""
        index = self.index
        if (index.count != index.count[0]).any() or self.mobility_range is not None:
            return None
        axis = self.binary.spectrum(0)[0]
        if not index.is_continuous:
            sampled = (self.binary.spectrum(row)[0] for row in spread_sample(len(self), 8))
            if not all(np.array_equal(mz, axis) for mz in sampled):
                return None
            for rows in runs_of(np.arange(len(self)), index.count):
                mz = self._read(rows, shared=False).mz
                if len(mz) != len(rows) * len(axis) or (mz.reshape(len(rows), -1) != axis).any():
                    return None
        axis.flags.writeable = False
        return axis

    def read(self, rows: np.ndarray) -> Block:
        return self._read(rows, shared=self.shared_axis is not None)

    def _read(self, rows: np.ndarray, *, shared: bool) -> Block:
        from napari_msi.core.imzml import decode

        plain = self.binary.plain()
        layout = plain.layout[rows]
        bounds = np.concatenate([[0], np.cumsum(layout[:, decode.COUNT])])
        n_axes = 1 if shared else len(rows)
        mz, intensity = np.empty(bounds[n_axes]), np.empty(bounds[-1])
        decode.decode(plain.buffer, layout[:n_axes], decode.MZ_OFFSET, bounds, mz)
        decode.decode(plain.buffer, layout, decode.INTENSITY_OFFSET, bounds, intensity)
        disordered = np.empty(n_axes, bool)
        decode.find_disorder(mz, bounds, disordered)
        self._ascending[rows] = ~disordered
        mobility = None
        if self.mobility_range is not None:
            mobility = np.empty(bounds[-1])
            decode.decode(plain.buffer, layout, decode.MOBILITY_OFFSET, bounds, mobility)
        block = Block(mz, intensity, bounds, shared, mobility)
        return block.sorted() if disordered.any() else block

    def sum_window(
        self,
        rows: np.ndarray,
        low: float | np.ndarray,
        high: float | np.ndarray,
        progress: Progress = SILENT,
        mobility: tuple[float, float] | None = None,
    ) -> np.ndarray:
        from napari_msi.core.imzml import decode

        plain = self.binary.plain(progress)
        sums, windows = np.empty(len(rows)), np.empty((len(rows), 2))
        windows[:, 0], windows[:, 1] = low, high
        if mobility is not None and self.index.mobility is not None:
            windows = np.hstack([windows, np.tile(mobility, (len(rows), 1))])

        def sum_rows(part: slice) -> None:
            at = rows[part]
            own = slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at  # no copy
            layout, ascending = plain.layout[own], self._ascending[own]
            decode.sum_window(plain.buffer, layout, ascending, windows[part], sums[part])

        run_chunks(sum_rows, row_chunks(len(rows), 1, 8192), progress, "Reading the ion")
        return sums


def _of_one_level(header: Header, wanted: int | None) -> tuple[Header, list[str]]:
    """The scans of the wanted MS level, or else of the lowest, and a warning of any others."""
    # Some writers give every scan level 0, and most leave the level out.
    levels = np.nan_to_num(header.rows[:, terms.LEVEL], nan=1, posinf=1).clip(1).astype(int)
    present = np.unique(levels).tolist()
    named = " and ".join(f"MS{level}" for level in present)
    if wanted is not None and wanted not in present:
        raise InputError(f"{header.path} has no MS{wanted} scans, only {named}. Choose from those.")
    if len(present) == 1:
        return header, []
    is_kept = levels == (wanted or present[0])
    warning = (
        f"it mixes MS levels ({named}), whose ions cannot be compared. Only its {is_kept.sum():,} "
        f"MS{present[0]} scans are used. Choose others with ms_level= (--ms-level on the command "
        "line)."
    )
    return replace(header, rows=header.rows[is_kept]), ([warning] if wanted is None else [])


def _reopen(path: Path, n_bytes: int, ms_level: int | None) -> ImzmlReader:
    pair = files.find_header(path), files.find_binary(path)
    reader = _open_unchanged(path, ms_level, tuple(file.stat().st_mtime_ns for file in pair))
    if reader.binary.n_bytes != n_bytes:
        raise InputError(f"{path} is not the file that was opened. Open it again.")
    return reader


@lru_cache(maxsize=4)
def _open_unchanged(path: Path, ms_level: int | None, changed: tuple[int, ...]) -> ImzmlReader:
    reader = ImzmlReader(path, partial=True, ms_level=ms_level)  # the client has checked it
    reader.keep_open(False)  # or an idle worker would hold the file after its sender closed it
    return reader
