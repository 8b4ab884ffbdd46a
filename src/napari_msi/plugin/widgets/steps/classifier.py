"""The classifier panel: paint a few strokes for each class, see the map, and paint more."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, LineEdit
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QListWidget, QListWidgetItem, QSizePolicy, QTabWidget

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.data.sections.captions import FILE_COLUMNS
from napari_msi.core.plotting.colours import class_colours
from napari_msi.plugin import layers, places, scene, training_labels
from napari_msi.plugin.layers import Maps
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.utils.events import Event

    from napari_msi.core import Classifier

_CLASSES, _CERTAINTY = 1, 2  # the numbers of the result's maps

_Prepared = tuple[Maps, pd.DataFrame, np.ndarray, pd.DataFrame]


class LabelLayers(QListWidget):
    """The layers that could hold labels, each with a tick."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer, self._items = viewer, list[tuple[Layer, QListWidgetItem]]()
        self.setToolTip(
            "Tick the layers to learn from: strokes, regions, or a Shapes layer or an outline for "
            "each class, which is named after it."
        )
        self.setStyleSheet(parts.VISIBLE_TICKS)
        self.setFixedHeight(64)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        viewer.layers.events.connect(self._follow)
        self.tick()

    @property
    def ticked(self) -> list[Layer]:
        return [one for one, item in self._items if item.checkState() == Qt.CheckState.Checked]

    def tick(self, *chosen: Layer) -> None:
        """List the layers anew, and tick only these."""
        self._items = []
        self.clear()
        for layer in self._viewer.layers:
            if isinstance(layer, Labels | Shapes) and not scene.holds(layer, "Classifier"):
                item = QListWidgetItem(layer.name, self)
                is_ticked = layer in chosen
                item.setCheckState(Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked)
                self._items.append((layer, item))
                if is_ticked:
                    self.scrollToItem(item)

    def _follow(self, event: Event) -> None:
        if event.type in ("inserted", "removed", "name"):
            self.tick(*self.ticked)


