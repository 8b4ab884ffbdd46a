"""The sources panel."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.plotting.colours import label_colours
from napari_msi.plugin import layers
from napari_msi.plugin.layers import Maps
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.preview import Preview
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Sources

_COLUMNS = ["source", "above_noise", "stability", "coherence"]

_Prepared = tuple[Maps, pd.DataFrame]


class SourcesPanel(AnalysisPanel["Sources", _Prepared]):
    kind = "Sources"

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer, preprocessing, "Find sources", "Separate overlapping chemical patterns."
        )
        self.n_sources = parts.number(
            "Sources",
            "How many patterns to look for. Those that prove alike are merged.",
            0,
            50,
            zero="automatic",
        )
        self.n_runs = parts.number(
            "Runs",
            "The search is repeated this often, to see which sources come back.",
            defaults.N_RUNS,
            10_000,
            least=2,
        )
        self.denoise = parts.noise_choice()
        self.table = Table(
            "Trust only sources above noise. A click or the arrow keys show each map."
        )
        self.table.row_chosen.connect(lambda row: self._show_source(int(row["source"])))
        self.ions = Table(
            "This source's top ions. Click one to see its image.", ions="The source's ions"
        )
        self.ions.ion_chosen.connect(self.show_ion)
        self.spectrum = Plot(viewer, "m/z", "weight", 110)
        self.spectrum.clicked_at.connect(self.show_ion)
        self.index = Plot(
            viewer,
            "number of sources",
            "spread",
            110,
            "The repeats agree best where this is lowest.",
        )
        self.estimates = Plot(
            viewer, "the repeats' sources", "", 130, "A reliable source is a tight spot."
        )
        self.similar = self.similar_table("the source")
        self.details = parts.tabs(
            {
                "Spectrum": [self.spectrum, self.ions],
                "Similar ions": [self.similar],
                "Reliability": [self.index, self.estimates],
            }
        )
        self.details.currentChanged.connect(lambda _: self._list_similar())
        self.status.ended.connect(self.remove_preview)
        self._source = 1
        self._ions = pd.DataFrame()
        self.lay_out_analysis(
            [self.n_sources],
            [self.limit_field(), self.denoise, self.n_runs, self.seed],
            self.table,
            self.details,
        )

    def run(self) -> None:
        count, n_runs, seed = self.n_sources.value, self.n_runs.value, self.seed.value
        denoise, source, preview = self.denoise.value, self.source.result, Preview(self.viewer)

        def unmix(features: Features, progress: Progress) -> Sources:
            model = msi.MetICA(count or None, n_runs, random_state=seed)
            with preview.listening():
                return msi.unmix(features, model, denoise=denoise, progress=progress)

        self.analyse(unmix, lambda: preview.draw(source))

    def recall(self, given: Options) -> None:
        self.n_sources.value = given.get("n_components") or 0
        self.denoise.value = None if given.get("denoise") else False
        self.n_runs.value = given.get("n_runs", defaults.N_RUNS)

    def prepare(self, result: Sources, progress: Progress) -> _Prepared:
        return layers.result_layers(result), result.top_ions(fold_isotopes=True)

    def present(self, prepared: _Prepared) -> Drawing:
        maps, self._ions = prepared
        table, model = self.current.table, self.current.model
        self.table.show_frame(table[_COLUMNS])
        self.details.show()
        self._describe(1)
        yield
        if isinstance(model, msi.MetICA) and hasattr(model, "estimates_"):
            index, estimates = model.cluster_index_, model.estimates_
            self.index.draw(index["n_clusters"], index["index"], symbol="o", symbolSize=5)
            self.index.mark(len(table))
            self.estimates.draw_points(
                estimates[["x", "y"]].to_numpy(), label_colours(len(table))[estimates["source"]], 6
            )
        yield from self.add_layers(maps)
        return self.current.summary()

    def _show_source(self, source: int) -> None:
        self.show_map(source)
        self._describe(source)

    def _describe(self, source: int) -> None:
        self.spectrum.setLabel("left", f"source {source}")
        self.spectrum.draw_spectrum(self.current.features.mz, self.current.spectra[source - 1])
        self.ions.show_frame(self._ions.loc[self._ions["source"] == source, ["mz", "loading"]])
        self._source = source
        self.similar.hide()
        self._list_similar()

    def _list_similar(self) -> None:
        if (page := self.details.currentWidget()) and page.isAncestorOf(self.similar):
            self.list_similar(self.similar, self.current.weights[:, self._source - 1])
