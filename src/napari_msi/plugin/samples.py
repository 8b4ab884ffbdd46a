"""The samples of a slide while the user edits them: an image of their numbers. No Qt."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.labels import PixelLabels
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.methods.pieces import on_lattice, patches
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.maps import Map
from napari_msi.plugin import layers
from napari_msi.plugin.layers import LayerData
from napari_msi.plugin.mosaic import Mosaic

_SPARE_COLOURS = 20  # for samples that the user paints
_CRUMB = 0.1  # of a sample; a smaller piece is not what a split means


def colours_for(numbers: Sequence[int]) -> np.ndarray:
    return label_colours(max(numbers, default=0) + _SPARE_COLOURS)


def samples_layer(section: Section, numbers: np.ndarray, names: pd.Series) -> LayerData:
    """`numbers` has each pixel's sample, or 0, and `names` the name of each number."""
    layout = Pixels({section.name: spectra_of(section).grid})
    shown = Map("Samples", numbers.astype(np.int32), colours_for(list(names.index)), layout=layout)
    image, settings, kind = layers.map_layer(None, shown)
    settings["metadata"][layers.LABEL_NAMES] = names.to_dict()
    return image, settings | {"opacity": 0.55}, kind


def spots_layer(features: Features, spots: PixelLabels) -> LayerData:
    """It can be painted on, and then chosen as the spots."""
    names = dict(enumerate(map(str, spots.names), 1))
    shown = Map("Spots", (spots.codes + 1).astype(np.int32), colours_for(list(names)))
    image, settings, kind = layers.map_layer(features, shown)
    settings["metadata"][layers.LABEL_NAMES] = names
    return image, settings | {"opacity": 0.4}, kind


def spot_names_layer(features: Features, spots: PixelLabels) -> LayerData:
    names = pd.Series(map(str, spots.names))
    return _names_layer(Mosaic(layout_of(features).grids), spots.codes, names, "Spot names")


def names_layer(section: Section, numbers: np.ndarray, names: pd.Series) -> LayerData:
    mosaic = Mosaic({section.name: spectra_of(section).grid})
    return _names_layer(mosaic, numbers, names, "Sample names")


def _names_layer(mosaic: Mosaic, numbers: np.ndarray, names: pd.Series, title: str) -> LayerData:
    places = np.concatenate([mosaic.places(name) for name in mosaic.grids])
    centres = pd.DataFrame(places).groupby(numbers).mean()
    names = names[names.index.isin(centres.index)]
    settings = {
        "name": title,
        "metadata": {layers.TITLE: title},
        "size": 0,
        "text": {"string": {"array": list(names)}, "size": 9, "color": "white"},
        "scale": mosaic.scale,
        "units": mosaic.units,
    }
    return centres.loc[names.index].to_numpy(), settings, "points"


def split_off(grid: Grid, is_inside: np.ndarray) -> np.ndarray:
    """One part of a sample: a separate piece if it has one, and else half of its length."""
    places = grid.coordinates[is_inside, 1::-1]
    piece = patches(on_lattice(places))
    sizes, is_part = np.bincount(piece), np.zeros(len(grid), bool)
    if len(sizes) > 1 and np.sort(sizes)[-2] >= _CRUMB * len(places):
        # Smaller pieces go with the nearer of the two largest.
        centres = np.array([places[piece == one].mean(axis=0) for one in range(len(sizes))])
        first, second = centres[np.argsort(sizes)[-2:]]
        is_nearer = np.hypot(*(centres - first).T) < np.hypot(*(centres - second).T)
        is_part[is_inside] = is_nearer[piece]
    else:
        centred = (places - places.mean(axis=0)) * (grid.pixel_size or 1)
        is_part[is_inside] = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
    return is_part


def as_design(typed: pd.DataFrame) -> pd.DataFrame:
    """Typed cells as a design, by the names in the first column. Empty columns are left out."""
    names = typed.iloc[:, 0]
    if (names == "").any() or names.duplicated().any():
        raise InputError(
            f"The samples {listed(names[names.duplicated() | (names == '')])} lack a name of their "
            "own. Rename them, or merge those that are one."
        )
    design = typed.iloc[:, 1:].set_axis(names.to_numpy())
    design = design.mask(design == "").dropna(axis=1, how="all")
    for name, cells in design.items():
        numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
        # The subjects 1.1 and 1.10 are names, since as numbers they would be one.
        if numbers.notna().equals(cells.notna()) and numbers.nunique() == cells.nunique():
            design[name] = numbers
    return design
