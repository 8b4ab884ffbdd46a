"""The samples panel: find the samples of one slide, correct them, and make a study of them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog, QInputDialog, QTableWidgetItem

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError, warnings_sent_to
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.pixels.labels import Labels, PixelLabels
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.data.sections.study import Study
from napari_msi.plugin import layers, samples, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.design_table import SAMPLE, DesignTable
from napari_msi.plugin.widgets.label_choice import LabelChoice
from napari_msi.plugin.widgets.panel import OPEN_A_FILE, Panel
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.status import Drawing

if TYPE_CHECKING:
    from napari.layers import Layer

_ROLE, _NAMES_ROLE = "samples", "sample names"


class SamplesPanel(Panel[Study]):
    study_made = Signal(object)

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, "Find samples", "Mark and name the samples on this slide.")
        self.source = parts.LayerChoice.of_results(viewer, "Section", tooltip="The slide.")
        self.given = LabelChoice(
            viewer, self.source, "What tells the samples apart.", "found in the data"
        )
        self.table = DesignTable()
        self.table.itemChanged.connect(self._redraw_names)
        self.table.design_pasted.connect(lambda one: self.status.guarded(lambda: self.fill(one))())
        self.merge_button = self.button("Merge", "Make the selected samples one.", self.merge)
        self.split_button = self.button(
            "Split",
            "Part the selected sample's pieces, or halve it. Paint on the layer for another "
            "border.",
            self.split,
        )
        self.drop_button = self.button("Drop", "Leave out the selected samples.", self.drop)
        self.column_button = self.button(
            "Add column…", "For another trait, such as sex or dose.", self._add_column
        )
        self.load_button = self.button(
            "Load design…", "Fill the table from a file with the samples' names.", self._load
        )
        self.study_button = self.button(
            "Make study", "From here on, each sample is a section.", self.make_study
        )
        self.editor = parts.column(
            parts.row(self.merge_button, self.split_button, self.drop_button),
            self.table,
            parts.row(self.column_button, self.load_button),
            parts.row(self.study_button, self.python_button),
        )
        self._found: tuple[Labels | None, np.ndarray, list[str]] | None = None  # before any edit
        self.lay_out(
            parts.form(("Data", self.source), ("Samples", self.given)),
            self.run_button,
            self.status,
            self.editor,
        )
        self.needs(self.source, OPEN_A_FILE)

    def run(self) -> None:
        from napari_msi.core.analysis.samples.design import constant_columns
        from napari_msi.core.analysis.samples.finding import find_samples

        section, read = self.source.result, self.given.reader()

        def work(progress: Progress) -> tuple[Labels | None, PixelLabels]:
            return (given := read()), find_samples(spectra_of(section), given, progress)

        def done(both: tuple[Labels | None, PixelLabels]) -> Drawing:
            given, found = both
            names = list(map(str, found.names))
            design = constant_columns(spectra_of(section).grid.columns, found)
            if self.origin is section:  # what was typed stays with the samples' names
                typed = self.table.frame.drop_duplicates(SAMPLE).set_index(SAMPLE)
                design = design.combine_first(typed.reindex(names))
            design = design.reindex(names, columns=[*dict.fromkeys(["group", "subject", *design])])
            table = design.rename_axis(SAMPLE).reset_index().set_axis(range(1, len(names) + 1))
            self.origin, self._found = section, (given, found.codes + 1, names)
            self.editor.show()
            yield from self._drawing(found.codes + 1, table)
            return f"Samples: {len(names)}. Correct them, give their groups, and click Make study."

        self.status.run(work, done)

    def merge(self) -> None:
        (numbers, table), (first, *others) = self._state(), self._selected(2)
        typed = table.loc[[first, *others]]
        table.loc[first] = [next(filter(None, cells), "") for _, cells in typed.items()]
        self._edited(np.where(np.isin(numbers, others), first, numbers), table.drop(others))

    def split(self) -> None:
        (numbers, table), number = self._state(), self._selected(1)[0]
        new, name = table.index.max() + 1, table.at[number, SAMPLE]
        table.loc[new] = table.loc[number]
        while table.at[new, SAMPLE] in set(table[SAMPLE][:-1]):
            table.at[new, SAMPLE] += "b" if table.at[new, SAMPLE] == name else "'"
        numbers[samples.split_off(spectra_of(self._slide).grid, numbers == number)] = new
        order = table.index[:-1].insert(table.index.get_loc(number) + 1, new)
        self._edited(numbers, table.loc[order])

    def drop(self) -> None:
        (numbers, table), dropped = self._state(), self._selected(1)
        self._edited(np.where(np.isin(numbers, dropped), 0, numbers), table.drop(dropped))

    def fill(self, design: pd.DataFrame | Path) -> None:
        """Take a design's cells for the samples that it names."""
        from napari_msi.core.analysis.samples.design import design_for

        (numbers, table), warnings = self._state(), list[str]()
        with warnings_sent_to(warnings.append):
            given = design_for(list(table[SAMPLE]), design, self._slide.name).set_axis(table.index)
        for name, cells in given.drop(columns=SAMPLE, errors="ignore").items():
            table[name] = cells.astype(object).where(cells.notna(), table.get(name, ""))
        self.status.draw(self._drawing(numbers, table), warnings)

    def make_study(self) -> None:
        (numbers, table), section = self._state(), self._slide
        design = samples.as_design(table)
        assert self._found is not None
        given, first_numbers, first_names = self._found
        if not (np.array_equal(numbers, first_numbers) and list(design.index) == first_names):
            codes = table.index.get_indexer(numbers)
            given = pd.Categorical.from_codes(codes, design.index)

        def done(study: Study) -> str:
            self.result = study
            self.python_button.show()
            self.study_made.emit(study)
            return "The study lies beside the slide."

        known = design if design.size else None
        self.status.run(lambda p: msi.split_section(section, given, known, progress=p), done)

    @property
    def _slide(self) -> Section:
        assert isinstance(self.origin, Section)
        return self.origin

    def _layer(self) -> Layer:
        layer = scene.with_role(self.viewer, _ROLE)
        if layer is None or scene.source_of(layer) is not self.origin:
            raise InputError("The layer Samples is gone. Click Find samples again.")
        return layer

    def _state(self) -> tuple[np.ndarray, pd.DataFrame]:
        """Each pixel's number as it is painted now, and a row for each number that is in use."""
        self.status.finish_drawing()
        numbers = spectra_of(self._slide).grid.sample(np.asarray(self._layer().data))
        table, used = self.table.frame, np.unique(numbers[numbers > 0])
        for number in np.setdiff1d(used, table.index).tolist():
            table.loc[number] = [f"painted {number}"] + [""] * (table.shape[1] - 1)
        return numbers, table[table.index.isin(used)].copy()

    def _selected(self, least: int) -> list[int]:
        chosen = [number for number in self.table.selected if number in self._state()[1].index]
        if len(chosen) < least:
            raise InputError(f"Select {'two or more rows' if least > 1 else 'a row'} in the table.")
        return chosen

    def _edited(self, numbers: np.ndarray, table: pd.DataFrame) -> None:
        if table.empty:
            raise InputError("That would leave no sample. Keep at least one.")
        self.status.draw(self._drawing(numbers, table))

    def _drawing(self, numbers: np.ndarray, table: pd.DataFrame) -> Drawing:
        colours = samples.colours_for(list(table.index)).tolist()
        self.table.show_frame(table, dict(enumerate(colours)))
        shown = samples.samples_layer(self._slide, numbers, table[SAMPLE])
        yield from scene.showing(self.viewer, shown, self._slide, _ROLE)
        self._draw_names(numbers, table[SAMPLE])
        self.viewer.layers.selection.active = self._layer()
        return f"Samples: {len(table)}."

    def _redraw_names(self, item: QTableWidgetItem) -> None:
        if item.column() == 0 and not self.status.is_busy:
            self.status.guarded(
                lambda: self._draw_names(self._state()[0], self.table.frame[SAMPLE])
            )()

    def _draw_names(self, numbers: np.ndarray, names: pd.Series) -> None:
        points, settings, kind = samples.names_layer(self._slide, numbers, names)
        self._layer().metadata[layers.LABEL_NAMES] = names.to_dict()
        layer = scene.with_role(self.viewer, _NAMES_ROLE)
        if layer is not None and scene.source_of(layer) is self.origin:
            layer.data, layer.text = points, settings["text"]
            scene.bring_to_top(self.viewer, layer)
            return
        if layer is not None:
            self.viewer.layers.remove(layer)
        list(scene.showing(self.viewer, (points, settings, kind), self._slide, _NAMES_ROLE))

    def _add_column(self) -> None:
        name, is_given = QInputDialog.getText(self, "Add a column", "Its name")
        if is_given:
            self.table.add_column(name)

    def _load(self) -> None:
        tables = "Tables (*.csv *.tsv *.txt *.xlsx)"
        if name := QFileDialog.getOpenFileName(self, "Load a design", "", tables)[0]:
            self.fill(Path(name))
