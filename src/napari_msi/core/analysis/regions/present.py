"""How regions are shown, described, replayed and stored."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.kinds import presenter_of
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.analysis.regions import overview
from napari_msi.core.analysis.regions.editing import Edit, Family, Merged
from napari_msi.core.analysis.regions.result import (
    Regions,
    basis_text,
    colours_of,
    count_found,
    counted,
    given_names,
    own_probabilities,
    settings_of,
    unstable_regions,
)
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import layout_of, recipe_of
from napari_msi.core.data.features.ion_names import classes_by_group, ion_labels
from napari_msi.core.methods.segmentation.micro_clusters import dense
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.maps import Map

FILES = """clusters.png regions.csv region_tree.png markers.csv marker_heat_map.png
    region_spectra.csv probability.png sweep.csv sweep.png region_classes.csv"""
CITATIONS = {
    "Hennig, 2007": "Hennig C. Cluster-wise assessment of cluster stability. Computational "
    "Statistics & Data Analysis 52, 258–271 (2007)."
}
_KEYS = "embedding labels probabilities sweep provenance family=_family features=_features"
STORED = (
    Stored("Regions", Regions, f"{_KEYS} stability=_stability"),
    Stored("RegionFamily", Family, "tree colours names merged"),
    Stored("MergedRegion", Merged, "kept gone rows reach probabilities colour names"),
)


def maps(regions: Regions) -> list[Map]:
    title = counted(regions.n_clusters)
    return [Map(title, regions.labels, colours_of(regions), keys=overview.keys_of(regions))]


def certainty(regions: Regions) -> Map:
    values, heading = own_probabilities(regions), "How sure each pixel's region is"
    return Map("Membership probability", values, "viridis", (0, 1), "probability", heading)


def columns(regions: Regions) -> Columns:
    codes = dense(regions.labels)
    numbers = pd.Index(map(str, regions.names), dtype=object)
    found: dict[str, object] = {"cluster": pd.Categorical.from_codes(codes, numbers)}
    if given_names(regions):
        which, names = pd.factorize(np.array([*regions.names.values()], object))
        found["region_name"] = pd.Categorical.from_codes(
            which[codes], pd.Index(names, dtype=object)
        )
    sure = {"probability": own_probabilities(regions), "probabilities": regions.probabilities}
    return Columns(found | sure)


def outputs(regions: Regions) -> Iterator[Output]:
    layout, markers = layout_of(regions.features), regions.markers(presenting.TOP)
    caption = f"Regions found in {basis_text(regions)}. Related regions have related colours."
    yield Output("clusters.png", drawing.map_figure(layout, maps(regions)), caption)
    caption = (
        "Stability says whether a region came back when the ions, and any samples, were resampled, "
        "from 0 for chance to 1. Below 0.5, it rests on few ions, on one sample or on noise."
    )
    table = regions.table
    yield Output("regions.csv", table, caption, table)
    if regions.n_clusters == 1:  # there is nothing to compare it with
        yield Output("markers.csv", markers)
    else:
        yield from _comparisons(regions, markers)
    headings = {
        number: f"cluster_{key}" for number, key in overview.captions_of(regions, None).items()
    }
    yield Output("region_spectra.csv", regions.mean_spectra().T.rename(columns=headings))
    figure = drawing.map_figure(layout, [certainty(regions)])
    yield Output("probability.png", figure, "Dark pixels could belong to another region.")
    if (sweep := regions.sweep) is not None:
        labels = ("number of regions", "criterion (lower is better)")
        curve = sweep["n_clusters"], sweep["criterion"], labels, regions.n_clusters
        caption = (
            "The dotted line marks these regions. The criterion is low where the regions explain "
            "much and all are stable. If its lowest point lies elsewhere, look at that number too."
        )
        yield Output("sweep.csv", sweep)
        figure = drawing.curve_figure("Checking the number of regions", *curve)
        yield Output("sweep.png", figure, caption)


def _comparisons(regions: Regions, markers: pd.DataFrame) -> Iterator[Output]:
    seen = overview.Overview.of(regions)
    caption = "Regions that join further to the left are more alike, or smaller."
    yield Output("region_tree.png", overview.tree_figure(seen), caption)
    caption = (
        "AUC is the chance that a pixel of the region has more of the ion than one elsewhere. "
        "Pixels are no replicates, so there are no p-values."
    )
    yield Output("markers.csv", markers, caption, presenting.best_of(markers))
    caption = "Each region's top markers: their mean in every region, as a share of the highest."
    recipe = recipe_of(regions.features)
    figure = overview.heat_figure(seen, ion_labels(recipe, seen.heat.columns))
    yield Output("marker_heat_map.png", figure, caption)
    if recipe.names:
        classes = classes_by_group(recipe, regions.markers(None))
        caption = "The classes of putatively named molecules that are most enriched in each region."
        yield Output("region_classes.csv", classes, caption, classes.groupby("cluster").head(3))
    best = regions.markers(1, fold_isotopes=True)
    notes = best["cluster"].map(regions.names).map(overview.shortened)
    yield presenting.ion_images(regions.features, best["mz"], notes)


def call(regions: Regions) -> str:
    embedding = regions.embedding
    source = "features" if embedding is None else presenter_of(embedding).call(embedding)
    text = presenting.call_text("segment", source, **regions.provenance["parameters"])
    for verb, region, other in settings_of(regions).edits:
        if verb == "paint":
            is_painted = np.isin(np.arange(len(regions.labels)), other)
            text += f".paint({presenting.mask_text(is_painted)}, {region})"
        else:
            given = {"merge": f"{region}, {other}", "rename": {region: other}}
            text += f".{verb}({given.get(verb, region)})"
    return text


def sentences(regions: Regions) -> str:
    given, applied = regions.provenance["parameters"], regions.provenance.get("applied", {})
    edits = settings_of(regions).edits
    count = count_found(regions)
    if settings_of(regions).basis == "ions":
        text = _of_ions(regions, count)
    else:
        text = _of_latent_axes(count, given, applied)
    text = f"Regions were found in {basis_text(regions)}. {text}"
    if count < given["n_clusters"]:
        text += f". The mixture had {given['n_clusters']} components, of which the rest were empty"
    if applied.get("swept") and "supported" not in applied:
        text += ". The number of components was chosen by a criterion midway between BIC and ICL"
    elif applied.get("swept") and "basis" in applied:
        resampled = "ions and of the samples" if applied["samples"] > 2 else "ions"
        text += (
            f". The number of regions came from 40 bootstrap repeats of k-means, by resampling of "
            f"the {resampled}: their consensus divisions and any distinct groups of pixels were "
            "kept if the repeats found them again (Cohen's kappa of at least 0.5; Hennig, 2007)"
        )
    elif applied.get("swept"):
        text += (
            ". The number of regions was chosen by joining all groups of pixels that neither a "
            "border, a detailed pattern nor many ions kept apart"
        )
    if steps := list(_edits_in_words(edits)):
        text += (
            f". By the analyst's choice, {', then '.join(steps)}, which left {regions.n_clusters}"
        )
    if unstable := unstable_regions(regions):
        numbers = ", ".join(map(str, unstable))
        text += f". Stability under resampling was below 0.5 for region {numbers}"
    if names := [f"{number} as “{name}”" for number, name in sorted(given_names(regions).items())]:
        text += f". The analyst named region {', '.join(names)}"
    return f"{text}. Marker ions were ranked by the area under their ROC curve."


def _edits_in_words(edits: Sequence[Edit]) -> Iterator[str]:
    """Strokes that follow each other in one region are told as one."""
    shaping = (edit for edit in edits if edit[0] != "rename")
    for (verb, first), alike in itertools.groupby(shaping, lambda edit: edit[:2]):
        others = [edit[2] for edit in alike]
        if verb == "paint":
            count = len(np.unique(np.concatenate(others)))
            yield f"{count:,} pixels were painted as region {first}"
        elif verb == "despeckle":
            yield f"{sum(others):,} pixels in patches of under {first} joined their neighbours"
        elif verb == "split":
            yield from (f"region {first} was split into {first} and {new}" for new in others)
        else:
            yield from (f"region {gone} was merged into {first}" for gone in others)


def _of_ions(regions: Regions, count: int) -> str:
    given, applied = regions.provenance["parameters"], regions.provenance["applied"]
    transform = "log-transformed" if regions.embedding is None else "transformed"
    text = (
        f"The {transform} intensities were scaled by each ion's noise and reduced to at most "
        f"{48 if 'basis' in applied else 60} axes. On these, the pixels were divided into "
        f"{counted(count)} by a Gaussian mixture with heavy tails (Student's t, one "
        f"shared covariance, seed {given['random_state']})"
    )
    if not applied["smoothing"]:
        text += ", without spatial smoothing, since the regions formed no patches"
    else:
        text += ", smoothed by a Potts field whose couplings were learnt from the data"
        text += f" and multiplied by {given['smoothing']:g}" if given["smoothing"] != 1 else ""
        for *others, last in applied["unsmoothed"]:
            numbers = f"{', '.join(map(str, others))} and {last}"
            text += f". Regions {numbers} were mingled as if by chance"
    if applied["centred"] and "samples" in applied:
        text += (
            f". An offset was first removed from each of the {applied['samples']} samples, so that "
            "the tissues which they share coincided"
        )
    elif applied["centred"]:
        text += (
            ". Each section was first centred on its mean, or regions would have followed sections"
        )
    if not applied["swept"]:
        text += f". That number was given; the evidence alone supported {applied['supported']}"
    return text


def _of_latent_axes(count: int, given: Options, applied: Options) -> str:
    """Describe a mixture on the embedding. Older files record less, and smoothed otherwise."""
    text = (
        f"The embedding was cut into {counted(count)} by a Gaussian mixture (full "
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
    elif asked and "basis" in applied:
        text += (
            ", then redrawn with one shared covariance and a Potts prior, whose couplings were "
            f"learnt from the data and multiplied by {asked:g}"
        )
    elif asked:
        text += f", then smoothed by a Potts field of strength {applied['smoothing']:.3g}"
        if f"{applied['smoothing']:.3g}" != f"{asked:.3g}":
            text += f" (lowered from {asked:g}, since the evidence for patches was weak)"
        for *others, last in applied["unsmoothed"]:
            numbers = f"{', '.join(map(str, others))} and {last}"
            text += f". Regions {numbers} were not smoothed against each other"
    return text
