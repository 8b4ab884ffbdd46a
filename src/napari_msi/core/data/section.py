"""One imaged section, read from its file or its table as needed."""

from __future__ import annotations

import copy
import math
import operator
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from napari_msi.core.base import defaults
from napari_msi.core.base.batch import Batch, runs_of
from napari_msi.core.base.chunks import map_chunks, spread_sample
from napari_msi.core.base.errors import (
    InputError,
    require_choice,
    require_count,
    require_positive,
    warn,
)
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.data.grid import MAX_GRID_PIXELS, Grid
from napari_msi.core.data.reader import Reader
from napari_msi.core.imzml.reader import ImzmlReader
from napari_msi.core.spectra.kind import Sampling, find_sampling
from napari_msi.core.spectra.peaks import Width
from napari_msi.core.spectra.warp import Warp

if TYPE_CHECKING:
    import pandas as pd

    from napari_msi.core.data.survey import Survey

Result = TypeVar("Result")

_EXAMPLES = (12, 200)  # the fewest and most spectra from which their kind is judged
_EXAMPLE_POINTS = 200_000
_TRAVELLING = ("sampling", "survey")


def open_imzml(
    path: str | os.PathLike[str],
    *,
    partial: bool = False,
    ms_level: int | None = None,
    progress: ProgressCallback | None = None,
) -> Section:
    """Open an .imzML file, or the one beside an .ibd. Only the header is read.

    `partial=True` salvages the complete spectra of a file that was cut short. Of a file with
    several MS levels, only the scans of `ms_level` are used, by default those of the lowest.
    """
    if ms_level is not None:
        require_count("ms_level", ms_level)
    return opened(
        ImzmlReader(path, partial=partial, ms_level=ms_level, progress=Progress(progress))
    )


def opened(reader: Reader) -> Section:
    """A reader's section, after a warning for each doubt about it."""
    section = Section(reader)
    for doubt in section._doubts:
        warn(f"{section._where}: {doubt}")
    return section


