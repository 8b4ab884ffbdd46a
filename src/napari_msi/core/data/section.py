"""One imaged section, read from its imzML file as needed."""

from __future__ import annotations

import copy
import math
import operator
import os
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from napari_msi.core.base import defaults
from napari_msi.core.base.batch import Batch
from napari_msi.core.base.chunks import map_chunks, spread_sample
from napari_msi.core.base.errors import InputError, require_choice, require_positive, warn
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.data.grid import MAX_GRID_PIXELS, Grid
from napari_msi.core.imzml.files import find_binary, find_header
from napari_msi.core.imzml.reader import ImzmlReader
from napari_msi.core.spectra.kind import is_profile
from napari_msi.core.spectra.warp import Warp

if TYPE_CHECKING:
    import pandas as pd

Result = TypeVar("Result")


def open_imzml(
    path: str | os.PathLike[str],
    *,
    partial: bool = False,
    progress: ProgressCallback | None = None,
) -> Section:
    """Open an .imzML file, or the one beside an .ibd. Only the header is read.

    `partial=True` salvages the complete spectra of a file that was cut short.
    """
    section = Section(ImzmlReader(path, partial=partial, progress=Progress(progress)))
    for doubt in section._doubts:
        warn(f"{section.path}: {doubt}")
    return section