class ClassifierPanel(AnalysisPanel["Classifier", _Prepared]):
    kind, corrects_batches = "Classifier", False

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer, preprocessing, "Classify", "Learn from the labels, and label every pixel."
        )
        self.label_layers = LabelLayers(viewer)
        self.paint_button = parts.button(
            "Paint labels",
            "Add a layer on which to paint each class with another label.",
            self.status.guarded(self.paint),
        )
        self.names = LineEdit(label="Names", tooltip="Of the painted labels 1, 2 and so on.")
        self.names.native.setPlaceholderText("tumour, stroma")
        self.column, self.groups = QComboBox(), QComboBox()
        self.column.setToolTip("Learn from layers, or from a column of the study's design.")
        self.groups.setToolTip("What is kept out of the learning to test it, such as each patient.")
        self._of_design = parts.form(("Learn from", self.column), ("Hold out", self.groups))
        self._of_layers = parts.form(
            ("Labels", parts.column(self.label_layers, self.paint_button)), self.names
        )
        self._of_layers.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.aligns = CheckBox(
            text="Align first", tooltip="Calibrate the data to the classifier's m/z values."
        )
        self.apply_button = parts.button(
            "Apply the last classifier", "Label the chosen data without training.", self.apply
        )
        self._applying = parts.row(self.apply_button, self.aligns)
        self.shows_certainty = CheckBox(
            text="Show the certainty", tooltip="Dark pixels are where more labels help most."
        )
        self.shows_certainty.changed.connect(self._arrange)
        self.classes = Table(
            "Recall is the share of a class's pixels found where nothing was learnt."
        )
        self.confusion = Table(
            "Pixels kept for testing: their true class in rows, the predicted in columns."
        )
        self.by_group = Table("Each group's recall while it was held out.")
        self.ions = Table(
            "The ions that decide. Click one to see its image.", ions="The classes' ions"
        )
        self.ions.ion_chosen.connect(self.show_ion)
        tables = QTabWidget()
        titles = "Classes", "Confusion", "Groups", "Ions"
        shown = self.classes, self.confusion, self.by_group, self.ions
        for title, table in zip(titles, shown, strict=True):
            tables.addTab(parts.column(table), title)
        self.details = parts.column(self.shows_certainty, tables)
        self.details.hide()
        self._maps: dict[int, Layer] = {}
        self._trained: Classifier | None = None  # from its own job, until that is shown
        self._is_draft = False  # whether these maps come from the strokes, and painting goes on
        self._strokes: dict[int, str] = {}  # the class of each painted value
        self.lay_out(
            parts.form(("Data", self.source)),
            self._of_design,
            self._of_layers,
            self.buttons,
            self.status,
            self._applying,
            self.details,
        )
        self.needs(self.source, self.hint)
        self.column.currentIndexChanged.connect(self._offer_layers)
        self.source.currentIndexChanged.connect(self._follow_source)
        self._follow_source()

    def paint(self) -> None:
        if (source := self.source.result) is None:
            raise InputError(self.hint)
        mosaic = places.mosaic_of(self.viewer, source)
        layer = self.viewer.add_layer(Layer.create(*training_labels.strokes_layer(mosaic)))
        layer.mode, layer.brush_size = "paint", training_labels.brush_size(mosaic)
        self.label_layers.tick(layer)
        self.status.say(
            "Paint a few separate strokes for the first class. Raise the label's number, and "
            "paint the next class. Then click Classify."
        )

    def run(self) -> None:
        labels, groups = self.column.currentData(), self.groups.currentData()
        ticked, drawn = self.label_layers.ticked, []
        if labels is None and len(ticked) == 1 and scene.holds(ticked[0], "Regions"):
            labels = scene.result_of(ticked[0])
        elif labels is None:
            drawn = training_labels.classes_in(
                ticked, [n.strip() for n in self.names.value.split(",")]
            )
        self._strokes = {one.stroke: one.name for one in drawn if one.stroke is not None}
        mosaic = places.mosaic_of(self.viewer, self.source.result)

        def classify(features: Features, progress: Progress) -> Classifier:
            given = training_labels.masks_of(drawn, mosaic) if drawn else labels
            self._trained = msi.classify(features, given, groups, progress=progress)
            return self._trained

        self.analyse(classify)

    def chosen_inputs(self) -> list[object]:
        ticked = self.label_layers.ticked if self.column.currentData() is None else []
        return [*super().chosen_inputs(), *ticked]

    def apply(self) -> None:
        classifier, source, aligns = self.current, self.source.result, self.aligns.value
        is_saved = isinstance(source, msi.Features)
        mask = None if is_saved else self.preprocessing.mask_chooser()(source)

        def find(progress: Progress) -> Classifier:
            other = source
            if aligns and not is_saved:
                other = msi.align(source, classifier.features.mz, progress=progress.part(0, 0.3))
            return classifier.apply(other, mask=mask, progress=progress.part(0.3, 1))

        self.start(find, source, given=self.inputs)

    def recall(self, given: Options) -> None:
        for box, key in ((self.column, "labels"), (self.groups, "groups")):
            column = given.get(key)
            box.setCurrentIndex(max(box.findData(column), 0) if isinstance(column, str) else 0)

    def prepare(self, result: Classifier, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.classifier.present import class_table

        colours, ions = class_colours(len(result.classes))[1:], result.top_ions(fold_isotopes=True)
        return layers.result_layers(result), class_table(result), colours, ions

    def present(self, prepared: _Prepared) -> Drawing:
        (maps, classes, colours, ions), result = prepared, self.current
        self.classes.show_frame(classes, colours)
        self.confusion.show_frame(result.confusion.reset_index(allow_duplicates=True), colours)
        self.by_group.show_frame(result.by_group)
        self.ions.show_frame(ions[["class", "mz", "weight", "steadiness"]])
        self.details.show()
        self._offer_apply()
        self._is_draft = is_draft = result is self._trained
        self._maps = yield from self.add_layers(maps)
        if not self.is_adopting:
            self._arrange()
        if is_draft:
            self._resume_painting()
        return result.summary()

    def _arrange(self, _: object = None) -> None:
        chosen = _CERTAINTY if self.shows_certainty.value else _CLASSES
        for number, layer in self._maps.items():
            scene.set_visible(layer, number == chosen)
        if chosen in self._maps:
            scene.bring_to_top(self.viewer, self._maps[chosen])
        for layer in self._painted() if self._is_draft else ():
            scene.bring_to_top(self.viewer, layer)
            self.viewer.layers.selection.active = layer  # or the brush would paint on the map

    def _resume_painting(self) -> None:
        names = self.current.classes
        ranks = {v: names.index(name) + 1 for v, name in self._strokes.items() if name in names}
        for layer in self._painted():
            layer.colormap, layer.mode = training_labels.stroke_colours(ranks), "paint"

    def _painted(self) -> list[Layer]:
        return [
            one for one in self.label_layers.ticked if training_labels.IS_STROKES in one.metadata
        ]

    def _follow_source(self, _: object = None) -> None:
        design = getattr(self.source.result, "design", None)
        names = [] if design is None else [name for name in design if name not in FILE_COLUMNS]
        for box, usual in ((self.column, "the ticked layers"), (self.groups, "automatic")):
            before = box.currentData()
            box.clear()
            box.addItem(usual)
            for name in names:
                box.addItem(str(name), name)
            box.setCurrentIndex(max(box.findData(before), 0))
        self._of_design.setVisible(design is not None)
        self._offer_apply()

    def _offer_layers(self, _: object = None) -> None:
        self._of_layers.setVisible(self.column.currentData() is None)

    def _offer_apply(self) -> None:
        self._applying.setVisible(self.has_other_data)
