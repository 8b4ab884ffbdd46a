"""Stains, ion images and labels drawn over one another in one axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import Affine2D

from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.keys import FONT_SIZE, Keys
from napari_msi.core.plotting.maps import Map
from napari_msi.core.plotting.overlays import Picture
from napari_msi.core.plotting.sheet import Sheet

# Several intensities add up in these. The first two stay apart for colour-blind readers.
ADDED_COLOURS = ("#00ff00", "#ff00ff", "#0080ff", "#ff8000")
_OPACITY = 0.6  # of what lies over a picture
_BORDER_PIXELS = 800  # along the sheet, of the image in which borders are drawn
_SWAP = np.eye(3)[[1, 0, 2]]  # rows and columns to x and y


class Stack:
    """Sections lie side by side as in the viewer. Of a volume, the middle plane is drawn."""

    def __init__(self, axes: Axes, grids: Mapping[str, Grid], keys: Keys) -> None:
        self._axes, self._sheet, self._keys = axes, Sheet(grids), keys
        self._is_empty, self._entries = True, list[Patch]()

    def add_picture(self, picture: Picture, *, is_grey: bool) -> None:
        """Under a colour scale it is grey, or its dyes would shift the colours of the bar."""
        if picture.section in self._sheet.grids:
            image = np.atleast_3d(picture.image)
            image = image.mean(axis=2, keepdims=True).astype(np.uint8) if is_grey else image
            colours = np.repeat(image, 3 // image.shape[2], axis=2)
            self._draw(picture.section, colours, picture.to_section)
            self._is_empty = False

    def add_colours(self, shown: Map, *, is_grey: bool) -> None:
        opacity = self._opacity()
        for name, image in self._images(shown).items():
            if is_grey:
                image[..., :3] = image[..., :3].mean(axis=2, keepdims=True)
            self._draw(name, image, opacity=opacity)

    def add_intensities(self, maps: Sequence[Map], note: str | None) -> None:
        """`note` follows the unit on each colour bar. With None, there are no bars."""
        opacity, sums = self._opacity(), dict[str, np.ndarray]()
        for shown, added in zip(maps, ADDED_COLOURS, strict=False):
            colours = colormaps[str(shown.colours)]
            if len(maps) > 1:
                colours = LinearSegmentedColormap.from_list("", ["black", added])
            scale = ScalarMappable(Normalize(*(limits := shown.colour_limits())), colours)
            for name, image in self._images(shown, float).items():
                sums[name] = np.add(sums.get(name, 0), scale.to_rgba(np.ma.masked_invalid(image)))
            if note is not None:
                label = f"{shown.title}\n{shown.unit}" if len(maps) > 1 else shown.unit
                ends = drawing.clipped_ends([shown.values], *limits)
                ends = "max" if note and ends == "neither" else ends  # another panel may pass it
                self._keys.add_colour_bar(scale, f"{label} {note}".strip(), ends, opacity)
        for name, image in sums.items():
            self._draw(name, image.clip(0, 1).astype(np.float32), opacity=opacity)

    def add_labels(self, shown: Map, *, as_borders: bool | None, is_opaque: bool = False) -> None:
        """By default, they are borders if they would hide something."""
        colours, seen = np.asarray(shown.colours, np.uint8), set[int]()
        as_borders = not self._is_empty if as_borders is None else as_borders
        opacity = max(self._opacity(), is_opaque)
        for name, labels in self._images(shown, int).items():
            seen.update(np.flatnonzero(np.bincount(labels.ravel())).tolist())
            if as_borders:
                zoom = max(_BORDER_PIXELS // int(self._sheet.extent.max()), 1)
                fine = labels.repeat(zoom, axis=0).repeat(zoom, axis=1)
                image = colours[fine * drawing.borders_of(fine)]
                shift = (1 / zoom - 1) / 2
                self._draw(
                    name, image, Affine2D().scale(1 / zoom).translate(shift, shift).get_matrix()
                )
            else:
                self._draw(name, colours[labels], opacity=opacity)
        names = shown.keys or {number: str(number) for number in range(1, len(colours))}
        self._entries += [
            Patch(color=colours[number] / 255, label=name, alpha=1 if as_borders else opacity)
            for number, name in names.items()
            if number in seen
        ]

    def finish(self, titles: Mapping[str, str]) -> None:
        """Add the scale bar, the legend and, if there are several sections, their titles."""
        axes, sheet = self._axes, self._sheet
        (height, width), size = sheet.extent.tolist(), sheet.pixel_size
        axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
        axes.set_aspect(size[0] / size[1] if size else 1, anchor="NW")
        axes.set_axis_off()
        whole = drawing.Picture("", np.broadcast_to(0, (height, width)), size)
        drawing.add_scale_bar(axes, whole, FONT_SIZE)
        self._keys.add_legend(self._entries)
        if len(sheet.grids) > 1:
            axes.set_ylim(top=-0.4 * max(grid.shape[-2] for grid in sheet.grids.values()))
            for name, (top, left) in sheet.corners.items():
                title = titles.get(name, name)
                axes.text(left, top - 1, title, size=FONT_SIZE - 2, va="bottom", parse_math=False)

    def _opacity(self) -> float:
        was_empty, self._is_empty = self._is_empty, False
        return 1 if was_empty else _OPACITY

    def _images(self, shown: Map, dtype: type | None = None) -> dict[str, np.ndarray]:
        assert shown.layout is not None
        found, values = {}, shown if dtype is None else Map("", shown.values.astype(dtype))
        for name, grid in self._sheet.grids.items():
            if name in shown.layout.grids:
                image = values.image(shown.layout, name)
                found[name] = image[len(image) // 2] if len(grid.shape) == 3 else image
        return found

    def _draw(
        self, name: str, image: np.ndarray, matrix: np.ndarray | None = None, opacity: float = 1
    ) -> None:
        """`matrix` takes the image's rows and columns to the section's, whose box clips it."""
        axes, to_sheet = self._axes, self._sheet.to_sheet(name)
        section, own = (
            Affine2D(_SWAP @ one @ _SWAP) + axes.transData
            for one in (to_sheet, to_sheet if matrix is None else to_sheet @ matrix)
        )
        drawn = axes.imshow(
            image, alpha=opacity, origin="upper", interpolation="antialiased", transform=own
        )
        rows, columns = self._sheet.grids[name].shape[-2:]
        drawn.set_clip_path(Rectangle((-0.5, -0.5), columns, rows, transform=section))
