"""A figure's layout as plain values, and the results that it refers to. No Qt.

It names layers and not results, so the figure follows every edit and every new run of a step.
"""

from __future__ import annotations

from string import ascii_lowercase
from typing import TYPE_CHECKING, TypedDict

from napari.layers import Layer

from napari_msi.core.analysis.kinds import Result, is_result, kind_of, presenter_of
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.plugin import inputs, layers, scene
from napari_msi.plugin.places import PLACE

if TYPE_CHECKING:
    from napari.components import ViewerModel

    from napari_msi.core.export.composition import Cell, Composition
    from napari_msi.core.export.things import Thing

DATA, SAMPLES = "data", "section"  # keys that stand for no result
MOST_PANELS, MOST_IONS = len(ascii_lowercase), 3


class PanelLayout(TypedDict):
    shows: list[str]  # "picture"; "boxes" and the keys of one or two groupings; "plot" and a key
    maps: list[list[str]]  # each a result's key, and a map's title unless it is the usual one
    ions: list[float]
    plot: str
    borders: bool | None
    shares_scale: bool
    section: str | None
    title: str


class Layout(TypedDict):
    panels: list[PanelLayout]
    ions_from: str  # a key
    n_columns: int
    width_mm: int
    dpi: int
    has_letters: bool


class Catalogue:
    """What a figure of one file can show now. A worker may read it."""

    def __init__(self, viewer: ViewerModel, home: Layer) -> None:
        """`home` is the layer of the data."""
        self._layers = [
            one for one in viewer.layers if one.metadata.get(PLACE) is home.metadata.get(PLACE)
        ]
        source = scene.result_of(home)
        self.sections = list(layers.grids_of(source))
        picked = source if isinstance(source, Features) else home.metadata.get(layers.PICKED)
        self.held: dict[str, Result | Features] = {} if picked is None else {DATA: picked}
        self.titles = {DATA: "the picked peaks"}
        self._keys: dict[Layer, str] = {}
        for layer in self._layers:
            if is_result(result := scene.result_of(layer)):
                # A stain's layers are replaced at each change, and a file has one stain.
                is_stain = hasattr(presenter_of(result), "pictures")
                own = kind_of(result) if is_stain else inputs.id_of(layer)
                earlier = (key for key, held in self.held.items() if held is result)
                key = self._keys[layer] = next(earlier, own)
                self.titles.setdefault(key, "Stain" if is_stain else layer.name)
                self.held |= {key: result, own: result}  # a layout may name any of its layers
        self.titles = {key: title for key, title in self.titles.items() if key in self.held}

    def features(self, key: str) -> Features | None:
        held = self.held.get(key)
        return held if isinstance(held, Features | None) else held.features

    def new_layout(self) -> Layout:
        """Its ions are those that the regions were found in, or else those of the last result."""
        keys = [key for key in self.titles if self.features(key) is not None] or [DATA]
        keys += [key for key in keys if kind_of(self.held.get(key)) == "Regions"]
        return Layout(
            panels=[self.new_panel()],
            ions_from=keys[-1],
            n_columns=2,
            width_mm=180,
            dpi=defaults.DPI,
            has_letters=True,
        )

    def new_panel(self) -> PanelLayout:
        """What is in sight in the viewer: the layers down to the first that hides the rest."""
        maps, ions, borders = list[list[str]](), list[float](), None
        for layer in (one for one in reversed(self._layers) if one.visible):
            marks, is_borders = layer.metadata, bool(getattr(layer, "contour", 0))
            if layers.MZ in marks:
                ions.append(marks[layers.MZ])
            elif (key := self._keys.get(layer)) is not None:
                is_main = layers.LIES_ON in marks or marks.get(layers.IS_MAIN)
                entry = [key] if is_main else [key, marks[layers.TITLE]]
                maps = maps if entry in maps else [entry, *maps]
                if borders is None and hasattr(layer, "contour"):
                    borders = is_borders
            else:
                continue
            is_clear = is_borders or layer.blending == "additive" or layer.opacity < 1
            if not is_clear or layers.LIES_ON in marks:
                break
        return PanelLayout(
            shows=["picture"],
            maps=maps,
            ions=ions[:MOST_IONS],
            plot="",
            borders=None if len(maps) + len(ions) < 2 else borders,
            shares_scale=False,
            section=None,
            title="",
        )

    def pictures(self) -> dict[tuple[str, ...], str]:
        """A name for each entry that a panel's `maps` may have. It takes a while."""
        from napari_msi.core.export.things import maps_of, marks_among

        found: dict[tuple[str, ...], str] = {}
        for key, title in reversed(self.titles.items()):
            if isinstance(result := self.held[key], Features):
                continue
            maps, is_stain = maps_of(result), hasattr(presenter_of(result), "pictures")
            if maps and (is_stain or sum(isinstance(one.colours, str) for one in maps) < 2):
                # The main map goes by no title, which may change, as that of regions counts them.
                found[key,] = title if is_stain or len(maps) == 1 else maps[0].title
                drawn = [id(one) for one in (maps[0], *marks_among(maps))]
                maps = [one for one in maps if id(one) not in drawn]
            found |= {(key, one.title): one.title for one in maps}
        return found

    def composition(self, layout: Layout) -> Composition:
        from napari_msi.core.export.composition import Composition

        cells = []
        for letter, panel in zip(ascii_lowercase, layout["panels"], strict=False):
            try:
                cells.append(self._cell(panel, layout))
            except KeyError:
                raise InputError(
                    f"Panel {letter} shows a layer that was deleted. Choose what it shows again."
                ) from None
        return Composition(cells, layout["n_columns"], layout["width_mm"], layout["has_letters"])

    def plotted(self, panel: PanelLayout, layout: Layout) -> Result | Features | None:
        """The result or the features of which a panel shows a plot."""
        kind, *keys = panel["shows"]
        if kind != "plot":
            return None
        return self.features(layout["ions_from"]) if keys == [DATA] else self.held.get(keys[0])

    def out_of_date(self, layout: Layout) -> list[str]:
        used = {
            key for one in layout["panels"] for keys in (one["shows"], *one["maps"]) for key in keys
        }
        return [
            one.name.removeprefix(inputs.OUT_OF_DATE)
            for one, key in self._keys.items()
            if key in used and one.name.startswith(inputs.OUT_OF_DATE)
        ]

    def _cell(self, panel: PanelLayout, layout: Layout) -> Cell:
        from napari_msi.core.export.composition import Cell
        from napari_msi.core.export.things import plots_of

        (kind, *keys), things = panel["shows"], list["Thing"]()
        options = {"title": panel["title"] or None, "section": panel["section"]}
        if kind == "plot":
            if (held := self.plotted(panel, layout)) is None:
                raise KeyError(keys[0])
            things.append((held, panel["plot"] or next(plots_of(held), ("",))[0]))
            options.pop("section")
        elif ions := panel["ions"][: 1 if kind == "boxes" else None]:
            if (features := self.features(layout["ions_from"])) is None:
                raise InputError(
                    "The figure's ions are not at hand. Choose others under Ions from."
                )
            things += [features, *ions]
        more: Options = {}
        if kind == "boxes":
            more["by"] = [key if key == SAMPLES else self.held[key] for key in keys]
        elif kind == "picture":
            things += [
                (self.held[key], title[0]) if title else self.held[key]
                for key, *title in panel["maps"]
            ]
            more["borders"] = panel["borders"]
        given = {name: value for name, value in (options | more).items() if value is not None}
        return Cell(things, given, kind == "picture" and panel["shares_scale"])
