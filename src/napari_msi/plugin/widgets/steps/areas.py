"""The areas panel: regions of interest from Shapes and Labels layers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLineEdit, QWidget

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, pixels_in
from napari_msi.plugin import inputs, layers, places, scene
from napari_msi.plugin.areas import Area, chosen_numbers, names_in, rename
from napari_msi.plugin.layers import Masks, Settings, Source
from napari_msi.plugin.mosaic import Mosaic
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.area_choice import PartChoice, ShapeNamer
from napari_msi.plugin.widgets.panel import Panel
from napari_msi.plugin.widgets.plot import ORANGE, Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.utils.events import Event


class AreasPanel(Panel):
    area_chosen = Signal(object, object)  # the data, and a mask for each of its sections

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, "Compare", "The area's mean spectrum, and the ions that mark it.")
        self.preprocessing = preprocessing
        self.source = parts.LayerChoice.of_results(
            viewer, *layers.SOURCES, tooltip="The data under the area."
        )
        self.labels, self.other_labels = PartChoice(viewer), PartChoice(viewer)
        self.area, self.other = self.labels.layers, self.other_labels.layers
        self.name = QLineEdit()
        self.name.setPlaceholderText("Rename it")
        self.name.setToolTip("A new name for the chosen shape or label. Press Enter.")
        self.name.returnPressed.connect(self.status.guarded(self._rename))
        ShapeNamer(viewer, self)
        self.has_other = CheckBox(
            text="Against another area, not all the rest", tooltip="Compare two areas."
        )
        against = parts.form(("Other layer", self.other), ("Its area", self.other_labels))
        against.hide()
        self.has_other.changed.connect(lambda shown: against.setVisible(shown))
        self.mask_button = self.button(
            "Use as mask", "Limit the next analyses to this area.", self.use_as_mask
        )
        self.spectrum = Plot(
            viewer, "m/z", "← other · area →", 140, "Up: the area. Down: what it is compared with."
        )
        self.spectrum.clicked_at.connect(self.show_ion)
        self.markers = Table(
            "Every ion, the area's best marker first. Click one to see its image.",
            ions="The area's markers",
        )
        self.markers.ion_chosen.connect(self.show_ion)
        self.similar = self.similar_table("the area")
        self.tables = parts.tabs({"Markers": [self.markers], "Similar ions": [self.similar]})
        self.tables.currentChanged.connect(lambda _: self._list_similar())
        self._features: Features | None = None
        self._areas: dict[str, Masks] = {}
        self._is_wanted = False  # whether a comparison was asked for, and is not yet shown
        layout = parts.arrange(named := QWidget(), self.labels, self.name, is_row=True)
        layout.setStretch(0, 3)
        layout.setStretch(1, 2)
        self.lay_out(
            parts.form(
                ("Data", self.source),
                ("Layer", self.area),
                ("Area", named),
                self.has_other,
            ),
            against,
            parts.row(self.run_button, self.mask_button, self.python_button),
            self.status,
            self.tables,
            self.spectrum,
        )
        self.status.ended.connect(self._hide_if_failed)
        viewer.layers.events.connect(self._follow_layers)
        self._restore()
        self.needs(
            self.area, "Draw on a new Shapes or Labels layer, lasso points, or find regions first."
        )

    @property
    def features(self) -> Features | None:
        return self._features

    def run(self) -> None:
        self._is_wanted = True
        try:
            source, mosaic, area = self._chosen()
            other = self.other_labels.area() if self.has_other.value else None
            extract = self.preprocessing.extractor()
        except InputError:
            self._hide_if_failed()
            raise
        given = inputs.of([self.area.layer, other and self.other.layer])

        def work(progress: Progress) -> Settings:
            areas = {"area": area.masks(mosaic)} | ({"other": other.masks(mosaic)} if other else {})
            features = extract(source, progress.part(0, 0.5))
            table = msi.compare_areas(features, **areas, progress=progress.part(0.5, 1))
            count, against = pixels_in(features, areas["area"]).sum(), other and other.name
            caption = f"{count:,} pixels in {area.name}, against {against or 'the rest'}."
            made = {"features": features, "areas": areas, "inputs": given}
            return made | {"table": table, "caption": caption}

        def done(compared: Settings) -> str:
            scene.keep(self.viewer, source, layers.COMPARED, compared)
            self._show(compared, source)
            self.area_chosen.emit(source, self._areas["area"])
            return compared["caption"]

        self.status.run(work, done)

    def _show(self, compared: Settings, source: Source) -> None:
        self._features, self._areas = compared["features"], compared["areas"]
        self.origin, self._is_wanted, table = source, False, compared["table"]
        self.use_inputs(compared["inputs"])
        self.markers.show_frame(table.drop(columns="isotope_of"))
        self.spectrum.draw_spectrum(table["mz"], table["mean"])
        self.spectrum.draw_spectrum(table["mz"], -table["mean_elsewhere"], ORANGE, keep=True)
        self.python_button.show()
        self.tables.show()
        self.similar.hide()
        self._list_similar()

    def _hide_if_failed(self) -> None:
        """The last area's tables must not pass for those of one that could not be compared."""
        if self._is_wanted:
            self._is_wanted = False
            self.markers.hide()
            self.clear()

    def _follow_layers(self, event: Event) -> None:
        if event.type == "inserted" and layers.COMPARED in event.value.metadata:
            self._restore()

    def _restore(self) -> None:
        """Show the comparison that the data's layer keeps, as from a results file."""
        if kept := [one for one in self.viewer.layers if layers.COMPARED in one.metadata]:
            self._show(compared := kept[-1].metadata[layers.COMPARED], scene.source_of(kept[-1]))
            self.status.draw(compared["caption"])

    def python(self) -> str:
        from napari_msi.core.export.script import python_for_areas

        assert self.features is not None
        return python_for_areas(self.features, **self._areas)

    def use_as_mask(self) -> None:
        source, mosaic, area = self._chosen()
        given = inputs.of([self.area.layer])

        def done(masks: Masks) -> str:
            self.preprocessing.use_mask(source, masks, area.name, given)
            return "The next analyses use only this area."

        self.status.run(lambda _: area.masks(mosaic), done)

    def _list_similar(self) -> None:
        if self.tables.currentIndex() == 1:
            self.list_similar(self.similar, self._areas["area"])

    def _chosen(self) -> tuple[Source, Mosaic, Area]:
        source = self.source.result
        if source is None or self.area.layer is None:
            raise InputError("Open a file, and draw an area on it, first.")
        return source, places.mosaic_of(self.viewer, source), self.labels.area()

    def _rename(self) -> None:
        layer, name = self.area.layer, self.name.text().strip()
        if layer is None or not name:
            return
        if scene.result_of(layer) is not None:
            raise InputError("These areas are a result. Name regions in the Regions step.")
        numbers = chosen_numbers(layer, self.labels.value.strip()) or list(names_in(layer))
        rename(layer, dict.fromkeys(numbers, name))
        self.labels.value = name
        self.name.clear()
