"""Pictures of results, with a scale bar. No pyplot: its state is global and not thread-safe."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from napari_msi.core.analysis.colours import label_colours
from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.data.pixels import Pixels


@dataclass(frozen=True)
class Picture:
    """One plane of one section."""

    title: str
    image: np.ndarray
    pixel_size: tuple[float, float] | None


def pictures(layout: Pixels, image_of: Callable[[str], np.ndarray]) -> list[Picture]:
    found = []
    for name, grid in layout.grids.items():
        image = image_of(name)
        if len(grid.shape) == 2:
            found.append(Picture(name, image, grid.pixel_size))
            continue
        for z in np.unique(grid.coordinates[:, 2]):
            found.append(Picture(f"{name}, z = {z}", image[z - grid.origin[2]], grid.pixel_size))
    return found


def new_figure(title: str, width: float = 6.4, height: float = 3.6) -> Figure:
    figure = Figure((width, height), dpi=150, layout="constrained")
    figure.suptitle(title, parse_math=False)  # users' dollar signs are not formulas
    return figure


def picture_figure(
    shown: list[Picture], title: str, colour_bar: str | None = None, **style: Any
) -> Figure:
    n_columns = min(len(shown), max(math.ceil(math.sqrt(len(shown))), 3))
    n_rows = math.ceil(len(shown) / n_columns)
    width = 6.4 if n_columns == 1 else max(10 / n_columns, 2.2)
    tall = max(
        _aspect(picture) * picture.image.shape[0] / picture.image.shape[1] for picture in shown
    )
    height = width * float(np.clip(tall, 0.3, 1.4)) + 0.6
    figure = new_figure(title, width * n_columns + 1, height * n_rows + 0.3)
    all_axes = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    for axes in all_axes:
        axes.set_axis_off()
    for axes, picture in zip(all_axes, shown, strict=False):
        drawn = axes.imshow(
            picture.image, aspect=_aspect(picture), interpolation="nearest", **style
        )
        axes.set_title(picture.title, parse_math=False, fontsize=9)
        _add_scale_bar(axes, picture)
    if colour_bar is not None:
        figure.colorbar(drawn, ax=all_axes, shrink=0.7).set_label(colour_bar, parse_math=False)
    return figure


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


def curve_figure(
    title: str, x: Any, y: Any, labels: tuple[str, str], mark: float | None = None
) -> Figure:
    figure = new_figure(title)
    axes = figure.subplots()
    axes.plot(x, y, marker="o" if len(x) < 50 else None, markersize=4, linewidth=1)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.locator_params("x", integer=True)
    if mark is not None:
        axes.axvline(mark, color="grey", linestyle=":")
    return figure


def _aspect(picture: Picture) -> float:
    return picture.pixel_size[0] / picture.pixel_size[1] if picture.pixel_size else 1.0


def _add_scale_bar(axes: Axes, picture: Picture) -> None:
    """Below the image, so that it hides no pixel. Without a pixel size it counts pixels."""
    step = picture.pixel_size[1] if picture.pixel_size else 1
    most = max(picture.image.shape[1] / 4, 1) * step
    power = 10 ** math.floor(math.log10(most))
    length = max(factor * power for factor in (1, 2, 5) if factor * power <= most)
    label = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
    bar = AnchoredSizeBar(
        axes.transData,
        length / step,
        label if picture.pixel_size else f"{length:g} pixels",
        "upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=axes.transAxes,
        frameon=False,
        size_vertical=picture.image.shape[1] / 150 / _aspect(picture),
        sep=3,
    )
    axes.add_artist(bar)
