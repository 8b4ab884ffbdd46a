"""The study panel."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, FileEdit
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core import pipeline
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features, origin_of
from napari_msi.core.data.sections.study import Study
from napari_msi.core.plotting.colours import label_colours
from napari_msi.plugin import layers, places, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.panel import Panel
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.layers import Layer
    from napari.utils.events import Event

_TABLES = "Tables (*.csv *.tsv *.txt *.xlsx)"
_CHOOSE = "Choose a design table, or try File > Open Sample > napari-msi > Simulated study."
_ALIGN = "A study is open. Click Load and align."

Clouds = tuple[np.ndarray, ...]  # pixels before and after batch correction, and their batches


def clouds_of(features: Features) -> Clouds | None:
    from napari_msi.core.analysis.batches import before_and_after

    return None if origin_of(features).batches is None else before_and_after(features)


class StudyPanel(Panel[Study]):
    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer,
            "Load and align",
            "Open the sections, align their m/z scales and find their tissue.",
        )
        self.preprocessing = preprocessing
        self.design = FileEdit(
            filter=_TABLES,
            nullable=True,
            label="Design",
            tooltip="A table with a column named file, and others such as group and subject.",
        )
        self.aligns = CheckBox(
            value=True,
            text="Align the m/z scales",
            tooltip="Correct each section's drift. The files stay as they are.",
        )
        self.recalibrates = CheckBox(
            value=True,
            text="Recalibrate runs that drift",
            tooltip="Correct every pixel's m/z scale, if the quality check finds mass drift.",
        )
        self.reference = FileEdit(
            filter=_TABLES,
            nullable=True,
            label="Reference m/z",
            tooltip="A list of true masses to calibrate to.",
        )
        for field in (self.design, self.reference):
            field.choose_btn.tooltip = field.tooltip
        self.max_ppm = parts.number(
            "Largest drift, ppm",
            "How far apart two sections may be.",
            defaults.MAX_DRIFT_PPM,
            5000,
            least=1,
        )
        self.sections = Table("The design.")
        self.before, self.after = (
            Plot(self.viewer, "m/z", f"ppm {when}", 120) for when in ("before", "after")
        )
        self.after.setYLink(self.before)
        self.clouds = [Plot(viewer, f"batches {when}", "", 120) for when in ("before", "after")]
        for cloud in self.clouds:
            cloud.setToolTip("Pixels in the colours of their batches, which correction mingles.")
        self.validate_button = parts.button(
            "Leave one out",
            "See how well PCA and the VAE describe a section that they have not seen. It is slow.",
            self.validate,
        )
        self.validate_button.hide()
        self.errors = Table("How far each method is off on a section that it has not seen.")
        self.leave_button = self.button(
            "Leave out",
            "Go on without the sections that are selected in the table.",
            self.leave_out,
        )
        self._features: Features | None = None
        self.lay_out(
            parts.form(self.design),
            parts.folded(
                "Options", parts.form(self.recalibrates, self.aligns, self.reference, self.max_ppm)
            ),
            parts.row(self.run_button, self.validate_button, self.python_button),
            self.status,
            self.errors,
            self.sections,
            self.leave_button,
            self.before,
            self.after,
            *self.clouds,
        )
        self._shown_with_result.append(self.validate_button)
        viewer.layers.events.connect(self._follow)
        self._say_what_is_next()

    def options(self) -> Options:
        """The keywords of `prepare` that concern the m/z scale."""
        return {
            "recalibrate": self.recalibrates.value,
            "align": self.aligns.value,
            "reference": self.reference.value,
            "max_ppm": self.max_ppm.value,
        }

    def run(self) -> None:
        path = self.design.value
        shown = [layer for layer in self.viewer.layers if scene.holds(layer, "Study")]
        if not path and not shown:
            raise InputError("There is no study yet. Choose a design table.")
        opened = None if path else scene.result_of(shown[-1])
        self.load(opened or Path(str(path)), opened)

    def leave_out(self) -> None:
        rows = {index.row() for index in self.sections.selectedIndexes()}
        if not rows:
            raise InputError("Select the sections to leave out in the table first.")
        self.load(self.current.without(*self.sections.frame["section"].iloc[sorted(rows)]))

    def load(self, source: Study | Path, replaced: Study | None = None) -> None:
        """Show a study or a design's, in the layers of `replaced` or else beside the others."""
        options = self.options()
        extract, spectra = self.preprocessing.extractor(), self.preprocessing.options()["spectra"]
        correct = self.preprocessing.extractor(corrects=True)

        def work(progress: Progress) -> tuple[Drawing, Clouds | None]:
            given = (
                source
                if isinstance(source, Study)
                else msi.open_study(source, progress=progress.part(0, 0.1))
            )
            steps: Options = {}
            if options["recalibrate"]:
                steps["quality"] = msi.check_quality(
                    given, spectra=spectra, progress=progress.part(0.1, 0.25)
                )
            with pipeline.steps_sent_to(steps.__setitem__):
                study = pipeline.calibrated(
                    given, spectra, **options, progress=progress.part(0.25, 0.4)
                )
            assert isinstance(study, Study)
            features = extract(study, progress.part(0.4, 0.8))
            clouds = clouds_of(correct(study, progress.part(0.8, 0.9)))
            return self.drawing(study, features, replaced, steps, progress.part(0.9, 1)), clouds

        def done(found: tuple[Drawing, Clouds | None]) -> Drawing:
            message = yield from found[0]
            self.draw_clouds(found[1])
            return message

        self.status.run(work, done)

    def drawing(
        self,
        study: Study,
        features: Features,
        replaced: Study | None,
        steps: Options,
        progress: Progress,
    ) -> Drawing:
        """On a worker: make the study's layers, and return the steps that show them.

        `steps` has what the pipeline made on the way, by name.
        """
        tic = layers.tic_layer(study, progress)
        new_layers = [tic, layers.tissue_layer(features), layers.names_layer(study)]
        words = []
        if (quality := steps.get("quality")) is not None:
            odd = quality.findings.query("kind in ('blank', 'unlike the rest')")["section"].unique()
            words += [quality.summary(), *([f"Look at {listed(odd)}."] if len(odd) else [])]
        if "recalibrated" in steps:
            words.append("Every pixel was recalibrated.")

        def show() -> Drawing:
            self.result = self.origin = study
            self._features = features
            self.preprocessing.move_mask(replaced, study)
            yield from self._showing_design()
            self.draw_clouds(None)
            self.errors.hide()
            self.validate_button.show()
            self.leave_button.show()
            self.python_button.show()
            # The aligned study takes the place of the one that was shown.
            for data, last in zip(new_layers, _layers_of(self.viewer, replaced), strict=True):
                if last is not None and data[2] == "points":
                    last.metadata[layers.SOURCE] = study
                    scene.bring_to_top(self.viewer, last)
                else:
                    yield from scene.adding(self.viewer, data, study, last)
            places.look_at_source(self.viewer, study)
            return " ".join([*words, study.summary(), "The tinted pixels are the ones analysed."])

        return show()

    def draw_clouds(self, clouds: Clouds | None) -> None:
        for place, plot in enumerate(self.clouds):
            plot.hide()
            if clouds is not None:
                plot.draw_points(clouds[place], label_colours(len(self.current))[clouds[2] + 1], 3)

    def validate(self) -> None:
        features = self._features
        assert features is not None

        def done(errors: pd.DataFrame) -> str:
            self.errors.show_frame(errors.reset_index())
            return "Each section's error under models fitted on the others. Lower is better."

        self.status.run(lambda progress: msi.leave_one_out(features, progress=progress), done)

    def _follow(self, event: Event) -> None:
        if event.type in ("inserted", "removed", "metadata"):
            self._say_what_is_next()

    def _say_what_is_next(self) -> None:
        if self.status.message.text() in ("", _CHOOSE, _ALIGN) and not self.is_busy:
            is_open = any(scene.holds(layer, "Study") for layer in self.viewer.layers)
            self.status.say(_ALIGN if is_open else _CHOOSE)

    def _showing_design(self) -> Iterator[None]:
        study, drift = self.current, self.current.drift
        colours = label_colours(len(study))[1:]
        self.sections.show_frame(
            study.design.drop(columns=["file", "section"], errors="ignore").reset_index(),
            colours.tolist(),
        )
        for plot, column in ((self.before, "before_ppm"), (self.after, "after_ppm")):
            plot.hide()
            if drift is not None:
                places = study.design.index.get_indexer(drift["section"])
                plot.draw_points(drift[["mz", column]].to_numpy(), colours[places], 3)
                yield


def _layers_of(viewer: ViewerModel, study: object) -> list[Layer | None]:
    """The study's TIC, tissue and names layers, with None for each that is missing."""
    own = {
        layer.metadata.get(layers.TITLE): layer
        for layer in viewer.layers
        if study is not None and scene.source_of(layer) is study
    }
    return [own.get(title) for title in ("TIC", "Tissue", "Section names")]
