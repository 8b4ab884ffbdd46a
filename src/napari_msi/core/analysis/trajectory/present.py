"""How a trajectory is shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from napari_msi.core.analysis import noise, presenting
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.analysis.trajectory.result import (
    Trajectory,
    caveat_of,
    gradient_of,
    is_flipped,
    sketch_of,
)
from napari_msi.core.data.features.features import layout_of, recipe_of
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.core.methods.nlpca import NLPCA
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.maps import Map

FILES = """trajectory.png trajectory_curves.png trajectory_curves.csv trajectory_ranking.csv
    trajectory_heat_map.png trajectory_ions.csv"""
CITATIONS = {
    "Scholz et al.": "Scholz M, Kaplan F, Guy CL, Kopka J, Selbig J. Non-linear PCA: a missing "
    "data approach. Bioinformatics (2005)."
}
_KEYS = """features model scores explained_variance pca_explained_variance is_curved provenance
    cloud_rows=_cloud_rows cloud=_cloud path=_path"""
_FITTED = "layers_ n_iter_ positions_ score_variances_ log_density_ noise_variance_ axes_"
STORED = (Stored("Trajectory", Trajectory, _KEYS), Stored("NLPCA", NLPCA, _FITTED))


def maps(trajectory: Trajectory) -> list[Map]:
    colours = "twilight" if trajectory.model.circular else "plasma"
    ends = tuple(trajectory.model.positions_[[0, -1]].tolist())
    return [Map("Trajectory", trajectory.scores[:, 0], colours, ends, "position along the curve")]


def columns(trajectory: Trajectory) -> Columns:
    return Columns({"trajectory": trajectory.scores})


def outputs(trajectory: Trajectory) -> Iterator[Output]:
    features, (style,), curves = trajectory.features, maps(trajectory), trajectory.curves()
    caption = "Each pixel's position along a gradual change. Its direction is yours to choose."
    caption += caveat_of(trajectory)
    yield Output("trajectory.png", drawing.map_figure(layout_of(features), [style]), caption)
    axis = "position along the curve"
    yield presenting.heat_map("trajectory_heat_map.png", features, gradient_of(trajectory), axis)
    best = trajectory.ranking(presenting.TOP, fold_isotopes=True).drop(columns="isotope_of")
    caption = "The share of each ion's variance that the position explains."
    yield Output("trajectory_ions.csv", trajectory.ranking(None), caption, best)
    own = curves.loc[:, features.ions["isotope_of"].isna().to_numpy()]
    changing = own[(own.max() - own.min()).nlargest(8).index]
    yield _responses(trajectory, changing, style)
    yield Output("trajectory_curves.csv", curves)
    ranking = trajectory.top_ions(top=presenting.TOP)
    caption = "The ions that change most, at five positions."
    yield Output("trajectory_ranking.csv", ranking, caption, presenting.best_of(ranking))
    yield presenting.ion_images(features, changing.columns[:6])


def sentences(trajectory: Trajectory) -> str:
    given = trajectory.provenance["parameters"]
    shape = "closed trajectory" if given["circular"] else "trajectory"
    missing = ", with undetected peaks as missing" if given["zeros_missing"] else ""
    return (
        f"A {shape} was fitted to the {presenting.TRANSFORMED[given['transform']]} intensities by "
        f"inverse non-linear PCA (Scholz et al.; seed {given['random_state']}){missing}."
    ) + noise.noise_of(trajectory).sentence(given.get("smoothing", 0))


def call(trajectory: Trajectory) -> str:
    options = "transform", "zeros_missing", "denoise", "smoothing"
    text = presenting.fitting_call(trajectory.provenance, trajectory.model, *options)
    return f"{text}.flipped()" if is_flipped(trajectory) else text


def _responses(trajectory: Trajectory, curves: pd.DataFrame, style: Map) -> Output:
    figure = drawing.new_figure("The curve, and the ions that change most along it", 11, 4)
    (left, right), (places, cloud, path) = figure.subplots(1, 2), sketch_of(trajectory)
    left.scatter(*cloud.T, 3, places, cmap=style.colours, clim=style.limits)
    left.plot(*path.T, color="black")
    left.set(xlabel="principal component 1", ylabel="principal component 2")
    right.plot(curves, label=ion_labels(recipe_of(trajectory.features), curves.columns))
    right.set(xlabel="position along the curve", ylabel="transformed intensity")
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    for text in right.legend(title="m/z", fontsize=8, frameon=False, **place).texts:
        text.set_parse_math(False)
    caption = "The curve through the pixels, and the ions that change most."
    return Output("trajectory_curves.png", figure, caption)
