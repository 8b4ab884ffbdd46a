"""`extract_features`: from raw spectra to one table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, listed, warn, warnings_kept
from napari_msi.core.base.parallel import map_tasks
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.data.extraction.integration import as_sections as as_sections
from napari_msi.core.data.extraction.integration import detects_tissue, integrated_block
from napari_msi.core.data.extraction.integration import follow_recipe as follow_recipe
from napari_msi.core.data.extraction.planning import plan
from napari_msi.core.data.features.features import (
    Features,
    layout_of,
    name_of,
    origin_of,
    raw_rows,
    set_origin,
    subset_of,
)
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels.labels import Labels, Target, selected
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.data.sections.study import Study
from napari_msi.core.data.sections.survey import survey_of


def extract_features(
    source: Section | Study,
    *,
    peaks: ArrayLike | None = None,
    axis: ArrayLike | None = None,
    normalize: str | float | None = FeatureOptions.normalize,
    mask: Labels | None = None,
    mz_range: tuple[float, float] | None = None,
    ppm: float | None = None,
    da: float | None = None,
    snr: float = FeatureOptions.snr,
    min_frequency: float = FeatureOptions.min_frequency,
    baseline: bool | None = FeatureOptions.baseline,
    smooth: bool = FeatureOptions.smooth,
    spectra: str | None = None,
    side_lobes: bool = FeatureOptions.side_lobes,
    drop_uninformative: bool = FeatureOptions.drop_uninformative,
    sum_mobility: bool = FeatureOptions.sum_mobility,
    progress: ProgressCallback | None = None,
) -> Features:
    """Put every pixel on one m/z axis. Peaks are picked, unless `peaks` or `axis` is given.

    Parameters
    ----------
    source
        A section or a study. If its sections were measured over different m/z ranges, only the
        range that all share is used, for the norm too.
    peaks
        m/z values, each summed within the tolerance. They are sorted, and those outside the
        measured range are left out, with a warning.
    axis
        An m/z grid. Profiles are interpolated onto it, or averaged where it is coarser than
        their peaks. Centroids are binned.
    normalize
        "tic", "rms", "median" or None. The norm is that of the whole spectrum, and a typical
        pixel keeps its intensities. An m/z normalises to that internal standard, and leaves out
        the pixels that lack it, with a warning. "auto" is "tic", except for a targeted panel of up
        to six ions, which is not normalised.
    mask
        The pixels to keep, as any pixel labels, such as a boolean image of the section's shape.
        "tissue" detects them.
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
    drop_uninformative
        Leave out the ions that are noise, and those that are stronger off the tissue than on it.
    sum_mobility
        Sum over ion mobility, so that isomers are one feature. Given `peaks` and an `axis` are
        always summed.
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
    picking = ppm, da, snr, min_frequency, baseline, smooth, spectra, side_lobes
    options = FeatureOptions(normalize, mz_range, *picking, drop_uninformative, sum_mobility)
    if peaks is not None and axis is not None:
        raise InputError("Both peaks and axis are given. Give one of them.")
    report, sections = Progress(progress), as_sections(source, spectra)
    for section in sections.values():
        if (baseline or smooth) and not section.is_profile:
            warn(
                f"{section.where} holds centroids, so baseline removal and smoothing were skipped."
            )
    rows = select_rows(source, sections, mask, report.part(0, 0.3))
    report = report.part(0.3, 1) if detects_tissue(mask) else report
    with warnings_kept() as warnings:
        recipe, n_lobes = plan(sections, rows, peaks, axis, options, report.part(0, 0.4))
    given = "axis" if axis is not None else "peaks" if peaks is not None else None
    features = follow_recipe(recipe, source, rows, report.part(0.4, 1), mask=mask, given=given)
    set_origin(features, warnings=[*origin_of(features).warnings, *warnings])
    if detects_tissue(mask) and axis is None:
        set_origin(features, background=_backgrounds(recipe, sections, rows))
    if drop_uninformative:
        features = _informative(features)
    if peaks is not None:
        _warn_of_absent_peaks(features)
    for name, count in n_lobes.items():
        if count:
            origin_of(features).inputs[name]["Side lobes"] = f"{count:,} were left out"
    return features


