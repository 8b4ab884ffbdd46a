"""Choosing the features of one or more sections: their m/z values, windows and clean-up."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.defaults import LARGEST_PANEL
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.parallel import map_tasks
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.extraction.shared_range import shared_range
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.sections.mobility import find_ions
from napari_msi.core.data.sections.picking import find_peaks, given_tolerance
from napari_msi.core.data.sections.spectra import Spectra, map_spectra, runs_in
from napari_msi.core.data.sections.survey import Survey, survey_of
from napari_msi.core.spectra.matching import merge_peaks, typical_offset
from napari_msi.core.spectra.mobility.ions import Ions, matters, merge_ions, mobility_factors
from napari_msi.core.spectra.peaks import Peaks, separate_windows
from napari_msi.core.spectra.sums import bin_edges

_SPLITS = "which splits an ion into several features. Align the study first."


def plan(
    sections: Mapping[str, Spectra],
    rows: Mapping[str, np.ndarray],
    peaks: ArrayLike | None,
    axis: ArrayLike | None,
    options: FeatureOptions,
    progress: Progress,
) -> tuple[Recipe, dict[str, int]]:
    """The recipe, and how many side lobes were left out in each section."""
    first_section, *others = runs_in(sections)
    where = first_section.where + (f" and {len(others)} more" if others else "")
    given, n_lobes = given_tolerance(options), {}
    surveys = surveys_of(sections, progress.part(0, 0.2))
    shared, mobility = shared_range(sections, where), None
    keeps_mobility = _keeps_mobility(sections, peaks is None and axis is None, options, where)
    if axis is not None:
        mz = as_mz("axis", axis, 2)
        low, high = bin_edges(mz)
    elif peaks is not None:
        mz = as_mz("peaks", peaks, 1)
        if given is None:
            low, high = np.median([survey.windows(mz) for survey in surveys.values()], axis=0)
            first, last = separate_windows(mz, np.full(len(mz), np.inf))
            if not any(one.has_mobility for one in sections.values()):  # isomers share a window
                low, high = np.maximum(low, first), np.minimum(high, last)
        else:
            low, high = mz - given(mz), mz + given(mz)
        is_measured = _measured(mz, low, high, sections, surveys, shared, progress.part(0.2, 1))
        mz, low, high = mz[is_measured], low[is_measured], high[is_measured]
    elif (
        keeps_mobility
        and (ions := _common_ions(sections, rows, options, where, progress.part(0.2, 1)))
        is not None
    ):
        ions = ions if given is None else ions._replace(tolerance=given(ions.mz))
        lower, upper = ions.windows()
        mz, mobility = (
            ions.distinct_mz(),
            np.column_stack([ions.mobility, lower[:, 1], upper[:, 1]]),
        )
        low, high = lower[:, 0], np.maximum(upper[:, 0], mz)
    else:
        tasks = [(section, rows[name], options) for name, section in sections.items()]
        report = progress.part(1 if keeps_mobility else 0.2, 1)
        lists = list(map_tasks(find_peaks, tasks, report, "Finding peaks"))
        if others and first_section.drift is None:
            _warn_of_offset(lists, where)
        found = merge_peaks(lists)
        mz, n_lobes = found.mz, {n: one.n_lobes for n, one in zip(sections, lists, strict=True)}
        low, high = separate_windows(mz, found.tolerance if given is None else given(mz))
    lowest, highest = options.mz_range or (0, np.inf)
    kept = (lowest <= mz) & (mz <= highest)
    if shared is not None:
        kept &= (shared[0] <= mz) & (mz <= shared[1])
    if not kept.any():
        span = f" from m/z {lowest:g} to {highest:g}" if options.mz_range else ""
        raise InputError(
            f"{where} has no peaks{span}. Check the mean spectrum, then widen mz_range, "
            "lower snr or min_frequency, or give the m/z values as peaks or axis."
        )
    n_picked = len(mz) if peaks is None and axis is None else 0
    options = replace(options, normalize=_normalization(sections, n_picked, options, where))
    # The recipe says what is done, which is the same for all sections so that they compare.
    shapes = [survey.shape for survey in surveys.values() if survey.shape is not None]
    is_high = axis is None and any(shape.has_high_baseline for shape in shapes)
    baseline = is_high if options.baseline is None else bool(options.baseline and shapes)
    options = replace(options, baseline=baseline, smooth=bool(options.smooth and shapes))
    recipe = Recipe(mz, low, high, axis is not None, options, norm_range=shared, mobility=mobility)
    return recipe.of_columns(kept), n_lobes


def _keeps_mobility(
    sections: Mapping[str, Spectra], is_picked: bool, options: FeatureOptions, where: str
) -> bool:
    lacking = [name for name, one in sections.items() if not one.has_mobility]
    if options.sum_mobility or len(lacking) == len(sections):
        return False
    if lacking or not is_picked:
        cause = f"{listed(lacking)} has none" if lacking else "the m/z values are given"
        _warn_of_summing(where, cause)
    return is_picked and not lacking


def _warn_of_summing(where: str, cause: str) -> None:
    warn(
        f"{where} was summed over ion mobility, since {cause}. So a feature may hold several "
        "isomers. If that is what you want, say so with sum_mobility (--sum-mobility)."
    )


def _common_ions(
    sections: Mapping[str, Spectra],
    rows: Mapping[str, np.ndarray],
    options: FeatureOptions,
    where: str,
    progress: Progress,
) -> Ions | None:
    """None if some section's ions have no place in mobility."""
    tasks = [(section, rows[name], options) for name, section in sections.items()]
    lists = list(map_tasks(find_ions, tasks, progress, "Finding peaks"))
    if flat := [name for name, ions in zip(sections, lists, strict=True) if ions.is_unresolved]:
        if len(flat) < len(sections):
            _warn_of_summing(where, f"it resolves no ion in {listed(flat)}")
        return None
    first_section, *others = runs_in(sections)
    if others and first_section.drift is None:
        _warn_of_offset([ions.summed() for ions in lists], where)
        if matters(shift := np.ptp(mobility_factors(lists)), lists[0]):
            warn(f"{where} differ by about {100 * shift:.1f} % in ion mobility, {_SPLITS}")
    return merge_ions(lists) if others else lists[0]


