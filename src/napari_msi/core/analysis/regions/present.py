"""How regions are shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.kinds import presenter_of
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.analysis.regions.verb import Regions
from napari_msi.core.data.features import layout_of
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.maps import Map

FILES = "clusters.png markers.csv region_spectra.csv probability.png sweep.csv sweep.png"
CITATIONS: dict[str, str] = {}
STORED = (Stored("Regions", Regions, "embedding labels probabilities sweep provenance"),)


def maps(regions: Regions) -> list[Map]:
    return [Map(f"{regions.n_clusters} regions", regions.labels, label_colours(regions.n_clusters))]


def certainty(regions: Regions) -> Map:
    values, heading = regions.probabilities.max(axis=1), "How sure each pixel's region is"
    return Map("Membership probability", values, "viridis", (0, 1), "probability", heading)


def columns(regions: Regions) -> Columns:
    names = pd.Index(map(str, range(1, regions.n_clusters + 1)), dtype=object)
    labels, every = pd.Categorical.from_codes(regions.labels - 1, names), regions.probabilities
    return Columns({"cluster": labels, "probability": every.max(axis=1), "probabilities": every})


def outputs(regions: Regions) -> Iterator[Output]:
    layout, markers = layout_of(regions.features), regions.markers(presenting.TOP)
    caption = "Regions of like spectra, numbered from the largest."
    yield Output("clusters.png", drawing.map_figure(layout, maps(regions)), caption)
    caption = (
        "AUC is the chance that a pixel of the region has more of the ion than one elsewhere. "
        "Pixels are no replicates, so there are no p-values."
    )
    yield Output("markers.csv", markers, caption, presenting.best_of(markers))
    best = regions.markers(1, fold_isotopes=True)
    yield presenting.ion_images(
        regions.features, best["mz"], best["cluster"].map("region {}".format)
    )
    yield Output("region_spectra.csv", regions.mean_spectra().T.add_prefix("cluster_"))
    figure = drawing.map_figure(layout, [certainty(regions)])
    yield Output("probability.png", figure, "Dark pixels could belong to another region.")
    if (sweep := regions.sweep) is not None:
        labels = ("number of regions", "criterion (lower is better)")
        curve = sweep["n_clusters"], sweep["criterion"], labels, regions.n_clusters
        caption = "The dotted line marks the fewest regions that do about as well as the best."
        yield Output("sweep.csv", sweep)
        figure = drawing.curve_figure("Choosing the number of regions", *curve)
        yield Output("sweep.png", figure, caption)


def call(regions: Regions) -> str:
    embedding = presenter_of(regions.embedding).call(regions.embedding)
    return presenting.call_text("segment", embedding, **regions.provenance["parameters"])


def sentences(regions: Regions) -> str:
    given, applied = regions.provenance["parameters"], regions.provenance.get("applied", {})
    text = (
        f"The embedding was cut into {regions.n_clusters} regions by a Gaussian mixture (full "
        f"covariances, 5 starts, seed {given['random_state']})"
    )
    asked = given["smoothing"]
    if asked and not applied:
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
    if applied.get("swept"):
        text += ". The number of components was chosen by a criterion midway between BIC and ICL"
    return f"{text}. Marker ions were ranked by the area under their ROC curve."
