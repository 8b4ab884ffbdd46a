"""The histology panel: a stain over the section, its outlines, and regions against them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QFileDialog, QSlider

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.slides.formats import SCAN_SUFFIXES
from napari_msi.plugin import layers, places, scene, stains
from napari_msi.plugin.layers import Maps
from napari_msi.plugin.mosaic import Mosaic
from napari_msi.plugin.stepping import call_later
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.utils.events import Event

    from napari_msi.core import Histology, Regions
    from napari_msi.core.slides.scan import Scan

_SCANS = f"Scans ({' '.join(f'*{suffix}' for suffix in SCAN_SUFFIXES)});;All files (*)"
_OUTLINES = "QuPath's outlines (*.geojson *.json)"
_LANDMARKS = "landmarks"
_OPACITY, _WHILE_CLICKING = 70, 35  # per cent
_HOW_TO_CLICK = "Click a spot on the section, and then the same spot on the stain beside it."
_WHERE_BENT = "Put several pairs in the red area, and others round the rest of the tissue."

_Prepared = tuple[Maps, pd.DataFrame, pd.DataFrame | None]


class HistologyPanel(AnalysisPanel["Histology", _Prepared]):
    kind, replaces_layers = "Histology", False
    stain_offered = Signal()

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer, preprocessing, "Place", "Find where the stain lies on the section."
        )
        self.section = parts.Choice("The section of the study that the stain shows.")
        self._section_row = parts.form(("Section", self.section))
        self.stain = parts.LayerChoice(viewer, stains.is_stain, "The scan of the stained tissue.")
        self.open_button = self.button("Open…", "Read a scan, or a whole slide.", self._ask_scan)
        self.landmarks_button = self.button(
            "By landmarks", f"Place it by hand. {_HOW_TO_CLICK}", self.start_landmarks
        )
        self.warps = CheckBox(
            text="Warp through them", tooltip="For a neighbouring section. It needs five pairs."
        )
        self.warps.changed.connect(lambda: self._follow_landmarks())
        self.errors = Table("Each pair's error, in the section's pixels.")
        self.opacity = QSlider(Qt.Orientation.Horizontal)
        self.opacity.setRange(0, 100)
        self.opacity.setValue(_OPACITY)
        self.opacity.setToolTip("Fade between the stain and what lies below it.")
        self.opacity.valueChanged.connect(self._fade)
        self.shapes = parts.LayerChoice(
            viewer, lambda layer: isinstance(layer, Shapes), "Shapes that you drew on the stain."
        )
        self.keep_button = self.button(
            "Keep", "Make an area of them, named as their layer is.", self.keep_shapes
        )
        self.regions = parts.LayerChoice.of_results(viewer, "Regions", tooltip="Found regions.")
        self.compare_button = self.button(
            "Compare", "Draw their borders on the stain, and measure overlaps.", self.compare
        )
        self.overlap = Table("How much each region overlaps each outlined area.")
        files = parts.row(
            self.button("Import…", "Read QuPath's GeoJSON.", self._ask_outlines),
            self.button(
                "Export…", "Write the outlines as GeoJSON.", lambda: self._ask_target(None)
            ),
        )
        self.qupath_button = self.button(
            "To QuPath…", "Write them as GeoJSON.", lambda: self._ask_target(self._regions())
        )
        self.details = parts.form(
            ("Opacity", self.opacity),
            ("Outlines", files),
            ("Shapes", parts.row(self.shapes, self.keep_button)),
            ("Regions", parts.row(self.regions, self.compare_button, self.qupath_button)),
        )
        self._scans: dict[str, Scan] = {}  # by section, for the result that is shown
        self._beside: dict[str, Layer] = {}  # the layers that they came from
        self._shown: list[Layer] = []
        self.source.currentIndexChanged.connect(self._list_sections)
        self._list_sections()
        for choice in (self.section, self.stain):
            choice.currentIndexChanged.connect(self._forget_landmarks)
        self.lay_out(
            parts.form(("Data", self.source), ("Stain", parts.row(self.stain, self.open_button))),
            self._section_row,
            self.buttons,
            parts.row(self.landmarks_button, self.warps),
            self.status,
            self.errors,
            self.details,
            self.overlap,
        )
        self.needs(self.source, self.hint)
        viewer.layers.events.inserted.connect(self._offer)
        viewer.layers.events.connect(self._follow_edit)
        self._offer()

    def run(self) -> None:
        if (points := scene.with_role(self.viewer, _LANDMARKS)) is not None:
            points.visible = False
        self._place(None)

    def open_stain(self, path: Path) -> None:
        def done(data: layers.LayerData) -> str:
            self.viewer.add_image(data[0], **data[1])
            return self.status.message.text()

        self.status.run(lambda _: stains.scan_layer(path), done)

    def start_landmarks(self) -> None:
        if self.source.result is None or self.stain.layer is None:
            raise InputError("Open a section and its stain first.")
        mosaic = self._mosaic()
        self._show_beside(self.stain.layer)
        from napari_msi.core.analysis.histology.figures import MISFIT

        for layer in self._shown:  # the user must see the section, and where it needs landmarks
            layer.visible = MISFIT in layer.name
        if is_bent := any(layer.visible for layer in self._shown):
            self.warps.value = True
        self.opacity.setValue(_WHILE_CLICKING)
        if (points := scene.with_role(self.viewer, _LANDMARKS)) is None:
            low, high = mosaic.box()
            points = self.viewer.add_points(
                name="Landmarks",
                size=(high - low).max() / 50,
                face_color="yellow",
                border_color="black",
                units=mosaic.units,
                metadata={layers.ROLE: _LANDMARKS},
            )
            points.events.data.connect(self._follow_landmarks)
        points.visible, points.mode = True, "add"
        scene.bring_to_top(self.viewer, points)
        self.viewer.layers.selection.active = points
        self.viewer.reset_view()
        self.status.say(f"{_HOW_TO_CLICK} {_WHERE_BENT if is_bent else 'Three pairs place it.'}")
        self._follow_landmarks()

    def import_outlines(self, path: Path) -> None:
        section = self._placed_section()
        self.edit(lambda placed, _: placed.with_outlines(path, section))

    def keep_shapes(self) -> None:
        if self.shapes.layer is None:
            raise InputError("Add a Shapes layer, name it after the area, and draw on the stain.")
        name, section = self.shapes.layer.name, self._placed_section()
        drawn, layer = stains.drawn_in(self.shapes.layer), self._beside.get(section)
        is_in_sight = layer is not None and layer in self.viewer.layers and layer.visible
        beside = stains.Frame.of(layer) if is_in_sight else None
        mosaic = places.mosaic_of(self.viewer, self.origin or self.current.features)

        def keep(placed: Histology, _: Progress) -> Histology:
            from napari_msi.core.analysis.histology.result import outlines_of

            new = {name: stains.on_scan(drawn, placed, section, beside, mosaic)}
            return placed.with_outlines({**outlines_of(placed, section), **new}, section)

        self.edit(keep)

    def compare(self) -> None:
        regions = self._regions()
        self.edit(lambda placed, _: placed.with_regions(regions))

    def export_geojson(self, path: Path, regions: Regions | None) -> None:
        placed, section = self.current, self.section.currentText()
        self.status.run(
            lambda _: placed.export_geojson(path, regions, section), lambda _: f"Wrote {path}."
        )

    def prepare(self, result: Histology, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.histology.result import scans_at_hand

        regions = result.regions
        overlap = result.overlap(regions) if regions is not None and result.areas() else None
        shown = stains.placed_layers(result, scans_at_hand(result, self._scans))
        return shown, result.landmarks, overlap

    def present(self, prepared: _Prepared) -> Drawing:
        shown, pairs, overlap = prepared
        pairs = pairs[pairs["section"] == self.section.currentText()]
        self.errors.show_frame(pairs[["pair", "error", "error_left_out"]])
        self.errors.setVisible(len(pairs) > 0)
        self.overlap.hide()
        if overlap is not None:
            shared = overlap[overlap["pixels"] > 0].drop(columns=["cluster", "pixels"])
            self.overlap.show_frame(shared.sort_values("dice", ascending=False))
        self.details.show()
        stale = [one for one in self._shown if scene.source_of(one) is self.origin]
        for layer in () if self.is_adopting else stale:  # first, to free their names
            if layer in self.viewer.layers and scene.result_of(layer) is not self.result:
                self.viewer.layers.remove(layer)
                yield
        self._shown = list((yield from self.add_layers(shown)).values())
        if self.is_adopting:
            faded = (one.opacity for one in self._shown if layers.LIES_ON in one.metadata)
            with QSignalBlocker(self.opacity):
                self.opacity.setValue(round(100 * next(faded, 0.7)))
            return self.current.summary()
        points = scene.with_role(self.viewer, _LANDMARKS)
        if points is not None and points.visible:
            self.viewer.layers.selection.active, points.mode = points, "add"
        elif loose := [one for one in self._beside.values() if one.visible]:
            for layer in loose:
                layer.visible = False
            places.look_at_source(self.viewer, self.origin)
        self._fade()
        return self.current.summary()

    def _place(self, landmarks: list[np.ndarray] | None, *, warp: bool = False) -> None:
        source, section, layer = self.source.result, self.section.currentText(), self.stain.layer
        given, extract = None, self.preprocessing.extractor()
        if layer is not None:
            stains.lay_beside(layer, self._mosaic())
            given, self._beside[section] = stains.source_of(layer), layer
        earlier = self.result if self.origin is source else None

        def find(progress: Progress) -> Histology:
            from napari_msi.core.analysis.histology.result import joined
            from napari_msi.core.analysis.histology.verb import named_in_design
            from napari_msi.core.slides.images import open_scan

            features, report = extract(source, progress.part(0, 0.2)), progress.part(0.2, 1)
            named = named_in_design(features, "stain") if given is None else {section: given}
            if not named:
                raise InputError("There is no stain to place. Drop its scan on the viewer first.")
            scans = {name: open_scan(one) for name, one in named.items()}
            pairs = None if landmarks is None else {section: landmarks}
            placed = msi.register(features, scans, pairs, warp=warp, progress=report)
            if given is None and (outlines := named_in_design(features, "areas")):
                placed = placed.with_outlines(outlines)
            self._scans = self._scans | scans
            return placed if earlier is None else joined(earlier, placed)

        self.start(find, source)

    def _follow_landmarks(self, event: Event | None = None) -> None:
        from napari_msi.core.methods.registration.landmarks import LEAST_PAIRS, LEAST_TO_WARP

        points, layer = scene.with_role(self.viewer, _LANDMARKS), self.stain.layer
        is_midway = str(getattr(event, "action", "")).endswith("ing")
        if (
            is_midway
            or points is None
            or None in (layer, self.source.result)
            or not len(points.data)
        ):
            return
        frame, section = stains.Frame.of(layer), self.section.currentText()
        sides = stains.landmarks_of(points, frame, self._mosaic().to_world(section))
        points.text = stains.numbers_of(points, frame)
        counts = [len(side) for side in sides]
        if counts[0] != counts[1] or counts[0] < LEAST_PAIRS:
            self.status.say(
                f"{counts[0]} on the section and {counts[1]} on the stain. {_HOW_TO_CLICK}"
            )
        else:
            self._place(sides, warp=self.warps.value and counts[0] >= LEAST_TO_WARP)

    def _follow_edit(self, event: Event) -> None:
        """Its layers get a new result when their regions are edited."""
        if event.type == "metadata" and event.sources[0] in self._shown:
            placed = scene.result_of(layer := event.sources[0])
            if placed is self.result:
                return
            self.result = placed  # at once, for an export
            self.overlap.hide()
            if self.is_following or not self.status.is_busy:
                self.start(lambda _: placed, scene.source_of(layer), adopted=placed)

    def _fade(self) -> None:
        """The stain goes over any ion or embedding, and all marks go over the stain."""
        present = [layer for layer in self._shown if layer in self.viewer.layers]
        pictures = [layer for layer in present if layers.LIES_ON in layer.metadata]
        for layer in pictures:
            layer.opacity = self.opacity.value() / 100
        compared = getattr(self.result, "regions", None)
        marks = [
            one for one in self.viewer.layers if one.visible and stains.IS_BESIDE in one.metadata
        ]
        marks += [layer for layer in present if isinstance(layer, Labels)]
        for layer in self.viewer.layers:
            if (
                compared is not None
                and scene.result_of(layer) is compared
                and isinstance(layer, Labels)
            ):
                if layer.contour != 1:
                    layer.contour, layer.visible = 1, True
                marks.append(layer)
            elif isinstance(layer, Shapes) or layer.metadata.get(layers.ROLE) == _LANDMARKS:
                marks.append(layer)
        if list(self.viewer.layers)[-len(pictures + marks) :] != pictures + marks:
            for layer in pictures + marks:
                scene.bring_to_top(self.viewer, layer)

    def _offer(self) -> None:
        """An image that was opened beside a section is probably its stain."""
        if self.source.result is None:
            return
        shapes = [grid.shape for grid in layers.grids_of(self.source.result).values()]
        for layer in self.viewer.layers:
            is_new = stains.is_stain(layer) and stains.IS_BESIDE not in layer.metadata
            # One of the section's own size is an exported map, which is already in place.
            if (
                is_new
                and stains.was_opened(layer)
                and tuple(layer.level_shapes[0][:2]) not in shapes
            ):
                self._show_beside(layer)
                self.status.say("Click Place to lay this image over the section as its stain.")
                self.stain_offered.emit()
                call_later(self, 0, self.viewer.reset_view)

    def _show_beside(self, chosen: Layer) -> None:
        """There is one place beside the sections, so it shows one stain at a time."""
        stains.lay_beside(chosen, self._mosaic())
        for layer in self.viewer.layers:
            if stains.IS_BESIDE in layer.metadata:
                scene.set_visible(layer, layer is chosen)

    def _forget_landmarks(self) -> None:
        """Clear the landmarks, which belong to one section and one stain."""
        if (points := scene.with_role(self.viewer, _LANDMARKS)) is not None:
            points.data, points.visible = points.data[:0], False

    def _mosaic(self) -> Mosaic:
        return places.mosaic_of(self.viewer, self.source.result)

    def _list_sections(self) -> None:
        self.section.clear()
        self.section.addItems([] if self.source.result is None else list(self._mosaic().grids))
        self._section_row.setVisible(self.section.count() > 1)

    def _placed_section(self) -> str:
        if (section := self.section.currentText()) not in self.current.table.index:
            raise InputError(f"{section} has no stain yet. Place one first.")
        return section

    def _regions(self) -> Regions:
        if self.regions.result is None:
            raise InputError("There are no regions yet. Find some in the Regions step.")
        return self.regions.result

    def _ask_scan(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a stain", "", _SCANS)[0]:
            self.open_stain(Path(name))

    def _ask_outlines(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Import outlines", "", _OUTLINES)[0]:
            self.import_outlines(Path(name))

    def _ask_target(self, regions: Regions | None) -> None:
        usual = "outlines.geojson" if regions is None else "regions.geojson"
        if name := QFileDialog.getSaveFileName(self, "Export for QuPath", usual, _OUTLINES)[0]:
            self.export_geojson(Path(name), regions)
