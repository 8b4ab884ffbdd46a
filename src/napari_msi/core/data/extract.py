"""`extract_features`: from raw spectra to one table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import row_chunks, run_chunks
from napari_msi.core.base.cluster import active_client, map_tasks
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.scratch import large_array
from napari_msi.core.data.describe import describe
from napari_msi.core.data.features import Features
from napari_msi.core.data.masks import Mask, kept_pixels
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels import Pixels
from napari_msi.core.data.recipe import Recipe, find_peaks, find_tolerance, given_tolerance
from napari_msi.core.data.section import Section
from napari_msi.core.data.study import Study
from napari_msi.core.spectra.matching import merge_peaks, typical_offset
from napari_msi.core.spectra.norms import factors, typical_norm
from napari_msi.core.spectra.peaks import separate_windows
from napari_msi.core.spectra.sums import bin_edges

_Piece = tuple[Section, np.ndarray, float]  # rows of a section, and the points across its peaks
_VALUES_PER_TASK = 4_000_000


def extract_features(
    source: Section | Study,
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
    given = "axis" if axis is not None else "peaks" if peaks is not None else None
    return follow_recipe(recipe, source, rows, report.part(0.4, 1), mask=mask, given=given)


def as_sections(source: Section | Study) -> dict[str, Section]:
    if isinstance(source, Study):
        return dict(source.sections)
    if not isinstance(source, Section):
        raise InputError(
            f"Features come from a Section or a Study, not from a {type(source).__name__}. "
            "Open the file with open_imzml or open_study first."
        )
    return {source.name: source}


def select_rows(
    sections: Mapping[str, Section], mask: Mask, progress: Progress
) -> dict[str, np.ndarray]:
    """The spectra of each section that a mask keeps."""
    if mask is None:
        return {name: np.arange(len(section)) for name, section in sections.items()}
    if isinstance(mask, str):
        if mask != "tissue":
            raise InputError(f'mask is {mask!r}. Give a boolean image, or "tissue" to detect it.')
        tasks = [(section,) for section in sections.values()]
        found = map_tasks(_tissue_image, tasks, progress, "Finding the tissue")
        mask = dict(zip(sections, found, strict=True))
    grids = {name: section._grid for name, section in sections.items()}
    files = {name: section.path for name, section in sections.items()}
    rows = {name: np.flatnonzero(kept) for name, kept in kept_pixels(mask, grids, files).items()}
    for name in sections:
        if not len(rows[name]):
            raise InputError(f"The mask keeps no measured pixel of {files[name]}. Widen it.")
    return rows


def follow_recipe(
    recipe: Recipe,
    source: Section | Study,
    rows: Mapping[str, np.ndarray],
    progress: Progress,
    *,
    mask: Mask,
    given: str | None,
) -> Features:
    """`mask` and `given`, which says where the m/z values came from, are only recorded."""
    sections = as_sections(source)
    layout = Pixels({name: section._grid.subset(rows[name]) for name, section in sections.items()})
    table = large_array((len(layout), len(recipe.mz)))
    tasks = [(section, rows[name]) for name, section in sections.items()]
    widths = map_tasks(recipe.needed_width, tasks, progress.part(0, 0), "Measuring peaks")
    pieces = [(*task, width) for task, width in zip(tasks, widths, strict=True)]
    fill = _fill_on_cluster if active_client() else _fill_here
    norms = np.concatenate(list(fill(recipe, pieces, table, progress.part(0, 0.85))))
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
    files = {name: str(section.path) for name, section in sections.items()}
    mask = mask if mask is None or isinstance(mask, str) else "given"
    made = record("extract_features", files, **asdict(recipe.options), mask=mask, given=given)
    made["inputs"] = {name: describe(section) for name, section in sections.items()}
    made["doubts"] = [f"{s.path}: {doubt}" for s in sections.values() for doubt in s._doubts]
    if isinstance(source, Study):
        made["study"] = {"name": source.name, "summary": source.summary(), **source._steps}
    return Features(table, layout, recipe, made, getattr(source, "design", None), source.drift)


def _tissue_image(section: Section, progress: Progress) -> np.ndarray:
    from napari_msi.core.data.tissue import find_tissue

    return section._grid.image(
        find_tissue(extract_features(section, normalize=None, progress=progress))
    )


def _fill_here(
    recipe: Recipe, pieces: list[_Piece], table: np.ndarray, progress: Progress
) -> Iterator[np.ndarray]:
    for (section, rows, width), report in zip(pieces, progress.split(len(pieces)), strict=True):
        yield recipe.fill(section, rows, width, table[: len(rows)], report)
        table = table[len(rows) :]


def _fill_on_cluster(
    recipe: Recipe, pieces: list[_Piece], table: np.ndarray, progress: Progress
) -> Iterator[np.ndarray]:
    tasks = [
        (recipe, section, rows[chunk], width)
        for section, rows, width in pieces
        for chunk in row_chunks(len(rows), len(recipe.mz), _VALUES_PER_TASK)
    ]
    for block, norms in map_tasks(_filled_block, tasks, progress, "Extracting features"):
        table[: len(block)], table = block, table[len(block) :]
        yield norms


def _filled_block(
    recipe: Recipe, section: Section, rows: np.ndarray, width: float, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    block = np.zeros((len(rows), len(recipe.mz)), np.float32)
    return block, recipe.fill(section, rows, width, block, progress)


def as_mz(name: str, values: ArrayLike, least: int) -> np.ndarray:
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
    tasks = [(section, rows[name]) for name, section in sections.items()]
    first_section, *others = sections.values()
    where = f"{first_section.path}" + f" and {len(others)} more" * bool(others)
    given = given_tolerance(options)
    if axis is not None:
        mz = as_mz("axis", axis, 2)
        low, high = bin_edges(mz)
    elif peaks is not None and given is not None:
        mz = as_mz("peaks", peaks, 1)
        low, high = mz - given(mz), mz + given(mz)
    elif peaks is not None:
        # The user's masses are seldom the measured ones to the last digit.
        mz = as_mz("peaks", peaks, 1)
        widths = map_tasks(find_tolerance, tasks, progress, "Measuring peaks")
        tolerance = np.median([width(mz) for width in widths], axis=0)
        low, high = separate_windows(mz, np.maximum(tolerance, defaults.PPM * 1e-6 * mz))
    else:
        lists = list(
            map_tasks(find_peaks, [(*t, options) for t in tasks], progress, "Finding peaks")
        )
        if first_section.drift is None and (offset := typical_offset(lists)):
            warn(
                f"{where} differ by about {offset:.0f} ppm in m/z, which splits an ion into "
                "several features. Align the study first."
            )
        found = merge_peaks(lists)
        mz = found.mz
        low, high = separate_windows(mz, found.tolerance if given is None else given(mz))
    first, last = options.mz_range or (0, np.inf)
    kept = (first <= mz) & (mz <= last)
    if not kept.any():
        span = f" from m/z {first:g} to {last:g}" if options.mz_range else ""
        raise InputError(
            f"{where} has no peaks{span}. Check the mean spectrum, then widen mz_range, "
            "lower snr or min_frequency, or give the m/z values as peaks or axis."
        )
    return Recipe(mz[kept], low[kept], high[kept], axis is not None, options)
