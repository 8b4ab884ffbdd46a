"""The biomarkers panel."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import LineEdit
from napari.components import ViewerModel
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QGridLayout, QTabWidget, QWidget

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.core.data.sections.captions import FILE_COLUMNS, likely_roles
from napari_msi.plugin import layers
from napari_msi.plugin.layers import Maps, Source
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.effect_plots import GroupPlot, Volcano
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Biomarkers

_Prepared = tuple[Maps, list[pd.Series], pd.DataFrame | None]


class Checklist(QWidget):
    changed = Signal()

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
            box.toggled.connect(self.changed)
            self._grid.addWidget(box, place // 3, place % 3)
        self.tick(*ticked)

    def tick_only(self, *names: str) -> None:
        for name, box in self._boxes.items():
            box.setChecked(name in names)

    def tick(self, *names: str) -> None:
        for name in self._boxes.keys() & names:
            self._boxes[name].setChecked(True)

    @property
    def ticked(self) -> list[str]:
        return [name for name, box in self._boxes.items() if box.isChecked()]


class BiomarkersPanel(AnalysisPanel["Biomarkers", _Prepared]):
    kind, hint = "Biomarkers", "Load a design in Study first."
    corrects_batches = False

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
        self.suggestion = parts.button("", "The design's columns suggest this.", self._accept)
        self.tests = Table("A test for each source and covariate. Click one to see its map.", 110)
        self.tests.row_chosen.connect(lambda row: self.show_map(int(row["source"])))
        self.signals = Table("A test for each ion. Click one to see it.", 90, ions="Biomarkers")
        self.volcano, self.groups = Volcano(viewer), GroupPlot(viewer)
        for chooser in (self.signals, self.volcano):
            chooser.ion_chosen.connect(self.show_ion)
        self.term = QComboBox()
        self.term.setToolTip("The comparison to show.")
        self.term.activated.connect(self._show_term)
        self.contrast_choice = QComboBox()
        self.contrast_choice.setToolTip("The change to draw, from the significant sources.")
        self.contrast_choice.currentIndexChanged.connect(self._draw_contrast)
        self.contrast = Plot(self.viewer, "m/z", "change", 120)
        self.contrast.clicked_at.connect(self.show_ion)
        self.details = QTabWidget()
        plots = parts.row(self.volcano, self.groups)
        self.details.addTab(parts.column(self.term, plots, self.signals), "Ions")
        self.details.addTab(
            parts.column(self.tests, self.contrast_choice, self.contrast), "Sources"
        )
        self.details.hide()
        self._contrasts: list[pd.Series] = []
        self._spectra: pd.DataFrame | None = None
        self.questions = parts.column(
            parts.text("What do you compare?"),
            self.fixed,
            parts.text("What was measured more than once?"),
            self.random,
            self.suggestion,
        )
        self.lay_out_analysis(
            [self.questions], [self.interactions, self.n_sources, self.seed], self.details
        )
        self.source.currentIndexChanged.connect(self._offer_covariates)
        for checklist in (self.fixed, self.random):
            checklist.changed.connect(self._suggest)
        self._offer_covariates()

    def accepts(self, data: Source) -> bool:
        return getattr(data, "design", None) is not None

    def show_ion(self, mz: float) -> None:
        super().show_ion(mz)
        self._show_groups(mz)

    def recall(self, given: Options) -> None:
        design = getattr(self.features, "design", None)
        columns = [] if design is None else list(design)
        self.fixed.tick_only(*given["fixed"])
        self.random.tick_only(*(part for term in given["random"] for part in term.split(":")))
        self.interactions.value = "; ".join(term for term in given["fixed"] if term not in columns)
        self.n_sources.value = given["n_components"]

    def run(self) -> None:
        design, random = self.source.result.design, self.random.ticked
        fixed = self.fixed.ticked + [
            t.strip() for t in self.interactions.value.split(";") if t.strip()
        ]
        options = {"n_components": self.n_sources.value, "random_state": self.seed.value}
        options["batch"] = self.preprocessing.batch_column

        def find(features: Features, progress: Progress) -> Biomarkers:
            found = msi.find_biomarkers(
                features.mean_spectra(), design, fixed, random, **options, progress=progress
            )
            return replace(found, features=features)

        self.analyse(find)

    def prepare(self, result: Biomarkers, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.biomarkers.verb import usual_contrasts
        from napari_msi.core.data.features.gains import uncorrected

        spectra = None
        if result.features is not None and result.features.design is not None:
            spectra = uncorrected(result.features).mean_spectra()
        return layers.result_layers(result), usual_contrasts(result), spectra

    def present(self, prepared: _Prepared) -> Drawing:
        maps, self._contrasts, self._spectra = prepared
        tests = self.current.table.sort_values("p")
        self.tests.show_frame(tests[["source", "term", "significant", "p_adjusted"]])
        self.term.clear()
        self.term.addItems(self.current.signals["term"].unique().tolist())
        self.term.setVisible(self.term.count() > 1)
        self._show_term()
        self.details.show()
        self.contrast_choice.clear()
        self.contrast_choice.addItems([contrast.name for contrast in self._contrasts])
        self.contrast_choice.setVisible(bool(self._contrasts))
        yield from self.add_layers(maps)
        return self.current.summary()

    def _offer_covariates(self, _: object = None) -> None:
        study = self.source.result
        names = [] if study is None else [name for name in study.design if name not in FILE_COLUMNS]
        if study is not None:
            self.preprocessing.offer_batches(study.design)
        self.fixed.offer(names)
        self.random.offer(names)
        self._suggest()

    def _suggest(self) -> None:
        compared, repeated = likely_roles(getattr(self.source.result, "design", None))
        words = f"Compare {compared}"
        if repeated:
            words += f", with several sections per {repeated}"
        self.suggestion.setText(f"{words}?".replace("&", "&&"))
        self.suggestion.setVisible(bool(compared) and not self.fixed.ticked + self.random.ticked)

    def _accept(self) -> None:
        compared, repeated = likely_roles(self.source.result.design)
        self.fixed.tick(str(compared))
        self.random.tick(str(repeated))

    def _show_term(self, _: object = None) -> None:
        from napari_msi.core.analysis.biomarkers.effects import volcano

        signals, term = (
            self.current.signals.rename(columns={"signal": "mz"}),
            self.term.currentText(),
        )
        own = signals[signals["term"] == term].sort_values("p")
        change = "fold_change" if own.get("fold_change", own["p"][:0]).notna().any() else "estimate"
        self.signals.show_frame(own[["mz", change, "q", "significant"]])
        self.volcano.draw_ions(*volcano(self.current, term))
        self._show_groups(own["mz"].iloc[0])

    def _show_groups(self, mz: float) -> None:
        from napari_msi.core.analysis.biomarkers.effects import subjects_by_group

        self.groups.hide()
        if self._spectra is not None and self.recipe is not None:
            mz = self._spectra.columns[np.abs(self._spectra.columns - mz).argmin()]
            values = subjects_by_group(self.current, self._spectra[[mz]], self.term.currentText())
            self.volcano.point_out(mz)
            if len(values):
                self.groups.draw_groups(values[mz], ion_labels(self.recipe, [mz])[0])

    def _draw_contrast(self, choice: int) -> None:
        self.contrast.setVisible(choice >= 0)
        if choice >= 0:
            self.contrast.draw_spectrum(self._contrasts[choice].index, self._contrasts[choice])
