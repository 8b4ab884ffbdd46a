"""`plot`: one panel of a figure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.wording import readable
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.export.things import Thing, Things
from napari_msi.core.plotting.boxes import CAPTION, Boxes, draw_boxes
from napari_msi.core.plotting.fonts import MultilingualFigure
from napari_msi.core.plotting.keys import FONT_SIZE, Keys
from napari_msi.core.plotting.nested import Nested
from napari_msi.core.plotting.stack import ADDED_COLOURS, Stack

_SIZE = 4, 3.6  # inches, of a figure that has only this panel


def plot(
    *things: Thing,
    ax: Axes | None = None,
    by: Labels | list[Labels] | None = None,
    section: str | None = None,
    borders: bool | None = None,
    limits: tuple[float, float] | None = None,
    colour_bar: bool | str = True,
    title: str | None = None,
    letter: str = "",
) -> Axes:
    """Draw stains, ions and results over one another, with a scale bar, colour bars and a legend.

    Stains lie lowest, then embeddings, then intensities, and labels on top. Several ions add up
    in colours of their own. Of a volume, the middle plane is drawn.

    Parameters
    ----------
    things
        Results; m/z values, after the features or the section that they are of; and images of the
        section's shape. A pair of a result and a name gives another of its maps, as in
        `(sources, "Source 2")`, or a plot of its report, as in `(regions, "region_tree")`.
    ax
        The matplotlib axes to draw in. By default, those of a new pyplot figure.
    by
        Pixel labels, or a list of two. The one ion is then drawn as box plots of its pixels.
    section
        The one section of a study to draw. Its colour scale stays that of the whole study.
    borders
        Whether labels are drawn as borders or filled. By default, borders if they lie over
        something.
    limits
        The values at the ends of the colour scale. By default, zero and the 99.5th percentile.
    colour_bar
        False leaves it out, for panels that share `limits` with another. Text is added to its
        label.
    title
        By default, it names what is drawn.
    letter
        The panel's letter, in bold before the title.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. `export_image` writes their `figure` with real text.

    See Also
    --------
    export_image

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> axes = msi.plot(features, features.mz[0], msi.segment(features, 3))
    >>> msi.export_image("ion.pdf", axes.figure)
    """
    found = Things.of(things)
    _check(found, by, limits)
    if section is not None:
        found.grids = {section: found.grids[Pixels(found.grids).resolve(section)]}
    if limits is not None:
        found.maps = [replace(one, limits=limits) for one in found.maps]
    if ax is None:
        from matplotlib import pyplot  # only here, since scripts expect `show` to find it

        figure = pyplot.figure(figsize=_SIZE, FigureClass=MultilingualFigure, layout="constrained")
        ax = figure.add_subplot()
    keys, caveats = Keys(ax), list[str]()
    if found.plots:
        usual = found.plots[0].get_suptitle()
        Nested(ax, found.plots[0])
    elif by is not None:
        usual = _draw_boxes(ax, keys, found, by, section)
    else:
        usual, caveats = _draw_stack(ax, keys, found, borders, colour_bar)
        usual += f", {section}" if section else ""
    keys.add_title("\n".join([usual if title is None else title, *caveats]), letter)
    return ax


def _check(found: Things, by: object, limits: tuple[float, float] | None) -> None:
    count = len(found.maps) + len(found.pictures) + len(found.plots)
    if not count:
        raise InputError("There is nothing to draw. Give a result, or features and an m/z.")
    if found.plots and count > 1:
        raise InputError("A plot cannot lie over anything else. Give it axes of its own.")
    if by is not None and not (len(found.ions) == count == 1):
        raise InputError("Box plots are of one ion. Give only features and one m/z with `by`.")
    if len(found.intensities) > len(ADDED_COLOURS):
        raise InputError(
            f"{len(found.intensities)} intensities cannot be told apart in one picture. Give up to "
            f"{len(ADDED_COLOURS)}."
        )
    if limits is not None and not (
        np.shape(limits) == (2,) and -np.inf < limits[0] < limits[1] < np.inf
    ):
        raise InputError(f"The limits are {limits!r}. Give a low and a higher number.")


def _draw_boxes(
    axes: Axes, keys: Keys, found: Things, by: Labels | list[Labels], section: str | None
) -> str:
    (features, mz), is_list = found.ions[0], isinstance(by, list) and len(by) in (1, 2)
    each = by if isinstance(by, list) and is_list else [by]
    boxes = Boxes.of(features, mz, each, section)
    keys.add_legend(draw_boxes(axes, boxes), is_beside=True)
    axes.tick_params(labelsize=FONT_SIZE, length=2, width=0.6)
    axes.yaxis.set_major_formatter(lambda value, _: readable(value))
    if len(boxes.groups) * (max(map(len, boxes.groups)) + 1) > keys.n_letters:
        for label in axes.get_xticklabels():
            label.set(rotation=40, ha="right", rotation_mode="anchor")
    axes.set_xlabel(CAPTION, fontsize=FONT_SIZE)
    axes.set_ylabel(boxes.unit, fontsize=FONT_SIZE)
    return f"{boxes.title}, {section}" if section else boxes.title


def _draw_stack(
    axes: Axes, keys: Keys, found: Things, borders: bool | None, colour_bar: bool | str
) -> tuple[str, list[str]]:
    """Returns the usual title, and what must be said whatever the title is."""
    stack, intensities = Stack(axes, found.grids, keys), found.intensities
    pictures = [one for one in found.pictures if one.section in found.grids]
    for picture in pictures:
        stack.add_picture(picture, is_grey=bool(intensities))
    for one in found.maps:
        if one.colours is None:
            stack.add_colours(one, is_grey=bool(intensities))
    if intensities:
        note = colour_bar if isinstance(colour_bar, str) else "" if colour_bar else None
        stack.add_intensities(intensities, note)
    for one in found.marks:
        stack.add_labels(one, as_borders=False, is_opaque=True)
    for one in found.maps:
        if isinstance(one.colours, np.ndarray):
            stack.add_labels(one, as_borders=borders)
    stack.finish({k: v for one in found.maps for k, v in (one.section_titles or {}).items()})
    titles = [one.title for one in intensities] or [
        *(p.title for p in pictures),
        *(m.title for m in found.maps),
    ]
    caveats = [one.caveat for one in pictures if one.caveat]
    volumes = (grid for grid in found.grids.values() if len(grid.shape) == 3)
    caveats += [f"z = {grid.origin[2] + grid.shape[0] // 2}" for grid in volumes]
    return ", ".join(filter(None, dict.fromkeys(titles))), list(dict.fromkeys(caveats))
