"""Figures of what the viewer shows: one layer, or a gallery of ions. No Qt."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
from napari.layers import Image, Layer

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import Features, layout_of, recipe_of, structure_of
from napari_msi.core.spectra.peaks import nearest
from napari_msi.plugin import layers
from napari_msi.plugin.mosaic import Mosaic
from napari_msi.plugin.writers import ending_in, pixel_size_of

FORMATS = "Figure (*.png);;Vector figure (*.svg)"
_MOST_PICTURES = 100


def figure_path(path: Path, chosen_format: str) -> Path:
    return ending_in(".svg" if "svg" in chosen_format else ".png", str(path), ".png", ".svg")


def layer_figure(layer: Layer) -> Callable[[Path], None]:
    """Work for a thread. Intensities get the layer's own colours and limits."""
    marks = layer.metadata
    if not isinstance(layer, Image) or layer.rgb:
        if marks.get(layers.RESULT) is None:
            raise InputError(f"“{layer.name}” has no figure. Select an ion or a result.")
        return lambda path: msi.export_image(path, marks[layers.RESULT])
    image, limits = np.array(layer.data), tuple(layer.contrast_limits)
    colours = layer.colormap.map(np.linspace(0, 1, 256) ** layer.gamma)
    size, source = pixel_size_of({"metadata": marks}), marks[layers.SOURCE]

    def export(path: Path) -> None:
        from matplotlib.colors import ListedColormap

        from napari_msi.core.data.sections.captions import section_titles
        from napari_msi.core.export.images import save_figure
        from napari_msi.core.plotting.drawing import Picture, picture_figure

        mosaic = Mosaic(layers.grids_of(source))
        titles = section_titles(getattr(source, "design", None), list(mosaic.grids))
        shown = [
            Picture(f"{title}, plane {n}" if image.ndim > 2 else title, plane, size)
            for name, title in zip(mosaic.grids, titles, strict=True)
            for n, plane in enumerate(mosaic.part(image, name), 1)
        ]
        unit = marks.get(layers.UNIT, "intensity")
        save_figure(
            path,
            picture_figure(
                shown, marks[layers.TITLE], unit, cmap=ListedColormap(colours), clim=limits
            ),
        )

    return export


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
