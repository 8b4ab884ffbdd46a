"""A value for each pixel, and the colours in which layers and figures both show it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_msi.core.data.features.features import (
    Features,
    column_of,
    layout_of,
    origin_of,
    recipe_of,
)
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.core.data.options import intensity_title
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.plotting.colours import as_rgba, colour_range


@dataclass(frozen=True)
class Map:
    """`colours` is a colour map's name, RGBA bytes for each label, or None if values are RGB."""

    title: str
    values: np.ndarray
    colours: str | np.ndarray | None = "viridis"
    limits: tuple[float, float] | None = None  # by default, all but the hot pixels
    unit: str = "intensity"
    heading: str = ""  # of its figure, in place of the title
    rank: int | None = 0  # among a result's maps, the best first; None is only for OME-TIFF
    is_visible: bool = True
    layout: Pixels | None = None  # its own pixels, if they are not those of the result's features
    keys: Mapping[int, str] | None = None  # the legend of labels; by default, their numbers
    section_titles: Mapping[str, str] | None = None  # in figures; by default, their names

    def image(self, layout: Pixels, section: str) -> np.ndarray:
        image = layout.image(self.values, section)
        return as_rgba(image) if self.colours is None else image

    def colour_limits(self) -> tuple[float, float]:
        return self.limits or colour_range(self.values)


def ion_map(features: Features, mz: float) -> Map:
    """The feature whose window holds this m/z. Its unit says how the intensities were scaled."""
    column, recipe = column_of(features, mz), recipe_of(features)
    title = f"m/z {ion_labels(recipe, features.mz[[column]])[0]}"
    unit = intensity_title(recipe.options.normalize)
    unit += ", batch-corrected" if origin_of(features).batches else ""
    values = np.asarray(features.intensities[:, column])
    return Map(title, values, unit=unit, layout=layout_of(features))
