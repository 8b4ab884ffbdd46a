"""How a spectrum becomes a row of features, and how that is worked out from a section."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from napari_msi.core.base.batch import Batch
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.section import Section
from napari_msi.core.spectra import centroid_peaks, profile_peaks, sums
from napari_msi.core.spectra.conditioning import condition
from napari_msi.core.spectra.drift import join_split_peaks
from napari_msi.core.spectra.norms import norms
from napari_msi.core.spectra.peaks import Peaks, Width, separate_windows

# Enough spectra to meet an ion of one pixel in a hundred many times, within a budget of points.
_SAMPLE_SPECTRA = (2000, 5000)
_SAMPLE_POINTS = {"profile": 100_000_000, "centroid": 4_000_000}
_MOST_CENTROIDS = 12_000_000
_JUMP_SPECTRA = 400


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to give another section the same features, in the same units."""

    mz: np.ndarray
    low: np.ndarray  # each feature's window
    high: np.ndarray
    is_grid: bool  # profiles are then interpolated at `mz`, not summed in the windows
    options: FeatureOptions
    typical_norm: float | None = None  # unknown until the first section has been read

    def needed_width(self, section: Section, rows: np.ndarray, progress: Progress) -> float:
        """The points across a peak, if profiles are to be cleaned; else zero."""
        cleans = section.is_profile and (self.options.baseline or self.options.smooth)
        return Survey(section, rows).points_per_width(progress) if cleans else 0

    def fill(
        self,
        section: Section,
        rows: np.ndarray,
        points_per_width: float,
        out: np.ndarray,
        progress: Progress,
    ) -> np.ndarray:
        """Write the features of `rows`, not yet normalised, and return each row's norm."""
        options, is_profile, cleans = self.options, section.is_profile, bool(points_per_width)
        mz, low, high = map(section._warp.inverse, (self.mz, self.low, self.high))

        def fill_run(run: np.ndarray, batch: Batch) -> np.ndarray:
            if cleans:
                batch = condition(
                    batch, points_per_width, smooth=options.smooth, baseline=options.baseline
                )
            start = np.searchsorted(rows, run[0])
            block = np.asarray(out[start : start + len(run)])
            if self.is_grid and is_profile:
                sums.interpolate(batch, mz, block)
            else:
                sums.sum_windows(batch, low, high, block)
            if options.baseline:  # after summing, so that noise cancels first
                np.maximum(block, 0, out=block)
            if cleans and options.baseline:  # else a blank pixel's total is near zero, or below
                batch = replace(batch, intensity=np.maximum(batch.intensity, 0))
            return norms(batch, options.normalize) if options.normalize else np.ones(len(run))

        runs = section._map(fill_run, rows, progress, "Extracting features", len(self.mz))
        return np.concatenate(list(runs))


class Survey:
    """What a sample of a section's spectra says about its peaks."""

    def __init__(self, section: Section, rows: np.ndarray) -> None:
        self._section = section
        points = max(float(section._reader.index.count[rows].mean()), 1)
        budget = _SAMPLE_POINTS["profile" if section.is_profile else "centroid"]
        size = int(np.clip(budget / points, *_SAMPLE_SPECTRA))
        if not section.is_profile:
            size = min(size, max(int(_MOST_CENTROIDS / points), 50))
        self._rows = rows[spread_sample(len(rows), size)]

    def tolerance(self, progress: Progress) -> Width:
        if self._section.is_profile:
            return self._leveller(progress).fwhm
        return centroid_peaks.estimate_tolerance(self._pool(progress))

    def points_per_width(self, progress: Progress) -> float:
        return float(np.median(self._leveller(progress).points_per_width))

    def peaks(self, options: FeatureOptions, progress: Progress) -> Peaks:
        """On the file's m/z scale."""
        peaks = self._pick(options, progress.part(0, 0.9))
        if given_tolerance(options) or len(peaks.mz) < 2:
            return peaks
        low, high = separate_windows(peaks.mz, peaks.tolerance)

        def measure(_: np.ndarray, batch: Batch) -> np.ndarray:
            table = np.empty((len(batch), len(low)), np.float32)
            sums.sum_windows(batch, low, high, table)
            return table

        size = min(_JUMP_SPECTRA, _MOST_CENTROIDS // len(low) + 1)
        rows = self._rows[spread_sample(len(self._rows), size)]
        tables = self._section._map(measure, rows, progress.part(0.9, 1), "Finding peaks", len(low))
        return join_split_peaks(
            peaks, np.concatenate(list(tables)), is_profile=self._section.is_profile
        )

    def _pick(self, options: FeatureOptions, progress: Progress) -> Peaks:
        if not self._section.is_profile:
            pool = self._pool(progress)
            tolerance = given_tolerance(options) or centroid_peaks.estimate_tolerance(pool)
            return centroid_peaks.pick_centroid_peaks(pool, tolerance, options.min_frequency)
        leveller = self._leveller(progress.part(0, 0.3))
        levelled = self._section._map_on_axis(
            leveller, leveller.axis, self._rows, progress.part(0.3, 1), "Finding peaks"
        )
        summary = profile_peaks.Summary.of(
            levelled, len(self._rows), len(leveller.axis), options.min_frequency
        )
        return profile_peaks.pick_profile_peaks(summary, leveller, options.snr)

    def _pool(self, progress: Progress) -> centroid_peaks.PooledCentroids:
        batches = self._section._map(lambda _, batch: batch, self._rows, progress, "Finding peaks")
        return centroid_peaks.PooledCentroids.of(batches)

    def _leveller(self, progress: Progress) -> profile_peaks.Leveller:
        axis, mean = self._section._mean_of(self._rows, progress)
        return profile_peaks.Leveller(axis, profile_peaks.estimate_fwhm(axis, mean))


def find_peaks(
    section: Section, rows: np.ndarray, options: FeatureOptions, progress: Progress
) -> Peaks:
    """On the section's m/z scale. Alignment, tissue and features all ask, so they are kept."""
    kept = section._peaks if len(rows) == len(section) else {}
    key = options.ppm, options.da, options.snr, options.min_frequency
    if key not in kept:
        kept[key] = Survey(section, rows).peaks(options, progress)
    return Peaks(section._warp(kept[key].mz), kept[key].tolerance)


def find_tolerance(section: Section, rows: np.ndarray, progress: Progress) -> Width:
    return Survey(section, rows).tolerance(progress)


def given_tolerance(options: FeatureOptions) -> Width | None:
    if options.ppm is not None:
        return Width(options.ppm * 1e-6)
    return None if options.da is None else Width(options.da, exponent=0)
