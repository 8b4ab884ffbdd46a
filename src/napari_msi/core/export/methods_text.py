"""A methods paragraph, from what the results recorded."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from napari_msi.core.data.features import Features
from napari_msi.core.data.options import FeatureOptions

_CITATIONS = {
    "Inglese et al.": "Inglese P, Alexander JL, Mroz A, Takats Z, Glen R. Variational autoencoders "
    "for tissue heterogeneity exploration from (almost) no preprocessed mass spectrometry imaging "
    "data.",
    "Liu et al.": "Liu Y, Smirnov K, Lucio M, Gougeon RD, Alexandre H, Schmitt-Kopplin P. MetICA: "
    "independent component analysis for high-resolution mass-spectrometry based non-targeted "
    "metabolomics. BMC Bioinformatics 17, 114 (2016).",
    "Scholz et al.": "Scholz M, Kaplan F, Guy CL, Kopka J, Selbig J. Non-linear PCA: a missing "
    "data approach. Bioinformatics (2005).",
    "Fischer et al.": "Fischer B et al. Time-series alignment by non-negative multiple generalized "
    "canonical correlation analysis. BMC Bioinformatics 8, S4 (2007).",
    "Rousseau et al.": "Rousseau R, Govaerts B, Verleysen M. Combination of independent component "
    "analysis and statistical modeling for the identification of metabonomic biomarkers.",
}
_TRANSFORMS = {"log": "log-transformed", "logistic": "logistic-transformed", "none": "linear"}
_TABLE = "an aligned peak table"


def methods_paragraph(features: Features | None, results: Iterable[Any]) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    results = list(results)
    version = (results[0] if features is None else features).provenance["version"]
    sentences = [f"The data were analysed with napari-msi {version}."]
    if features is not None:
        sentences += _preprocessing(features)
    for result in results:
        made = result.provenance
        sentences.append(_sentence(result))
        if "fitted_on" in made:
            sentences.append(f"That model had been fitted on {', '.join(made['fitted_on'])}.")
        if nested := made.get("nested"):
            sentences.append(
                f"Samples that share their {' or '.join(nested)} were treated as independent."
            )
        if untested := made.get("untested"):
            sentences.append(
                f"No test is reported for {', '.join(untested)}, since the regions were made from "
                "the same spectra."
            )
    text = " ".join(sentences)
    return text, [reference for name, reference in _CITATIONS.items() if name in text]


def _preprocessing(features: Features) -> list[str]:
    options, described = features.provenance["parameters"], features.provenance.get("inputs", {})
    inputs = [described.get(name, {}) for name in features._files]
    kinds = [_TABLE if k.startswith(_TABLE) else k for k in _stated(inputs, "Kind")]
    sentences = []
    if kinds:
        counts = Counter(kinds)
        named = (
            k + f" ({n} of {len(kinds)} sections)" * (len(counts) > 1) for k, n in counts.items()
        )
        how = "declared to be" if options.get("spectra") else "recognised as"
        sentences.append(f"The spectra were {how} {'; and '.join(named)}.")
    if features.drift is not None:
        sentences.append("The m/z scales were aligned by monotone multiple CCA (Fischer et al.).")
    if options["mask"]:
        kept = "detected as tissue" if options["mask"] == "tissue" else "inside a given mask"
        sentences.append(f"Only pixels {kept} were used.")
    # Older results record these two as they were asked for, even where centroids skipped them.
    if any("profile" in one.get("Mode", "profile") for one in inputs):
        if options["smooth"]:
            sentences.append("Profile spectra were smoothed.")
        if options["baseline"] and any("high baseline" in kind for kind in kinds):
            sentences.append("A high baseline was detected, and removed from all profile spectra.")
        elif options["baseline"]:
            sentences.append("The baseline of profile spectra was removed.")
    is_table = [kind == _TABLE for kind in kinds] or [False]
    sentences.append(_reduction(features, is_table))
    if not features._recipe.is_grid and (options["given"] or not all(is_table)):
        sentences.append(_tolerance(features, set(_stated(inputs, "Tolerance")), any(is_table)))
    if lobes := _stated(inputs, "Side lobes"):
        count = (
            lobes[0]
            if len(inputs) == 1
            else f"were left out in {len(lobes)} of {len(inputs)} sections"
        )
        sentences.append(f"Side lobes of Fourier-transform peaks were detected, and {count}.")
    return sentences


def _stated(inputs: list[dict[str, str]], key: str) -> list[str]:
    return [one[key] for one in inputs if key in one]


def _reduction(features: Features, is_table: list[bool]) -> str:
    options, count = features.provenance["parameters"], f"{len(features.mz):,}"
    pixels = f"{len(features):,} pixels"
    if features._recipe.is_grid:
        done = f"The spectra of {pixels} were reduced to {count} points of a given m/z grid"
    elif options["given"]:
        done = f"The spectra of {pixels} were reduced to {count} given peaks"
    elif not any(is_table):
        done = f"The spectra of {pixels} were reduced to {count} picked peaks"
    else:
        columns = "all columns"
        if (least := options["min_frequency"]) not in (0, FeatureOptions.min_frequency):
            columns = f"the columns with signal in at least {100 * least:g}% of the pixels"
        columns += " within the chosen m/z range" * bool(options["mz_range"])
        if all(is_table):
            done = f"No peaks were picked: {columns} were taken"
        else:
            done = f"From the peak tables {columns} were taken, and peaks were picked in the rest"
        done += f"{' and matched across sections' * (len(is_table) > 1 and all(is_table))}"
        done += f". The {pixels} were described by {count} features"
    norm = options["normalize"]
    scaled = f"normalised to their {norm if norm == 'median' else norm.upper()}" if norm else ""
    span = f"from m/z {features.mz[0]:.2f} to {features.mz[-1]:.2f}"
    return f"{done} {span}, and {scaled or 'not normalised'}."


def _tolerance(features: Features, stated: set[str], has_table: bool) -> str:
    options, recipe = features.provenance["parameters"], features._recipe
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


def _segmentation(regions: Any) -> str:
    given, applied = regions.provenance["parameters"], regions.provenance.get("applied")
    text = (
        f"The embedding was cut into {regions.n_clusters} regions by a Gaussian mixture (full "
        f"covariances, 5 starts, seed {given['random_state']})"
    )
    asked = given["smoothing"]
    if asked and applied is None:
        text += (
            f". Potts smoothing of strength {asked:g} was requested, but this result does not "
            "record whether it was applied"
        )
    elif asked and not applied["smoothing"]:
        text += ", without spatial smoothing, since the regions formed no patches"
    elif asked:
        text += f", then smoothed by a Potts field of strength {applied['smoothing']:.3g}"
        if f"{applied['smoothing']:.3g}" != f"{asked:.3g}":
            text += f" (lowered from {asked:g}, since the evidence for patches was weak)"
        for *others, last in applied["unsmoothed"]:
            numbers = f"{', '.join(map(str, others))} and {last}"
            text += f". Regions {numbers} were not smoothed against each other"
    if regions.n_clusters < given["n_clusters"]:
        text += f". The mixture had {given['n_clusters']} components, of which the rest were empty"
    if applied is not None and applied["swept"]:
        text += ". The number of components was chosen by a criterion midway between BIC and ICL"
    return f"{text}. Marker ions were ranked by the area under their ROC curve."


def _sentence(result: Any) -> str:
    verb, given = result.provenance["verb"], result.provenance["parameters"]
    seed = f"seed {given.get('random_state')}"
    if verb == "embed":
        how = given["model"]
        if how == "VAE":
            widths = ", ".join(map(str, given["hidden"]))
            inputs = (
                f"up to {given['n_pcs']} principal components" if given["n_pcs"] else "all features"
            )
            how = (
                f"a{' guided' * given['guided']} variational autoencoder after Inglese et al. "
                f"({inputs}; layers of {widths} units; {given['likelihood'].title()} likelihood; "
                f"{seed})"
            )
        size = f" in {given['n_components']} dimensions" if given.get("n_components") else ""
        return f"The {_TRANSFORMS[given['transform']]} intensities were embedded{size} by {how}."
    if verb == "segment":
        return _segmentation(result)
    if verb == "unmix":
        if given["model"] != "MetICA":
            return f"Sources were separated by {given['model']}."
        size = f"{given['n_components']} components"
        if given["n_components"] < 1:
            size = f"components for {100 * given['n_components']:g}% of the variance"
        return (
            f"The spectra were separated into {len(result.table)} sources by MetICA "
            f"(Liu et al.; {size}, {given['n_runs']} runs, {seed})."
        )
    if verb == "trace":
        return (
            f"A{' closed' * given['circular']} trajectory was fitted to the "
            f"{_TRANSFORMS[given['transform']]} intensities by inverse non-linear PCA (Scholz et "
            f"al.; {seed}){', with undetected peaks as missing' * given['zeros_missing']}."
        )
    fixed, random = (", ".join(given[kind]) or "none" for kind in ("fixed", "random"))
    return (
        f"The samples' spectra were split into {given['n_components']} independent sources "
        f"(Rousseau et al.; {seed}). Each source's weights were fitted by a linear model (fixed "
        f"effects: {fixed}; random intercepts: {random}), with F tests on Satterthwaite's degrees "
        f"of freedom and Bonferroni's correction at {given['alpha']:g}. The same model was fitted "
        "to each signal, with Benjamini and Hochberg's correction."
    )
