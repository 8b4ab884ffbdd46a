"""A panel's title, colour bars and legend. They have sizes in inches, so every panel's match."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import BboxTransformTo, ScaledTranslation, blended_transform_factory

from napari_msi.core.base.wording import readable

FONT_SIZE = 7  # points; journals ask for 5 to 7 at the printed width
_LETTER_WIDTH = 0.55 * FONT_SIZE / 72  # inches, on average
_LINE, _BAR, _SCALE_BAR = 0.125, 0.07, 0.22  # their heights, in inches
_BAR_SHARE = 0.6  # of the panel's width; the scale bar takes the rest


class Keys:
    """Stacks the keys under the axes, so that the picture has the panel's whole width."""

    def __init__(self, axes: Axes) -> None:
        self._axes, self._depth = axes, 0.0
        root = axes.figure.figure
        self._below = blended_transform_factory(
            axes.transAxes,
            root.dpi_scale_trans + ScaledTranslation(0, 0, BboxTransformTo(axes.bbox)),
        )
        share = axes.get_position(original=True).width
        if root.get_layout_engine():  # it is yet to run, and widens the axes by about this much
            share *= 1.15
        self.n_letters = max(int(share * axes.figure.bbox.width / root.dpi / _LETTER_WIDTH), 8)

    def add_title(self, title: str, letter: str) -> None:
        lines = self._wrapped(title, 3)
        for words, shift, size, weight in (
            (letter, 0, FONT_SIZE + 2, "bold"),
            ("\n".join(lines), 4 + 7 * len(letter) if letter else 0, FONT_SIZE, "normal"),
        ):
            if words:
                self._axes.annotate(
                    words,
                    (0, 1),
                    (shift, 4),
                    "axes fraction",
                    "offset points",
                    fontsize=size,
                    fontweight=weight,
                    parse_math=False,
                )

    def add_colour_bar(self, scale: ScalarMappable, label: str, ends: str, opacity: float) -> None:
        top, lines = self._depth + 0.06, self._wrapped(label)
        place = self._axes.inset_axes((0, -top - _BAR, _BAR_SHARE, _BAR), transform=self._below)
        bar = place.figure.colorbar(
            scale,
            cax=place,
            orientation="horizontal",
            extend=ends,
            alpha=opacity,
            ticks=MaxNLocator(3),
            format=FuncFormatter(lambda value, _: readable(value)),
        )
        bar.set_label("\n".join(lines), loc="left", size=FONT_SIZE, labelpad=1, parse_math=False)
        place.tick_params(labelsize=FONT_SIZE, length=2, width=0.5, pad=1)
        place.spines["outline"].set_linewidth(0.5)
        self._depth = top + _BAR + _LINE * (1.3 + len(lines))

    def add_legend(self, entries: Sequence[Patch], *, is_beside: bool = False) -> None:
        if not entries:
            return
        names = [f" {one.get_label()}" for one in entries]  # or one that begins with _ is hidden
        widths = np.array([len(name) + 3 for name in names])
        counts = range(len(names), 1, -1) if not is_beside else ()
        fitting = (n for n in counts if sum(map(max, np.array_split(widths, n))) <= self.n_letters)
        legend = self._axes.legend(
            entries,
            names,
            loc="upper left",
            bbox_to_anchor=(1, 1) if is_beside else (0, -max(self._depth, _SCALE_BAR)),
            bbox_transform=self._axes.transAxes if is_beside else self._below,
            ncols=next(fitting, 1),
            fontsize=FONT_SIZE,
            frameon=False,
            borderpad=0,
            borderaxespad=0.2,
            handlelength=0.9,
            handletextpad=0.1,
            columnspacing=0.8,
            labelspacing=0.3,
        )
        for text in legend.texts:
            text.set_parse_math(False)

    def _wrapped(self, text: str, margin: int = 0) -> list[str]:
        width = self.n_letters - margin
        return [part for line in text.splitlines() for part in textwrap.wrap(line, width)]
