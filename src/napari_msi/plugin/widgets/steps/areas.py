"""The areas panel: regions of interest from Shapes and Labels layers."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import CheckBox, LineEdit
from napari.components import ViewerModel
from napari.layers import Labels, Shapes
from qtpy.QtCore import Signal

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.typed import parse_numbers
from napari_msi.core.data.features import pixels_in
from napari_msi.plugin import layers
from napari_msi.plugin.areas import Area
from napari_msi.plugin.mosaic import Mosaic
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.panel import Panel
from napari_msi.plugin.widgets.plot import ORANGE, Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.table import Table


class AreasPanel(Panel):
    area_chosen = Signal(object, object)  # the data, and a mask for each of its sections

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, "Compare", "The area's mean spectrum, and the ions that mark it.")
        self.preprocessing = preprocessing
        self.source = parts.LayerChoice.of_results(
            viewer, *layers.SOURCES, tooltip="The data under the area."
        )
        self.area, self.other = (
            parts.LayerChoice(
                viewer,
                lambda layer: isinstance(layer, Labels | Shapes),
                "A Shapes or Labels layer.",
            )
            for _ in range(2)
        )
        self.labels, self.other_labels = (
            LineEdit(
                label="Its labels", tooltip="Only these regions of a Labels layer, as in 1, 3."
            )
            for _ in range(2)
        )
        for field in (self.labels, self.other_labels):
            field.native.setPlaceholderText("all")
        self.has_other = CheckBox(
            text="Against another area, not all the rest", tooltip="Compare two areas."
        )
        against = parts.form(("Other area", self.other), self.other_labels)
        against.hide()
        self.has_other.changed.connect(lambda shown: against.setVisible(shown))
        self.mask_button = parts.button(
            "Use as mask",
            "Limit the next analyses to this area.",
            self.status.guarded(self.use_as_mask),
        )
        self.spectrum = Plot(viewer, "m/z", "← other · area →", 140)
        self.spectrum.setToolTip("Up: the area. Down: what it is compared with.")
        self.spectrum.clicked_at.connect(self.show_ion)
        self.markers = Table("Every ion, the area's best marker first. Click one to see its image.")
        self.markers.ion_chosen.connect(self.show_ion)
        self._features: Any = None
        self._areas: dict[str, Any] = {}
        self.lay_out(
            parts.form(("Data", self.source), ("Area", self.area), self.labels, self.has_other),
            against,
            parts.row(self.run_button, self.mask_button, self.python_button),
            self.status,
            self.spectrum,
            self.markers,
        )
        self.needs(
            self.area, "Draw on a new Shapes or Labels layer, lasso points, or find regions first."
        )

    @property
    def features(self) -> Any:
        return self._features

    def run(self) -> None:
        source, mosaic, area = self._chosen()
        other = self._area(self.other, self.other_labels) if self.has_other.value else None
        extract = self.preprocessing.extractor()

        def work(progress: Progress) -> Any:
            areas = {"area": area.masks(mosaic)} | ({"other": other.masks(mosaic)} if other else {})
            features = extract(source, progress.part(0, 0.5))
            table = msi.compare_areas(features, **areas, progress=progress.part(0.5, 1))
            return features, areas, pixels_in(features, areas["area"]).sum(), table

        def done(found: Any) -> str:
            self._features, self._areas, n_pixels, table = found
            self.origin, against = source, other.name if other else "the rest"
            self.markers.show_frame(table.drop(columns="isotope_of"))
            self.spectrum.draw_spectrum(table["mz"], table["mean"])
            self.spectrum.draw_spectrum(table["mz"], -table["mean_elsewhere"], ORANGE, keep=True)
            self.python_button.show()
            self.area_chosen.emit(source, self._areas["area"])
            return f"{n_pixels:,} pixels in {area.name}, against {against}."

        self.status.run(work, done)

    def python(self) -> str:
        from napari_msi.core.export.script import python_for_areas

        return python_for_areas(self.features, **self._areas)

    def use_as_mask(self) -> None:
        source, mosaic, area = self._chosen()

        def done(masks: Any) -> str:
            self.preprocessing.use_mask(source, masks, area.name)
            return "The next analyses use only this area."

        self.status.run(lambda _: area.masks(mosaic), done)

    def _chosen(self) -> tuple[Any, Mosaic, Area]:
        source = self.source.result
        if source is None or self.area.layer is None:
            raise InputError("Open a file, and draw an area on it, first.")
        return source, Mosaic(layers.grids_of(source)), self._area(self.area, self.labels)

    def _area(self, choice: parts.LayerChoice, labels: LineEdit) -> Area:
        return Area.of(
            choice.layer, parse_numbers("The list of labels", labels.value.replace(",", " "))
        )
