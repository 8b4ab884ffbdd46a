"""The biomarkers panel."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd
from magicgui.widgets import LineEdit
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.data.sections.captions import FILE_COLUMNS, likely_roles
from napari_msi.plugin import layers
from napari_msi.plugin.layers import Maps, Source
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.checklist import Checklist
from napari_msi.plugin.widgets.effect_plots import EffectsView
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Biomarkers
    from napari_msi.core.plotting.effects import Effects

_Prepared = tuple[Maps, list[pd.Series], "list[Effects]"]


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
            label="Interactions", tooltip="Where one effect may depend on another, as in dose:sex."
        )
        self.n_sources = parts.number(
            "Sources", "How many spectral patterns to test.", defaults.N_SOURCES, 50, least=1
        )
        self.suggestion = parts.button("", "The design's columns suggest this.", self._accept)
        self.tests = Table("A test for each source and column. Click one to see its map.")
        self.tests.row_chosen.connect(lambda row: self.show_map(int(row["source"])))
        self.effects = EffectsView(viewer, "Biomarkers")
        self.effects.ion_chosen.connect(self.show_ion)
        self.contrast_choice = parts.Choice("The change to draw, from the significant sources.")
        self.contrast_choice.currentIndexChanged.connect(self._draw_contrast)
        self.contrast = Plot(self.viewer, "m/z", "change", 120)
        self.contrast.clicked_at.connect(self.show_ion)
        sources = self.tests, self.contrast_choice, self.contrast
        self.details = parts.tabs({"Ions": [self.effects], "Sources": sources})
        self._contrasts: list[pd.Series] = []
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
        self.effects.point_out(mz)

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
        from napari_msi.core.analysis.biomarkers.effects import effects
        from napari_msi.core.analysis.biomarkers.verb import usual_contrasts

        return layers.result_layers(result), usual_contrasts(result), effects(result)

    def present(self, prepared: _Prepared) -> Drawing:
        maps, self._contrasts, effects = prepared
        tests = self.current.table.sort_values("p")
        self.tests.show_frame(tests[["source", "term", "significant", "p_adjusted"]])
        self.effects.show_effects(effects, self.recipe)
        self.details.show()
        self.contrast_choice.clear()
        self.contrast_choice.addItems([contrast.name for contrast in self._contrasts])
        self.contrast_choice.setVisible(bool(self._contrasts))
        yield from self.showing_ion(self.effects.best)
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

    def _draw_contrast(self, choice: int) -> None:
        self.contrast.setVisible(choice >= 0)
        if choice >= 0:
            self.contrast.draw_spectrum(self._contrasts[choice].index, self._contrasts[choice])
