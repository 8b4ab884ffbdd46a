"""The regions panel."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtCore import Signal
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QLineEdit, QTabWidget, QWidget

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import layout_of
from napari_msi.plugin import editing, layers, scene
from napari_msi.plugin.layers import LayerData, Masks
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.clicks import watch_clicks
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.region_plots import HeatPlot, IonBoxes, TreePlot
from napari_msi.plugin.widgets.result_panel import ResultPanel
from napari_msi.plugin.widgets.status import Drawing, Status
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer
    from napari.utils.events import Event

    from napari_msi.core import Regions
    from napari_msi.core.analysis.regions.overview import Overview

_MARKER_COLUMNS = ["cluster", "mz", "auc", "fold_change", "isotope_of"]

_HINT = "Click a region in the image."
_PAUSE_SECONDS = 0.15  # before the tables follow an edit, in which the screen has the processor
_Prepared = tuple[LayerData, pd.DataFrame, "Overview", pd.DataFrame]

_NEXT_STEPS = {
    "Within it…": "",
    "Trace a gradient": "Trajectory",
    "Profile by distance from it": "Profile",
    "Embed": "Embedding",
    "Find regions": "Regions",
    "Find sources": "Sources",
}


class RegionsPanel(ResultPanel["Regions", _Prepared]):
    kind = "Regions"
    area_chosen = Signal(object, object)  # the data, and a mask for each of its sections
    region_dropped = Signal(object, object, str)
    step_wanted = Signal(str)  # on the selected region

    def __init__(self, viewer: ViewerModel, _: object) -> None:
        super().__init__(viewer, "Find regions", "Cluster the pixels, and rank each region's ions.")
        self.embedding = parts.LayerChoice.of_results(
            self.viewer, "Embedding", tooltip="The embedding whose pixels are divided."
        )
        self.basis = ComboBox(
            choices=[("all ions", "ions"), ("the embedding's axes", "embedding")],
            label="Find in",
            tooltip="All ions keep more tissues apart. The embedding's axes follow its colours.",
        )
        self.n_clusters = parts.number(
            "Regions", "How many regions to find.", 0, 100, zero="choose for me"
        )
        self.smoothing = parts.number(
            "Smoothing",
            "Higher gives smoother borders, and 0 judges each pixel alone.",
            defaults.SMOOTHING,
            10,
            1,
        )
        self.fold_isotopes = CheckBox(
            value=True,
            text="Fold isotope peaks",
            tooltip="List each ion once, without its probable carbon-13 peaks.",
        )
        self.fold_isotopes.changed.connect(self._list_markers)
        self.min_size = parts.number(
            "Smallest patch",
            "Despeckle removes the patches with fewer pixels than this.",
            defaults.LEAST_PATCH,
            100_000,
            least=2,
        )
        self.undo_button = parts.button(
            "Undo", "Take back the last edit.", lambda: self._undo(True)
        )
        self.redo_button = parts.button("Redo", "Make that edit again.", lambda: self._undo(False))
        self.despeckle_button = parts.button(
            "Despeckle", "Give each small patch to the region round it.", self._despeckle
        )
        self.steps = parts.row(
            parts.button("Coarser", "Join the two most alike regions.", lambda: self._step(-1)),
            parts.button(
                "Finer",
                "Undo the last merge, or split the most varied region.",
                lambda: self._step(1),
            ),
            self.despeckle_button,
            self.undo_button,
            self.redo_button,
        )
        self.following = Status(host=self.status)  # brings the tables up to date after an edit
        self.selected = 1
        self.editor, self.plots = self._make_editor(), self._make_plots()
        self._spectra = pd.DataFrame()
        self._colours: dict[int, list[int]] = {}
        self._tabled: Regions | None = None  # the regions that the tables and plots are of
        watch_clicks(self.viewer, self, self._on_canvas_click)
        viewer.layers.events.connect(self._follow_layer)
        options = self.basis, self.smoothing, self.seed, self.min_size, self.fold_isotopes
        self.lay_out(
            parts.form(self.n_clusters),
            parts.folded("Options", parts.form(("Embedding", self.embedding), *options)),
            self.buttons,
            self.status,
            self.steps,
            self.editor,
            self.plots,
        )
        self._shown_with_result.append(self.markers)
        self.needs(self.embedding, "Click Analyse, or click Embed in the Embedding step.")

    @property
    def layer(self) -> Layer | None:
        return scene.layer_of(self.viewer, self.result)

    @property
    def is_busy(self) -> bool:
        return super().is_busy or self.following.is_busy or self.boxes.status.is_busy

    def _make_editor(self) -> QWidget:
        self.region = parts.Choice(
            "The selected region. You can also click it in the image.",
            self._choose,
        )
        self.region.setMinimumContentsLength(16)  # room for "region 10 (unstable)"
        self.name = QLineEdit()
        self.name.setPlaceholderText("Type a name")
        self.name.setToolTip("The selected region's name in tables, figures and the report.")
        self.name.editingFinished.connect(self._rename)
        self.split_button = parts.button(
            "Split", "Divide the selected region in two, or undo its merge.", self._split
        )
        self.merge_with = parts.Choice("Join the selected region with another.", self._merge)
        self.drop_button = parts.button(
            "Drop",
            "Leave the selected region out, such as the background, and embed the rest.",
            self._drop,
        )
        self.menu = parts.Choice("Run another step on the selected region.", self._go_on)
        self.menu.offer(_NEXT_STEPS, "")
        self.paint_button = parts.button(
            "Paint", "Brush pixels into the selected region. Click again to stop.", self._paint
        )
        self.paint_button.setCheckable(True)
        return parts.column(
            parts.row(self.region, self.name, self.paint_button),
            parts.row(self.split_button, self.merge_with, self.menu, self.drop_button),
        )

    def _make_plots(self) -> QTabWidget:
        self.markers = Table(
            "The region's marker ions, best first. Click one to see it.",
            ions="Region's markers",
        )
        self.markers.ion_chosen.connect(self.show_ion)
        self.markers.row_chosen.connect(lambda _: self._highlight())
        self.spectrum = Plot(
            self.viewer,
            "m/z",
            "mean",
            100,
            "The region's mean spectrum. Click a peak to see its image.",
        )
        self.spectrum.clicked_at.connect(self.show_ion)
        self.tree, self.heat = TreePlot(self.viewer), HeatPlot(self.viewer)
        self.heat.ion_chosen.connect(self.show_ion)
        for plot in (self.tree, self.heat):
            plot.region_chosen.connect(self._select)
        self.stability = Table(
            "Stability says whether a region comes back when the ions and samples are resampled, "
            "from 0 for chance to 1. Below 0.5, it is unstable."
        )
        self.boxes = IonBoxes(self.viewer, self.status)
        certainty = parts.button(
            "Certainty map",
            "Show how surely each pixel belongs to its region.",
            self._show_probability,
        )
        self.stability.row_chosen.connect(lambda row: self._select(int(row["cluster"])))
        self.sweep = Plot(
            self.viewer,
            "number of regions",
            "criterion",
            120,
            "Low where the regions explain much and all are stable. Click a number to try it.",
        )
        self.sweep.clicked_at.connect(lambda count: self._show_count(round(count)))
        tabs = parts.tabs({})
        for title, tooltip, *widgets in (
            ("Markers", "The selected region's ions.", self.markers, self.spectrum),
            ("Table", "Each region's area, share and stability.", self.stability, certainty),
            ("Boxes", "One ion in each region, or in each sample.", self.boxes),
            ("Tree", "How the regions are related.", self.tree),
            ("Heat map", "The top markers in every region.", self.heat),
            ("Number", "How coarser and finer regions would fare.", self.sweep),
        ):
            tabs.setTabToolTip(tabs.addTab(parts.column(*widgets), title), tooltip)
        return tabs

    def _on_canvas_click(self, position: Sequence[float]) -> None:
        if self.isVisible() and (layer := self.layer) is not None and layer.mode == "pan_zoom":
            self._select(int(layer.get_value(position, world=True) or 0))

    def options(self) -> Options:
        """The keywords of `segment`."""
        is_usual = self.basis.value == "ions" and self.smoothing.value
        return {
            "n_clusters": self.n_clusters.value or None,
            "basis": None if is_usual else self.basis.value,
            "smoothing": self.smoothing.value,
            "random_state": self.seed.value,
        }

    def run(self) -> None:
        embedding, options = self.embedding.result, self.options()
        self.start(
            lambda progress: msi.segment(embedding, **options, progress=progress),
            scene.source_of(self.embedding.layer),
        )

    def chosen_inputs(self) -> list[object]:
        own = [self.embedding.layer] if self.basis.value == "embedding" else []
        return [*super().chosen_inputs(), *own]

    def recall(self, given: Options) -> None:
        from napari_msi.core.analysis.regions.result import settings_of

        self.basis.value = settings_of(self.current).basis
        is_chosen = settings_of(self.current).is_chosen
        self.n_clusters.value = 0 if is_chosen else given["n_clusters"] or 0
        self.smoothing.value = given["smoothing"]
        self.embedding.choose(self.current.embedding)

    def prepare(self, result: Regions, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.regions.overview import Overview
        from napari_msi.core.analysis.regions.result import unstable_regions

        result.markers(progress=progress)  # the result keeps them for the table
        spectra = result.mean_spectra()
        result.stability(progress=progress)
        stability = result.table
        is_unstable = stability["cluster"].isin(unstable_regions(result))
        stability = stability.assign(verdict=np.where(is_unstable, "unstable", ""))
        if stability["area_mm2"].isna().all():
            stability = stability.drop(columns="area_mm2")
        return layers.result_layers(result)[1], spectra, Overview.of(result, spectra), stability

    def present(self, prepared: _Prepared) -> Drawing:
        self.following.cancel()
        self._fill(prepared)
        yield
        stale = filter(super()._is_superseded, self.viewer.layers)
        kept = [one.name for one in stale if _is_edited(one) and not self.is_adopting]
        yield from self.add_layers({1: prepared[0]})
        self._enable()
        hint = f"Your edited regions stay in the layer {kept[-1]}." if kept else _HINT
        return f"{self.current.summary()} {hint}"

    def show_ion(self, mz: float) -> None:
        super().show_ion(mz)
        if self._tabled is not None:
            self.boxes.show_ion(self._tabled, self.selected, mz)

    def edit(self, change: Callable[[Regions, Progress], Regions]) -> None:
        """In the background. If the user paints meanwhile, the edit is made again on top."""
        self._rename()
        before, self._wanted = self.current, None

        def done(edited: Regions) -> str:
            if self.result is before:
                self._apply(edited)
            elif self.result is not None:
                self.edit(change)
            return self.status.caption

        self.status.run(partial(change, before), done)

    def _apply(self, edited: Regions) -> None:
        if (layer := self.layer) is not None:
            editing.apply(layer, edited)

    def _is_superseded(self, layer: Layer) -> bool:
        """A new search never takes the place of the user's names and corrections."""
        return super()._is_superseded(layer) and not _is_edited(layer)

    def _follow_layer(self, event: Event) -> None:
        if event.type not in ("metadata", "mode", "selected_label"):
            return
        if not scene.holds(layer := event.sources[0], self.kind):
            return
        if event.type == "metadata" and layer is not self.layer:  # its regions were edited
            if self.layer is None and self.result is not None and self._tabled is not None:
                self._show_edited(scene.result_of(layer))
            else:  # before this panel had turned to them
                self._adopt(layer)
        elif event.type == "selected_label" and layer is self.layer:
            self._select(int(event.sources[0].selected_label))
        self._enable()

    def _show_edited(self, regions: Regions) -> None:
        """The result changes at once, for any export. The tables are grey until they follow."""
        self.result = regions
        self.plots.setEnabled(False)
        if self.is_following:
            self.status.cancel()

        def work(progress: Progress) -> _Prepared:
            time.sleep(_PAUSE_SECONDS)
            progress(0, "Updating the tables")
            return self.prepare(regions, progress)

        def done(prepared: _Prepared) -> None:
            if self.result is regions:
                self._fill(prepared)
                if not self.status.is_busy:
                    self.status.draw(regions.summary())

        self.following.run(work, done)

    def _fill(self, prepared: _Prepared) -> None:
        _, self._spectra, overview, stability = prepared
        self._tabled, layer = self.current, self.layer
        self._colours = dict(zip(overview.keys, overview.colours.tolist(), strict=True))
        for widget in (self.steps, self.editor, self.plots):
            widget.show()
        self.plots.setEnabled(True)
        self.stability.show_frame(stability, [self._colours[n] for n in stability["cluster"]])
        self.tree.draw_tree(overview)
        self.heat.draw_heat(overview)
        if layer is not None and layer.mode != "pan_zoom":
            self.selected = int(layer.selected_label)
        self._show_region(self.selected if self.selected in self._colours else min(self._colours))
        self._draw_sweep()

    def _enable(self) -> None:
        if (layer := self.layer) is not None:
            history = editing.history_of(layer)
            self.undo_button.setEnabled(bool(history.past))
            self.redo_button.setEnabled(bool(history.future))
            self.paint_button.setChecked(layer.mode == "paint")

    def _undo(self, is_back: bool) -> None:
        self._rename()
        if (layer := self.layer) is not None:
            (editing.undo if is_back else editing.redo)(layer)

    def _choose(self) -> None:
        if (region := self.region.currentData()) is not None:
            self._select(region)
        else:
            self.paint_button.setChecked(True)
            self._paint(max(self.current.names) + 1)

    def _paint(self, region: int | None = None) -> None:
        if (layer := self.layer) is None:
            return
        if is_on := self.paint_button.isChecked():
            scene.bring_to_top(self.viewer, layer)
            scene.set_visible(layer, True)
            self.viewer.layers.selection.active = layer
            layer.selected_label = region or self.selected
        layer.mode = "paint" if is_on else "pan_zoom"

    def _step(self, change: int) -> None:
        self._show_count(self.current.n_clusters + change)

    def _show_count(self, count: int) -> None:
        self.edit(lambda regions, progress: regions.with_clusters(max(count, 1), progress=progress))

    def _split(self) -> None:
        region = self.selected
        self.edit(lambda regions, progress: regions.split(region, progress=progress))

    def _despeckle(self) -> None:
        min_size = self.min_size.value
        self.edit(lambda regions, _: regions.despeckle(min_size))

    def _merge(self) -> None:
        if (other := self.merge_with.currentData()) is not None:
            pair = self.selected, other
            self.edit(lambda regions, _: regions.merge(*pair))
            self.selected = min(pair)

    def _rename(self) -> None:
        """At once, so that the click which ended the typing does not lose the name."""
        if self.name.isModified() and self.result is not None:
            self.name.setModified(False)
            names = {self.selected: self.name.text()}
            self.status.guarded(lambda: self._apply(self.current.rename(names)))()

    def _list_markers(self) -> None:
        if self._tabled is not None:
            fold = self.fold_isotopes.value
            columns = _MARKER_COLUMNS[:-1] if fold else _MARKER_COLUMNS
            markers = self._tabled.markers(fold_isotopes=fold)
            own = markers.loc[markers["cluster"] == self.selected, columns]
            self.markers.show_frame(own, [self._colours[self.selected]] * len(own))

    def _select(self, region: int) -> None:
        if region in self._colours:
            self._rename()
            self._show_region(region)
            self._highlight()
            if (layer := self.layer) is not None and layer.selected_label != region:
                layer.selected_label = region  # the brush takes its colour

    def _highlight(self) -> None:
        self.area_chosen.emit(self.origin, self._masks(self.current.labels == self.selected))

    def _go_on(self) -> None:
        step = self.menu.currentData()
        self.menu.setCurrentIndex(0)
        if step:
            self.step_wanted.emit(step)

    def _drop(self) -> None:
        masks = self._masks(self.current.labels != self.selected)
        self.region_dropped.emit(self.origin, masks, f"all but region {self.selected}")

    def _masks(self, is_kept: np.ndarray) -> Masks:
        """For every section of the data, also those that the regions leave out."""
        layout = layout_of(self.current.features)
        grids = layers.grids_of(self.origin or self.current.features)
        return {
            name: layout.image(is_kept, name)
            if name in layout.grids
            else np.zeros(grid.shape, bool)
            for name, grid in grids.items()
        }

    def _show_region(self, region: int) -> None:
        from napari_msi.core.analysis.regions.overview import keys_of

        regions = self._tabled
        assert regions is not None
        is_typing = self.name.isModified() and region == self.selected
        self.selected, names, keys = region, regions.names, keys_of(regions, None)
        self.region.clear()
        self.merge_with.clear()
        self.merge_with.addItem("Merge with…")
        for number, name in names.items():
            swatch = QPixmap(12, 12)
            swatch.fill(QColor(*self._colours[number]))
            text = f"region {keys[number]}" if name == f"region {number}" else keys[number]
            for choice in (self.region,) if number == region else (self.region, self.merge_with):
                choice.addItem(QIcon(swatch), text, number)
        self.region.addItem("Paint a new region…")
        self.region.setCurrentIndex(self.region.findData(region))
        if not is_typing:
            self.name.setText("" if names[region] == f"region {region}" else names[region])
        for control in (self.merge_with, self.drop_button):
            control.setEnabled(len(names) > 1)
        self._list_markers()
        self.stability.selectRow(list(self.stability.frame["cluster"]).index(region))
        self.boxes.show_ion(regions, region, self.boxes.ion.mz or self.markers.frame["mz"].iloc[0])
        self.tree.outline(region)
        self.heat.outline(region)
        colour = tuple(self._colours[region])
        self.spectrum.draw_spectrum(self._spectra.columns, self._spectra.loc[region], colour)

    def _draw_sweep(self) -> None:
        sweep = self.current.sweep
        self.plots.setTabVisible(self.plots.count() - 1, sweep is not None)
        if sweep is not None:
            self.sweep.draw(sweep["n_clusters"], sweep["criterion"], symbol="o", symbolSize=5)
            self.sweep.mark(self.current.n_clusters)

    def _show_probability(self) -> None:
        from napari_msi.core.analysis.regions.present import certainty

        regions = self.current
        self.show_layer(lambda: layers.map_layer(regions.features, certainty(regions)), "certainty")


def _is_edited(layer: Layer) -> bool:
    return bool(scene.result_of(layer).provenance.get("edits"))
