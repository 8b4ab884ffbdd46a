"""Box plots of an ion's pixels, as the viewer and the figures both draw them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import Features, labels_of, name_of
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.maps import ion_map

CAPTION = "pixels: median, quartiles, 5–95 %"
_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
_WIDTH = 0.8  # of a group's boxes together, as a share of the step to the next group


@dataclass(frozen=True, eq=False)
class Boxes:
    title: str
    unit: str
    groups: list[str]  # along the axis, at 0, 1 and so on
    places: np.ndarray
    width: float
    levels: np.ndarray  # boxes × the five levels
    colours: np.ndarray  # RGBA bytes of each box
    keys: dict[str, tuple[int, ...]]  # the colours' meaning, where groups have several boxes

    @classmethod
    def of(
        cls, features: Features, mz: float, by: Sequence[Labels], section: str | None = None
    ) -> Boxes:
        """A group for each label of the first of `by`, and in it a box for each of the second.

        Batch correction is undone, since it would hide the differences between samples.
        """
        ion = ion_map(uncorrected(features), mz)
        first, *others = (labels_of(features, one, what="groups") for one in by)
        last, n_parts = (others[0], len(others[0].names)) if others else (first, 1)
        is_labelled = (first.codes >= 0) & (last.codes >= 0)
        if section is not None:
            is_labelled &= (features.pixels["section"] == section).to_numpy()
        if len(others) > 1 or not is_labelled.any():
            raise InputError(
                f"These labels give no boxes for {name_of(features)}. Give one or two sets of "
                "pixel labels, with pixels in common."
            )
        cells = first.codes * n_parts + (last.codes if others else 0)
        table = pd.Series(ion.values[is_labelled]).groupby(cells[is_labelled]).quantile(_LEVELS)
        group, part = np.divmod(table.index.unique(0).to_numpy(), n_parts)
        usual = zip(last.names, label_colours(len(last.names))[1:].tolist(), strict=True)
        keys = {name: tuple(last.colours.get(name, colour)) for name, colour in usual}
        return cls(
            ion.title,
            ion.unit,
            list(map(str, first.names)),
            group + _WIDTH * ((part + 0.5) / n_parts - 0.5),
            0.85 * _WIDTH / n_parts,
            table.to_numpy().reshape(-1, len(_LEVELS)),
            np.array([*keys.values()])[part if others else group],
            {str(name): colour for name, colour in keys.items()} if others else {},
        )


def draw_boxes(axes: Axes, boxes: Boxes) -> list[Patch]:
    """Returns the entries of its legend."""
    keys = "whislo", "q1", "med", "q3", "whishi"
    line = {"linewidth": 0.6, "color": "black"}
    drawn = axes.bxp(
        [dict(zip(keys, levels, strict=True)) for levels in boxes.levels],
        boxes.places,
        widths=boxes.width,
        patch_artist=True,
        showfliers=False,
        showcaps=False,
        manage_ticks=False,
        medianprops=line,
        whiskerprops=line,
    )
    for box, colour in zip(drawn["boxes"], boxes.colours / 255, strict=True):
        box.set(facecolor=colour, linewidth=0.6)
    axes.set_xticks(range(len(boxes.groups)), boxes.groups, parse_math=False)
    axes.set_xlim(-0.6, len(boxes.groups) - 0.4)
    axes.set_ylim(min(boxes.levels.min(), 0) - 0.02 * np.ptp(axes.get_ylim()), None)
    axes.spines[["top", "right"]].set_visible(False)
    return [Patch(color=f"#{bytes(rgba).hex()}", label=name) for name, rgba in boxes.keys.items()]
