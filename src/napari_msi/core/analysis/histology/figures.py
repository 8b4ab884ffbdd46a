"""Figures on the stain. They lie as the section does, so that they match its other pictures."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import ndimage

from napari_msi.core.analysis.histology import outlines
from napari_msi.core.analysis.histology.components import template_of
from napari_msi.core.analysis.histology.overlap import region_images
from napari_msi.core.analysis.histology.placement import Placement, in_colour
from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import colour_range

Placements = Mapping[str, Placement]
DOUBTFUL = "The placement is doubtful."
_N_SQUARES = 8  # along the longer side of the chequered picture
MISFIT, MISFIT_COLOUR = "Poor fit", (255, 0, 0, 255)
_ION_OPACITY = 0.6


def check_figure(features: Features, placements: Placements) -> Figure:
    shown = []
    for name, one in placements.items():
        stain, zoom = _stain(features, name, one)
        template = template_of(features, name)
        best = template.components[..., ::-1][..., np.arange(3) % template.components.shape[2]]
        colours = (127 + 55 * best).clip(0, 255).astype(np.uint8)
        ions = _enlarged(np.where(template.is_measured[..., None], colours, 255), zoom)
        squares = np.indices(stain.shape[:2]) * _N_SQUARES // max(stain.shape)
        both = np.where(squares.sum(axis=0)[..., None] % 2, ions, stain)
        if one.misfit is not None:
            is_rim = ndimage.morphological_gradient(_enlarged(one.misfit, zoom) * 1, 9) > 0
            stain[is_rim] = ions[is_rim] = both[is_rim] = MISFIT_COLOUR[:3]
        images = {"stain": stain, "main patterns of the ions": ions, "both": both}
        shown += [_picture(features, name, one, image, what) for what, image in images.items()]
    title = "The stain on the section"
    if any(one.misfit is not None for one in placements.values()):
        title += ". The fit is poor inside the red lines."
    return drawing.picture_figure(shown, title, per_block=3)


def ion_figure(features: Features, placements: Placements, mz: float) -> Figure:
    images = {name: features.image(mz, name) for name in placements}
    limits = colour_range(np.concatenate([image.ravel() for image in images.values()]))
    stains = {name: _stain(features, name, one) for name, one in placements.items()}
    shown = [
        _picture(features, name, one, _enlarged(images[name], stains[name][1]))
        for name, one in placements.items()
    ]
    title = f"m/z {features.mz[np.abs(features.mz - mz).argmin()]:.4f} over the stain"
    figure = drawing.picture_figure(
        shown, title, "intensity", cmap="viridis", clim=limits, alpha=_ION_OPACITY, zorder=1
    )
    for axes, (stain, _) in zip(figure.axes, stains.values(), strict=False):
        # In grey, or the dyes would shift the colours that the bar explains.
        axes.imshow(stain.mean(axis=2), "gray", aspect=axes.get_aspect(), vmin=0, vmax=255)
    return figure


def regions_figure(features: Features, placements: Placements, given: Labels) -> Figure:
    regions, shown = region_images(given, features, placements), []
    for name, one in placements.items():
        stain, zoom = _stain(features, name, one)
        fine = _enlarged(regions.images[name], zoom)
        is_border = drawing.borders_of(fine)
        stain[is_border] = regions.colours[fine[is_border], :3]
        shown.append(_picture(features, name, one, stain))
    keys = [(name, regions.colours[number]) for number, name in regions.names.items()]
    return _with_legend(shown, "The regions' borders over the stain", keys)


def outlines_figure(features: Features, placements: Placements) -> Figure:
    colours = outlines.colours(
        dict.fromkeys(n for one in placements.values() for n in one.outlines)
    )
    stains = {name: _stain(features, name, one) for name, one in placements.items()}
    shown = [_picture(features, name, one, stains[name][0]) for name, one in placements.items()]
    figure = _with_legend(shown, "The outlines on the stain", list(colours.items()))
    for axes, (name, one) in zip(figure.axes, placements.items(), strict=True):
        for area in one.outlines:
            rings = outlines.rings_on_section(one, area, layout_of(features).grids[name])
            lines = [(ring[:, ::-1] + 0.5) * stains[name][1] - 0.5 for ring in rings]
            axes.add_collection(LineCollection(lines, colors=[colours[area] / 255]), autolim=False)
    return figure


def overlap_figure(table: pd.DataFrame) -> Figure:
    names, areas = table.groupby("cluster")["name"].first(), table["area"].unique()
    size = 5 + 1.1 * len(areas), 2 + 0.3 * len(names)
    figure = drawing.new_figure("Regions against the outlined areas", *size)
    titles = {"share_of_region": "% of each region", "share_of_area": "% of each area"}
    for axes, (column, title) in zip(
        figure.subplots(1, 2, sharey=True), titles.items(), strict=True
    ):
        shares = table[column].to_numpy().reshape(len(names), len(areas))
        axes.imshow(shares, colormaps["Blues"], aspect="auto", vmin=0, vmax=1)
        axes.set_xticks(range(len(areas)), areas, rotation=40, ha="right", parse_math=False)
        axes.set_yticks(range(len(names)), names, parse_math=False)
        axes.set_title(title, fontsize=10)
        for row, place in np.argwhere(shares >= 0.005):
            share = shares[row, place]
            ink = "white" if share > 0.55 else "black"
            axes.text(place, row, f"{100 * share:.0f}", color=ink, ha="center", va="center")
    return figure


def _stain(features: Features, name: str, placement: Placement) -> tuple[np.ndarray, int]:
    image, zoom = placement.enlarged(layout_of(features).grids[name].shape)
    return in_colour(image), zoom


def _enlarged(image: np.ndarray, zoom: int) -> np.ndarray:
    return image.repeat(zoom, axis=0).repeat(zoom, axis=1)


def _picture(
    features: Features, name: str, placement: Placement, image: np.ndarray, what: str = ""
) -> drawing.Picture:
    """The title says if the placement is doubtful, since a saved figure has no warnings."""
    grid = layout_of(features).grids[name]
    title = f"{name}: {what}" if what else name
    if placement.warnings:
        title += f"\n{DOUBTFUL}"
    return drawing.Picture(title, image, grid.pixel_size, len(image) // grid.shape[0])


def _with_legend(
    shown: list[drawing.Picture], title: str, keys: list[tuple[str, np.ndarray]]
) -> Figure:
    n_columns, longest = 1 + (len(keys) - 1) // 11, max(len(name) for name, _ in keys)
    figure = drawing.picture_figure(shown, title, margin=(0.75 + 0.085 * longest) * n_columns)
    lines = [Line2D([], [], color=colour / 255, linewidth=3) for _, colour in keys]
    names = [f" {name}" for name, _ in keys]  # matplotlib hides a name that begins with _
    legend = figure.legend(lines, names, loc="center right", frameon=False, ncols=n_columns)
    for text in legend.texts:
        text.set_parse_math(False)
    return figure