def _backgrounds(
    recipe: Recipe, sections: Mapping[str, Spectra], rows: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The raw mean spectrum off the tissue, of each section that has any such pixels."""
    tasks = {}
    for name, section in sections.items():
        if len(off := np.setdiff1d(np.arange(len(section)), rows[name], assume_unique=True)):
            tasks[name] = recipe, section, off[spread_sample(len(off), 300)], survey_of(section)
    blocks = map_tasks(integrated_block, list(tasks.values()), SILENT, "Reading the background")
    return {name: block.mean(axis=0) for name, (block, _) in zip(tasks, blocks, strict=True)}


def _informative(features: Features) -> Features:
    from napari_msi.core.data.features.informative_ions import noise_and_matrix

    shares = features.ions["off_tissue"].to_numpy()
    is_noise, is_matrix = noise_and_matrix(
        raw_rows(features), layout_of(features), features.intensities, shares
    )
    if not len(kept := np.flatnonzero(~(is_noise | is_matrix))):
        raise InputError(
            f"Every ion of {name_of(features)} is noise or lies off the tissue. Look at their "
            "images, without drop_uninformative."
        )
    for facts in origin_of(features).inputs.values():
        facts["Dropped ions"] = f"{is_noise.sum():,} as noise and {is_matrix.sum():,} as matrix"
    return subset_of(features, None, kept)


def _warn_of_absent_peaks(features: Features) -> None:
    """Warn if most given peaks have no signal, which suggests a wrong list or tolerance."""
    absent = features.mz[~features.intensities.any(axis=0)]
    if len(absent) > max(len(features.mz) / 2, 2):
        warn(
            f"{name_of(features)} has no signal at {len(absent)} of the {len(features.mz)} given "
            f"peaks, such as {absent[0]:.10g}. Give more decimals, or a wider tolerance."
        )


def select_rows(
    source: Section | Study,
    sections: Mapping[str, Spectra],
    mask: Labels | None,
    progress: Progress,
) -> dict[str, np.ndarray]:
    """The spectra of each section that a mask keeps."""
    if mask is None:
        return {name: np.arange(len(section)) for name, section in sections.items()}
    layout = Pixels({name: section.grid for name, section in sections.items()})
    files = {name: section.where for name, section in sections.items()}
    if detects_tissue(mask):
        mask = np.concatenate(_tissues(sections, progress))
    design = source.design if isinstance(source, Study) else None
    try:
        is_kept = selected(mask, Target(layout, files, design), "mask")
    except InputError as error:
        hint = ' mask="tissue" detects the tissue.' if isinstance(mask, str) else ""
        raise InputError(f"{error}{hint}") from None
    rows = {name: np.flatnonzero(is_kept[own]) for name, own in layout.rows.items()}
    for name in sections:
        if not len(rows[name]):
            raise InputError(f"The mask keeps no measured pixel of {files[name]}. Widen it.")
    return rows


def _tissues(sections: Mapping[str, Spectra], progress: Progress) -> list[np.ndarray]:
    """A sample's tissue is found on its whole slide, where there is more background to go by.

    Samples whose positions start again lay on no common slide.
    """
    own = {
        n: s if s.run.grid.n_repeated or s.run.reader.stack else s.run for n, s in sections.items()
    }
    slides = {id(one.reader): one for one in own.values()}
    tasks = [(one,) for one in slides.values()]
    found = dict(
        zip(slides, map_tasks(tissue_of, tasks, progress, "Finding the tissue"), strict=True)
    )
    # A slide that was measured in separate pieces had its samples outlined by the operator.
    split = {id(own[name].reader) for name, one in sections.items() if one.part_of is not None}
    outlined = {key for key in split if _is_in_pieces(slides[key])}
    if bare := [s.where for key, s in slides.items() if found[key].all() and key not in outlined]:
        others = f" (nor do {len(bare) - 1} more: {listed(Path(w).name for w in bare[1:])})"
        warn(
            f"{bare[0]} shows no background round its tissue{others if bare[1:] else ''}, so every "
            "pixel was kept. If there is some, give a mask."
        )
    masks = []
    for name, section in sections.items():
        is_tissue = found[id(own[name].reader)][
            section.rows_in_run if own[name] is not section else ...
        ]
        if not is_tissue.any():
            warn(f"{section.where} looks like background all over. It was kept; look at it.")
        masks.append(is_tissue if is_tissue.any() else ~is_tissue)
    return masks


def _is_in_pieces(slide: Spectra) -> bool:
    from napari_msi.core.data.features.pieces import pieces_of

    return (
        slide.part_of is None and pieces_of(slide.grid, np.ones(len(slide), bool)).codes.max() > 0
    )


def tissue_of(section: Spectra, progress: Progress) -> np.ndarray:
    """Whether each spectrum is of tissue. Those that repeat a position go together."""
    from napari_msi.core.data.features.tissue import find_tissue

    def find() -> np.ndarray:
        if survey_of(section).mz_range is None:  # it is blank
            return np.ones(len(section), bool)
        raw = extract_features(Section(section), normalize=None, progress=progress)
        return section.grid.sample(section.grid.image(find_tissue(raw.intensities, section.grid)))

    return section.once("tissue", find)
