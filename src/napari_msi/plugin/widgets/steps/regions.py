"""The regions panel."""

from __future__ import annotations

from collections.abc import Sequence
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
from napari_msi.plugin import layers, scene
from napari_msi.plugin.layers import LayerData, Masks
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.clicks import watch_clicks
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.region_plots import HeatPlot, TreePlot
from napari_msi.plugin.widgets.result_panel import ResultPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer
    from napari.utils.events import Event

    from napari_msi.core import Regions
    from napari_msi.core.analysis.regions.overview import Overview

_MARKER_COLUMNS = ["cluster", "mz", "auc", "fold_change", "isotope_of"]

_Prepared = tuple[LayerData, pd.DataFrame, "Overview", pd.DataFrame]


class RegionsPanel(ResultPanel["Regions", _Prepared]):
    kind = "Regions"
    area_chosen = Signal(object, object)  # the data, and a mask for each of its sections
    region_dropped = Signal(object, object, str)

    def __init__(self, viewer: ViewerModel, _: object) -> None:
        super().__init__(viewer, "Find regions", "Cluster the pixels, and rank each region's ions.")
        self.embedding = parts.LayerChoice.of_results(
            self.viewer, "Embedding", tooltip="The embedding whose pixels are divided."
        )
        self.basis = ComboBox(
            choices=[("all ions", "ions"), ("the embedding's axes", "embedding")],
            label="Find in",
            tooltip="All ions keep more tissues apart. The embedding's axes, with no smoothing, "
            "give the VAE paper's plain mixture.",
        )
        self.n_clusters = parts.number(
            "Regions", "How many regions to find.", 0, 100, zero="choose for me"
        )
        self.smoothing = parts.number(
            "Smoothing",
            "A factor on the smoothing that is learnt from the data. 0 turns it off.",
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
        self.steps = parts.row(
            parts.button("Coarser", "Join the two most alike regions.", lambda: self._step(-1)),
            parts.button(
                "Finer",
                "Undo the last merge, or split the most varied region.",
                lambda: self._step(1),
            ),
            parts.button(
                "Certainty map",
                "Show how surely each pixel belongs to its region.",
                self._show_probability,
            ),
        )
        self.selected = 1
        self.editor, self.plots = self._make_editor(), self._make_plots()
        self._spectra = pd.DataFrame()
        self._colours: dict[int, list[int]] = {}
        self._layer: Layer | None = None
        watch_clicks(self.viewer, self, self._on_canvas_click)
        self.lay_out(
            parts.form(("Embedding", self.embedding), self.basis, self.n_clusters),
            parts.folded("Options", parts.form(self.smoothing, self.seed, self.fold_isotopes)),
            self.buttons,
            self.status,
            self.steps,
            self.editor,
            self.plots,
        )
        self._shown_with_result.append(self.markers)
        self.needs(self.embedding, "Make a picture in Embedding first.")

    def _make_editor(self) -> QWidget:
        self.region = parts.Choice(
            "The selected region. You can also click it in the image.",
            lambda: self._select(self.region.currentData()),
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
            "Drop and embed again",
            "Leave the selected region out, such as the background, and embed the rest.",
            self._drop,
        )
        return parts.column(
            parts.row(self.region, self.name),
            parts.row(self.split_button, self.merge_with, self.drop_button),
        )

    def _make_plots(self) -> QTabWidget:
        self.markers = Table(
            "The region's marker ions, best first. Click one to see it.",
            105,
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
            "Whether each region comes back when the ions and samples are resampled, from 0 for "
            "chance to 1. Below 0.5, it is unstable."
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
        tabs = QTabWidget()
        for title, tooltip, *widgets in (
            ("Markers", "The selected region's ions.", self.markers, self.spectrum),
            ("Tree", "How the regions are related.", self.tree),
            ("Heat map", "The top markers in every region.", self.heat),
            ("Stability", "How far to trust each region.", self.stability),
            ("Number", "How coarser and finer regions would fare.", self.sweep),
        ):
            tabs.setTabToolTip(tabs.addTab(parts.column(*widgets), title), tooltip)
        return tabs

    def _on_canvas_click(self, position: Sequence[float]) -> None:
        layer = self._layer
        if self.isVisible() and layer is not None and layer in self.viewer.layers:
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
        stability = result.stability(progress=progress)
        is_unstable = stability["cluster"].isin(unstable_regions(result))
        stability = stability.assign(verdict=np.where(is_unstable, "unstable", ""))
        return layers.result_layers(result)[1], spectra, Overview.of(result, spectra), stability

    def present(self, prepared: _Prepared) -> Drawing:
        data, self._spectra, overview, stability = prepared
        self._colours = dict(zip(overview.keys, overview.colours.tolist(), strict=True))
        for widget in (self.steps, self.editor, self.plots):
            widget.show()
        self.stability.show_frame(stability, [self._colours[n] for n in stability["cluster"]])
        self.tree.draw_tree(overview)
        self.heat.draw_heat(overview)
        self._show_region(self.selected if self.selected in overview.keys else 1)
        self._draw_sweep()
        yield
        self._layer = None  # or the redrawn layer's selected_label event would select a region
        self._layer = layer = (yield from self.add_layers({1: data})).get(1)
        if layer is not None:
            layer.events.selected_label.connect(self._picked)
        return f"{self.current.summary()} Click a region in the image."

    def _step(self, change: int) -> None:
        self._show_count(self.current.n_clusters + change)

    def _show_count(self, count: int) -> None:
        self.edit(lambda regions, progress: regions.with_clusters(max(count, 1), progress=progress))

    def _split(self) -> None:
        region = self.selected
        self.edit(lambda regions, progress: regions.split(region, progress=progress))

    def _merge(self) -> None:
        if (other := self.merge_with.currentData()) is not None:
            pair, self.selected = (self.selected, other), min(self.selected, other)
            self.edit(lambda regions, _: regions.merge(*pair))

    def _rename(self) -> None:
        if self.name.isModified():
            self.name.setModified(False)
            names = {self.selected: self.name.text()}
            # At once, so that the click which ended the typing does not lose the name.
            self.result = self.current.rename(names)
            self.edit(lambda regions, _: regions)

    def _list_markers(self) -> None:
        if self.result is not None:
            fold = self.fold_isotopes.value
            columns = _MARKER_COLUMNS[:-1] if fold else _MARKER_COLUMNS
            markers = self.current.markers(fold_isotopes=fold)
            own = markers.loc[markers["cluster"] == self.selected, columns]
            self.markers.show_frame(own, [self._colours[self.selected]] * len(own))

    def _picked(self, event: Event) -> None:
        if self._layer is not None and event.source is self._layer:
            self._select(int(event.source.selected_label))

    def _select(self, region: int) -> None:
        if region in self._colours:
            self._rename()
            self._show_region(region)
            self._highlight()

    def _highlight(self) -> None:
        self.area_chosen.emit(self.origin, self._masks(self.current.labels == self.selected))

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

        self.selected, names, keys = region, self.current.names, keys_of(self.current, None)
        self.region.clear()
        self.merge_with.clear()
        self.merge_with.addItem("Merge with…")
        for number, name in names.items():
            swatch = QPixmap(12, 12)
            swatch.fill(QColor(*self._colours[number]))
            text = f"region {keys[number]}" if name == f"region {number}" else keys[number]
            for choice in (self.region,) if number == region else (self.region, self.merge_with):
                choice.addItem(QIcon(swatch), text, number)
        self.region.setCurrentIndex(self.region.findData(region))
        self.name.setText("" if names[region] == f"region {region}" else names[region])
        for control in (self.merge_with, self.drop_button):
            control.setEnabled(len(names) > 1)
        self._list_markers()
        self.stability.selectRow(list(self.stability.frame["cluster"]).index(region))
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
