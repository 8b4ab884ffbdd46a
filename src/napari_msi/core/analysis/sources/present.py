"""How sources are shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis import noise, presenting
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.analysis.sources.verb import Sources
from napari_msi.core.data.features.features import layout_of, recipe_of
from napari_msi.core.methods.metica import MetICA
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.maps import Map

FILES = """sources.png sources.csv source_ions.csv source_spectra.csv source_spectra.png
    source_reliability.png"""
CITATIONS = {
    "Liu et al.": "Liu Y, Smirnov K, Lucio M, Gougeon RD, Alexandre H, Schmitt-Kopplin P. MetICA: "
    "independent component analysis for high-resolution mass-spectrometry based non-targeted "
    "metabolomics. BMC Bioinformatics 17, 114 (2016)."
}
_FITTED = """mean_ components_ unmixing_ contrast_ correlation_ stability_ stability_spread_
    kurtosis_ non_gaussianity_ noise_level_ above_noise_ n_clusters_ n_components_ estimates_
    cluster_index_ scores_by_count_ explained_variance_ratio_ limits_"""
STORED = (
    Stored("Sources", Sources, "features model weights spectra table provenance"),
    Stored("MetICA", MetICA, _FITTED),
)


def maps(sources: Sources) -> list[Map]:
    """Only the best is visible, since each covers the others."""
    marks = ["" if is_real else " (not above noise)" for is_real in sources.table["above_noise"]]
    return [
        Map(f"Source {n + 1}{marks[n]}", one, "magma", None, "weight", "Source maps", n, not n)
        for n, one in enumerate(sources.weights.T)
    ]


def columns(sources: Sources) -> Columns:
    return Columns({"source": sources.weights})


def outputs(sources: Sources) -> Iterator[Output]:
    features, best = sources.features, sources.top_ions(1, fold_isotopes=True)
    caption = "Overlapping chemical patterns. Trust only those above noise."
    yield Output("sources.png", drawing.map_figure(layout_of(features), maps(sources)), caption)
    caption = "Stability is agreement under resampling. Coherence is how alike neighbours are."
    yield Output("sources.csv", sources.table, caption)
    yield presenting.ion_images(features, best["mz"], best["source"].map("source {}".format))
    loadings = presenting.numbered("source", sources.spectra)
    spectra = pd.DataFrame(loadings, pd.Index(features.mz, name="mz"))
    figure = drawing.spectra_figure("Source spectra", spectra.T, recipe=recipe_of(features))
    yield Output("source_spectra.png", figure, "The ions that make up each source.")
    yield Output("source_spectra.csv", spectra)
    yield Output("source_ions.csv", sources.top_ions(presenting.TOP))
    if isinstance(sources.model, MetICA):
        caption = "A reliable source is a tight spot on the right."
        yield Output("source_reliability.png", _reliability_figure(sources.model), caption)


def sentences(sources: Sources) -> str:
    given = sources.provenance["parameters"]
    if not isinstance(sources.model, MetICA):
        return f"Sources were separated by {given['model']}."
    is_weighed, asked = noise.noise_of(sources).n_axes, given["n_components"]
    if asked is None:
        size = f"{sources.model.n_components_} components"
        if is_weighed:
            size += ", chosen from the directions above noise"
    elif asked < 1:
        size = f"components for {100 * asked:g}% of the {'signal' if is_weighed else 'variance'}"
    else:
        size = f"{asked} components"
    return (
        f"The spectra were separated into {len(sources.table)} sources by MetICA "
        f"(Liu et al.; {size}, {given['n_runs']} runs, seed {given['random_state']})."
    ) + noise.noise_of(sources).sentence()


def call(sources: Sources) -> str:
    return presenting.fitting_call(sources.provenance, sources.model, "denoise")


def _reliability_figure(model: MetICA) -> Figure:
    figure = drawing.new_figure("How reliable the sources are", 10, 3.2)
    index, scores, estimates = figure.subplots(1, 3)
    count = len(model.components_)
    index.plot(model.cluster_index_["n_clusters"], model.cluster_index_["index"], marker="o")
    scores.plot(model.scores_by_count_["n_clusters"], model.scores_by_count_["stability"], ".")
    for axes, label in ((index, "index (lower is better)"), (scores, "bootstrap score")):
        axes.set(xlabel="number of clusters", ylabel=label)
        axes.locator_params("x", integer=True)
        axes.axvline(count, color="grey", linestyle=":")
    points = model.estimates_
    estimates.scatter(points["x"], points["y"], 12, label_colours(count)[points["source"]] / 255)
    for source, (x, y) in points.groupby("source")[["x", "y"]].median().iterrows():
        estimates.annotate(source, (x, y), (4, 4), textcoords="offset points")
    estimates.set(xticks=[], yticks=[], xlabel="estimates of all runs, by source")
    return figure
