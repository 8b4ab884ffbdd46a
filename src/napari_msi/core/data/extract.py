"""`extract_features`: from raw spectra to one table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import row_chunks, run_chunks
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.scratch import large_array
from napari_msi.core.data.features import Features
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels import Pixels
from napari_msi.core.data.recipe import Recipe, Survey, given_tolerance
from napari_msi.core.data.section import Section
from napari_msi.core.spectra.norms import factors, typical_norm
from napari_msi.core.spectra.peaks import separate_windows
from napari_msi.core.spectra.sums import bin_edges

Mask = ArrayLike | Mapping[str, ArrayLike] | str | None


def extract_features(
    source: Section,
    *,
    peaks: ArrayLike | None = None,
    axis: ArrayLike | None = None,
    normalize: str | None = FeatureOptions.normalize,
    mask: Mask = None,
    mz_range: tuple[float, float] | None = None,
    ppm: float | None = None,
    da: float | None = None,
    snr: float = FeatureOptions.snr,
    min_frequency: float = FeatureOptions.min_frequency,
    baseline: bool = FeatureOptions.baseline,
    smooth: bool = FeatureOptions.smooth,
    progress: ProgressCallback | None = None,
) -> Features:
    """Put every pixel on one m/z axis. Peaks are picked, unless `peaks` or `axis` is given.

    Parameters
    ----------
    peaks
        m/z values, each summed within the tolerance. They are sorted.
    axis
        An m/z grid. Profiles are interpolated onto it, and centroids are binned.
    normalize
        "tic", "rms", "median" or None. The norm is that of the whole spectrum, and a typical
        pixel keeps its intensities.
    mask
        The pixels to keep: a boolean image of the section's shape, a mapping of such by
        section, or "tissue" to detect them.
    mz_range
        The lowest and highest m/z to keep.
    ppm, da
        The tolerance. By default it follows from the peaks' width or the centroids' scatter.
    snr
        How far a profile peak must rise above the noise.
    min_frequency
        The share of pixels in which a rare ion must show.
    baseline, smooth
        Remove the baseline of profile spectra, or smooth them.
    """
    options = FeatureOptions(normalize, mz_range, ppm, da, snr, min_frequency, baseline, smooth)
    if peaks is not None and axis is not None:
        raise InputError("Both peaks and axis are given. Give one of them.")
    report, sections = Progress(progress), as_sections(source)
    for section in sections.values():
        if (baseline or smooth) and not section.is_profile:
            warn(f"{section.path} holds centroids, so baseline removal and smoothing were skipped.")
    rows = select_rows(sections, mask, report.part(0, 0.3))
    report = report.part(0.3, 1) if isinstance(mask, str) else report
    recipe = _plan(sections, rows, peaks, axis, options, report.part(0, 0.4))
    return follow_recipe(recipe, sections, rows, report.part(0.4, 1))


def as_sections(source: Section) -> dict[str, Section]:
    if not isinstance(source, Section):
        raise InputError(
            f"Features come from a Section, not from a {type(source).__name__}. "
            "Open the file with open_imzml first."
        )
    return {source.name: source}


def select_rows(
    sections: Mapping[str, Section], mask: Mask, progress: Progress
) -> dict[str, np.ndarray]:
    """The spectra of each section that a mask keeps."""
    if isinstance(mask, str) and mask != "tissue":
        raise InputError(f'mask is {mask!r}. Give a boolean image, or "tissue" to detect it.')
    if isinstance(mask, Mapping) and set(mask) != set(sections):
        raise InputError(
            f"The masks are named {sorted(mask)}, but the sections {sorted(sections)}. "
            "Give one mask for each section."
        )
    rows = {}
    for (name, section), report in zip(
        sections.items(), progress.split(len(sections)), strict=True
    ):
        own = mask[name] if isinstance(mask, Mapping) else mask
        if own is None:
            keep = np.ones(len(section), bool)
        elif isinstance(own, str):
            from napari_msi.core.data.tissue import find_tissue

            keep = find_tissue(extract_features(section, normalize=None, progress=report))
        else:
            keep = section._grid.sample(_as_mask(own, section))
        if not keep.any():
            raise InputError(f"The mask keeps no measured pixel of {section.path}. Widen it.")
        rows[name] = np.flatnonzero(keep)
    return rows


def follow_recipe(
    recipe: Recipe,
    sections: Mapping[str, Section],
    rows: Mapping[str, np.ndarray],
    progress: Progress,
) -> Features:
    layout = Pixels({name: section._grid.subset(rows[name]) for name, section in sections.items()})
    table = large_array((len(layout), len(recipe.mz)))
    reports = progress.part(0, 0.85).split(len(sections))
    norms = np.concatenate(
        [
            recipe.fill(section, rows[name], table[layout.rows[name]], report)
            for (name, section), report in zip(sections.items(), reports, strict=True)
        ]
    )
    if recipe.options.normalize is not None:
        typical = recipe.typical_norm or typical_norm(norms)
        recipe = replace(recipe, typical_norm=typical)
        scale = factors(norms, typical).astype(np.float32)[:, None]
        run_chunks(
            lambda part: np.multiply(table[part], scale[part], out=table[part]),
            row_chunks(*table.shape),
            progress.part(0.85, 1),
            "Normalising",
        )
    progress(1, "Extracting features")
    return Features(table, layout, recipe, {name: str(s.path) for name, s in sections.items()})


def _as_mask(mask: ArrayLike, section: Section) -> np.ndarray:
    image = np.asarray(mask)
    if image.shape != section.shape:
        raise InputError(
            f"The mask has shape {image.shape}, but {section.path} has {section.shape}. "
            "Give a boolean image of the section's shape."
        )
    if image.dtype.kind not in "biu" and not np.isin(image, (0, 1)).all():
        raise InputError(
            f"The mask for {section.path} holds values other than true and false. "
            "Threshold it first, as in `image > 100`."
        )
    return image.astype(bool)


def _as_mz(name: str, values: ArrayLike, least: int) -> np.ndarray:
    try:
        mz = np.unique(np.asarray(values, np.float64))
    except (TypeError, ValueError):
        mz = np.zeros(0)
    if len(mz) < least or not (np.isfinite(mz) & (mz > 0)).all():
        raise InputError(f"{name} must hold {least} or more m/z values, all numbers above zero.")
    return mz


def _plan(
    sections: Mapping[str, Section],
    rows: Mapping[str, np.ndarray],
    peaks: ArrayLike | None,
    axis: ArrayLike | None,
    options: FeatureOptions,
    progress: Progress,
) -> Recipe:
    ((name, section),) = sections.items()
    given = given_tolerance(options)
    if axis is not None:
        mz = _as_mz("axis", axis, 2)
        low, high = bin_edges(mz)
    elif peaks is not None and given is not None:
        mz = _as_mz("peaks", peaks, 1)
        low, high = mz - given(mz), mz + given(mz)
    elif peaks is not None:
        # The user's masses are seldom the measured ones to the last digit.
        mz = _as_mz("peaks", peaks, 1)
        tolerance = Survey(section, rows[name]).tolerance(progress)(mz)
        low, high = separate_windows(mz, np.maximum(tolerance, defaults.PPM * 1e-6 * mz))
    else:
        found = Survey(section, rows[name]).peaks(options, progress)
        mz = found.mz
        low, high = separate_windows(mz, found.tolerance if given is None else given(mz))
    first, last = options.mz_range or (0, np.inf)
    kept = (first <= mz) & (mz <= last)
    if not kept.any():
        where = f" from m/z {first:g} to {last:g}" if options.mz_range else ""
        raise InputError(
            f"{section.path} has no peaks{where}. Check the mean spectrum, then widen mz_range, "
            "lower snr or min_frequency, or give the m/z values as peaks or axis."
        )
    return Recipe(mz[kept], low[kept], high[kept], axis is not None, options)
