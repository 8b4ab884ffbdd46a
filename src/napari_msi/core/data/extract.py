"""`extract_features`: from raw spectra to one table."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.chunks import row_chunks, run_chunks
from napari_msi.core.base.cluster import active_client, map_tasks
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record, step
from napari_msi.core.base.scratch import large_array
from napari_msi.core.data.describe import describe, inferred
from napari_msi.core.data.features import Features, name_of
from napari_msi.core.data.masks import Mask, kept_pixels
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.picking import given_tolerance
from napari_msi.core.data.pixels import Pixels
from napari_msi.core.data.planning import plan, surveys_of
from napari_msi.core.data.recipe import Recipe
from napari_msi.core.data.section import Section, spectra_of
from napari_msi.core.data.spectra import Spectra
from napari_msi.core.data.study import Study, record_of
from napari_msi.core.data.survey import Survey
from napari_msi.core.spectra.norms import factors, typical_norm

_Piece = tuple[Spectra, np.ndarray, Survey]  # some rows of a section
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
    baseline: bool | None = FeatureOptions.baseline,
    smooth: bool = FeatureOptions.smooth,
    spectra: str | None = None,
    side_lobes: bool = FeatureOptions.side_lobes,
    progress: ProgressCallback | None = None,
) -> Features:
    """Put every pixel on one m/z axis. Peaks are picked, unless `peaks` or `axis` is given.

    Parameters
    ----------
    source
        A section or a study.
    peaks
        m/z values, each summed within the tolerance. They are sorted, and those outside the
        measured range are left out, with a warning.
    axis
        An m/z grid. Profiles are interpolated onto it, or averaged where it is coarser than
        their peaks. Centroids are binned.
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
    baseline
        Whether to remove the baseline of profiles. By default it is removed from peaks if it is
        high, and never from whole spectra on an `axis`.
    smooth
        Smooth profiles.
    spectra
        "profile", "centroid" or "table", in place of the kind that is inferred from the data.
    side_lobes
        Keep the side lobes of Fourier-transform peaks as features.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Features
        Pixels × m/z values.

    See Also
    --------
    embed, unmix, trace

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> len(features.mz)
    20
    """
    options = FeatureOptions(
        normalize, mz_range, ppm, da, snr, min_frequency, baseline, smooth, spectra, side_lobes
    )
    if peaks is not None and axis is not None:
        raise InputError("Both peaks and axis are given. Give one of them.")
    report, sections = Progress(progress), as_sections(source, spectra)
    for section in sections.values():
        if (baseline or smooth) and not section.is_profile:
            warn(
                f"{section.where} holds centroids, so baseline removal and smoothing were skipped."
            )
    rows = select_rows(sections, mask, report.part(0, 0.3))
    report = report.part(0.3, 1) if isinstance(mask, str) else report
    recipe, n_lobes = plan(sections, rows, peaks, axis, options, report.part(0, 0.4))
    given = "axis" if axis is not None else "peaks" if peaks is not None else None
    features = follow_recipe(recipe, source, rows, report.part(0.4, 1), mask=mask, given=given)
    if peaks is not None:
        _doubt_absent_peaks(features)
    for name, count in n_lobes.items():
        if count:
            features.provenance["inputs"][name]["Side lobes"] = f"{count:,} were left out"
    return features


def _doubt_absent_peaks(features: Features) -> None:
    """One ion of a list may well be absent. If most are, the list or the tolerance is off."""
    absent = features.mz[~features.intensities.any(axis=0)]
    if len(absent) > max(len(features.mz) / 2, 2):
        warn(
            f"{name_of(features)} has no signal at {len(absent)} of the {len(features.mz)} given "
            f"peaks, such as {absent[0]:.10g}. Give more decimals, or a wider tolerance."
        )


def as_sections(source: Section | Study, kind: str | None = None) -> dict[str, Spectra]:
    """By name, and with their spectra taken to be of the given kind, if any."""
    if not isinstance(source, Section | Study):
        raise InputError(
            f"Features come from a Section or a Study, not from a {type(source).__name__}. "
            "Open the file with open_imzml, open_table or open_study first."
        )
    sections = source.sections if isinstance(source, Study) else {source.name: source}
    return {name: spectra_of(one).changed(given_kind=kind) for name, one in sections.items()}


def select_rows(
    sections: Mapping[str, Spectra], mask: Mask, progress: Progress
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
    grids = {name: section.grid for name, section in sections.items()}
    files = {name: section.where for name, section in sections.items()}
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
    sections = as_sections(source, recipe.options.spectra)
    layout = Pixels({name: section.grid.subset(rows[name]) for name, section in sections.items()})
    table = large_array((len(layout), len(recipe.mz)))
    surveys = surveys_of(sections, progress.part(0, 0))
    pieces = [(section, rows[name], surveys[name]) for name, section in sections.items()]
    can_travel = all(section.reader.path is not None for section in sections.values())
    fill = _fill_on_cluster if active_client() and can_travel else _fill_here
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
    files = {name: section.where for name, section in sections.items()}
    mask = mask if mask is None or isinstance(mask, str) else "given"
    made = record("extract_features", files, **asdict(recipe.options), mask=mask, given=given)
    made["inputs"] = {
        name: describe(section) | inferred(surveys[name]) | _overruled(recipe, surveys[name])
        for name, section in sections.items()
    }
    made["opened_by"] = {name: list(s.reader.opened_by) for name, s in sections.items()}
    made["doubts"] = [f"{s.where}: {doubt}" for s in sections.values() for doubt in s.doubts]
    extraction = step("extract_features", "", made["parameters"])
    made["steps"] = [*next(iter(sections.values())).steps, extraction]
    if isinstance(source, Study):
        made["study"] = record_of(source)
        made["doubts"] += made["study"].pop("doubts", [])
    return Features(table, layout, recipe, made, getattr(source, "design", None), source.drift)


def _overruled(recipe: Recipe, survey: Survey) -> dict[str, str]:
    """Where the features do not simply follow from what was inferred."""
    options, found = recipe.options, {}
    if given_tolerance(options) is not None:
        size = f"{options.ppm:g} ppm" if options.da is None else f"{options.da:g} Da"
        found["Tolerance"] = f"± {size}, as given"
    if recipe.is_grid:
        found["Tolerance"] = "none: the features are points of a given grid"
    if survey.shape is not None and (options.baseline or survey.shape.has_high_baseline):
        found["Baseline"] = "removed" if options.baseline else "kept"
    return found


def _tissue_image(section: Spectra, progress: Progress) -> np.ndarray:
    from napari_msi.core.data.tissue import find_tissue

    return section.grid.image(
        find_tissue(extract_features(Section(section), normalize=None, progress=progress))
    )


def _fill_here(
    recipe: Recipe, pieces: list[_Piece], table: np.ndarray, progress: Progress
) -> Iterator[np.ndarray]:
    for (section, rows, survey), report in zip(pieces, progress.split(len(pieces)), strict=True):
        yield recipe.fill(section, rows, survey, table[: len(rows)], report)
        table = table[len(rows) :]


def _fill_on_cluster(
    recipe: Recipe, pieces: list[_Piece], table: np.ndarray, progress: Progress
) -> Iterator[np.ndarray]:
    tasks = [
        (recipe, section, rows[chunk], survey)
        for section, rows, survey in pieces
        for chunk in row_chunks(len(rows), len(recipe.mz), _VALUES_PER_TASK)
    ]
    for block, norms in map_tasks(_filled_block, tasks, progress, "Extracting features"):
        table[: len(block)], table = block, table[len(block) :]
        yield norms


def _filled_block(
    recipe: Recipe, section: Spectra, rows: np.ndarray, survey: Survey, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    block = np.zeros((len(rows), len(recipe.mz)), np.float32)
    return block, recipe.fill(section, rows, survey, block, progress)