class Section:
    """A spectrum at each measured pixel. It is safe to share between threads.

    Made by `open_imzml`, `open_table` and `from_table`.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._where = str(reader.path or reader.name)  # what messages call it
        self._grid = Grid.around(reader.coordinates, reader.pixel_size)
        self._grid.coordinates.flags.writeable = False
        if math.prod(self.shape) > MAX_GRID_PIXELS:
            raise InputError(
                f"{self._where}: its positions span a grid of {' × '.join(map(str, self.shape))} "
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
        self._given_kind: str | None = None
        self._known: dict[Any, Any] = {}  # what was worked out, shared with this section's copies

    def __len__(self) -> int:
        return len(self._grid)

    def __repr__(self) -> str:
        return f"<Section {self.name!r}: {len(self):,} spectra, shape {self.shape}>"

    def __copy__(self) -> Section:
        other = object.__new__(Section)
        other.__dict__.update(self.__dict__)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """A reader of a file travels as its path. What is small and dear to work out goes along."""
        known = {key: value for key, value in self._known.items() if key[0] in _TRAVELLING}
        state = {name: getattr(self, name) for name in ("_warp", "_drift", "_given_kind")}
        return Section, (self._reader,), state | {"_known": known}

    @property
    def drift(self) -> pd.DataFrame | None:
        """After `align`, a row per landmark: mz, and its offset in ppm before and after."""
        return self._drift

    @property
    def path(self) -> Path | None:
        """The file, unless the section was made from arrays."""
        return self._reader.path

    @property
    def name(self) -> str:
        return self._reader.name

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
        return self._reader.polarity

    @property
    def is_profile(self) -> bool:
        """Whether the spectra are profiles, not centroids, judged from the data."""
        return self._sampling.kind == "profile"

    def spectrum(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The m/z values, ascending, and the intensities of one spectrum."""
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self._where} has {len(self):,} spectra, and none at index {index}.")
        mz, intensity = self._reader.spectrum(index % len(self))
        return self._warp(mz), intensity

    def tic_image(self, *, progress: ProgressCallback | None = None) -> np.ndarray:
        """Each pixel's total intensity; NaN where nothing was measured."""
        return self._grid.image(self._totals(Progress(progress))[0])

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

        Without either, the tolerance follows from the peaks' width or the centroids' scatter, and
        is at least 10 ppm. `normalize` is "tic", "rms", "median" or None.
        """
        from napari_msi.core.spectra.norms import factors, typical_norm

        require_positive("mz", mz)
        require_choice("normalize", normalize, defaults.NORMALIZATIONS)
        if ppm is not None and da is not None:
            raise InputError("Both ppm and da are given. Give the tolerance as one of them.")
        mz, report = float(mz), Progress(progress)
        if ppm is None and da is None:
            ends = np.concatenate(self._survey(report.part(0, 0)).windows(np.array([mz])))
        else:
            require_positive(*(("ppm", ppm) if da is None else ("da", da)), or_zero=True)
            ends = mz + np.array([-1, 1]) * float(mz * ppm * 1e-6 if ppm is not None else da or 0)
        low, high = self._warp.inverse(ends).tolist()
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
        rows, shared = np.arange(len(self)), self._reader.shared_axis
        mz, mean = self._once("mean", lambda: self._mean_of(rows, shared, Progress(progress)))
        return self._warp(mz.copy()), mean.copy()

    def _warped(self, warp: Warp, drift: pd.DataFrame) -> Section:
        """This section on another m/z scale. The methods below still work on the file's own."""
        other = copy.copy(self)
        other._warp, other._drift = self._warp.then(warp), drift
        return other

    def _taken_as(self, kind: str | None) -> Section:
        """This section with the kind of its spectra as the user gives it."""
        if kind is None:
            return self
        other = copy.copy(self)
        other._given_kind = kind
        return other

    def _knows(self, what: Any) -> bool:
        return (what, self._given_kind) in self._known

    def _once(self, what: Any, work: Callable[[], Result]) -> Result:
        key = what, self._given_kind
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    @property
    def _sampling(self) -> Sampling:
        def find() -> Sampling:
            declared = self._reader.declared_kind
            given = self._given_kind or (declared if self._reader.is_kind_certain else None)
            is_shared = self._reader.shared_axis is not None
            return find_sampling(self._examples(), is_shared, declared, given)

        return self._once("sampling", find)

    def _survey(self, progress: Progress = SILENT) -> Survey:
        from napari_msi.core.data.survey import survey

        return replace(self._once("survey", lambda: survey(self, progress)), warp=self._warp)

    def _sample(self, n_points: int, sizes: tuple[int, int], rows: Any = None) -> np.ndarray:
        """Rows from all over the section: as many as hold `n_points`, within `sizes`."""
        rows = np.flatnonzero(self._reader.counts) if rows is None else rows
        each = self._reader.counts[rows].sum() / max(len(rows), 1)
        return rows[spread_sample(len(rows), int(np.clip(n_points / max(each, 1), *sizes)))]

    def _examples(self) -> list[tuple[np.ndarray, np.ndarray]]:
        rows = self._sample(_EXAMPLE_POINTS, _EXAMPLES)
        return self._once("examples", lambda: list(map(self._reader.spectrum, rows)))

    def _map(
        self,
        work: Callable[[np.ndarray, Batch], Result],
        rows: np.ndarray | None = None,
        progress: Progress = SILENT,
        stage: str = "Reading spectra",
        least_width: int = 1,
    ) -> Iterator[Result]:
        """`work(rows, batch)` over runs of spectra, on threads and in order."""
        self._reader.prepare(progress.part(0, 0))  # once, not by every thread
        rows = np.arange(len(self)) if rows is None else rows
        runs = runs_of(rows, self._reader.counts, least_width)
        return map_chunks(lambda run: work(run, self._reader.read(run)), runs, progress, stage)

    def _with_zeros(self, batch: Batch, reach: int = 1) -> Batch:
        """Profiles that can be interpolated, or filtered over `reach` points, across any gaps."""
        from napari_msi.core.spectra.conditioning import with_zeros

        step, is_trimmed = self._sampling.step, self._sampling.is_trimmed
        return with_zeros(batch, step, reach) if is_trimmed and step is not None else batch

    def _totals(self, progress: Progress) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        """Each spectrum's total and its norm by that, and the range of all m/z values."""
        from napari_msi.core.spectra.norms import totals

        def measure() -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
            runs = self._map(lambda _, batch: (*totals(batch), batch.ends), None, progress)
            total, norm, ends = map(np.concatenate, zip(*runs, strict=True))
            return total, norm, (float(ends.min()), float(ends.max())) if len(ends) else (1.0, 1.0)

        return self._once("totals", measure)

    def _norm(self, method: str, progress: Progress = SILENT) -> np.ndarray:
        from napari_msi.core.spectra.norms import norms

        if method == "tic":
            return self._totals(progress)[1]
        runs = self._map(lambda _, batch: norms(batch, method), None, progress)
        return self._once(("norm", method), lambda: np.concatenate(list(runs)))

    def _mz_range(self, progress: Progress = SILENT) -> tuple[float, float]:
        shared = self._reader.shared_axis
        if shared is not None and len(shared):
            return float(shared[0]), float(shared[-1])
        return self._totals(progress)[2]

    def _profile_axis(self, progress: Progress = SILENT) -> np.ndarray:
        """The m/z values of the profiles, if they are common and whole; else a grid as fine."""
        from napari_msi.core.spectra.mean import profile_axis

        shared, step = self._reader.shared_axis, self._sampling.step
        if shared is not None and not self._sampling.is_trimmed:
            return shared
        return profile_axis(step or Width(1.0, 0), *self._mz_range(progress))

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
            interpolate(self._with_zeros(batch), axis, table)
            return work(table)

        return self._map(on_axis, rows, progress, stage, len(axis))

    def _mean_of(
        self, rows: np.ndarray, given_axis: np.ndarray | None, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        from napari_msi.core.spectra.mean import CentroidSum
        from napari_msi.core.spectra.sums import add_interpolated

        stage, first, rest = "Averaging spectra", progress.part(0, 0.3), progress.part(0.3, 1)
        if given_axis is not None or self.is_profile:
            axis = self._profile_axis(first) if given_axis is None else given_axis

            def total_of(_: np.ndarray, batch: Batch) -> np.ndarray:
                total = np.zeros(len(axis))
                is_own = axis is self._reader.shared_axis
                add_interpolated(batch if is_own else self._with_zeros(batch), axis, total)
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
