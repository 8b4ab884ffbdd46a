"""The reader of Bruker timsTOF runs. The format itself is in `core/timstof`."""

from __future__ import annotations

import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.cache import digest
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.readers import fleximaging
from napari_msi.core.data.readers.protocol import Bound, ReadOptions
from napari_msi.core.data.readers.stacked import find_stack
from napari_msi.core.tables.peak_table import pixel_columns
from napari_msi.core.timstof.blocks import BlockFile
from napari_msi.core.timstof.database import COPY_AGAIN
from napari_msi.core.timstof.frames import Run, binary_of, read_run

if TYPE_CHECKING:
    from napari_msi.core.timstof.spectra import Decoder

SUFFIXES = (".d", ".tdf", ".tsf", ".tdf_bin", ".tsf_bin", ".mis")
_DATABASES = ("analysis.tdf", "analysis.tsf")
_SAME_RASTER = 0.05  # a region of a few pixels gives its step no better


def content(path: Path) -> str | None:
    return "section" if path.suffix.lower() in SUFFIXES or run_of(path) else None


def run_of(path: Path) -> Path | None:
    """The timsTOF run that this is, lies in, or is the imaging sequence of."""
    folders = [path, path.parent] if path.suffix.lower() in SUFFIXES else [path]
    folders += [folder for folder in path.parents if folder.suffix.lower() == ".d"]
    if path.suffix.lower() == ".mis" and len(beside := fleximaging.runs_beside(path)) == 1:
        folders += beside
    names = [name + ending for name in _DATABASES for ending in ("", "_bin")]
    return next((run for run in folders if any((run / name).is_file() for name in names)), None)


def open(path: Path, options: ReadOptions, progress: Progress) -> TimstofReader:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check its name and its folder.")
    if options.positions is not None:
        raise InputError(f"{path} has its own positions. Leave out {options.positions}.")
    if (folder := run_of(path) or path).suffix.lower() == ".mis":
        raise InputError(
            f"{path} holds no spectra, and no timsTOF run named {path.stem}.d lies beside it. Open "
            "the run's .d folder. For another instrument, export imzML from flexImaging."
        )
    if folder.is_file():
        raise InputError(
            f"{path} is not in its run. Put it back into its .d folder, and open that."
        )
    databases = [folder / name for name in _DATABASES if (folder / name).is_file()]
    if not databases:
        raise InputError(f"{folder} has no analysis.tdf or analysis.tsf. {COPY_AGAIN}")
    progress(0, "Reading the frames")
    database = max(databases, key=lambda file: binary_of(file).is_file())
    run = read_run(database, partial=options.partial, ms_level=options.ms_level)
    progress(1, "Reading the frames")
    reader = TimstofReader(database, run, options)
    return reader.profiles() if run.metadata.get("HasLineSpectra") == "0" else reader


