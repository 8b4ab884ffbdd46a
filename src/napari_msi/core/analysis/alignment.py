"""`align`: several sections on one m/z scale."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed, require_positive, warn
from napari_msi.core.base.parallel import map_tasks
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.base.provenance import Options, Step, step
from napari_msi.core.data.extraction.extract import as_sections
from napari_msi.core.data.extraction.planning import as_mz
from napari_msi.core.data.features.features import Features, origin_of
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.sections.mobility import find_ions
from napari_msi.core.data.sections.picking import peaks_of_each
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.data.sections.spectra import Spectra, runs_in
from napari_msi.core.data.sections.study import Study, with_sections
from napari_msi.core.data.tables import read_mz_list
from napari_msi.core.methods.mcca import MonotoneCCA
from napari_msi.core.spectra.consensus import odd_references, odd_runs
from napari_msi.core.spectra.matching import chain_matches, gather, group_peaks, merge_peaks
from napari_msi.core.spectra.mobility.ions import mobility_factors
from napari_msi.core.spectra.peaks import Peaks
from napari_msi.core.spectra.warp import Warp

Source = TypeVar("Source", bound=Study | Section)
Reference = ArrayLike | str | os.PathLike[str] | None

_STAGE = "Finding landmarks"
_SENTENCE = "The m/z scales were aligned by monotone multiple CCA (Fischer et al.)."
_LEAST_LANDMARKS, _SURE_LANDMARKS = 5, 15
_LEAST_SHARED = 0.2  # of the shorter peak list
_MOST_LANDMARKS = 1000
_PRECISION_PPM, _PRECISION_SHARE = 2.0, 0.25  # of a peak's centre; the second is of its tolerance


def align(
    source: Source,
    reference: Reference = None,
    *,
    max_ppm: float = defaults.MAX_DRIFT_PPM,
    spectra: str | None = None,
    progress: ProgressCallback | None = None,
) -> Source:
    """The same sections on a common m/z scale, with their `drift`. The files are not changed.

    By itself this makes the sections agree with each other, which need not be at the true masses.
    A run or a reference mass that disagrees with the majority is named, and sets no scale.

    Parameters
    ----------
    source
        A study, or one section if there are reference masses.
    reference
        The true m/z values of ions in the data, or a file that lists them. The scale is then
        calibrated to them, which also works for a single section.
    max_ppm
        The largest difference to expect between two sections, or from a reference mass.
    spectra
        The kind of spectra in which to find landmarks, as in `extract_features`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Study or Section
        A new one, which converts m/z values as it reads.

    See Also
    --------
    open_study, MonotoneCCA

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(8, 10), n_ions=40)
    >>> study = msi.open_study(made.design_path)
    >>> drift = msi.align(study).drift
    >>> bool(drift["after_ppm"].std() < drift["before_ppm"].std())
    True
    """
    require_positive("max_ppm", max_ppm)
    sections, report = as_sections(source), Progress(progress)
    if isinstance(reference, str | os.PathLike):
        reference = read_mz_list(reference)
    masses = None if reference is None else as_mz("reference", reference, 1)
    if masses is None and isinstance(source, Section):
        raise InputError(
            f"{sections[source.name].where} is a single section, with nothing to agree with. "
            "Give reference masses."
        )
    options = FeatureOptions(spectra=spectra)
    lists = peaks_of_each(as_sections(source, spectra), options, report.part(0, 0.8), _STAGE)
    warps, sentence = [Warp()] * len(lists), _SENTENCE
    if len(runs_in(sections)) > 1:
        warps = _agree(lists, list(sections), max_ppm, report.part(0.8, 1))
        warps, odd = _on_majority(warps, lists, sections)
        if odd:
            sentence += f" The common scale was set without the outlying {listed(odd, len(odd))}."
    groups = group_peaks(_moved(lists, warps))
    common = np.nanmedian(gather([p.mz for p in _moved(lists, warps)], groups), axis=1)
    is_landmark = (groups >= 0).sum(axis=1) >= min(2, len(lists))
    if masses is not None:
        calibration, ions, matched, left_out = _calibrate(
            merge_peaks(_moved(lists, warps)), masses, max_ppm, source.name
        )
        if left_out:
            sentence += f" The reference m/z {left_out} disagreed with the rest, and was not used."
        warps, common = [warp.then(calibration) for warp in warps], calibration(common)
        common[ions] = matched
        is_landmark = np.isin(np.arange(len(common)), ions) | (is_landmark & (len(lists) > 1))

    given: Options = {"reference": None if masses is None else masses.tolist()}
    given |= {"max_ppm": float(max_ppm)} | ({} if spectra is None else {"spectra": spectra})
    aligned: dict[str, Section] = {}
    done = step("align", sentence, given) | {"sections": len(sections)}
    seen = gather([peaks.mz for peaks in lists], groups)[is_landmark]
    for (name, section), warp, mz in zip(sections.items(), warps, seen.T, strict=True):
        target, mz = common[is_landmark][np.isfinite(mz)], mz[np.isfinite(mz)]
        before, after = (1e6 * (values / target - 1) for values in (mz, warp(mz)))
        drift = pd.DataFrame({"mz": target, "before_ppm": before, "after_ppm": after})
        changes = {"warp": section.warp.then(warp), "steps": [*section.steps, done]}
        aligned[name] = Section(section.changed(drift=drift, **changes))
    if len(sections) > 1 and all(one.has_mobility for one in sections.values()):
        aligned = _with_common_mobility(aligned, options)
    report(1, "Aligning")
    return rebuilt(source, aligned, given)


def _with_common_mobility(
    sections: dict[str, Section], options: FeatureOptions
) -> dict[str, Section]:
    """The sections, whose m/z scales agree, with a factor for each one's 1/K0 values."""
    own = {name: spectra_of(section) for name, section in sections.items()}
    tasks = [(one, np.arange(len(one)), options) for one in own.values()]
    factors = mobility_factors(list(map_tasks(find_ions, tasks, SILENT, _STAGE)))
    more = " Each section's 1/K0 values were scaled by their median ratio to those of the others."
    scaled = {}
    for (name, one), factor in zip(own.items(), factors.tolist(), strict=True):
        steps = [*one.steps[:-1], one.steps[-1] | {"sentence": one.steps[-1]["sentence"] + more}]
        scaled[name] = Section(
            one.changed(mobility_factor=one.mobility_factor * factor, steps=steps)
        )
    return scaled


