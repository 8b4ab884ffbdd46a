"""Drawing images and curves. No pyplot: its state is global and not thread-safe."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy import ndimage

from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.plotting.fonts import MultilingualFigure
from napari_msi.core.plotting.maps import Map


@dataclass(frozen=True)
class Picture:
    """One plane of one section."""

    title: str
    image: np.ndarray
    pixel_size: tuple[float, float] | None
    zoom: int = 1  # the image's pixels along one of the section's


def map_figure(layout: Pixels, maps: Sequence[Map], title: str = "") -> Figure:
    """Each map has one colour scale for all sections. Several share a bar of relative levels."""
    maps = [one for one in maps if one.rank is not None]
    first, title = maps[0], title or maps[0].heading or maps[0].title
    if first.colours is None:
        return picture_figure(pictures_of(layout, first), title)
    if not isinstance(colours := first.colours, str):
        shown = [replace(p, image=colours[p.image]) for p in pictures_of(layout, first)]
        names = first.keys or {n: str(n) for n in range(1, len(colours))}
        n_columns, longest = 1 + (len(names) - 1) // 11, max(map(len, names.values()))
        figure = picture_figure(shown, title, margin=(0.75 + 0.085 * longest) * n_columns)
        keys = [Patch(color=colours[n] / 255, label=name) for n, name in names.items()]
        legend = figure.legend(
            handles=keys * (len(keys) > 1 or longest > 1),
            loc="center right",
            frameon=False,
            ncols=n_columns,
        )
        for text in legend.texts:
            text.set_parse_math(False)
        return figure
    if first.limits is not None:
        shown = pictures_of(layout, first)
        return picture_figure(shown, title, first.unit, cmap=colours, clim=first.limits)
    shown = []
    for one in maps:
        low, high = one.colour_limits()
        found = pictures_of(layout, replace(one, values=(one.values - low) / (high - low)))
        shown += [
            replace(p, title=one.title + (f"\n{p.title}" if len(found) > 1 else "")) for p in found
        ]
    style: dict[str, Any] = {"per_block": len(found), "cmap": colours, "clim": (0, 1)}
    return picture_figure(shown, title, "relative level", **style)


def pictures_of(layout: Pixels, shown: Map) -> list[Picture]:
    found = []
    for name, grid in layout.grids.items():
        image = shown.image(layout, name)
        name = (shown.section_titles or {}).get(name, name)
        if len(grid.shape) == 2:
            found.append(Picture(name, image, grid.pixel_size))
            continue
        for z in np.unique(grid.coordinates[:, 2]):
            found.append(Picture(f"{name}, z = {z}", image[z - grid.origin[2]], grid.pixel_size))
    return found


def new_figure(title: str, width: float = 9, height: float = 3) -> Figure:
    figure = MultilingualFigure((width, height), dpi=150, layout="constrained")
    figure.suptitle(title, parse_math=False)  # users' dollar signs are not formulas
    return figure


def picture_figure(
    shown: list[Picture],
    title: str,
    colour_bar: str | None = None,
    *,
    per_block: int | None = None,
    margin: float = 0.2,
    **style: Any,
) -> Figure:
    """Pictures in rows. Each run of `per_block` starts a new row. `margin` is room on the right.

    Places are worked out here, in inches: automatic layout takes seconds for many pictures.
    """
    if per_block is None or per_block == 1:
        per_block = len(shown)
        n_columns = min(per_block, max(math.ceil(math.sqrt(per_block)), 3))
    else:
        n_columns = math.ceil(per_block / math.ceil(per_block / 8))
    rows_per_block = math.ceil(per_block / n_columns)
    width = 6.4 if n_columns == 1 else 10.5 / n_columns
    tall = max(_aspect(one) * one.image.shape[0] / one.image.shape[1] for one in shown)
    above = 0.1 + 0.16 * (1 + max(one.title.count("\n") for one in shown))
    height, below = 0.94 * width * float(np.clip(tall, 0.2, 1.4)), 0.42
    step, block_gap = above + height + below, 0.25
    n_blocks = math.ceil(len(shown) / per_block)
    size = (
        width * n_columns + 0.1 + (margin if colour_bar is None else 1.1),
        0.45 + n_blocks * (rows_per_block * step + block_gap) - block_gap,
    )
    figure = MultilingualFigure(size, dpi=150)
    figure.suptitle(title, y=1 - 0.12 / size[1], parse_math=False)

    def add_axes(left: float, top: float, across: float, down: float) -> Axes:
        return figure.add_axes(
            (left / size[0], 1 - (top + down) / size[1], across / size[0], down / size[1])
        )

    for place, picture in enumerate(shown):
        block, (row, column) = place // per_block, divmod(place % per_block, n_columns)
        top = 0.45 + (block * rows_per_block + row) * step + block * block_gap + above
        axes = add_axes(0.1 + column * width, top, 0.94 * width, height)
        axes.set_axis_off()
        drawn = axes.imshow(
            picture.image, aspect=_aspect(picture), interpolation="nearest", **style
        )
        axes.set_title(
            picture.title, y=1, pad=3, parse_math=False, fontsize=9 if n_columns < 6 else 8
        )
        add_scale_bar(axes, picture)
    if colour_bar is not None:
        length = min(size[1] - 0.45 - above - below, 3)
        place_of_bar = add_axes(size[0] - 1, 0.45 + above, 0.15, length)
        ends = clipped_ends([one.image for one in shown], *drawn.get_clim())
        bar = figure.colorbar(drawn, place_of_bar, extend=ends)
        bar.set_label(colour_bar, parse_math=False)
    return figure


def curve_figure(
    title: str, x: np.ndarray, y: np.ndarray, labels: tuple[str, str], mark: float | None = None
) -> Figure:
    figure = new_figure(title)
    axes = figure.subplots()
    axes.plot(x, y, marker="o" if len(x) < 50 else None, markersize=4, linewidth=1)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.locator_params("x", integer=True)
    if mark is not None:
        axes.axvline(mark, color="grey", linestyle=":")
    return figure


def spectra_figure(
    title: str,
    spectra: pd.DataFrame,
    x_label: str = "m/z",
    recipe: Recipe | None = None,
    y_label: str = "loading",
) -> Figure:
    """A row of sticks for each row of the table, with its strongest peaks named."""
    figure = new_figure(title, 8, 1.3 * len(spectra) + 0.8)
    x = pd.to_numeric(spectra.columns, errors="coerce").to_numpy(float)
    names = [f"{value:.4f}" for value in x] if recipe is None else ion_labels(recipe, x)
    if np.isnan(x).any():
        x, names, x_label = np.arange(len(x)), list(map(str, spectra.columns)), "column"
    all_axes = figure.subplots(len(spectra), sharex=True, squeeze=False)[:, 0]
    for axes, name, values in zip(all_axes, spectra.index, spectra.to_numpy(), strict=True):
        axes.vlines(x, 0, values, linewidth=0.8)
        axes.set_title(str(name), loc="left", fontsize=9, parse_math=False)
        axes.margins(y=0.25)
        axes.set_ylabel(y_label)
        named: list[float] = []
        for peak in np.argsort(-np.abs(values))[:4]:
            if values[peak] and all(abs(x[peak] - other) > np.ptp(x) / 12 for other in named):
                named.append(x[peak])
                side = "bottom" if values[peak] > 0 else "top"
                axes.text(
                    x[peak],
                    values[peak],
                    names[peak],
                    fontsize=7,
                    ha="center",
                    va=side,
                    parse_math=False,
                )
    all_axes[-1].set_xlabel(x_label)
    return figure


def clipped_ends(shown: list[np.ndarray], low: float, high: float) -> str:
    """The ends of a colour bar that get an arrow, since some pixels lie beyond them."""
    slack = 1e-6 * (high - low)
    is_below = any((one < low - slack).any() for one in shown)
    is_above = any((one > high + slack).any() for one in shown)
    return ("neither", "min", "max", "both")[is_below + 2 * is_above]


def borders_of(labels: np.ndarray) -> np.ndarray:
    """Each label draws its own side of a border, so that both colours show. 0 draws none."""
    width = 2 * max(round(max(labels.shape) / 500), 1) + 1
    return ndimage.morphological_gradient(labels, width).astype(bool) & (labels > 0)


def _aspect(picture: Picture) -> float:
    return picture.pixel_size[0] / picture.pixel_size[1] if picture.pixel_size else 1.0


def add_scale_bar(axes: Axes, picture: Picture, font_size: float = 8) -> None:
    """Below the image, so that it hides no pixel. Without a pixel size it counts pixels."""
    step = picture.pixel_size[1] if picture.pixel_size else 1
    most = max(picture.image.shape[1] / picture.zoom / 4, 1) * step
    power = 10 ** math.floor(math.log10(most))
    length = max(factor * power for factor in (1, 2, 5) if factor * power <= most)
    label = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
    bar = AnchoredSizeBar(
        axes.transData,
        length / step * picture.zoom,
        label if picture.pixel_size else f"{length:g} pixels",
        "upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=axes.transAxes,
        frameon=False,
        size_vertical=picture.image.shape[1] / 150 / _aspect(picture),
        sep=2,
        pad=0,
        borderpad=0.25,
        fontproperties=FontProperties(size=font_size),
    )
    axes.add_artist(bar)