class TimstofReader:
    """Opening reads the database alone. numba loads when spectra are first read."""

    shared_axis = None
    declared_kind: str | None = "centroid"
    is_kind_certain = True

    def __init__(self, database: Path, run: Run, options: ReadOptions) -> None:
        self.path, self.name, self.run = database.parent, database.parent.stem, run
        self.warnings, self.notes = list(run.warnings), list[str]()
        self.polarity, self.instrument = run.polarity, run.metadata.get("InstrumentName") or None
        self.counts, self.storage = run.frames.counts, [database.suffix[1:].upper()]
        given = {"partial": options.partial, "ms_level": options.ms_level}
        self.opened_by: tuple[str, Options] = "open_section", {k: v for k, v in given.items() if v}
        is_open = run.metadata.get("ClosedProperly") == "0"
        self._file = BlockFile(binary_of(database), may_grow=is_open)
        self.mobility_range: tuple[float, float] | None = None
        if (scans := run.frames.scans) is not None:
            self.mobility_range = float(scans.mobilities.min()), float(scans.mobilities.max())
        self.coordinates = np.column_stack([run.positions, np.ones(len(self.counts), np.int64)])
        self.pixel_size = self._pixel_size()
        numbers, own = np.unique(run.regions, return_inverse=True)
        self.sequence = fleximaging.sequence_beside(self.path, run, self.warnings)
        names = fleximaging.region_names(self.sequence, numbers)
        self.columns = pixel_columns([("region", np.array(names, object)[own])])
        self.stack = find_stack(self.coordinates, self.columns) if len(numbers) > 1 else None
        if self.stack is not None:
            self.coordinates += self.stack.shifts
            self.notes.append("its regions' positions overlap, so they were laid side by side.")

    def __getstate__(self) -> dict[str, object]:
        """Another process gets the frames as they were listed, since a run may have grown."""
        return {name: value for name, value in vars(self).items() if name != "_decoder"}

    def _pixel_size(self) -> tuple[float, float] | None:
        """The stage's travel for each step of the raster, fitted since single steps jitter."""
        run = self.run
        own = np.unique(run.regions, return_inverse=True)[1]
        sizes = []
        for index, stage in zip(run.positions.T[::-1], run.stage.T[::-1], strict=True):
            centred = index - (np.bincount(own, index) / np.bincount(own))[own]
            if (
                not (np.abs(stage) < 1e9).all()
                or not (spread := np.bincount(own, centred**2)).any()
            ):
                continue
            travel = np.abs(np.bincount(own, centred * stage))
            size, each = travel.sum() / spread.sum(), travel[spread > 0] / spread[spread > 0]
            if np.ptp(each) > _SAME_RASTER * size + 1:  # the stage repeats within about 1 µm
                self.warnings.append(
                    f"its regions have rasters from {each.min():.0f} to {each.max():.0f} µm, so "
                    "they are not drawn to one scale, and it has no pixel size. Do not compare "
                    "their areas or distances."
                )
                return None
            sizes += [float(f"{size:.3g}")] if size > 0.01 else []
        return (sizes[0], sizes[-1]) if sizes else None

    def profiles(self) -> TimstofReader:
        """The same run, with its profiles in place of its centroids."""
        if self.mobility_range is not None or self.run.metadata.get("HasProfileSpectra") != "1":
            raise InputError(f"{self.path} was saved without profiles. Open it without them.")
        other = copy.copy(self)
        other.declared_kind = "profile"
        other.counts = np.full(len(self.counts), self.run.frames.n_steps)
        other.opened_by = "open_section", self.opened_by[1] | {"profile": True}
        return other

    @cached_property
    def _decoder(self) -> Decoder:
        from napari_msi.core.timstof import spectra

        if self.mobility_range is not None:
            return spectra.TdfDecoder(self._file, self.run.frames)
        is_profile = self.declared_kind == "profile"
        decoder = spectra.ProfileDecoder if is_profile else spectra.CentroidDecoder
        return decoder(self._file, self.run.frames, self.counts)

    def keep_open(self, is_wanted: bool) -> None:
        """The run is never held. Its copy in the cache is."""
        if not is_wanted:
            vars(self).pop("_decoder", None)

    def prepare(self, progress: Progress) -> None:
        _ = self._decoder

    def digest(self, progress: Progress) -> str:
        spectra = self._file.digest(progress), self.run.frames, self.declared_kind
        return digest(spectra, self.coordinates, self.polarity)

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        block = self.read(np.array([row]))
        return block.mz, block.intensity

    def read(self, rows: np.ndarray) -> Block:
        return self._decoder.read(rows)

    def sum_window(
        self,
        rows: np.ndarray,
        low: Bound,
        high: Bound,
        progress: Progress = SILENT,
        mobility: tuple[float, float] | None = None,
    ) -> np.ndarray:
        ends = np.empty((2, len(rows)))
        ends[0], ends[1] = low, np.nextafter(high, np.inf)
        return self._decoder.sum_window(rows, ends, mobility, progress)