def needs_aligning(study: Section | Study, spectra: str | None, progress: Progress) -> bool:
    """Whether there are several unaligned runs, each with enough peaks."""
    sections, options = as_sections(study, spectra), FeatureOptions(spectra=spectra)
    if study.drift is not None or len(runs_in(sections)) < 2:
        return False
    counts = [len(one.mz) for one in peaks_of_each(sections, options, progress, _STAGE)]
    if max(counts) <= defaults.LARGEST_PANEL:
        return False
    if poor := [name for name, n in zip(sections, counts, strict=True) if n < _LEAST_LANDMARKS]:
        warn(
            f"{listed(poor)} of {study.name} have too few peaks to align by, so the study was not "
            "aligned. If they are blank, leave them out."
        )
    return not poor


def rebuilt(source: Source, sections: dict[str, Section], alignment: Options | None) -> Source:
    """A study of these sections if `source` is a study, and else the only section."""
    return (
        with_sections(source, sections, alignment)  # type: ignore[return-value]
        if isinstance(source, Study)
        else sections[source.name]
    )


def steps_of(features: Features) -> list[Step]:
    """The calls that led to these features. Format version 1 recorded a study's alignments."""
    origin = origin_of(features)
    unknown = [] if features.drift is None else [None]
    aligned: Sequence[Options | None] = (origin.study or {}).get("aligned") or unknown
    earlier = [step("align", _SENTENCE, given) for given in aligned]
    return origin.steps or [*earlier, step("extract_features", "", origin.parameters)]


def _moved(lists: Sequence[Peaks], warps: Sequence[Warp]) -> list[Peaks]:
    return [Peaks(warp(p.mz), p.tolerance) for p, warp in zip(lists, warps, strict=True)]


