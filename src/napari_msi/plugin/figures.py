"""The gallery of ions and its figure, and the files of figures. No Qt."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from napari_msi.core.data.features.features import Features, layout_of, recipe_of, structure_of
from napari_msi.core.spectra.peaks import nearest
from napari_msi.plugin.mosaic import Mosaic
from napari_msi.plugin.writers import ending_in

FORMATS = "Figure (*.png);;PDF (*.pdf);;Vector figure (*.svg);;TIFF (*.tif)"
_MOST_PICTURES = 100


def figure_path(path: Path, chosen_format: str) -> Path:
    suffixes = re.findall(r"\*(\.\w+)", f"{chosen_format} {FORMATS}")  # the chosen one first
    return ending_in(suffixes[0], str(path), *suffixes, ".tiff")


def listed_ions(features: Features, mz: np.ndarray | None) -> np.ndarray:
    """Those that are features, each once. None stands for all, the most structured first."""
    if mz is None:
        return features.mz[np.argsort(-np.nan_to_num(structure_of(features)))]
    recipe, own = recipe_of(features), nearest(features.mz, mz)
    is_near = np.abs(recipe.mz[own] - mz) <= np.maximum((recipe.high - recipe.low)[own], 1e-5 * mz)
    return features.mz[list(dict.fromkeys(own[is_near].tolist()))]


def thumbnail_rows(features: Features, size: tuple[int, int]) -> np.ndarray:
    """For each pixel of a small picture, the row of the features that it shows, from 1."""
    layout, rows = layout_of(features), np.arange(1, len(features) + 1)
    mosaic = Mosaic(layout.grids)
    image = mosaic.compose(lambda name: layout.image(rows, name))
    image = image[len(image) // 2] if image.ndim == 3 else image
    extent = np.multiply(image.shape, mosaic.scale)
    shape = np.maximum(np.rint(extent * min(size / extent)), 1).astype(int)
    picks = [
        ((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(shape, image.shape, strict=True)
    ]
    return np.asarray(image[np.ix_(*picks)]).astype(int)


def export_gallery(path: Path, features: Features, mz: np.ndarray, title: str) -> int:
    """Returns the number of ions that fitted."""
    from napari_msi.core.analysis.presenting import ion_figure
    from napari_msi.core.export.images import save_figure

    shown = mz[: max(_MOST_PICTURES // len(layout_of(features).grids), 1)]
    save_figure(path, ion_figure(features, shown, [""] * len(shown), title))
    return len(shown)
