"""How a distance profile is shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.gradients import Gradient
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.analysis.profile.result import (
    DistanceProfile,
    areas_of,
    gradient_of,
    subjects_of,
)
from napari_msi.core.data.features.features import layout_of, recipe_of
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.gradients import curves_figure
from napari_msi.core.plotting.maps import Map

FILES = "distance.png profile_heat_map.png profile_curves.png profile_curves.csv profile_ions.csv"
CITATIONS: dict[str, str] = {}
_KEYS = """features distance unit provenance gradient=_gradient replicates=_replicates areas=_areas
    subjects=_subjects"""
STORED = (
    Stored("DistanceProfile", DistanceProfile, _KEYS),
    Stored("Gradient", Gradient, "along pixels means reach explained"),
)
_CURVES = 6


def maps(profile: DistanceProfile) -> list[Map]:
    end = float(np.abs(gradient_of(profile).along).max())
    values, unit = profile.distance.astype(np.float32), f"distance, {profile.unit}"
    return [Map("Distance", values, "coolwarm", (-end, end), unit, "Distance from the origin")]


def columns(profile: DistanceProfile) -> Columns:
    return Columns({"distance": profile.distance}, {"explained": gradient_of(profile).explained})


def outputs(profile: DistanceProfile) -> Iterator[Output]:
    features, gradient, axis = profile.features, gradient_of(profile), f"distance, {profile.unit}"
    figure = drawing.map_figure(layout_of(features), maps(profile))
    yield Output("distance.png", figure, "Blue is inside the origin, and red is outside.")
    yield presenting.heat_map("profile_heat_map.png", features, gradient, axis)
    ranking = profile.top_ions(None)
    best = ranking[ranking["isotope_of"].isna()].drop(columns="isotope_of").head(presenting.TOP)
    mz = best["mz"].head(_CURVES)
    at, names = np.searchsorted(features.mz, mz), ion_labels(recipe_of(features), mz)
    figure = curves_figure(
        gradient.along, gradient.means[:, at], gradient.reach[:, at], names, axis
    )
    yield Output("profile_curves.png", figure, "The best ions, each with its 95 % band.")
    caption = f"The share of variance that the distance explains. Lengths are in {profile.unit}."
    yield Output("profile_ions.csv", ranking, caption, best)
    low, high = profile.bands()
    parts = {"mean": profile.curves(), "low": low, "high": high}
    yield Output("profile_curves.csv", pd.DataFrame({n: one.unstack() for n, one in parts.items()}))


def sentences(profile: DistanceProfile) -> str:
    return (
        "Intensities were averaged in bins of the exact Euclidean distance from a given origin, "
        f"with 95 % bands from a jackknife over the replicates. {profile.summary()}"
    )


def call(profile: DistanceProfile) -> str:
    written = [
        f"{name}={presenting.areas_text({name: images})}"
        for name, images in areas_of(profile).items()
    ]
    if (subjects := subjects_of(profile)) is not None:
        written.append(
            f"subjects={presenting.areas_text(subjects.images(layout_of(profile.features)))}"
        )
    given = {name: one for name, one in profile.provenance["parameters"].items() if one is not None}
    return presenting.call_text("distance_profile", "features", *written, **given)
