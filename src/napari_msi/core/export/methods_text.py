"""A methods paragraph, from what the results recorded."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from napari_msi.core.analysis.alignment import steps_of
from napari_msi.core.analysis.kinds import Result, presenter_of
from napari_msi.core.data.extraction.shared_range import span_text
from napari_msi.core.data.features.features import Features, origin_of, recipe_of
from napari_msi.core.data.options import FeatureOptions, norm_title
from napari_msi.core.spectra.mobility import ccs

STEP_CITATIONS = {
    "Fischer et al.": "Fischer B et al. Time-series alignment by non-negative multiple generalized "
    "canonical correlation analysis. BMC Bioinformatics 8, S4 (2007)."
}
_TABLE = "an aligned peak table"


def methods_paragraph(
    features: Features | None, results: Iterable[Result]
) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    results = list(results)
    version = results[0].provenance["version"] if features is None else origin_of(features).version
    sentences = [f"The data were analysed with napari-msi {version}."]
    if features is not None:
        for step in steps_of(features):
            sentences += [step["sentence"]] if step["sentence"] else _preprocessing(features)
    citations = dict(STEP_CITATIONS)
    for result in results:
        sentences.append(presenter_of(result).sentences(result))
        citations |= presenter_of(result).CITATIONS
    if features is not None and recipe_of(features).names:
        sentences.append("All names of ions are putative: no structure was confirmed.")
    text = " ".join(sentences)
    return text, [reference for name, reference in citations.items() if name in text]


def _preprocessing(features: Features) -> list[str]:
    origin = origin_of(features)
    options, n_sections = origin.parameters, len(origin.files)
    kinds = [_TABLE if k.startswith(_TABLE) else k for k in origin.stated("Kind").values()]
    sentences = []
    if kinds:
        counts = Counter(kinds)
        named = (
            f"{k} ({n} of {len(kinds)} sections)" if len(counts) > 1 else k
            for k, n in counts.items()
        )
        how = "declared to be" if options.get("spectra") else "recognised as"
        sentences.append(f"The spectra were {how} {'; and '.join(named)}.")
    if options["mask"]:
        kept = "detected as tissue" if options["mask"] == "tissue" else "inside a given mask"
        sentences.append(f"Only pixels {kept} were used.")
    # Older results record these two as they were asked for, even where centroids skipped them.
    modes = origin.stated("Mode")
    if any("profile" in modes.get(name, "profile") for name in origin.files):
        if options["smooth"]:
            sentences.append("Profile spectra were smoothed.")
        if options["baseline"] and any("high baseline" in kind for kind in kinds):
            sentences.append("A high baseline was detected, and removed from all profile spectra.")
        elif options["baseline"]:
            sentences.append("The baseline of profile spectra was removed.")
    is_table = [kind == _TABLE for kind in kinds] or [False]
    sentences.append(_reduction(features, is_table))
    if not recipe_of(features).is_grid and (options["given"] or not all(is_table)):
        sentences.append(
            _tolerance(features, set(origin.stated("Tolerance").values()), any(is_table))
        )
    if origin.stated("Mobility range"):
        sentences.append(_mobility(features))
    if dropped := list(origin.stated("Dropped ions").values()):
        sentences.append(
            "Ions without spatial structure, and those stronger off the tissue than on it, were "
            f"dropped: {dropped[0]}."
        )
    if lobes := list(origin.stated("Side lobes").values()):
        count = (
            lobes[0]
            if n_sections == 1
            else f"were left out in {len(lobes)} of {n_sections} sections"
        )
        sentences.append(f"Side lobes of Fourier-transform peaks were detected, and {count}.")
    return sentences


def _mobility(features: Features) -> str:
    if (windows := recipe_of(features).mobility) is None:
        return "Intensities were summed over ion mobility."
    reach = np.median(windows[:, 2] - windows[:, 1]) / 2
    return (
        "Each feature was a peak in m/z and ion mobility together, and was summed within a median "
        f"of ± {reach:.2g} V·s/cm² in 1/K0. Collision cross sections were calculated by the "
        f"Mason–Schamp equation for nitrogen at {ccs.TEMPERATURE:g} K, where isotopes or an adduct "
        "gave the charge."
    )


def _reduction(features: Features, is_table: list[bool]) -> str:
    options, count = origin_of(features).parameters, f"{len(features.mz):,}"
    pixels = f"{len(features):,} pixels"
    if recipe_of(features).is_grid:
        done = f"The spectra of {pixels} were reduced to {count} points of a given m/z grid"
    elif options["given"]:
        done = f"The spectra of {pixels} were reduced to {count} given peaks"
    elif not any(is_table):
        done = f"The spectra of {pixels} were reduced to {count} picked peaks"
    else:
        columns = "all columns"
        if (least := options["min_frequency"]) not in (0, FeatureOptions.min_frequency):
            columns = f"the columns with signal in at least {100 * least:g}% of the pixels"
        if options["mz_range"]:
            columns += " within the chosen m/z range"
        if all(is_table):
            done = f"No peaks were picked: {columns} were taken"
        else:
            done = f"From the peak tables {columns} were taken, and peaks were picked in the rest"
        if len(is_table) > 1 and all(is_table) and "slide" not in (origin_of(features).study or {}):
            done += " and matched across sections"
        done += f". The {pixels} were described by {count} features"
    norm = options["normalize"]
    scaled = f"normalised to their {norm if norm == 'median' else norm_title(norm)}" if norm else ""
    if not isinstance(norm, str | None):
        scaled = f"normalised to the internal standard at m/z {norm:.10g}"
    elif norm and (shared := recipe_of(features).norm_range):
        scaled += f" {span_text(*shared)}, which all sections had measured"
    span = f"from m/z {features.mz[0]:.2f} to {features.mz[-1]:.2f}"
    return f"{done} {span}, and {scaled or 'not normalised'}."


def _tolerance(features: Features, stated: set[str], has_table: bool) -> str:
    options, recipe = origin_of(features).parameters, recipe_of(features)
    if options["ppm"] is not None or options["da"] is not None:
        size = f"{options['ppm']:g} ppm" if options["da"] is None else f"{options['da']:g} Da"
        return f"Intensities were summed within a given tolerance of ± {size}."
    # Windows are cut where they meet, and those of given peaks may be wider than the tolerance.
    reach = float(np.median(5e5 * (recipe.high - recipe.low) / recipe.mz))
    windows = f"the features' windows had a median half-width of {float(f'{reach:.2g}'):,g} ppm."
    if len(stated) > 1:
        return f"A tolerance was inferred for each section, and {windows}"
    if not stated:
        return f"Intensities were summed, and {windows}"
    if has_table:
        return f"Each peak was read from {stated.pop()}."
    return f"The tolerance was inferred from the data as {stated.pop()}, and {windows}"
