"""The profile panel: each ion against the distance from an area or a line."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.plugin import layers
from napari_msi.plugin.layers import Maps
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.area_choice import AreaChoice
from napari_msi.plugin.widgets.gradient_plots import CurvePlot, HeatMap, Shown
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import DistanceProfile

_Prepared = tuple[Maps, Shown]


class ProfilePanel(AnalysisPanel["DistanceProfile", _Prepared]):
    kind = "DistanceProfile"

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, preprocessing, "Profile", "Average each ion by its distance.")
        self.start_at = AreaChoice(
            viewer, self.source, "A region, an outline or a line that you drew.", "choose…"
        )
        self.reach = parts.number(
            "Reach", "The greatest distance, in µm or else pixels.", 0, 100_000, zero="automatic"
        )
        self.heat, self.curve = HeatMap(viewer), CurvePlot(viewer)
        self.ranking = Table(
            "The ions that the distance explains best. Click one.", ions="The profile's ions"
        )
        for chooser in (self.heat, self.ranking):
            chooser.ion_chosen.connect(self.show_ion)
        tabs = parts.tabs({"Heat map": [self.heat], "Ions": [self.ranking]})
        self.details = parts.column(tabs, self.curve)
        self._shown: Shown | None = None
        self.lay_out_analysis(
            [("From", self.start_at)], [self.limit_field(), self.reach], self.details
        )

    def run(self) -> None:
        if self.start_at.chosen is None:
            raise InputError("Under From, choose a region, or an area or a line that you drew.")
        origin, reach = self.start_at.reader(), self.reach.value or None

        def profile(features: Features, progress: Progress) -> DistanceProfile:
            images = origin()
            assert images is not None
            return msi.distance_profile(features, images, reach=reach, progress=progress)

        self.analyse(profile)

    def show_ion(self, mz: float) -> None:
        super().show_ion(mz)
        if self._shown is not None:
            self.curve.draw_ion(self._shown, mz)

    def recall(self, given: Options) -> None:
        self.reach.value = given["reach"] or 0

    def prepare(self, result: DistanceProfile, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.profile.result import gradient_of

        ranking, axis = result.top_ions(None, fold_isotopes=True), f"distance, {result.unit}"
        shown = Shown.of(result.features, gradient_of(result), ranking, axis)
        return layers.result_layers(result), shown

    def present(self, prepared: _Prepared) -> Drawing:
        maps, self._shown = prepared
        self.heat.draw_heat(self._shown)
        self.ranking.show_frame(self._shown.ranking)
        self.curve.draw_ion(self._shown, self._shown.ranking["mz"].iloc[0])
        self.details.show()
        yield from self.add_layers(maps)
        return self.current.summary()
