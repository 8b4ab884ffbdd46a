"""The tree of regions and the heat map of their markers, for figures and the viewer alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_msi.core.analysis.regions.result import (
    Regions,
    centres_of,
    colours_of,
    family_of,
    given_names,
    unstable_regions,
)
from napari_msi.core.methods.segmentation import tree
from napari_msi.core.plotting import drawing

_MOST_MARKERS, _MARKERS_EACH = 40, 3
_LONGEST_NAME = 28  # letters in a figure; tables hold the whole name


def shortened(name: str, most: int | None = _LONGEST_NAME) -> str:
    return name if most is None or len(name) <= most else f"{name[: most - 1]}…"


def captions_of(regions: Regions, most: int | None = _LONGEST_NAME) -> dict[int, str]:
    """Each region's number, with its name if it was given one."""
    names = given_names(regions)
    return {n: f"{n} {shortened(names.get(n, ''), most)}".strip() for n in regions.names}


def keys_of(regions: Regions, most: int | None = _LONGEST_NAME) -> dict[int, str]:
    """The same for legends and lists, in which unstable regions are marked."""
    keys = captions_of(regions, most)
    return keys | {number: f"{keys[number]} (unstable)" for number in unstable_regions(regions)}


@dataclass(frozen=True)
class Overview:
    """What the tree and the heat map show, with the regions in the tree's order."""

    keys: dict[int, str]
    colours: np.ndarray
    lines: np.ndarray  # as from `tree.branches`
    heat: pd.DataFrame  # regions × m/z, from 0 to 1

    @classmethod
    def of(cls, regions: Regions, spectra: pd.DataFrame | None = None) -> Overview:
        grown, centres, keys = family_of(regions).tree, centres_of(regions), keys_of(regions)
        order = tree.leaves(grown)
        each = int(np.clip(_MOST_MARKERS // len(order), 1, _MARKERS_EACH))
        best = regions.markers(each, fold_isotopes=True).set_index("cluster").loc[order, "mz"]
        means = (regions.mean_spectra() if spectra is None else spectra).loc[order, best.unique()]
        heat = (means / means.abs().max()).fillna(0)
        lines = tree.branches(grown, lambda fork: centres.cost(fork) ** 0.5)
        return cls({n: keys[n] for n in order}, colours_of(regions)[order], lines, heat)


def tree_figure(seen: Overview) -> Figure:
    figure = drawing.new_figure("How the regions are related", 6, 0.9 + 0.22 * len(seen.keys))
    axes = figure.subplots()
    for line in seen.lines:
        axes.plot(*line.T, color="grey", linewidth=1)
    places = np.arange(len(seen.keys))
    axes.scatter(0 * places, places, 90, seen.colours / 255, marker="s", zorder=3)
    axes.set(xticks=[], frame_on=False)
    _name_rows(axes, seen)
    return figure


def heat_figure(seen: Overview, labels: list[str]) -> Figure:
    n_rows, n_columns = seen.heat.shape
    size = 3.5 + 0.18 * n_columns, 1.2 + 0.07 * max(map(len, labels)) + 0.22 * n_rows
    figure = drawing.new_figure("Top markers by region", *size)
    axes = figure.subplots()
    drawn = axes.imshow(seen.heat, aspect="auto", vmin=0, vmax=1)
    axes.set_xticks(range(n_columns), labels, rotation=90, fontsize=8, parse_math=False)
    axes.set_xlabel("m/z")
    _name_rows(axes, seen)
    figure.colorbar(drawn, label="share of highest")
    return figure


def _name_rows(axes: Axes, seen: Overview) -> None:
    axes.set_yticks(range(len(seen.keys)), seen.keys.values(), parse_math=False, fontsize=9)
    axes.tick_params("y", length=0)
    axes.set_ylim(len(seen.keys) - 0.5, -0.5)
