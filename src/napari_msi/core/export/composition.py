"""A figure as a grid of calls of `plot`, which the composer draws and writes out as a script."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.export.plot import plot
from napari_msi.core.export.things import Thing, Things

MM_PER_INCH = 25.4
_PLOT_SHAPE = 0.6  # height over width, of a plot that has no picture beside it
ROW_GAP = 0.06  # of the height, or a legend would seem to belong to the panel below
_PAD = 0.1  # inches that the layout leaves round a panel


@dataclass(frozen=True)
class Cell:
    """One call of `plot`."""

    things: Sequence[Thing]
    options: Options
    shares_scale: bool = False


@dataclass(frozen=True)
class Composition:
    cells: Sequence[Cell]
    n_columns: int
    width_mm: float
    has_letters: bool

    @property
    def shape(self) -> tuple[int, int]:
        n_columns = min(self.n_columns, len(self.cells))
        return math.ceil(len(self.cells) / n_columns), n_columns

    def calls(self) -> list[Cell]:
        """With letters. Those that share a scale get the same limits, and the last its bar."""
        cells, groups = list(self.cells), dict[tuple[str, str], dict[int, tuple[float, float]]]()
        for place, cell in enumerate(cells):
            if cell.shares_scale and len(maps := Things.of(cell.things).intensities) == 1:
                key = maps[0].unit, str(maps[0].colours)  # only these can be on one scale
                groups.setdefault(key, {})[place] = maps[0].colour_limits()
        added: list[Options] = [
            {"letter": ascii_lowercase[place]} if self.has_letters else {}
            for place in range(len(cells))
        ]
        for group in (one for one in groups.values() if len(one) > 1):
            lows, highs = zip(*group.values(), strict=True)
            letters = ", ".join(ascii_lowercase[place] for place in group)
            note = f"({letters})" if self.has_letters else "(shared)"
            for place in group:
                added[place]["limits"] = min(lows), max(highs)
                added[place]["colour_bar"] = note if place == max(group) else False
        return [
            replace(one, options=one.options | more) for one, more in zip(cells, added, strict=True)
        ]

    def figure(self, progress: Progress = SILENT) -> Figure:
        """As high as its pictures need to be to fill its width."""
        (n_rows, n_columns), width = self.shape, self.width_mm / MM_PER_INCH
        figure = Figure((width, width), layout="constrained")
        grid, panels = figure.add_gridspec(n_rows, n_columns, hspace=ROW_GAP), []
        for place, cell in enumerate(self.calls()):
            progress(place / len(self.cells), "Drawing the figure")
            try:
                panels.append(
                    plot(*cell.things, ax=figure.add_subplot(grid[place]), **cell.options)
                )
            except InputError as error:
                raise InputError(f"Panel {ascii_lowercase[place]}: {error}") from None
        margins = [_margins(axes) for axes in panels]
        beside = sum(
            max(own[side] for own in margins[column::n_columns])
            for column in range(n_columns)
            for side in (0, 2)
        )
        each, height, ratios = max((width - beside) / n_columns - _PAD, 0.3), 0.0, []
        for start in range(0, len(panels), n_columns):
            row = slice(start, start + n_columns)
            ratios.append(round(max(map(_shape, panels[row])), 3))
            height += each * ratios[-1] + _PAD
            height += sum(max(own[side] for own in margins[row]) for side in (1, 3))
        grid.set_height_ratios(ratios)
        figure.set_figheight(
            round(height * (1 + ROW_GAP * (n_rows - 1) / n_rows) * MM_PER_INCH) / MM_PER_INCH
        )
        return figure


def _margins(axes: Axes) -> list[float]:
    """The inches that its labels and keys take on the left, below, on the right and above."""
    whole = axes.get_tightbbox(for_layout_only=True)
    assert whole is not None
    return (np.abs(np.subtract(whole.extents, axes.bbox.extents)) / axes.figure.dpi).tolist()


def _shape(axes: Axes) -> float:
    aspect = axes.get_aspect()
    if aspect == "auto":
        return axes.get_box_aspect() or _PLOT_SHAPE
    return float(aspect * axes.get_data_ratio())
