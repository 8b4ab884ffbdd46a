"""Volcano plots and box plots of subjects, as the viewer and the figures both draw them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_msi.core.base.provenance import Options
from napari_msi.core.plotting.drawing import new_figure

GREY, ORANGE, BLUE = "#8a8f98", "#e76300", "#3f90da"
EVIDENCE = "−log₁₀ q"
_MOST_PLOTS, _NAMED = 12, 3


@dataclass(frozen=True, eq=False)
class Effects:
    """One comparison of all ions."""

    title: str
    table: pd.DataFrame  # for people to read, the best ion first
    points: pd.DataFrame  # signal, change, evidence and significant
    change: str  # what the change is
    subjects: pd.DataFrame | None = None  # × ions, indexed by their group
    unit: str = "mean intensity"  # of the subjects


def points_of(signal: pd.Series, change: pd.Series, q: pd.Series, alpha: float) -> pd.DataFrame:
    """An ion without a test lies on the floor of the plot."""
    evidence = np.abs(np.log10(q.fillna(1).clip(lower=1e-300)))
    columns = {"signal": signal, "change": change, "evidence": evidence, "significant": q < alpha}
    return pd.DataFrame(columns).dropna()


def boxes_of(values: pd.Series) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Each group's name, its points' places and values, and the outline of its box as x and y.

    The box has the quartiles and the median. Every subject is drawn, so there are no whiskers.
    """
    for place, (name, own) in enumerate(values.groupby(level=0, sort=False)):
        low, middle, high = own.quantile([0.25, 0.5, 0.75])
        x = place + 0.3 * np.array([-1, 1, 1, -1, -1, 1, 1])
        outline = np.array([x, [middle, middle, high, high, low, low, middle]])
        yield str(name), place + np.linspace(-0.2, 0.2, len(own) + 2)[1:-1], own.to_numpy(), outline


def volcano_figure(parts: Sequence[Effects]) -> Figure:
    figure, all_axes = panels("Change against evidence", len(parts))
    # One scale for all, or a plot without any change would look as wide as the others.
    reach = pd.concat([one.points for one in parts])[["change", "evidence"]].abs().max().fillna(0)
    is_fold = all("fold" in one.change for one in parts)
    for axes, one in zip(all_axes, parts, strict=False):
        points = one.points
        colours = np.where(points["significant"], ORANGE, GREY).tolist()
        axes.axvline(0, color=GREY, linewidth=0.5)
        axes.scatter(points["change"], points["evidence"], 12, colours)
        for at, row in enumerate(
            points[points["significant"]].nlargest(_NAMED, "evidence").itertuples()
        ):
            name = f"{row.signal:.4f}" if isinstance(row.signal, float) else str(row.signal)
            side: Options = {
                "xytext": (0, -9 if at % 2 else 3),
                "textcoords": "offset points",
                "ha": "center",
            }
            axes.annotate(name, (row.change, row.evidence), fontsize=6, parse_math=False, **side)
        axes.set(xlabel=one.change, ylabel=EVIDENCE, ylim=(-0.05, 1.12 * max(reach["evidence"], 2)))
        if is_fold:
            axes.set_xlim(*1.2 * max(reach["change"], 0.5) * np.array([-1, 1]))
        axes.set_title(one.title, fontsize=9, wrap=True, parse_math=False)
    return figure


def box_figure(ions: Mapping[str, pd.Series], unit: str = Effects.unit) -> Figure:
    """`ions` has each plot's title, and its subjects' values by group."""
    figure, all_axes = panels("The top ions in each subject", len(ions))
    for axes, (title, values) in zip(all_axes, ions.items(), strict=False):
        names = []
        for name, places, own, outline in boxes_of(values):
            axes.plot(*outline, color=ORANGE, linewidth=1)
            axes.scatter(places, own, 14, BLUE, zorder=3, clip_on=False)
            names.append(name)
        slant: Options = {"rotation": 25, "ha": "right"} if len("".join(names)) > 28 else {}
        axes.set_xticks(range(len(names)), names, fontsize=8, parse_math=False, **slant)
        axes.set_ylabel(unit, parse_math=False)
        axes.set_ylim(min(values.min(), 0), None)
        axes.set_title(title, fontsize=9, parse_math=False)
    return figure


def panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    shown = min(count, _MOST_PLOTS)
    n_columns = 2 if shown == 4 else min(shown, 3)
    n_rows = math.ceil(shown / n_columns)
    title += f" (the first {shown} of {count})" if shown < count else ""
    figure = new_figure(title, 1 + 3.2 * n_columns, 0.4 + 3 * n_rows)
    return figure, [figure.add_subplot(n_rows, n_columns, at + 1) for at in range(shown)]
