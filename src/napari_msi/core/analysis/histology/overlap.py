"""Regions against outlined areas."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_msi.core.analysis.regions.result import Regions, colours_of
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import (
    Features,
    labels_of,
    layout_of,
    name_of,
    origin_of,
)
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.plotting.colours import label_colours


@dataclass(frozen=True)
class RegionImages:
    """Any pixel labels, as numbered regions."""

    images: dict[str, np.ndarray]  # by section; 0 is unlabelled
    names: dict[int, str]
    colours: np.ndarray  # RGBA bytes by number


def region_images(given: Labels, features: Features, sections: Collection[str]) -> RegionImages:
    """`Regions` keep their numbers and colours, and any pixels that these features lack."""
    if isinstance(given, Regions):
        _require_same_sections(given, features, sections)
        images = {name: given.image(name) for name in sections}
        return RegionImages(images, given.names, colours_of(given))
    labels = as_categorical(given, features)
    numbers, names = labels.codes.astype(np.int32) + 1, map(str, labels.categories)
    images = {name: layout_of(features).image(numbers, name) for name in sections}
    return RegionImages(images, dict(enumerate(names, 1)), label_colours(len(labels.categories)))


def as_categorical(given: Labels, features: Features) -> pd.Categorical:
    """Each pixel's label, in a form that the results file can hold."""
    labels = labels_of(features, given, what="regions")
    if not labels.names:
        raise InputError(f"No pixel of {name_of(features)} is labelled. Give other regions.")
    return pd.Categorical.from_codes(labels.codes, pd.Index(labels.names))


def _require_same_sections(regions: Regions, features: Features, sections: Collection[str]) -> None:
    """The regions may come from other features of the same sections, such as masked ones."""
    ours, theirs = layout_of(features).grids, layout_of(regions.features).grids
    for name in sections:
        is_same = name in theirs and ours[name].shape == theirs[name].shape
        files = (origin_of(one).files.get(name) for one in (features, regions.features))
        if not is_same or len(set(files)) > 1:
            raise InputError(
                f"These are regions of {name_of(regions.features)}, but the stain lies on "
                f"{origin_of(features).files[name]}. Segment that section."
            )


def overlap_table(
    regions: RegionImages, areas: Mapping[str, Mapping[str, np.ndarray]]
) -> pd.DataFrame:
    labels, names = regions.images, regions.names
    flat = np.concatenate([image.ravel() for image in labels.values()])
    sizes, rows = np.bincount(flat, minlength=max(names) + 1), []
    for area, images in areas.items():
        is_inside = np.concatenate([images[section].ravel() for section in labels])
        shared = np.bincount(flat[is_inside], minlength=len(sizes))
        rows += [
            (n, name, area, shared[n], sizes[n], shared[1:].sum()) for n, name in names.items()
        ]
    table = pd.DataFrame(rows, columns=["cluster", "name", "area", "pixels", "own", "outlined"])
    own, outlined = table.pop("own"), table.pop("outlined")
    table["share_of_region"] = table["pixels"] / own
    table["share_of_area"] = table["pixels"] / outlined
    table["dice"] = 2 * table["pixels"] / (own + outlined)
    return table.sort_values("cluster", kind="stable", ignore_index=True)
