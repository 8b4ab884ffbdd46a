"""The quality panel."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.analysis.kinds import kind_of
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study
from napari_msi.core.plotting.colours import label_colours
from napari_msi.plugin import layers, scene
from napari_msi.plugin.layers import Maps, Masks, Source
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Quality

_Prepared = tuple[Maps, dict[str, list[pd.Series]], bool]


class QualityPanel(AnalysisPanel["Quality", _Prepared]):
    kind = "Quality"

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer, preprocessing, "Check", "Look for drift, fading, stripes and odd pixels."
        )
        self.findings = parts.text()
        self.recalibrate_button = parts.button(
            "Recalibrate", "Correct every pixel's m/z scale, for all later steps.", self.recalibrate
        )
        self.leave_out_button = self.button(
            "Leave out dead pixels", "Mask them, for all later steps.", self.leave_out_dead
        )
        self.measure = parts.Choice("What to show as a map, and over the run.", self._show_measure)
        self.curves = Plot(viewer, "% of the run", "", 130)
        self.table = Table("The figures of each section.")
        self.details = parts.tabs(
            {"Findings": [self.findings, self.measure, self.curves], "Figures": [self.table]}
        )
        self._curves: list[list[pd.Series]] = []
        top = parts.form(("Data", self.source)), self.buttons, self.status
        self._remedies = parts.row(self.recalibrate_button, self.leave_out_button)
        self.lay_out(*top, self._remedies, self.details)
        self.needs(self.source, self.hint)

    def run(self) -> None:
        source, spectra = self.source.result, self.preprocessing.options()["spectra"]
        self.start(lambda p: msi.check_quality(source, spectra=spectra, progress=p), source)

    def prepare(self, result: Quality, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.quality.present import MEASURES, over_time
        from napari_msi.core.analysis.quality.verb import has_drift

        curves = {title: over_time(result, column) for column, title in MEASURES.items()}
        return layers.result_layers(result), curves, has_drift(result)

    def present(self, prepared: _Prepared) -> Drawing:
        maps, curves, drifts = prepared
        self._curves, found = list(curves.values()), self.current.findings.itertuples()
        self.findings.setText("\n\n".join(f"{one.section}: {one.message}" for one in found))
        self.table.show_frame(self.current.table.reset_index())
        self.measure.clear()
        self.measure.addItems([title.capitalize() for title in curves][: len(maps)])
        self.recalibrate_button.setVisible(drifts and kind_of(self.origin) != "Features")
        is_found = (self.current.findings["kind"] == "dead pixels").any()
        self.leave_out_button.setVisible(bool(is_found) and "dead" in self.current.pixels)
        self._remedies.show()
        self.details.show()
        yield from self.add_layers(maps)
        self.measure.setCurrentIndex(len(maps) - 1 if drifts else 0)
        self._show_measure()
        return self.current.summary()

    def recalibrate(self) -> None:
        source, spectra = self.origin, self.preprocessing.options()["spectra"]

        def work(progress: Progress) -> Source:
            assert isinstance(source, Section | Study)
            return msi.recalibrate(source, spectra=spectra, progress=progress)

        self.status.run(work, partial(self.replace_data, source))

    def leave_out_dead(self) -> None:
        from napari_msi.core.analysis.quality.verb import grids_of_quality

        source, extract = self.source.result, self.preprocessing.extractor()
        checked, is_dead = grids_of_quality(self.current), self.current.pixels["dead"].to_numpy()
        if source is None or list(layers.grids_of(source)) != list(checked.grids):
            raise InputError(
                "This check is of other data. Choose those under Data, or click Check."
            )

        def work(progress: Progress) -> Masks:
            """On top of any mask that is set, such as the tissue."""
            layout = layout_of(extract(source, progress))
            is_kept = np.ones(len(layout), bool)
            return {
                name: ~checked.image(is_dead, name)
                & (name in layout.grids and layout.image(is_kept, name))
                for name in checked.grids
            }

        def done(masks: Masks) -> str:
            self.preprocessing.use_mask(source, masks, f"without {is_dead.sum():,} dead pixels")
            return "The next analyses leave the dead pixels out. Run any earlier one again."

        self.status.run(work, done)

    def replace_data(self, source: Source | None, corrected: Source) -> str:
        """Put the recalibrated data in the old data's layers, so that later steps use them."""
        for layer in self.viewer.layers:
            if scene.result_of(layer) is source:
                layer.metadata = layer.metadata | dict.fromkeys(
                    (layers.RESULT, layers.SOURCE), corrected
                )
                layer.name += ", recalibrated"
        self.recalibrate_button.hide()
        self.preprocessing.move_mask(source, corrected)
        return "Every pixel was recalibrated. The maps still show the run as it was measured."

    def _show_measure(self) -> None:
        place = self.measure.currentIndex()
        self.show_map(place + 1)
        self.curves.clear()
        for curve, colour in zip(
            self._curves[place], label_colours(len(self.current.table))[1:], strict=True
        ):
            self.curves.draw(curve.index, curve, tuple(colour.tolist()), keep=True)
