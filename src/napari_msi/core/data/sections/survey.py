"""What a sample of a section's spectra says about the instrument: how sharp its peaks are."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from napari_msi.core.base import defaults
from napari_msi.core.base.block import Block
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.spectra.columns import are_columns, mostly_recur
from napari_msi.core.spectra.kind import Sampling
from napari_msi.core.spectra.lattice import round_step
from napari_msi.core.spectra.mobility.spread import Spread, measure_spread
from napari_msi.core.spectra.peaks import Peaks, Width, nearest, separate_windows
from napari_msi.core.spectra.scatter import PooledCentroids, Scatter, measure_scatter
from napari_msi.core.spectra.warp import Warp

if TYPE_CHECKING:
    from napari_msi.core.spectra.profile_shape import ProfileShape

# The points to read, and the fewest and most spectra: few enough to answer a click.
_PROFILE_SAMPLE = 10_000_000, (100, 2000)
_CENTROID_SAMPLE = 300_000, (100, 1000)
_MOBILITY_SAMPLE = 1_000_000, (2, 1000)
_MOST_COLUMNS = 10_000  # beyond this, a column for every stray value may fill the disk
_STAGE = "Measuring peaks"


@dataclass(frozen=True)
class Survey:
    """One of `shape`, `scatter` and `columns` is set, or with ion mobility `spread`."""

    sampling: Sampling
    tolerance: Width
    mz_range: tuple[float, float] | None  # of the sample; None if that holds no signal
    shape: ProfileShape | None = None
    scatter: Scatter | None = None
    columns: Peaks | None = None  # a table's, on the file's scale
    warp: Warp = field(default_factory=Warp)
    spread: Spread | None = None

    def windows(self, mz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where to look for ions at these m/z values, which are seldom right to the last digit."""
        reach = np.maximum(self.tolerance(mz), defaults.PPM * 1e-6 * mz)
        low, high = mz - reach, mz + reach
        # The nearest column, and no second, unless mobility tells them apart.
        if self.columns is not None and len(self.columns.mz) and self.spread is None:
            columns = self.warp(self.columns.mz)
            own = nearest(columns, mz)
            first, last = separate_windows(columns, np.full(len(columns), np.inf))
            low, high = np.maximum(low, first[own]), np.minimum(high, last[own])
        return low, high


def survey_of(section: Spectra, progress: Progress = SILENT) -> Survey:
    run = section.run
    return replace(run.once("survey", lambda: _measured(run, progress)), warp=section.warp)


def _measured(section: Spectra, progress: Progress) -> Survey:
    sampling = section.sampling
    if sampling.kind == "profile":
        return _of_profiles(section, progress)
    rows = section.sample(*(_MOBILITY_SAMPLE if section.has_mobility else _CENTROID_SAMPLE))
    if not len(rows):
        return Survey(sampling, Width(defaults.PPM * 1e-6), None)
    if section.has_mobility:
        return _of_mobility(section, rows, progress)
    pool = PooledCentroids.of(section.map(lambda _, block: block, rows, progress, _STAGE))
    seen = (float(pool.mz[0]), float(pool.mz[-1])) if len(pool.mz) else None
    mz, is_table = section.reader.shared_axis, sampling.kind == "table"
    is_open = not is_table and section.given_kind is None
    if mz is None and (is_table or (is_open and are_columns(pool, sampling.step))):
        mz, counts = _all_values(section, progress)  # a rare column may be in any spectrum
        is_table = is_table or mostly_recur(counts)
        if is_table and len(mz) > _MOST_COLUMNS and not mostly_recur(counts):
            raise InputError(
                f"{section.where} has {len(mz):,} m/z values, most of them in one spectrum only, "
                'so it is no aligned table. Give spectra="centroid", or leave spectra out.'
            )
    if mz is None or not is_table:
        scatter = measure_scatter(pool, sampling.step)
        return Survey(sampling, scatter.tolerance, seen, scatter=scatter)
    mz, sampling = np.unique(mz), replace(sampling, kind="table")
    # A column that was rounded, or is a nominal mass, stands for all that rounds to it.
    step = round_step(mz) if len(mz) > 5 else None
    least = defaults.PPM * 1e-6
    is_rounded = step is not None and step(mz[0]) / 2 > least * mz[0]
    tolerance = step.times(0.5) if step is not None and is_rounded else Width(least)
    columns = Peaks(mz, np.maximum(tolerance(mz), least * mz))
    return Survey(sampling, tolerance, seen and (float(mz[0]), float(mz[-1])), columns=columns)


def _all_values(section: Spectra, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """Every m/z value of the section, and how often it occurs."""
    runs = section.map(lambda _, b: np.unique(b.mz, return_counts=True), None, progress, _STAGE)
    values, counts = map(np.concatenate, zip(*runs, strict=True))
    mz, place = np.unique(values, return_inverse=True)
    return mz, np.bincount(place, counts)


def _of_mobility(section: Spectra, rows: np.ndarray, progress: Progress) -> Survey:
    blocks = list(section.map(lambda _, block: block, rows, progress, _STAGE))
    spread, ends = measure_spread(blocks), np.concatenate([block.ends for block in blocks])
    tolerance, columns = spread.mz.times(spread.reach), None
    if section.sampling.kind == "table":
        mz = section.reader.spectrum(rows[0])[0]
        columns = Peaks(mz, tolerance(mz))
    seen = float(ends.min()), float(ends.max())
    return Survey(section.sampling, tolerance, seen, columns=columns, spread=spread)


def _of_profiles(section: Spectra, progress: Progress) -> Survey:
    from napari_msi.core.spectra.profile_shape import measure_shape

    sampling, rows = section.sampling, section.sample(*_PROFILE_SAMPLE)
    if not len(rows):
        return Survey(sampling, Width(defaults.PPM * 1e-6), None)
    axis, mean = section.mean_of(rows, None, progress)
    # Where zeros were left out, the spectra come down to zero, so they have no baseline.
    examples = None if sampling.is_trimmed else Block.of(section.examples()[::4])
    shape = measure_shape(axis, mean, examples, sampling.is_counts)
    seen = (float(axis[0]), float(axis[-1])) if mean.any() else None
    return Survey(sampling, shape.fwhm, seen, shape=shape)
