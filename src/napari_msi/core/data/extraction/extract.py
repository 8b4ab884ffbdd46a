"""`extract_features`: from raw spectra to one table."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.cluster import map_tasks
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.base.scratch import large_array, store
from napari_msi.core.data.extraction.integration import as_sections as as_sections
from napari_msi.core.data.extraction.integration import follow_recipe as follow_recipe
from napari_msi.core.data.extraction.integration import integrated_block
from napari_msi.core.data.extraction.planning import plan
from napari_msi.core.data.features.features import Features, name_of, recipe_of, with_values
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels.masks import Mask, kept_pixels
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.data.sections.study import Study


def extract_features(
    source: Section | Study,
    *,
    peaks: ArrayLike | None = None,
    axis: ArrayLike | None = None,
    normalize: str | float | None = FeatureOptions.normalize,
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
    drop_uninformative: bool = FeatureOptions.drop_uninformative,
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
        pixel keeps its intensities. An m/z normalises to that internal standard, and leaves out
        the pixels that lack it, with a warning.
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
    drop_uninformative
        Leave out the ions that are noise, and those that are stronger off the tissue than on it.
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
    options = FeatureOptions(normalize, mz_range, *picking, drop_uninformative)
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
    if isinstance(mask, str) and axis is None:
        features.provenance["background"] = _backgrounds(recipe, sections, rows)
    if drop_uninformative:
        features = _informative(features)
    if peaks is not None:
        _warn_of_absent_peaks(features)
    for name, count in n_lobes.items():
        if count:
            features.provenance["inputs"][name]["Side lobes"] = f"{count:,} were left out"
    return features


def _backgrounds(
    recipe: Recipe, sections: Mapping[str, Spectra], rows: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The raw mean spectrum off the tissue, of each section that has any such pixels."""
    tasks = {}
    for name, section in sections.items():
        if len(off := np.setdiff1d(np.arange(len(section)), rows[name], assume_unique=True)):
            tasks[name] = recipe, section, off[spread_sample(len(off), 300)], section.survey()
    blocks = map_tasks(integrated_block, list(tasks.values()), SILENT, "Reading the background")
    return {name: block.mean(axis=0) for name, (block, _) in zip(tasks, blocks, strict=True)}


def _informative(features: Features) -> Features:
    from napari_msi.core.data.features.informative_ions import noise_and_matrix

    (is_noise, is_matrix), recipe, made = (
        noise_and_matrix(features),
        recipe_of(features),
        features.provenance,
    )
    if not len(kept := np.flatnonzero(~(is_noise | is_matrix))):
        raise InputError(
            f"Every ion of {name_of(features)} is noise or lies off the tissue. Look at their "
            "images, without drop_uninformative."
        )
    table = large_array((len(features), len(kept)))
    for rows in row_chunks(*features.intensities.shape):
        store(table[rows], features.intensities[rows][:, kept])
    made["background"] = {name: mean[kept] for name, mean in made.get("background", {}).items()}
    made["given_mz"] = recipe.mz
    for facts in made["inputs"].values():
        facts["Dropped ions"] = f"{is_noise.sum():,} as noise and {is_matrix.sum():,} as matrix"
    recipe = replace(recipe, mz=recipe.mz[kept], low=recipe.low[kept], high=recipe.high[kept])
    return with_values(features, table, made, recipe)


def _warn_of_absent_peaks(features: Features) -> None:
    """One ion of a list may well be absent. If most are, the list or the tolerance is off."""
    absent = features.mz[~features.intensities.any(axis=0)]
    if len(absent) > max(len(features.mz) / 2, 2):
        warn(
            f"{name_of(features)} has no signal at {len(absent)} of the {len(features.mz)} given "
            f"peaks, such as {absent[0]:.10g}. Give more decimals, or a wider tolerance."
        )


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


def _tissue_image(section: Spectra, progress: Progress) -> np.ndarray:
    from napari_msi.core.data.features.tissue import find_tissue

    return section.grid.image(
        find_tissue(extract_features(Section(section), normalize=None, progress=progress))
    )