def _warn_of_offset(lists: list[Peaks], where: str) -> None:
    if offset := typical_offset(lists):
        warn(f"{where} differ by about {offset:.0f} ppm in m/z, {_SPLITS}")


def _normalization(
    sections: Mapping[str, Spectra], n_picked: int, options: FeatureOptions, where: str
) -> str | float | None:
    """The total of a few ions is their own signal, and no measure of a pixel's yield."""
    given = options.normalize
    n_ions = n_picked or max(int(one.reader.counts.max()) for one in sections.values())
    is_panel = 0 < n_ions <= LARGEST_PANEL and not any(s.is_profile for s in sections.values())
    if not is_panel or not isinstance(given, str):
        return "tic" if given == "auto" else given
    start = f"{where} is a targeted panel of {n_ions} ion(s)"
    if given == "auto":
        warn(
            f"{start}, so its intensities are not normalised: their total would remove what they "
            "have in common. If it has an internal standard, give that m/z to normalise by."
        )
        return None
    if n_ions == 1:
        warn(f"{start}, which normalising by {given!r} makes constant. Give no normalisation.")
    return given


def surveys_of(sections: Mapping[str, Spectra], progress: Progress) -> dict[str, Survey]:
    """Each section's survey. One that was made on a cluster is kept here too."""
    new = [(run,) for run in runs_in(sections) if not run.knows("survey")]
    map_spectra(survey_of, new, progress, "Measuring peaks")
    return {name: survey_of(section) for name, section in sections.items()}


def as_mz(name: str, values: ArrayLike, least: int) -> np.ndarray:
    try:
        mz = np.unique(np.asarray(values, np.float64))
    except (TypeError, ValueError):
        mz = np.zeros(0)
    if len(mz) < least or not (np.isfinite(mz) & (mz > 0)).all():
        raise InputError(f"{name} must hold {least} or more m/z values, all numbers above zero.")
    return mz


def _measured(
    mz: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    sections: Mapping[str, Spectra],
    surveys: Mapping[str, Survey],
    shared: tuple[float, float] | None,
    progress: Progress,
) -> np.ndarray:
    """Which given peaks lie in a measured range. A zero elsewhere would pass for an absent ion."""
    inside, spans = {}, {}
    for (name, section), report in zip(
        sections.items(), progress.split(len(sections)), strict=True
    ):
        if (sampled := surveys[name].mz_range) is None:
            continue
        first, last = section.warp(np.array(sampled))
        if high[0] < first or low[-1] > last:  # only then is every spectrum asked
            first, last = section.warp(np.array(section.mz_range(report)))
        inside[name] = (first <= high) & (low <= last)
        spans[name] = f"{section.where}, which runs from m/z {first:.2f} to {last:.2f}"
    is_measured = np.any(list(inside.values()), axis=0) if inside else np.ones(len(mz), bool)
    if not is_measured.all():
        values = listed(f"{value:.10g}" for value in mz[~is_measured])
        fault = f"The given peaks {values} lie outside the range of {next(iter(spans.values()))}"
        remedy = "Check their decimal marks, their adducts and the file."
        if not is_measured.any():
            raise InputError(f"{fault}. {remedy}")
        warn(f"{fault}, and were left out. {remedy}")
    is_used = is_measured if shared is None else is_measured & (shared[0] <= mz) & (mz <= shared[1])
    for name, is_inside in inside.items():
        if (lacking := is_used & ~is_inside).any():
            warn(
                f"The given peaks {listed(f'{value:.10g}' for value in mz[lacking])} lie outside "
                f"the range of {spans[name]}, so they are zero there. If that section did not "
                "measure them, leave them out."
            )
    return is_measured
