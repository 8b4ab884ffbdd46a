"""The ions panel: the molecules' names, and the evidence for each."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from magicgui.widgets import ComboBox, FileEdit
from napari.components import ViewerModel
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLineEdit

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.plugin import layers
from napari_msi.plugin.layers import Maps
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.image_strip import ImageStrip
from napari_msi.plugin.widgets.plot import ORANGE, Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.sets import SetsView
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Annotation

_COLUMNS = ["name", "adduct", "mz", "q", "formula", "class", "ppm"]
_POLARITIES = [("as the file says", None), ("positive", "positive"), ("negative", "negative")]


class IonsPanel(AnalysisPanel["Annotation", Maps]):
    kind, corrects_batches = "Annotation", False
    names_changed = Signal()

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, preprocessing, "Name the ions", "Match the peaks to molecules.")
        self.polarity = ComboBox(
            label="Polarity", choices=_POLARITIES, tooltip="Choose it if the file does not say."
        )
        self.database = FileEdit(
            label="Your list",
            filter="*.csv *.tsv *.txt *.xlsx *.sdf *.xml *.gz *.zip",
            tooltip="A table of formulas, an SDF file or HMDB's XML, in place of our own list.",
        )
        self.database.choose_btn.tooltip = self.database.tooltip
        self.adducts = parts.line_edit(
            "Adducts", "As in +H, +Na, [2M+H]+, [M+C20H14N]+.", "the polarity's usual ones"
        )
        self.fdr = parts.number(
            "FDR, %", "The share of wrong names to accept.", 100 * defaults.FDR, 50, least=1
        )
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search by name, formula or class")
        self.search.setToolTip("Show the molecules that have all of these words.")
        self.search.textChanged.connect(self._list)
        self.molecules = Table(
            "Putative names. Click one to see its image and evidence.", ions="Named molecules"
        )
        self.molecules.row_chosen.connect(self._show_match)
        self.pattern = Plot(
            viewer, "m/z", "ratio", 140, "Up: the isotopes as measured. Down: those of the formula."
        )
        self.images = ImageStrip("The ion and its isotopes, which should look alike.")
        self.isomers = parts.text()
        self.candidates = Table("Every formula that fits this peak. Click one to compare it.")
        self.candidates.row_chosen.connect(self._show_evidence)
        self.evidence = parts.tabs(
            {
                "Isotopes: seen ↑, expected ↓": [self.pattern, self.images],
                "Other candidates": [self.isomers, self.candidates],
            }
        )
        self.sets = SetsView(self)
        self.details = parts.tabs(
            {"Molecules": [self.search, self.molecules, self.evidence], "Sets": [self.sets]}
        )
        self.lay_out_analysis(
            [self.polarity], [self.database, self.adducts, self.fdr], self.details
        )

    @property
    def is_busy(self) -> bool:
        return super().is_busy or self.sets.status.is_busy

    def run(self) -> None:
        options: Options = {
            "database": self.database.line_edit.value.strip() or None,
            "adducts": self.adducts.value.strip() or None,
            "fdr": self.fdr.value / 100,
            "polarity": self.polarity.value,
        }
        self.analyse(lambda features, p: msi.annotate(features, **options, progress=p))

    def recall(self, given: Options) -> None:
        from napari_msi.core.chemistry.adducts import Adduct

        self.database.line_edit.value, self.fdr.value = given["database"] or "", 100 * given["fdr"]
        self.adducts.value = ", ".join(given["adducts"])
        self.polarity.value = Adduct.read(given["adducts"][0]).polarity

    def prepare(self, result: Annotation, progress: Progress) -> Maps:
        return layers.result_layers(result)

    def present(self, prepared: Maps) -> Drawing:
        self.names_changed.emit()
        self._list()
        self.evidence.hide()
        self.sets.clear()
        self.details.setVisible(len(self.current.table) > 0)
        yield from self.add_layers(prepared)
        return self.current.summary()

    def _list(self) -> None:
        table = self.current.table
        for word in self.search.text().casefold().split():
            text = table["name"].str.cat(table[["formula", "class", "isomers", "adduct"]], " ")
            table = table[text.str.casefold().str.contains(word, regex=False)]
        self.molecules.show_frame(table[_COLUMNS])

    def _show_match(self, row: pd.Series) -> None:
        candidates = self.current.candidates
        own = candidates[candidates["mz"] == row["mz"]]
        self.candidates.show_frame(own[["name", "adduct", "formula", "ppm", "score"]])
        self._show_evidence(own.iloc[0])
        self.show_ion(row["mz"])

    def _show_evidence(self, row: pd.Series) -> None:
        from napari_msi.core.analysis.annotation.result import isotope_pattern

        match = self.current.candidates.loc[row.name]
        peaks = isotope_pattern(self.current, match["formula"], match["adduct"], match["mz"])
        seen = peaks.dropna()
        self.pattern.draw_spectrum(seen["mz"], seen["measured"])
        self.pattern.draw_spectrum(peaks["place"], -peaks["expected"], ORANGE, keep=True)
        self.pattern.setXRange(peaks["place"].min() - 0.5, peaks["place"].max() + 0.5)
        tallest = seen.nlargest(3, "expected")["mz"].sort_values().unique()
        self.images.show_images(
            {f"{mz:.4f}": layers.feature_layer(self.current.features, mz) for mz in tallest}
        )
        self.isomers.setText(
            f"Isomers of {match['name']} in the list: {match['isomers'] or 'none'}"
        )
        self.evidence.show()
