"""The biomarkers panel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from magicgui.widgets import LineEdit
from napari.components import ViewerModel
from qtpy.QtWidgets import QCheckBox, QComboBox, QGridLayout, QTabWidget, QWidget

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import layers, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table


class Checklist(QWidget):
    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self._grid, self._boxes = QGridLayout(self), dict[str, QCheckBox]()
        self._grid.setContentsMargins(0, 3, 0, 3)

    def offer(self, names: list[str]) -> None:
        ticked = self.ticked
        for box in self._boxes.values():
            box.hide()
            box.deleteLater()
        self._boxes = {name: QCheckBox(name.replace("&", "&&")) for name in names}
        for place, box in enumerate(self._boxes.values()):
            box.setToolTip(self.toolTip())
            self._grid.addWidget(box, place // 3, place % 3)
        self.tick(*ticked)

    def tick(self, *names: str) -> None:
        for name in self._boxes.keys() & names:
            self._boxes[name].setChecked(True)

    @property
    def ticked(self) -> list[str]:
        return [name for name, box in self._boxes.items() if box.isChecked()]


class BiomarkersPanel(AnalysisPanel):
    kind, sources, hint = "Biomarkers", ("Study",), "Load a design in Study first."

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer,
            preprocessing,
            "Find biomarkers",
            "Test each section's mean spectrum against the design.",
        )
        self.fixed = Checklist("What to test or adjust for, such as treatment, dose or day.")
        self.random = Checklist("What groups the sections, such as the subject.")
        self.interactions = LineEdit(
            label="Interactions", tooltip="Pairs of covariates, as in dose:sex; group:day."
        )
        self.n_sources = parts.number(
            "Sources", "How many spectral patterns to test.", defaults.N_SOURCES, 50, least=1
        )
        self.tests = Table("A test for each source and covariate. Click one to see its map.", 150)
        self.tests.row_chosen.connect(
            lambda row: scene.show_only(self.viewer, self._maps, int(row["source"]))
        )
        self.signals = Table("The same model for each ion. Click one to see its image.", 150)
        self.signals.ion_chosen.connect(self.show_ion)
        self.contrast_choice = QComboBox()
        self.contrast_choice.setToolTip("The change to draw, from the significant sources.")
        self.contrast_choice.currentIndexChanged.connect(self._draw_contrast)
        self.contrast = Plot(self.viewer, "m/z", "change", 130)
        self.contrast.clicked_at.connect(self.show_ion)
        tables = QTabWidget()
        tables.addTab(parts.column(self.tests), "Sources")
        tables.addTab(parts.column(self.signals), "Single ions")
        self.details = parts.column(tables, self.contrast_choice, self.contrast)
        self.details.hide()
        self._contrasts: list[Any] = []
        self._maps: dict[int, Any] = {}
        fields = [("Fixed", self.fixed), ("Random", self.random)]
        self.lay_out_analysis(fields, [self.interactions, self.n_sources, self.seed], self.details)
        self.source.currentIndexChanged.connect(self._offer_covariates)
        self._offer_covariates()

    def run(self) -> None:
        design, random = self.source.result.design, self.random.ticked
        fixed = self.fixed.ticked + [
            t.strip() for t in self.interactions.value.split(";") if t.strip()
        ]
        options = {"n_components": self.n_sources.value, "random_state": self.seed.value}

        def find(features: Any, progress: Progress) -> Any:
            found = msi.find_biomarkers(
                features.mean_spectra(), design, fixed, random, **options, progress=progress
            )
            return replace(found, features=features)

        self.analyse(find)

    def prepare(self, result: Any, progress: Progress) -> Any:
        from napari_msi.core.analysis.biomarkers.verb import usual_contrasts

        return layers.result_layers(result), usual_contrasts(result)

    def present(self, prepared: Any) -> Drawing:
        maps, self._contrasts = prepared
        tests, signals = (
            table.sort_values("p") for table in (self.result.table, self.result.signals)
        )
        self.tests.show_frame(tests[["source", "term", "significant", "p_adjusted", "df_den"]])
        signals = signals.rename(columns={"signal": "mz"})
        self.signals.show_frame(signals[["mz", "term", "significant", "q", "estimate"]])
        self.details.show()
        self.contrast_choice.clear()
        self.contrast_choice.addItems([contrast.name for contrast in self._contrasts])
        self.contrast_choice.setVisible(bool(self._contrasts))
        self._maps = yield from self.add_layers(maps)
        return self.result.summary()

    def _offer_covariates(self, _: object = None) -> None:
        study = self.source.result
        names = [] if study is None else [name for name in study.design if name != "file"]
        self.fixed.offer(names)
        self.random.offer(names)

    def _draw_contrast(self, choice: int) -> None:
        self.contrast.setVisible(choice >= 0)
        if choice >= 0:
            self.contrast.draw_spectrum(self._contrasts[choice].index, self._contrasts[choice])
