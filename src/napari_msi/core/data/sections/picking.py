"""From a section to its list of peaks, by the kind of its spectra."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.sections.mobility import find_ions
from napari_msi.core.data.sections.spectra import Spectra, map_spectra
from napari_msi.core.data.sections.survey import survey_of
from napari_msi.core.spectra import profile_peaks, sums
from napari_msi.core.spectra.centroid_peaks import pick_centroid_peaks
from napari_msi.core.spectra.drift import join_split_peaks
from napari_msi.core.spectra.lobes import find_lobes
from napari_msi.core.spectra.peaks import Peaks, Width, nearest, separate_windows
from napari_msi.core.spectra.profile_shape import ProfileShape
from napari_msi.core.spectra.scatter import REACH, PooledCentroids, Scatter

# Enough spectra to meet an ion of one pixel in a hundred many times, within a budget of points.
_SAMPLE_SPECTRA = (2000, 5000)
_PROFILE_POINTS, _CENTROID_POINTS, _MOST_CENTROIDS = 100_000_000, 4_000_000, 12_000_000
_COMPARED_SPECTRA = 400
_TOP = 0.4  # in peak widths: holds a lobe's top, and none of its peak's flank
_STAGE = "Finding peaks"


def find_peaks(
    section: Spectra, rows: np.ndarray, options: FeatureOptions, progress: Progress
) -> Peaks:
    """A section's peaks, on its own m/z scale. They are kept, since several steps need them."""
    if section.has_mobility:
        return find_ions(section, rows, options, progress).summed()
    if section.part_of is not None:
        section, rows = section.run, np.arange(len(section.run))
    key = _key(options)

    def pick() -> list[np.ndarray]:
        found = _find(section, rows, options, progress)
        return [found.mz, found.tolerance, np.array([found.n_lobes])]

    def recall() -> Peaks:
        mz, tolerance, (n_lobes,) = section.cached((key, rows), pick, progress)
        return Peaks(mz, tolerance, int(n_lobes))

    peaks = section.once(key, recall) if len(rows) == len(section) else recall()
    return replace(peaks, mz=section.warp(peaks.mz))


def peaks_of_each(
    sections: Mapping[str, Spectra], options: FeatureOptions, progress: Progress, stage: str
) -> list[Peaks]:
    """The peaks of whole sections. Those that are known already are not sought on a cluster."""
    tasks = {name: (one, np.arange(len(one)), options) for name, one in sections.items()}
    new = {name: task for name, task in tasks.items() if not task[0].run.knows(_key(options))}
    found = dict(zip(new, map_spectra(find_peaks, [*new.values()], progress, stage), strict=True))
    return [found[n] if n in new else find_peaks(*task, SILENT) for n, task in tasks.items()]


def _key(options: FeatureOptions) -> tuple[object, ...]:
    return "peaks", options.ppm, options.da, options.snr, options.min_frequency, options.side_lobes


def given_tolerance(options: FeatureOptions) -> Width | None:
    if options.ppm is not None:
        return Width(options.ppm * 1e-6)
    return None if options.da is None else Width(options.da, exponent=0)


def _find(section: Spectra, rows: np.ndarray, options: FeatureOptions, progress: Progress) -> Peaks:
    survey, picking = survey_of(section, progress.part(0, 0.2)), progress.part(0.2, 0.9)
    given = given_tolerance(options)
    if survey.shape is not None:
        rows = section.sample(_PROFILE_POINTS, _SAMPLE_SPECTRA, rows)
        leveller = profile_peaks.Leveller(section.profile_axis(), survey.shape)
        levelled = section.map_on_axis(leveller, leveller.axis, rows, picking, _STAGE)
        size = len(rows), len(leveller.axis)
        summary = profile_peaks.Summary.of(levelled, *size, options.min_frequency)
        peaks = profile_peaks.pick_profile_peaks(summary, leveller, options.snr)
    elif (scatter := survey.scatter) is not None:
        rows = section.sample(_CENTROID_POINTS, _SAMPLE_SPECTRA, rows)
        rows = section.sample(_MOST_CENTROIDS, (50, len(rows)), rows)
        blocks = section.map(lambda _, block: block, rows, picking, _STAGE)
        pool = PooledCentroids.of(blocks, scatter.tolerance if scatter.is_repeated else None)
        scatter = scatter if given is None else Scatter(given.times(1 / REACH))
        peaks = pick_centroid_peaks(pool, scatter, options.min_frequency)
    elif survey.columns is not None and survey.mz_range is not None:
        return _frequent_columns(section, rows, survey.columns, options, picking)
    else:
        return Peaks(np.zeros(0), np.zeros(0))
    if len(peaks.mz) < 2:
        return peaks
    n_found = len(peaks.mz)
    if not options.side_lobes:
        peaks = _without_lobes(section, rows, peaks, survey.shape, progress.part(0.9, 0.95))
    n_lobes = n_found - len(peaks.mz)
    if given is None:
        table = _measure(section, rows, peaks, progress.part(0.95, 1))
        peaks = join_split_peaks(peaks, table, is_profile=section.is_profile)
    return replace(peaks, n_lobes=n_lobes)


def _without_lobes(
    section: Spectra, rows: np.ndarray, peaks: Peaks, shape: ProfileShape | None, progress: Progress
) -> Peaks:
    tops = peaks
    if shape is not None:
        if not len(shape.ripples):
            return peaks
        # First lobes that were not picked still tell of the later ones.
        gap = np.abs(peaks.mz[nearest(peaks.mz, shape.ripples)] - shape.ripples)
        mz = np.union1d(peaks.mz, shape.ripples[gap > _TOP * shape.fwhm(shape.ripples)])
        tops = Peaks(mz, _TOP * shape.fwhm(mz))
    heights = _measure(section, rows, tops, progress, reduce=sums.highest_in_windows)
    kept = ~np.isin(peaks.mz, tops.mz[find_lobes(tops.mz, heights)])
    mz, tolerance, lobes = peaks.mz[kept], peaks.tolerance[kept], peaks.mz[~kept]
    if shape is None and len(lobes):  # a lobe's centroids must not fall to its neighbour
        tolerance = np.minimum(tolerance, np.abs(lobes[nearest(lobes, mz)] - mz) / 2)
    return Peaks(mz, tolerance)


def _frequent_columns(
    section: Spectra, rows: np.ndarray, columns: Peaks, options: FeatureOptions, progress: Progress
) -> Peaks:
    """A table's columns as peaks. All are kept, unless the user has set `min_frequency`."""
    if options.min_frequency == FeatureOptions.min_frequency:
        return columns
    table = _measure(section, rows, columns, progress, _SAMPLE_SPECTRA[1])
    is_kept = (table > 0).mean(axis=0) >= options.min_frequency
    return Peaks(columns.mz[is_kept], columns.tolerance[is_kept])


def _measure(
    section: Spectra,
    rows: np.ndarray,
    peaks: Peaks,
    progress: Progress,
    n_spectra: int = _COMPARED_SPECTRA,
    reduce: Callable[[Block, np.ndarray, np.ndarray, np.ndarray], None] = sums.sum_windows,
) -> np.ndarray:
    """Spectra × peaks, for a sample of the rows."""
    low, high = separate_windows(peaks.mz, peaks.tolerance)

    def measure(_: np.ndarray, block: Block) -> np.ndarray:
        table = np.empty((len(block), len(low)), np.float32)
        reduce(block, low, high, table)
        return table

    rows = rows[spread_sample(len(rows), min(n_spectra, _MOST_CENTROIDS // len(low) + 1))]
    return np.concatenate(list(section.map(measure, rows, progress, _STAGE, len(low))))