class Section:
    """A spectrum at each measured pixel. Made by `open_imzml`; safe to share between threads."""

    def __init__(self, reader: ImzmlReader) -> None:
        self._reader = reader
        self._grid = Grid.around(reader.index.coordinates, reader.metadata.pixel_size)
        self._grid.coordinates.flags.writeable = False
        if math.prod(self.shape) > MAX_GRID_PIXELS:
            raise InputError(
                f"{self.path}: its positions span a grid of {' × '.join(map(str, self.shape))} "
                f"pixels, above the limit of {MAX_GRID_PIXELS:,}. Check that positions are pixel "
                "indices, not stage coordinates, and export distant regions as separate files."
            )
        self._doubts = list(reader.doubts)
        if self._grid.n_repeated:
            self._doubts.append(
                f"{self._grid.n_repeated:,} of its spectra repeat the position of another. "
                "All are kept, and images show their mean."
            )
        self._warp = Warp()
        self._drift: pd.DataFrame | None = None
        self._norms: dict[str, np.ndarray] = {}
        self._peaks: dict[Any, Any] = {}  # of all spectra, on the file's scale, by their options
        self._range: tuple[float, float] | None = None
        self._mean: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self._grid)

    def __repr__(self) -> str:
        return f"<Section {self.name!r}: {len(self):,} spectra, shape {self.shape}>"

    def __copy__(self) -> Section:
        other = object.__new__(Section)
        other.__dict__.update(self.__dict__)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the path, not the spectra."""
        return _reopen, (self.path, self._reader.binary._stamp[0], self._warp, self._drift)

    @property
    def drift(self) -> pd.DataFrame | None:
        """After `align`, a row per landmark: mz, and its offset in ppm before and after."""
        return self._drift

    @property
    def path(self) -> Path:
        return self._reader.path

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def coordinates(self) -> np.ndarray:
        """Spectra × 3: x, y and z, as in the file."""
        return self._grid.coordinates

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns of the box round the measured pixels, planes first if several."""
        return self._grid.shape

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """Height and width of a pixel in µm, if the file gives them."""
        return self._grid.pixel_size

    @property
    def polarity(self) -> str | None:
        """One of "positive", "negative" and "mixed", if the file says."""
        return self._reader.metadata.polarity

    @cached_property
    def is_profile(self) -> bool:
        """Whether the spectra are profiles, not centroids, judged from the data."""
        return is_profile(self._examples(), self._reader.metadata.declared_kind)

    def spectrum(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The m/z values, ascending, and the intensities of one spectrum."""
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self.path} has {len(self):,} spectra, and none at index {index}.")
        mz, intensity = self._reader.binary.spectrum(index % len(self))
        return self._warp(mz), intensity

    def tic_image(self, *, progress: ProgressCallback | None = None) -> np.ndarray:
        """Each pixel's total intensity; NaN where nothing was measured."""
        return self._grid.image(self._norm("tic", Progress(progress)))

    def ion_image(
        self,
        mz: float,
        ppm: float | None = None,
        da: float | None = None,
        *,
        normalize: str | None = None,
        progress: ProgressCallback | None = None,
    ) -> np.ndarray:
        """The intensity within ± `ppm` or ± `da` of `mz`; NaN where nothing was measured.

        Without either, the tolerance is 10 ppm. `normalize` is "tic", "rms", "median" or None.
        """
        from napari_msi.core.spectra.norms import factors, typical_norm

        require_positive("mz", mz)
        require_choice("normalize", normalize, defaults.NORMALIZATIONS)
        if ppm is not None and da is not None:
            raise InputError("Both ppm and da are given. Give the tolerance as one of them.")
        ppm = defaults.PPM if ppm is None else ppm
        require_positive(*(("ppm", ppm) if da is None else ("da", da)), or_zero=True)
        mz = float(mz)
        tolerance = mz * ppm * 1e-6 if da is None else float(da)
        report = Progress(progress)
        low, high = self._warp.inverse(np.array([mz - tolerance, mz + tolerance])).tolist()
        sums = self._reader.sum_window(low, high, report.part(0, 0.5))
        if normalize is not None:
            norms = self._norm(normalize, report.part(0.5, 1))
            sums *= factors(norms, typical_norm(norms))
        report(1, "Reading the ion")
        return self._grid.image(sums)

    def mean_spectrum(
        self, *, progress: ProgressCallback | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The m/z values and the mean intensity over all spectra.

        Spectra without a common axis get one: profiles are interpolated at their own spacing,
        and centroids are summed in bins of 5 ppm.
        """
        if self._mean is None:
            self._mean = self._mean_of(np.arange(len(self)), Progress(progress))
        return self._warp(self._mean[0].copy()), self._mean[1].copy()

    def _warped(self, warp: Warp, drift: pd.DataFrame) -> Section:
        """This section on another m/z scale. The methods below still work on the file's own."""
        other = copy.copy(self)
        other._warp, other._drift = self._warp.then(warp), drift
        return other

    def _examples(self, size: int = 12) -> list[tuple[np.ndarray, np.ndarray]]:
        filled = np.flatnonzero(self._reader.index.count)
        return [
            self._reader.binary.spectrum(row) for row in filled[spread_sample(len(filled), size)]
        ]

    def _map(
        self,
        work: Callable[[np.ndarray, Batch], Result],
        rows: np.ndarray | None = None,
        progress: Progress = SILENT,
        stage: str = "Reading spectra",
        least_width: int = 1,
    ) -> Iterator[Result]:
        """`work(rows, batch)` over runs of spectra, on threads and in order."""
        self._reader.binary.plain(progress.part(0, 0))
        _ = self._reader.shared_axis  # settled once, not by every thread
        batches = self._reader.batches(rows, least_width)
        return map_chunks(lambda run: work(run, self._reader.read(run)), batches, progress, stage)

    def _norm(self, method: str, progress: Progress = SILENT) -> np.ndarray:
        from napari_msi.core.spectra.norms import norms

        def measure(_: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
            return norms(batch, method), batch.ends

        if method not in self._norms:
            values, ends = map(
                np.concatenate, zip(*self._map(measure, None, progress), strict=True)
            )
            self._range = (float(ends.min()), float(ends.max())) if len(ends) else (1.0, 1.0)
            self._norms[method] = values
        return self._norms[method]

    def _mz_range(self, progress: Progress = SILENT) -> tuple[float, float]:
        if self._range is None:
            self._norm("tic", progress)
        assert self._range is not None
        return self._range

    def _profile_axis(self, progress: Progress = SILENT) -> np.ndarray:
        from napari_msi.core.spectra.mean import profile_axis

        shared = self._reader.shared_axis
        if shared is not None:
            return shared
        return profile_axis(self._examples(), *self._mz_range(progress))

    def _map_on_axis(
        self,
        work: Callable[[np.ndarray], Result],
        axis: np.ndarray,
        rows: np.ndarray,
        progress: Progress,
        stage: str,
    ) -> Iterator[Result]:
        """`work(spectra × axis)` over runs of profiles."""
        from napari_msi.core.spectra.sums import interpolate

        def on_axis(_: np.ndarray, batch: Batch) -> Result:
            if batch.shared and np.array_equal(batch.mz, axis):
                return work(batch.table)
            table = np.empty((len(batch), len(axis)))
            interpolate(batch, axis, table)
            return work(table)

        return self._map(on_axis, rows, progress, stage, len(axis))

    def _mean_of(self, rows: np.ndarray, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        from napari_msi.core.spectra.mean import CentroidSum
        from napari_msi.core.spectra.sums import add_interpolated

        stage, first, rest = "Averaging spectra", progress.part(0, 0.3), progress.part(0.3, 1)
        if self._reader.shared_axis is not None or self.is_profile:
            axis = self._profile_axis(first)

            def total_of(_: np.ndarray, batch: Batch) -> np.ndarray:
                total = np.zeros(len(axis))
                add_interpolated(batch, axis, total)
                return total

            totals = self._map(total_of, rows, rest, stage)
            return axis, sum(totals, np.zeros(len(axis))) / len(rows)
        mz_range, by_thread = self._mz_range(first), dict[int, CentroidSum]()

        def add(_: np.ndarray, batch: Batch) -> None:
            if (thread := threading.get_ident()) not in by_thread:
                by_thread[thread] = CentroidSum(*mz_range)
            by_thread[thread].add(batch)

        list(self._map(add, rows, rest, stage))
        one, *others = by_thread.values()
        mz, total = one.merged(others)
        return mz, total / len(rows)


def _reopen(path: Path, n_bytes: int, warp: Warp, drift: pd.DataFrame | None) -> Section:
    changed = tuple(file.stat().st_mtime_ns for file in (find_header(path), find_binary(path)))
    section = copy.copy(_open_unchanged(path, changed))
    if section._reader.binary._stamp[0] != n_bytes:
        raise InputError(f"{path} is not the file that was opened. Open it again.")
    section._warp, section._drift = warp, drift
    return section


@lru_cache(maxsize=4)
def _open_unchanged(path: Path, changed: tuple[int, ...]) -> Section:
    return Section(ImzmlReader(path, partial=True))  # whoever sent it has already accepted it
