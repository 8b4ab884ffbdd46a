"""Ions along a gradient, as a heat map and as curves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from napari_msi.core.base.wording import readable
from napari_msi.core.plotting.drawing import new_figure
from napari_msi.core.plotting.effects import BLUE, GREY, panels


def ticks_of(along: np.ndarray, count: int) -> list[tuple[int, str]]:
    """Some bins, with their places in words. Bins are drawn equally wide."""
    bins = np.unique(np.linspace(0, len(along) - 1, count).round().astype(int))
    return [(at, readable(float(f"{along[at]:.2g}"))) for at in bins.tolist()]


def heat_figure(along: np.ndarray, levels: np.ndarray, names: Sequence[str], axis: str) -> Figure:
    figure = new_figure("The ions, in the order of their peaks", 8, 1.6 + 0.17 * len(names))
    axes = figure.subplots()
    drawn = axes.imshow(levels, aspect="auto", interpolation="nearest", vmin=0, vmax=1)
    axes.set_yticks(range(len(names)), names, fontsize=7, parse_math=False)
    axes.set_xticks(*zip(*ticks_of(along, 8), strict=True))
    axes.set_xlabel(axis)
    figure.colorbar(drawn, label="relative level", ticks=[0, 1], aspect=min(4 + len(names), 30))
    return figure


def curves_figure(
    along: np.ndarray, means: np.ndarray, reach: np.ndarray, names: Sequence[str], axis: str
) -> Figure:
    figure, all_axes = panels("The best ions, by distance", len(names))
    for axes, name, mean, half in zip(all_axes, names, means.T, reach.T, strict=True):
        axes.axvline(0, color=GREY, linewidth=0.5)
        axes.plot(along, mean, ".-", color=BLUE, markersize=3)
        top = mean.max() + np.ptp(mean) / 3  # a wide band at one end must not flatten the curve
        axes.fill_between(along, mean - half, mean + half, color=BLUE, alpha=0.25, linewidth=0)
        axes.set(xlabel=axis, ylabel="mean intensity", ylim=(min(mean.min(), 0), 1.05 * top or 1))
        axes.set_title(f"m/z {name}", fontsize=9, parse_math=False)
    return figure
