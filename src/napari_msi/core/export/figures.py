"""The figures of each result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from napari_msi.core.analysis.biomarkers import Biomarkers
from napari_msi.core.analysis.colours import label_colours
from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.analysis.trajectory import Trajectory
from napari_msi.core.data.features import Features
from napari_msi.core.data.pixels import Pixels
from napari_msi.core.export.drawing import colour_range, new_figure, picture_figure, pictures


def embedding_figure(embedding: Embedding) -> Figure:
    shown = pictures(embedding.features._layout, embedding.rgb)
    return picture_figure(shown, f"{embedding._method} embedding: like colours, like spectra")


def regions_figure(regions: Regions) -> Figure:
    colours = label_colours(regions.n_clusters)
    shown = pictures(regions.features._layout, lambda name: colours[regions.image(name)])
    n_columns = 1 + regions.n_clusters // 11
    figure = picture_figure(shown, f"{regions.n_clusters} regions", margin=0.9 * n_columns)
    keys = [Patch(color=rgba / 255, label=str(n)) for n, rgba in enumerate(colours[1:], 1)]
    figure.legend(handles=keys, loc="center right", frameon=False, ncols=n_columns)
    return figure


def probability_figure(regions: Regions) -> Figure:
    shown = pictures(regions.features._layout, regions.probability_image)
    return picture_figure(shown, "How sure each pixel's region is", "probability", vmin=0, vmax=1)


def sources_figure(sources: Sources) -> Figure:
    titles = (
        f"Source {row.source}" + ("" if row.above_noise else " (not above noise)")
        for row in sources.table.itertuples()
    )
    return maps_figure(
        "Source maps",
        sources.features._layout,
        dict(zip(titles, sources.weights.T, strict=True)),
        "magma",
    )


def biomarker_figure(found: Biomarkers) -> Figure:
    assert found.features is not None
    weights = found._pixel_weights(found.features)
    maps = {
        f"Source {n}": weights[:, n - 1]
        for n in found._significant_sources() or found.sources.index
    }
    return maps_figure("Sources in each pixel", found.features._layout, maps, "magma")


def maps_figure(
    title: str, layout: Pixels, maps: Mapping[str, np.ndarray], colormap: str
) -> Figure:
    """Values per pixel. Each map has one scale for all sections: its 0.5th to 99.5th percentile."""
    shown = []
    for name, values in maps.items():
        low, high = colour_range(values)
        found = pictures(layout, partial(layout.image, (values - low) / (high - low)))
        shown += [replace(p, title=name + f"\n{p.title}" * (len(found) > 1)) for p in found]
    return picture_figure(
        shown, title, "relative level", per_block=len(found), cmap=colormap, vmin=0, vmax=1
    )


def mask_figure(features: Features) -> Figure:
    layout = features._layout
    shown = pictures(layout, partial(layout.image, np.ones(len(features))))
    for picture in shown:
        np.nan_to_num(picture.image, copy=False)
    return picture_figure(shown, "The analysed pixels, in blue", cmap="Blues", vmin=-0.1, vmax=1.3)


def drift_figure(drift: pd.DataFrame) -> Figure:
    figure = new_figure("Offset of each section's landmarks from the common m/z scale", 10, 3.8)
    before, after = figure.subplots(1, 2, sharey=True)
    sections = list(drift.groupby("section", sort=False)) if "section" in drift else [("", drift)]
    for (name, rows), colour in zip(sections, label_colours(len(sections))[1:] / 255, strict=True):
        before.plot(rows["mz"], rows["before_ppm"], ".", color=colour, markersize=3)
        after.plot(rows["mz"], rows["after_ppm"], ".", color=colour, markersize=3, label=f" {name}")
    before.set(title="before", xlabel="m/z", ylabel="ppm")
    after.set(title="after", xlabel="m/z")
    if 1 < len(sections) <= 20:
        for text in figure.legend(
            loc="outside right center", fontsize=7, frameon=False, markerscale=3
        ).texts:
            text.set_parse_math(False)
    return figure


def reliability_figure(model: Any) -> Figure:
    figure = new_figure("How reliable the sources are", 10, 3.2)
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


def trajectory_figure(trajectory: Trajectory) -> Figure:
    shown = pictures(trajectory.features._layout, trajectory.image)
    return picture_figure(
        shown, "Trajectory", "position along the curve", **_position_colours(trajectory)
    )


def responses_figure(trajectory: Trajectory) -> Figure:
    figure = new_figure("The curve, and the ions that change most along it", 11, 4)
    cloud, responses = figure.subplots(1, 2)
    places = trajectory.scores[trajectory._cloud_rows, 0]
    cloud.scatter(*trajectory._cloud.T, 3, places, **_position_colours(trajectory))
    cloud.plot(*trajectory._path.T, color="black")
    cloud.set(xlabel="principal component 1", ylabel="principal component 2")
    for mz, curve in trajectory._most_changing(8).items():
        responses.plot(curve, label=f"{mz:.4f}")
    responses.set(xlabel="position along the curve", ylabel="transformed intensity")
    responses.legend(
        title="m/z", fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
    )
    return figure


def _position_colours(trajectory: Trajectory) -> dict[str, Any]:
    low, high = trajectory.model.positions_[[0, -1]]
    return {
        "cmap": "twilight" if trajectory.model.circular else "plasma",
        "vmin": low,
        "vmax": high,
    }
