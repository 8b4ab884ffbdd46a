"""The regions panel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QTabWidget

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features import layout_of
from napari_msi.core.plotting.colours import label_colours
from napari_msi.plugin import layers, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.result_panel import ResultPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

_MARKER_COLUMNS = ["cluster", "mz", "auc", "fold_change", "isotope_of"]


class RegionsPanel(ResultPanel):
    kind = "Regions"
    area_chosen = Signal(object, object)  # the data, and a mask for each of its sections
    region_dropped = Signal(object, object, str)

    def __init__(self, viewer: ViewerModel, _: object) -> None:
        super().__init__(viewer, "Find regions", "Cluster the pixels, and rank each region's ions.")
        self.embedding = parts.LayerChoice.of_results(
            self.viewer, "Embedding", tooltip="The embedding to cluster."
        )
        self.n_clusters = parts.number(
            "Regions", "How many regions to find.", 0, 100, zero="choose for me"
        )
        self.smoothing = parts.number(
            "Smoothing",
            "How much a pixel listens to its neighbours. 0 is the plain mixture.",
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
            parts.button("Fewer", "One region fewer.", lambda: self._step(-1)),
            parts.button("More", "One region more.", lambda: self._step(1)),
            parts.button(
                "Certainty map",
                "Show how surely each pixel belongs to its region.",
                self._show_probability,
            ),
        )
        self.drop_button = parts.button(
            "",
            "Leave the selected region out, such as the background, and embed the rest. "
            "Select one in the table, or with the layer's picker.",
            self._drop,
        )
        self.drop_button.hide()
        self.steps.hide()
        self.selected = 1
        self.markers = Table("Each region's marker ions, best first. Click one to see its image.")
        self.markers.ion_chosen.connect(self.show_ion)
        self.markers.row_chosen.connect(lambda row: self._select(int(row["cluster"])))
        self.spectrum = Plot(self.viewer, "m/z", "mean", 120)
        self.spectrum.clicked_at.connect(self.show_ion)
        self.sweep = Plot(self.viewer, "number of regions", "criterion", 120)
        self.sweep.setToolTip("Lower is better. Click a number to try it.")
        self.sweep.clicked_at.connect(lambda count: self._show_count(round(count)))
        self.plots = QTabWidget()
        self.plots.addTab(parts.column(self.spectrum), "Mean spectrum")
        self.plots.addTab(parts.column(self.sweep), "Number of regions")
        self.plots.hide()
        self._spectra: Any = None
        self._layer: Layer | None = None
        self.lay_out(
            parts.form(("Embedding", self.embedding), self.n_clusters),
            parts.folded("Options", parts.form(self.smoothing, self.seed, self.fold_isotopes)),
            self.buttons,
            self.status,
            self.steps,
            self.drop_button,
            self.markers,
            self.plots,
        )
        self.needs(self.embedding, "Make a picture in Embedding first.")

    def run(self) -> None:
        layer = self.embedding.layer
        assert layer is not None
        embedding, count = scene.result_of(layer), self.n_clusters.value or None
        options = {"smoothing": self.smoothing.value, "random_state": self.seed.value}
        self.start(
            lambda progress: msi.segment(embedding, count, **options, progress=progress),
            scene.source_of(layer),
        )

    def prepare(self, result: Any, progress: Progress) -> Any:
        result.markers(progress=progress)  # the result keeps them for the table
        return layers.result_layers(result)[1], result.mean_spectra()

    def present(self, prepared: Any) -> Drawing:
        data, self._spectra = prepared
        self.steps.show()
        self.plots.show()
        self._list_markers()
        self.drop_button.show()
        self._describe(1)
        self._draw_sweep()
        yield
        # Another try on the same embedding replaces the last.
        last = self._layer
        if last is not None and scene.result_of(last).embedding is not self.result.embedding:
            last = None
        self._layer = layer = yield from scene.adding(self.viewer, data, self.origin, last)
        layer.events.selected_label.connect(self._picked)
        return f"{self.result.summary()} Click an ion to see its image."

    def _step(self, change: int) -> None:
        self._show_count(self.result.n_clusters + change)

    def _show_count(self, count: int) -> None:
        regions = self.result
        self.start(
            lambda progress: regions.with_clusters(max(count, 2), progress=progress), self.origin
        )

    def _list_markers(self) -> None:
        if self.result is not None:
            fold = self.fold_isotopes.value
            columns = _MARKER_COLUMNS[:-1] if fold else _MARKER_COLUMNS
            markers = self.result.markers(fold_isotopes=fold)
            colours = label_colours(self.result.n_clusters)[markers["cluster"]]
            self.markers.show_frame(markers[columns], colours.tolist())

    def _picked(self, event: Any) -> None:
        label = int(event.source.selected_label)
        if event.source is self._layer and 1 <= label <= self.result.n_clusters:
            self._select(label)

    def _select(self, region: int) -> None:
        self._describe(region)
        self.area_chosen.emit(self.origin, self._masks(self.result.labels == region))

    def _drop(self) -> None:
        masks = self._masks(self.result.labels != self.selected)
        self.region_dropped.emit(self.origin, masks, f"all but region {self.selected}")

    def _masks(self, is_kept: Any) -> dict[str, Any]:
        layout = layout_of(self.features)
        return {name: layout.image(is_kept, name) for name in layout.grids}

    def _describe(self, region: int) -> None:
        self.selected = region
        self.drop_button.setText(f"Drop region {region} and embed again")
        colour = tuple(label_colours(region)[region].tolist())
        self.spectrum.setLabel("left", f"region {region}")
        self.spectrum.draw_spectrum(self._spectra.columns, self._spectra.loc[region], colour)

    def _draw_sweep(self) -> None:
        sweep = self.result.sweep
        self.plots.setTabVisible(1, sweep is not None)
        if sweep is not None:
            self.sweep.draw(sweep["n_clusters"], sweep["criterion"], symbol="o", symbolSize=5)
            self.sweep.mark(self.result.n_clusters)

    def _show_probability(self) -> None:
        from napari_msi.core.analysis.regions.present import certainty

        regions = self.result
        self.show_layer(lambda: layers.map_layer(regions.features, certainty(regions)), "certainty")
