"""Regions against outlined areas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from napari_msi.core.analysis.regions.result import Regions
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import Features, layout_of, name_of, origin_of


def region_images(
    regions: Regions, features: Features, sections: Iterable[str]
) -> dict[str, np.ndarray]:
    """The regions may come from other features of the same sections, such as masked ones."""
    if not isinstance(regions, Regions):
        raise InputError(f"A {type(regions).__name__} is no regions. Give what segment returned.")
    ours, theirs = layout_of(features).grids, layout_of(regions.features).grids
    for name in sections:
        is_same = name in theirs and ours[name].shape == theirs[name].shape
        files = (origin_of(one).files.get(name) for one in (features, regions.features))
        if not is_same or len(set(files)) > 1:
            raise InputError(
                f"These are regions of {name_of(regions.features)}, but the stain lies on "
                f"{origin_of(features).files[name]}. Segment that section."
            )
    return {name: regions.image(name) for name in sections}


def overlap_table(
    labels: Mapping[str, np.ndarray],
    names: Mapping[int, str],
    areas: Mapping[str, Mapping[str, np.ndarray]],
) -> pd.DataFrame:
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
