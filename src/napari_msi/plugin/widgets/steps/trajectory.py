"""The trajectory panel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyqtgraph as pg
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider

from napari_msi import core as msi
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.plotting.colours import label_colours
from napari_msi.plugin import layers, places, scene
from napari_msi.plugin.areas import names_in
from napari_msi.plugin.layers import LayerData
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.area_choice import AreaChoice
from napari_msi.plugin.widgets.clicks import watch_clicks
from napari_msi.plugin.widgets.gradient_plots import CurvePlot, HeatMap, Shown
from napari_msi.plugin.widgets.plot import ORANGE, Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing, Status
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Trajectory

_STOPS = 100
_HALF_WINDOW = 0.025  # of the curve's length, to either side of the slider
_N_CURVES = 5

_Prepared = tuple[LayerData, pd.DataFrame, tuple[np.ndarray, ...], Shown]


class TrajectoryPanel(AnalysisPanel["Trajectory", _Prepared]):
    kind = "Trajectory"
    limit: AreaChoice

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer, preprocessing, "Trace", "Fit a curve along the tissue's gradual change."
        )
        self.circular = CheckBox(
            text="Closed curve", tooltip="For a change that returns to its start."
        )
        self.zeros_missing = CheckBox(
            text="Undetected peaks are missing",
            tooltip="Leave zeros out of the fit. Usually they mean low, not unknown.",
        )
        self.denoise = parts.noise_choice()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, _STOPS)
        self.slider.setValue(_STOPS // 2)
        self.slider.setToolTip("Move along the curve to light up its pixels and rank its ions.")
        self.slider.valueChanged.connect(self._move)
        self.flip_button = parts.button("Flip", "Reverse the curve's direction.", self.flip)
        self.responses = Plot(
            viewer,
            "position",
            "response",
            150,
            "The top ions at the slider, in the order and colours of the table.",
        )
        self.cloud = Plot(viewer, "principal component 1", "component 2", 150)
        self.ranking = Table(
            "The ions that change most here. Click one to see its image.",
            140,
            ions="The trajectory's ions",
        )
        self.ranking.ion_chosen.connect(self.show_ion)
        self.smoothing = parts.number(
            "Smoothing", "How far neighbours inform a pixel's position, in pixels.", 1.0, 10, 1
        )
        self.start_at = AreaChoice(viewer, self.source, "Where the curve starts.", "either end")
        self.click_button = parts.button(
            "Start at a click", "Then click the place in the image where it starts.", lambda: None
        )
        self.click_button.setCheckable(True)
        watch_clicks(viewer, self, self._start_at_click)
        self.heat, self.curve = HeatMap(viewer), CurvePlot(viewer)
        self.explained = Table("The ions that the position explains best. Click one.")
        for chooser in (self.heat, self.explained):
            chooser.ion_chosen.connect(self.show_ion)
        self.offers = Table("Which regions have an order of their own. Click one to trace it.")
        self.offers.row_chosen.connect(self._trace_region)
        self.offering = Status()
        self.tabs = parts.tabs(
            {
                "Heat map": [self.heat, self.curve],
                "Ions": [self.explained],
                "At a position": [self.slider, self.ranking, self.responses],
                "Curve": [self.cloud],
                "Regions": [self.offering, self.offers],
            }
        )
        self.details = parts.column(self.tabs, parts.row(self.flip_button, self.click_button))
        self._shown: Shown | None = None
        self._regions: Layer | None = None
        self._curves = pd.DataFrame()
        self._here = pg.PlotDataItem()
        self._cloud = self._path = np.zeros((0, 2))
        self.lay_out_analysis(
            [self.limit_field()],
            [
                ("Start", self.start_at),
                self.circular,
                self.zeros_missing,
                self.denoise,
                self.smoothing,
                self.seed,
            ],
            self.details,
        )

    @property
    def is_busy(self) -> bool:
        return super().is_busy or self.offering.is_busy

    def run(self) -> None:
        circular, missing, seed = self.circular.value, self.zeros_missing.value, self.seed.value
        options: Options = {"denoise": self.denoise.value, "smoothing": self.smoothing.value}
        start = self.start_at.reader()

        def trace(features: Features, progress: Progress) -> Trajectory:
            model = msi.NLPCA(circular=circular, random_state=seed)
            return msi.trace(
                features, model, zeros_missing=missing, start=start(), **options, progress=progress
            )

        self.analyse(trace)

    def flip(self) -> None:
        self.edit(lambda trajectory, _: trajectory.flipped())

    def show_ion(self, mz: float) -> None:
        super().show_ion(mz)
        if self._shown is not None:
            self.curve.draw_ion(self._shown, mz)

    def recall(self, given: Options) -> None:
        self.circular.value, self.zeros_missing.value = given["circular"], given["zeros_missing"]
        self.denoise.value = None if given.get("denoise") else False
        self.smoothing.value = given.get("smoothing", 0)

    def prepare(self, result: Trajectory, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.trajectory.result import gradient_of, sketch_of

        ranking = result.ranking(None, fold_isotopes=True)
        shown = Shown.of(result.features, gradient_of(result), ranking, "position")
        return layers.result_layers(result)[1], result.curves(_STOPS + 1), sketch_of(result), shown

    def present(self, prepared: _Prepared) -> Drawing:
        data, self._curves, (along, self._cloud, self._path), self._shown = prepared
        self.heat.draw_heat(self._shown)
        self.explained.show_frame(self._shown.ranking)
        self.curve.draw_ion(self._shown, self._shown.ranking["mz"].iloc[0])
        self._offer_regions()
        shares = np.interp(along, self._curves.index[[0, -1]], (0, 1))
        colours = ensure_colormap(data[1]["colormap"]).map(shares)
        self.cloud.draw_points(self._cloud, np.rint(255 * colours), 3)
        self.cloud.draw(self._path[:, 0], self._path[:, 1], ORANGE, keep=True)
        self._here = self.cloud.draw([], [], None, keep=True, symbol="o", symbolBrush=ORANGE)
        self.details.show()
        self._rank()
        yield
        if (lit := scene.with_role(self.viewer, "overlay")) is not None and not self.is_adopting:
            scene.set_visible(lit, False)
        yield from self.add_layers({1: data})
        return self.current.summary()

    def _offer_regions(self) -> None:
        """Where the whole has no order, some of its regions may."""
        found, last = self.current, self.tabs.count() - 1
        self.offering.cancel()
        self.offers.hide()
        is_wanted = not (found.has_order or self.is_adopting or self.limit.chosen is not None)
        self.tabs.setTabVisible(last, is_wanted)
        if not is_wanted:
            self.tabs.setCurrentIndex(
                0 if self.tabs.currentIndex() == last else self.tabs.currentIndex()
            )
            return
        self.tabs.setCurrentIndex(last)
        own = (one for one in reversed(self.viewer.layers) if scene.holds(one, "Regions"))
        self._regions = next((one for one in own if scene.source_of(one) is self.origin), None)
        if self._regions is None:
            self.offering.say("Find regions and trace again, to see which of them have an order.")
            return
        regions = scene.result_of(self._regions)

        def done(table: pd.DataFrame) -> str:
            self.offers.show_frame(table.sort_values("has_order", ascending=False, kind="stable"))
            return f"{table['has_order'].sum()} of {len(table)} regions have an order. Click one."

        self.offering.run(lambda progress: found.orders_in(regions, progress=progress), done)

    def _trace_region(self, row: pd.Series) -> None:
        if self._regions is not None:
            names = names_in(self._regions).items()
            number = next((n for n, name in names if row["region"] in (n, name)), 0)
            self.limit.choose(self._regions, str(number))
            self.run_button.click()

    def _start_at_click(self, position: Sequence[float]) -> None:
        if not self.click_button.isChecked() or self.origin is None:
            return
        mosaic = places.mosaic_of(self.viewer, self.origin)
        if (place := mosaic.locate(position)) is not None:
            self.click_button.setChecked(False)
            start = {
                name: grid.image((np.arange(len(grid)) == place[1]) & (name == place[0]))
                for name, grid in mosaic.grids.items()
            }
            self.edit(lambda trajectory, _: trajectory.starting_at(start))

    def _move(self) -> None:
        positions = self._curves.index
        at, half = positions[self.slider.value()], _HALF_WINDOW * (positions[-1] - positions[0])
        trajectory = self.current

        def nearby() -> layers.LayerData:
            distance = trajectory.scores[:, 0] - at
            if trajectory.model.circular:
                distance = (distance + np.pi) % (2 * np.pi) - np.pi
            is_near = np.abs(distance) <= half
            return layers.selection_layer(trajectory.features, is_near, f"Near {at:.2f}")

        self.show_layer(nearby, "overlay", "No pixel lies here, so this ranking means little.")
        self._rank()

    def _rank(self) -> None:
        at, path = self._curves.index[self.slider.value()], self._path
        ranked = self.current.top_ions(at, fold_isotopes=True)
        colours = label_colours(_N_CURVES)[1:].tolist()
        self.ranking.show_frame(ranked[["mz", "influence"]], colours)
        self.responses.clear()
        for mz, colour in zip(ranked["mz"], colours, strict=False):
            self.responses.draw(self._curves.index, self._curves[mz], tuple(colour), keep=True)
        self.responses.mark(at)
        self._here.setData(path[[self.slider.value() * (len(path) - 1) // _STOPS]])
