"""A methods paragraph, from what the results recorded."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from napari_msi.core.data.features import Features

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


def methods_paragraph(features: Features | None, results: Iterable[Any]) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    records = [result.provenance for result in results]
    version = (records[0] if features is None else features.provenance)["version"]
    sentences = [f"The data were analysed with napari-msi {version}."]
    if features is not None:
        sentences += _preprocessing(features)
    for made in records:
        sentences.append(_sentence(made["verb"], made["parameters"]))
        if untested := made.get("untested"):
            sentences.append(
                f"No test is reported for {', '.join(untested)}, since the regions were made from "
                "the same spectra."
            )
    text = " ".join(sentences)
    return text, [reference for name, reference in _CITATIONS.items() if name in text]


def _preprocessing(features: Features) -> list[str]:
    options, sentences = features.provenance["parameters"], []
    if features.drift is not None:
        sentences.append("The m/z scales were aligned by monotone multiple CCA (Fischer et al.).")
    if options["mask"]:
        kept = "detected as tissue" if options["mask"] == "tissue" else "inside a given mask"
        sentences.append(f"Only pixels {kept} were used.")
    cleaned = [
        word
        for key, word in (("smooth", "smoothed"), ("baseline", "baseline-corrected"))
        if options[key]
    ]
    if cleaned:
        sentences.append(f"Profile spectra were {' and '.join(cleaned)}.")
    axis = {"axis": "points of a given m/z grid", "peaks": "given peaks", None: "picked peaks"}
    norm = options["normalize"]
    sentences.append(
        f"The spectra of {len(features):,} pixels were reduced to {len(features.mz):,} "
        f"{axis[options['given']]} from m/z {features.mz[0]:.2f} to {features.mz[-1]:.2f}, and "
        + (
            f"normalised to their {norm if norm == 'median' else norm.upper()}."
            if norm
            else "not normalised."
        )
    )
    return sentences


def _sentence(verb: str, given: dict[str, Any]) -> str:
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
        smoothed = f", then smoothed by a Potts field of strength {given['smoothing']:g}"
        return (
            f"The embedding was cut into {given['n_clusters']} regions by a Gaussian mixture (full "
            f"covariances, 5 starts, {seed}){smoothed * bool(given['smoothing'])}. Marker ions "
            "were ranked by the area under their ROC curve."
        )
    if verb == "unmix":
        if given["model"] != "MetICA":
            return f"Sources were separated by {given['model']}."
        return (
            f"Sources were separated by MetICA (Liu et al.; {given['n_components']} components, "
            f"{given['n_runs']} runs, {seed})."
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
