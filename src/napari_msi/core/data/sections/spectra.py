"""A section as the other layers see it: its spectra in blocks, and what is known of them."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from napari_msi.core.base import cache
from napari_msi.core.base.block import Block, runs_of
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.parallel import map_chunks, map_tasks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.provenance import Step
from napari_msi.core.data.pixels.grid import MAX_GRID_PIXELS, Grid
from napari_msi.core.data.readers.part import PartReader
from napari_msi.core.data.readers.protocol import Reader, require_summable
from napari_msi.core.spectra.kind import Sampling, find_sampling
from napari_msi.core.spectra.peaks import Width
from napari_msi.core.spectra.warp import Warp

if TYPE_CHECKING:
    import pandas as pd

Result = TypeVar("Result")

_EXAMPLES = (12, 200)  # the fewest and most spectra from which their kind is judged
_EXAMPLE_POINTS = 200_000
_TRAVELLING = ("sampling", "survey")  # what is known, and goes to a worker with the section
_RETURNING = (*_TRAVELLING, "peaks", "inspection")


@dataclass
class Opening:
    """Whether a file was closed. A section shares it with its aligned and recalibrated copies."""

    is_closed: bool = False


class Spectra:
    """All m/z values here are on the file's own scale, which `warp` turns into the section's."""

    def __init__(self, reader: Reader) -> None:
        self.reader, self.opening = reader, Opening()
        self.where = str(reader.path or reader.name)  # what messages call it
        self.grid = Grid.around(reader.coordinates, reader.pixel_size, reader.columns)
        self.grid.coordinates.flags.writeable = False
        if math.prod(self.grid.shape) > MAX_GRID_PIXELS:
            raise InputError(
                f"{self.where}: its positions span {' × '.join(map(str, self.grid.shape))} "
                f"pixels, above the limit of {MAX_GRID_PIXELS:,}. Check that positions are pixel "
                "indices, not stage coordinates, and export distant regions as separate files."
            )
        self.warnings = list(reader.warnings)
        if self.grid.n_repeated:
            self.warnings.append(
                f"{self.grid.n_repeated:,} of its spectra repeat the position of another. "
                "All are kept, and images show their mean."
            )
        self.warp = Warp()
        self.mobility_factor = 1.0  # does for 1/K0 what `warp` does for m/z
        self.drift: pd.DataFrame | None = None
        self.given_kind: str | None = None
        self.steps: list[Step] = []  # what was done to it since it was opened
        self.uncorrected: Spectra | None = None  # before `recalibrate`
        self.part_of: tuple[Spectra, np.ndarray] | None = None  # a sample's slide, and its rows
        self._known: dict[
            tuple[Hashable, str | None], Any
        ] = {}  # what was worked out, shared with this section's copies

    def __len__(self) -> int:
        return len(self.grid)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle a file's reader as its path, with the small results that are slow to compute."""
        known = {key: value for key, value in self._known.items() if key[0] in _TRAVELLING}
        return vars(self) | {"_known": known, "grid": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        reader = state["reader"]
        grid = Grid.around(reader.coordinates, reader.pixel_size, reader.columns)
        vars(self).update(state, grid=grid)

    @property
    def is_profile(self) -> bool:
        return self.sampling.kind == "profile"

    @property
    def has_mobility(self) -> bool:
        return self.reader.mobility_range is not None

    def close(self) -> None:
        self.opening.is_closed = True
        self.reader.keep_open(False)

    def keep_open(self, is_wanted: bool) -> None:
        self.reader.keep_open(is_wanted and not self.opening.is_closed)

    def require_open(self) -> None:
        if self.opening.is_closed:
            raise InputError(
                f"{self.where} was closed, so its spectra cannot be read. Open it again, or close "
                "it later. Aligned and recalibrated sections close together with their original."
            )

    def changed(self, **attributes: object) -> Spectra:
        """A copy that shares the file, and whatever has been worked out."""
        other = object.__new__(Spectra)
        vars(other).update(vars(self), **attributes)
        return other

    def read_by(self, reader: Reader) -> Spectra:
        """The same spectra with corrected m/z values, of which nothing is known yet."""
        return self.changed(reader=reader, uncorrected=self.uncorrected or self, _known={})

    def part(self, rows: np.ndarray, name: str) -> Spectra:
        """One sample of this slide. A table's sample gets the positions that it has in the file."""
        shifts = (
            np.zeros((1, 3), int) if self.reader.stack is None else self.reader.stack.shifts[rows]
        )
        reader = PartReader(self.reader, rows, name, shifts.min(axis=0))
        grid = Grid.around(reader.coordinates, self.grid.pixel_size, reader.columns)
        return self.changed(
            reader=reader,
            grid=grid,
            where=f"{self.where} (sample {name})",
            warnings=list(self.reader.warnings),
            uncorrected=None if self.uncorrected is None else self.uncorrected.part(rows, name),
            part_of=(self, rows),
            _known={},
        )

    @property
    def run(self) -> Spectra:
        """All that was measured together. A sample has the kind, peaks and tissue of its slide."""
        if self.part_of is None:
            return self
        scales = {"warp": self.warp, "mobility_factor": self.mobility_factor}
        return self.part_of[0].changed(given_kind=self.given_kind, **scales).run

    @property
    def rows_in_run(self) -> np.ndarray | slice:
        if self.part_of is None:
            return slice(None)
        slide, rows = self.part_of
        return rows if slide.part_of is None else np.asarray(slide.rows_in_run)[rows]

    def knows(self, what: Hashable) -> bool:
        return (what, self.given_kind) in self._known

    def once(self, what: Hashable, work: Callable[[], Result]) -> Result:
        self.require_open()  # even if it is known, so that no script works only by luck
        key = what, self.given_kind
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def cached(
        self,
        question: object,
        work: Callable[[], list[np.ndarray]],
        progress: Progress,
        first: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """`work()`, or what it gave for the same spectra in an earlier run. See `cache.recall`."""
        if not (content := cache.cache_bytes() > 0 and self.reader.digest(progress.part(0, 0))):
            return work()
        key = cache.digest(content, self.given_kind, question)
        if (arrays := cache.recall(key, first)) is None:
            arrays = work()
            if self.reader.digest(progress.part(1, 1)) == content:
                cache.keep(key, arrays)
        return arrays

    @property
    def sampling(self) -> Sampling:
        if self.part_of is not None:
            return self.run.sampling
        if self.uncorrected is not None:  # the correction hides the steps on which m/z values lay
            return self.uncorrected.changed(given_kind=self.given_kind).sampling

        def find() -> Sampling:
            declared = self.reader.declared_kind
            if self.has_mobility:  # its points are pooled, whether they outline a peak or not
                return Sampling("table" if declared == "table" else "centroid")
            given = self.given_kind or (declared if self.reader.is_kind_certain else None)
            is_shared = self.reader.shared_axis is not None
            return find_sampling(self.examples(), is_shared, declared, given)

        return self.once("sampling", find)

    def sample(
        self, n_points: int, sizes: tuple[int, int], rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Rows from all over the section: as many as hold `n_points`, within `sizes`."""
        rows = np.flatnonzero(self.reader.counts) if rows is None else rows
        each = self.reader.counts[rows].sum() / max(len(rows), 1)
        return rows[spread_sample(len(rows), int(np.clip(n_points / max(each, 1), *sizes)))]

    def examples(self) -> list[tuple[np.ndarray, np.ndarray]]:
        rows = self.sample(_EXAMPLE_POINTS, _EXAMPLES)
        found = self.once("examples", lambda: list(map(self.reader.spectrum, rows)))
        for _, intensity in found:
            require_summable(intensity, self.where)
        return found

    def map(
        self,
        work: Callable[[np.ndarray, Block], Result],
        rows: np.ndarray | None = None,
        progress: Progress = SILENT,
        stage: str = "Reading spectra",
        least_width: int = 1,
    ) -> Iterator[Result]:
        """`work(rows, block)` over runs of spectra, on threads and in order."""
        self.require_open()
        self.reader.prepare(progress.part(0, 0))  # once, not by every thread
        rows = np.arange(len(self)) if rows is None else rows
        runs = runs_of(rows, self.reader.counts, least_width)

        def checked(run: np.ndarray) -> Result:
            require_summable((block := self.reader.read(run)).intensity, self.where)
            return work(run, block)

        return map_chunks(checked, runs, progress, stage)

    def with_zeros(self, block: Block, reach: int = 1) -> Block:
        """Profiles that can be interpolated, or filtered over `reach` points, across any gaps."""
        from napari_msi.core.spectra.conditioning import with_zeros

        step, is_trimmed = self.sampling.step, self.sampling.is_trimmed
        return with_zeros(block, step, reach) if is_trimmed and step is not None else block

    def totals(self, progress: Progress) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        """Each spectrum's total and its norm by that, and the range of all m/z values."""
        from napari_msi.core.spectra.norms import totals

        def measure() -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
            runs = self.map(lambda _, block: (*totals(block), block.ends), None, progress)
            total, norm, ends = map(np.concatenate, zip(*runs, strict=True))
            return total, norm, (float(ends.min()), float(ends.max())) if len(ends) else (1.0, 1.0)

        return self.once("totals", measure)

    def norm(self, method: str, progress: Progress = SILENT) -> np.ndarray:
        from napari_msi.core.spectra.norms import norms

        if method == "tic":
            return self.totals(progress)[1]
        runs = self.map(lambda _, block: norms(block, method), None, progress)
        return self.once(("norm", method), lambda: np.concatenate(list(runs)))

    def mz_range(self, progress: Progress = SILENT) -> tuple[float, float]:
        shared = self.reader.shared_axis
        if shared is not None and len(shared):
            return float(shared[0]), float(shared[-1])
        return self.totals(progress)[2]

    def profile_axis(self, progress: Progress = SILENT) -> np.ndarray:
        """The m/z values of the profiles, if they are common and whole; else a grid as fine."""
        from napari_msi.core.spectra.mean import profile_axis

        shared, step = self.reader.shared_axis, self.sampling.step
        if self.uncorrected is not None:  # without the ends that only some spectra still reach
            axis = self.uncorrected.changed(given_kind=self.given_kind).profile_axis(progress)
            margin = 0 if self.sampling.is_trimmed else self.reader.largest_shift  # type: ignore[attr-defined]
            return axis[(axis[0] * (1 + margin) <= axis) & (axis <= axis[-1] * (1 - margin))]
        if shared is not None and not self.sampling.is_trimmed:
            return shared
        return profile_axis(step or Width(1.0, 0), *self.mz_range(progress))

    def map_on_axis(
        self,
        work: Callable[[np.ndarray], Result],
        axis: np.ndarray,
        rows: np.ndarray,
        progress: Progress,
        stage: str,
    ) -> Iterator[Result]:
        """`work(spectra × axis)` over runs of profiles."""
        from napari_msi.core.spectra.sums import interpolate

        def on_axis(_: np.ndarray, block: Block) -> Result:
            if block.shared and np.array_equal(block.mz, axis):
                return work(block.table)
            table = np.empty((len(block), len(axis)))
            interpolate(self.with_zeros(block), axis, table)
            return work(table)

        return self.map(on_axis, rows, progress, stage, len(axis))

    def mean_of(
        self, rows: np.ndarray, given_axis: np.ndarray | None, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        from napari_msi.core.spectra.mean import CentroidSum
        from napari_msi.core.spectra.sums import add_interpolated

        stage, first, rest = "Averaging spectra", progress.part(0, 0.3), progress.part(0.3, 1)
        if given_axis is not None or self.is_profile:
            axis = self.profile_axis(first) if given_axis is None else given_axis

            def total_of(_: np.ndarray, block: Block) -> np.ndarray:
                total = np.zeros(len(axis))
                is_own = axis is self.reader.shared_axis
                add_interpolated(block if is_own else self.with_zeros(block), axis, total)
                return total

            totals = self.map(total_of, rows, rest, stage)
            return axis, sum(totals, np.zeros(len(axis))) / len(rows)
        mz_range, by_thread = self.mz_range(first), dict[int, CentroidSum]()

        def add(_: np.ndarray, block: Block) -> None:
            if (thread := threading.get_ident()) not in by_thread:
                by_thread[thread] = CentroidSum(*mz_range)
            by_thread[thread].add(block)

        list(self.map(add, rows, rest, stage))
        one, *others = by_thread.values()
        mz, total = one.merged(others)
        return mz, total / len(rows)


def runs_in(sections: Mapping[str, Spectra]) -> list[Spectra]:
    """Each run once, although the samples of a slide share theirs."""
    return list({id(one.run.reader): one.run for one in sections.values()}.values())


def map_spectra(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], progress: Progress, stage: str
) -> list[Result]:
    """`map_tasks`, for tasks that begin with a section. What a worker learns of it is kept here."""
    results, answers = [], map_tasks(partial(_with_known, work), tasks, progress, stage)
    for (section, *_), (result, known) in zip(tasks, answers, strict=True):
        section.run._known.update(known)
        results.append(result)
    return results


def _with_known(
    work: Callable[..., Result], section: Spectra, *arguments: object
) -> tuple[Result, dict[tuple[Hashable, str | None], Any]]:
    result = work(section, *arguments)
    return result, {
        (what, kind): value
        for (what, kind), value in section.run._known.copy().items()
        if (what[0] if isinstance(what, tuple) else what) in _RETURNING
    }