def _agree(lists: list[Peaks], names: list[str], max_ppm: float, progress: Progress) -> list[Warp]:
    """Find landmarks by a rough map onto the section with most peaks, then refine all by CCA."""
    if poor := [name for name, p in zip(names, lists, strict=True) if len(p.mz) < _LEAST_LANDMARKS]:
        raise InputError(
            f"There are fewer than {_LEAST_LANDMARKS} peaks in {listed(poor)}: too few peaks to "
            "align by. Leave out such sections, or analyse the study without aligning it."
        )
    richest = int(np.argmax([len(peaks.mz) for peaks in lists]))
    target, warps, unmatched = lists[richest].mz, [], []
    for name, peaks, report in zip(
        names, lists, progress.part(0, 0.3).split(len(lists)), strict=True
    ):
        report(0, "Matching landmarks")
        ours, theirs = chain_matches(peaks, target, max_ppm)
        if len(ours) < max(_LEAST_LANDMARKS, _LEAST_SHARED * len(peaks.mz)):
            unmatched.append(name)
            continue
        before = np.log(peaks.mz[ours])
        shift = ndimage.median_filter(np.log(target[theirs]) - before, 5, mode="nearest")
        warps.append(Warp(before, before + shift))
    if unmatched:
        odd, others = listed(unmatched), repr(names[richest])
        if len(unmatched) > len(names) / 2:
            odd, others = listed(name for name in names if name not in unmatched), "the others"
        raise InputError(
            f"{odd} share too few peaks with {others}, within {max_ppm:g} "
            "ppm, to be aligned. Raise max_ppm if they drift further, or leave them out."
        )
    for slack, report in zip((4.0, 1.5), progress.part(0.3, 1).split(2), strict=True):
        groups = group_peaks(_moved(lists, warps), slack)
        n_seen = (groups >= 0).sum(axis=1)
        order = np.lexsort((np.random.default_rng(0).random(len(groups)), -n_seen))
        groups = groups[np.sort(order[: min(_MOST_LANDMARKS, np.count_nonzero(n_seen > 1))])]
        landmarks = np.log(gather([peaks.mz for peaks in lists], groups))
        model = MonotoneCCA().fit(pd.DataFrame(landmarks, columns=names), progress=report)
        warps = list(map(Warp, model.knots_, model.common_))
    n_seen = np.isfinite(landmarks).sum(axis=0)
    if thin := [name for name, count in zip(names, n_seen, strict=True) if count < _SURE_LANDMARKS]:
        warn(
            f"{listed(thin)} have fewer than {_SURE_LANDMARKS} landmarks, so one wrong match can "
            "bend their m/z scale. Check the drift, above all at its ends."
        )
    return warps


def _on_majority(
    warps: list[Warp], lists: list[Peaks], sections: dict[str, Spectra]
) -> tuple[list[Warp], list[str]]:
    """The warps onto the mean scale of the runs that agree, and the sections of the other runs."""
    mz = np.quantile(np.concatenate([peaks.mz for peaks in lists]), np.linspace(0, 1, 101))
    mz = np.unique(mz)
    ppm = 1e6 * np.log([warp.inverse(mz) / mz for warp in warps])
    runs = [id(one.run.reader) for one in sections.values()]  # the samples of a slide vote once
    _, first, run_of = np.unique(runs, return_index=True, return_inverse=True)
    if not (is_odd := odd_runs(ppm[first])[run_of]).any():
        return warps, []
    usual, names = ppm[~is_odd].mean(axis=0), np.array(list(sections))[is_odd].tolist()
    for name, own in zip(names, ppm[is_odd] - usual, strict=True):
        warn(
            f"The m/z scale of {name!r} is up to {own[np.abs(own).argmax()]:+.0f} ppm off that of "
            "the other runs, so it was aligned to theirs. Check that run's calibration."
        )
    back = Warp(np.log(mz), np.log(mz) + 1e-6 * usual)
    return [warp.then(back) for warp in warps], names


def _calibrate(
    peaks: Peaks, masses: np.ndarray, max_ppm: float, name: str
) -> tuple[Warp, np.ndarray, np.ndarray, str]:
    """The warp onto the masses, the peaks that matched, the mass of each, and those left out."""
    ions, matched = chain_matches(peaks, masses, max_ppm)
    if not len(ions):
        raise InputError(
            f"None of the reference masses is within {max_ppm:g} ppm of a peak of {name}. "
            "Check their adducts and polarity, or raise max_ppm."
        )
    found, ppm = masses[matched], 1e6 * (peaks.mz[ions] / masses[matched] - 1)
    tolerance = 1e6 * float(np.median(peaks.tolerance[ions] / found))
    precision = max(_PRECISION_PPM, _PRECISION_SHARE * tolerance)
    is_odd, scatter = odd_references(found, ppm, precision)
    if left_out := ", ".join(f"{mass:.4f}" for mass in found[is_odd]):
        warn(
            f"The reference m/z {left_out} disagrees with the others in {name}, and was left out. "
            "It may be absent, with another ion near it. Check its mass and its adduct."
        )
    if scatter > 2 * precision:
        warn(
            f"The reference masses disagree in {name}: their peaks are {ppm.min():+.1f} to "
            f"{ppm.max():+.1f} ppm off, and no majority lies on one curve. One may be absent, "
            "with another ion near it. Add more reference masses."
        )
    ions, found = ions[~is_odd], found[~is_odd]
    if len(matched) < min(3, len(masses)) or len(matched) < 0.5 * len(masses):
        warn(
            f"Only {len(matched)} of {len(masses)} reference masses match a peak of {name}. "
            "Check the drift before you trust the calibration."
        )
    pairs = np.log(np.column_stack([peaks.mz[ions], found]))
    if len(ions) < 4:  # lock masses: too few for a curve
        return Warp(pairs[:, 0], pairs[:, 1]), ions, found, left_out
    model = MonotoneCCA(reference=1).fit(pairs)
    return Warp(model.knots_[0], model.common_[0]), ions, found, left_out
