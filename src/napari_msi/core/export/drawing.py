"""Drawing images and curves. No pyplot: its state is global and not thread-safe."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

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


def spectra_figure(title: str, spectra: pd.DataFrame, x_label: str = "m/z") -> Figure:
    """A row of sticks for each row of the table, with its strongest peaks named."""
    figure = new_figure(title, 8, 1.3 * len(spectra) + 0.8)
    x = pd.to_numeric(spectra.columns, errors="coerce").to_numpy(float)
    names = [f"{value:.4f}" for value in x]
    if np.isnan(x).any():
        x, names, x_label = np.arange(len(x)), list(map(str, spectra.columns)), "column"
    all_axes = figure.subplots(len(spectra), sharex=True, squeeze=False)[:, 0]
    for axes, name, values in zip(all_axes, spectra.index, spectra.to_numpy(), strict=True):
        axes.vlines(x, 0, values, linewidth=0.8)
        axes.set_title(str(name), loc="left", fontsize=9, parse_math=False)
        axes.margins(y=0.25)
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
