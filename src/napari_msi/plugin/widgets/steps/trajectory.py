"""The trajectory panel."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyqtgraph as pg
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider

from napari_msi import core as msi
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.plotting.colours import label_colours
from napari_msi.plugin import layers, scene
from napari_msi.plugin.layers import LayerData
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import ORANGE, Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Trajectory

_STOPS = 100
_HALF_WINDOW = 0.025  # of the curve's length, to either side of the slider
_N_CURVES = 5

_Prepared = tuple[LayerData, pd.DataFrame, tuple[np.ndarray, ...]]


class TrajectoryPanel(AnalysisPanel["Trajectory", _Prepared]):
    kind = "Trajectory"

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
        plots = parts.tabs({"Top ions": [self.responses], "Curve": [self.cloud]})
        self.details = parts.column(parts.row(self.slider, self.flip_button), plots, self.ranking)
        self._curves = pd.DataFrame()
        self._here = pg.PlotDataItem()
        self._cloud = self._path = np.zeros((0, 2))
        self.lay_out_analysis(
            [], [self.circular, self.zeros_missing, self.denoise, self.seed], self.details
        )

    def run(self) -> None:
        circular, missing, seed = self.circular.value, self.zeros_missing.value, self.seed.value
        denoise = self.denoise.value

        def trace(features: Features, progress: Progress) -> Trajectory:
            model = msi.NLPCA(circular=circular, random_state=seed)
            return msi.trace(
                features, model, zeros_missing=missing, denoise=denoise, progress=progress
            )

        self.analyse(trace)

    def flip(self) -> None:
        self.edit(lambda trajectory, _: trajectory.flipped())

    def recall(self, given: Options) -> None:
        self.circular.value, self.zeros_missing.value = given["circular"], given["zeros_missing"]
        self.denoise.value = None if given.get("denoise") else False

    def prepare(self, result: Trajectory, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.trajectory.result import sketch_of

        result.top_ions(fold_isotopes=True)  # finds the isotopes, which the slider then needs
        return layers.result_layers(result)[1], result.curves(_STOPS + 1), sketch_of(result)

    def present(self, prepared: _Prepared) -> Drawing:
        data, self._curves, (places, self._cloud, self._path) = prepared
        shares = np.interp(places, self._curves.index[[0, -1]], (0, 1))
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
