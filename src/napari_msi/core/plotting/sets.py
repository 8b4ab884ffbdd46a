"""The dot plot of `by_set`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.base import defaults
from napari_msi.core.plotting.drawing import new_figure

_MOST_SETS, _MOST_RANKINGS = 15, 12


def is_of_sets(table: object) -> bool:
    return isinstance(table, pd.DataFrame) and {"set", "molecules", "enrichment", "q"} <= set(table)


def dots_of(table: pd.DataFrame, letters: int = 40) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The best sets' rows, with each dot's x, y and width in points; and the two axes' names."""
    table = table if "ranking" in table else table.assign(ranking="")
    sets = pd.Index(table["set"].unique()[:_MOST_SETS])
    rankings = pd.Index(
        sorted(table["ranking"].unique()[:_MOST_RANKINGS], key=lambda t: (len(t), t))
    )
    dots = table[table["set"].isin(sets) & table["ranking"].isin(rankings)]
    x = rankings.get_indexer(dots["ranking"]) if len(rankings) > 1 else dots["enrichment"]
    dots = dots.assign(x=x, y=sets.get_indexer(dots["set"]), width=_width(dots["q"]))
    names = [name if len(name) <= letters else f"{name[: letters - 1]}…" for name in sets]
    return dots, list(rankings) if len(rankings) > 1 else [], names


def _width(q: pd.Series) -> pd.Series:
    return 4 + 3 * (-np.log10(q)).clip(upper=4)


def dot_figure(table: pd.DataFrame) -> Figure:
    dots, rankings, sets = dots_of(table)
    figure = new_figure("Sets of molecules", 6.5 + 0.35 * len(rankings), 2.2 + 0.27 * len(sets))
    axes = figure.subplots()
    edges = np.where(dots["q"] < defaults.ALPHA, "black", "lightgrey").tolist()
    drawn = axes.scatter(
        dots["x"],
        dots["y"],
        dots["width"] ** 2,
        dots["enrichment"],
        cmap="coolwarm",
        vmin=-1,
        vmax=1,
        edgecolors=edges,
    )
    figure.colorbar(drawn, label="enrichment", location="bottom", shrink=0.6)
    axes.set_yticks(range(len(sets)), sets, parse_math=False)
    axes.set_ylim(len(sets) - 0.4, -0.6)
    if rankings:
        axes.set_xticks(range(len(rankings)), rankings, rotation=30, ha="right", parse_math=False)
        axes.set_xlim(-0.6, len(rankings) - 0.4)
    else:
        axes.set(xlim=(-1.1, 1.1), xlabel="lower in the ranking ← enrichment → higher")
    for q, width in zip(levels := [0.5, 0.01, 0.0001], _width(pd.Series(levels)), strict=True):
        edge = "black" if q < defaults.ALPHA else "lightgrey"
        axes.scatter([], [], width**2, "white", edgecolors=edge, label=f"{q:g}")
    figure.legend(title="q", loc="outside right upper", frameon=False, labelspacing=1)
    return figure
