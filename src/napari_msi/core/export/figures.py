"""The figures of each result."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from napari_msi.core.analysis.colours import label_colours
from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.analysis.trajectory import Trajectory
from napari_msi.core.export.drawing import new_figure, picture_figure, pictures


def embedding_figure(embedding: Embedding) -> Figure:
    shown = pictures(embedding.features._layout, embedding.rgb)
    return picture_figure(
        shown, f"{type(embedding.model).__name__} embedding: like colours, like spectra"
    )


def regions_figure(regions: Regions) -> Figure:
    colours = label_colours(regions.n_clusters)
    shown = pictures(regions.features._layout, lambda name: colours[regions.image(name)])
    figure = picture_figure(shown, f"{regions.n_clusters} regions")
    keys = [Patch(color=rgba / 255, label=str(n)) for n, rgba in enumerate(colours[1:], 1)]
    figure.legend(
        handles=keys, loc="outside right center", frameon=False, ncols=1 + len(keys) // 13
    )
    return figure


def probability_figure(regions: Regions) -> Figure:
    shown = pictures(regions.features._layout, regions.probability_image)
    return picture_figure(shown, "How sure each pixel's region is", "probability", vmin=0, vmax=1)


def sources_figure(sources: Sources) -> Figure:
    """Each map on a scale of its own, from its 0.5th to its 99.5th percentile."""
    layout, shown = sources.features._layout, []
    for number, (weights, is_real) in enumerate(
        zip(sources.weights.T, sources.table["above_noise"], strict=True), 1
    ):
        low, high = np.quantile(weights, [0.005, 0.995])
        found = pictures(layout, partial(layout.image, (weights - low) / (high - low or 1)))
        title = f"Source {number}" + ("" if is_real else " (not above noise)")
        shown += [replace(p, title=title + f": {p.title}" * (len(found) > 1)) for p in found]
    return picture_figure(shown, "Source maps", "relative weight", cmap="magma", vmin=0, vmax=1)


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
    figure = new_figure(trajectory.summary(), 11, 4)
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
