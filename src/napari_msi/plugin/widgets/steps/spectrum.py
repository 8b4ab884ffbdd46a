"""The spectrum panel: from a peak to its image, and from a pixel to its spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.extraction.extract import as_sections
from napari_msi.core.data.features.features import Features, origin_of, recipe_of
from napari_msi.core.data.features.ion_names import names_at
from napari_msi.core.data.sections.describe import inferred_sentence
from napari_msi.core.data.sections.spectra import runs_in
from napari_msi.core.data.sections.study import Study
from napari_msi.plugin import layers, overview, pixel_size, places, scene
from napari_msi.plugin.layers import LayerData, Source
from napari_msi.plugin.mobility_sample import MobilitySample
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.clicks import watch_clicks
from napari_msi.plugin.widgets.mobility_plots import MobilityMap, Mobilogram, Range
from napari_msi.plugin.widgets.mz_field import MzField
from napari_msi.plugin.widgets.panel import OPEN_A_FILE, Panel
from napari_msi.plugin.widgets.preprocessing import (
    PreprocessingForm,
    normalization_choice,
    standard_field,
    tolerance_unit,
)
from napari_msi.plugin.widgets.spectrum_plot import SpectrumPlot
from napari_msi.plugin.widgets.status import Drawing, Status
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core.data.features.recipe import Recipe

_Mean = tuple[np.ndarray, np.ndarray, bool]
_PIN_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
# An ion's m/z, its windows in m/z and in mobility, its image, similar ions, and a note.
_Ion = tuple[float, Range, Range | None, LayerData, pd.DataFrame | None, str]


class SpectrumPanel(Panel):
    """Ion images and pixel spectra. Its plots are shown in the dock under the canvas."""

    peaks_changed = Signal()

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, "Show ion", "Draw this ion's intensity.")
        self.preprocessing, self.loading = preprocessing, Status()
        self.source = parts.LayerChoice.of_results(
            viewer, *layers.SOURCES, tooltip="The data to look at."
        )
        self.pixel_size = parts.number(
            "Pixel size, µm",
            "Enter it if the file gives none, or a wrong one.",
            0,
            1e5,
            1,
            zero="unknown",
        )
        self.pixel_size.changed.connect(self._enter_pixel_size)
        self.mz = MzField()
        self.mz.returnPressed.connect(self.run_button.click)
        self.tolerance = parts.number(
            "", "Signal within this distance of the m/z is summed.", 0, 1e6, 3, zero="automatic"
        )
        self.unit, self.normalize = tolerance_unit(), normalization_choice(None)
        self.standard = standard_field()
        for field in (self.normalize, self.standard):
            field.changed.connect(self._redraw)
        self.plot = SpectrumPlot(viewer, self._name_at)
        self.plot.peak_chosen.connect(self._show_peak)
        self.plot.window_chosen.connect(self._show_window)
        self.map, self.mobilogram = MobilityMap(viewer), Mobilogram(viewer)
        self.map.peak_chosen.connect(self._show_peak)
        self.map.box_chosen.connect(lambda mz, mobility: self._show_window(mz[0], mz[1], mobility))
        self.mobilogram.window_chosen.connect(lambda *ends: self._show_mz(self.mz.value, ends))
        self.mobility = [
            parts.number("", f"The {end} 1/K0 to sum, in V·s/cm².", 0, 100, 5, zero=end)
            for end in ("lowest", "highest")
        ]
        self._mobility_row = parts.form(("1/K0", parts.row(*self.mobility)))
        self.mz.textEdited.connect(lambda: self._enter_mobility(None))  # it was another ion's
        self._sample: MobilitySample | None = None
        self.pin_button = parts.button(
            "Pin", "Keep this ion as a coloured layer that adds to other pinned ions.", self.pin
        )
        self.list_button = parts.button(
            "Load list…", "Read m/z values of interest from a table.", self.load_list
        )
        self.similar = Table("Ions whose images resemble the one shown.", ions="Similar ions")
        self.listed = Table("Your m/z values. Click one to see its image.", ions="My list")
        self.similar.ion_chosen.connect(self.show_ion)
        self.listed.ion_chosen.connect(self._show_listed)
        self.lists = parts.tabs({"Similar ions": [self.similar], "My list": [self.listed]})
        self.inferred = self.loading.note
        self.inferred.setToolTip("Judged from the spectra. Preprocessing can overrule it.")
        self._overview: overview.Overview | None = None
        self._n_pinned, self._peak_tolerance = 0, 0.0
        self._shown: Options = {}
        self.lay_out(
            parts.form(("Data", self.source), self.pixel_size),
            self.loading,
            parts.form(
                ("m/z", self.mz),
                ("Tolerance", parts.row(self.tolerance, self.unit)),
                ("Normalise", parts.row(self.normalize, self.standard)),
            ),
            self._mobility_row,
            parts.row(self.run_button, self.pin_button, self.list_button, self.python_button),
            self.status,
            self.lists,
        )
        self.needs(self.source, OPEN_A_FILE)
        self.source.currentIndexChanged.connect(self.load)
        watch_clicks(self.viewer, self, self._on_canvas_click)
        self.load()

    @property
    def features(self) -> Features | None:
        return None if self._overview is None else self._overview.features

    def _name_at(self, mz: float) -> str:
        return names_at(self.recipe, [mz])[0] if self.recipe else ""

    def load(self) -> None:
        """Show the mean spectrum, and then the picked peaks, which take longer."""
        source, self._overview = self.source.result, None
        parts.show_text(self.inferred, "")
        self.similar.hide()
        self.plot.hide()
        self._show_sample(None)
        self.plot.mark_peaks(np.zeros(0), np.zeros(0))
        self.loading.cancel()
        self.loading.say("")
        self.peaks_changed.emit()
        self._show_pixel_size()
        if source is None:
            return

        # Saved features have no spectra, so their layer keeps the mean that the raw data had.
        is_saved, layer = isinstance(source, Features), self.source.layer
        kept = layer.metadata.get(layers.MEAN) if is_saved and layer is not None else None

        def read(progress: Progress) -> tuple[_Mean, MobilitySample | None]:
            mean = kept or overview.mean_spectrum(source, progress.part(0, 0.95))
            return mean, MobilitySample.of(source, progress.part(0.95, 1))

        def pick(found: tuple[_Mean, MobilitySample | None]) -> str:
            mean, sample = found
            is_of_peaks = is_saved and kept is None
            self.plot.draw_mean(*mean, "mean of the saved peaks" if is_of_peaks else "mean")
            if not is_saved:
                scene.keep(self.viewer, source, layers.MEAN, mean)
            self._show_sample(sample)
            if (
                isinstance(source, Study)
                and len(runs_in(as_sections(source))) > 1
                and source.drift is None
            ):
                return "Align the sections in Study to pick their peaks."
            self.loading.guarded(lambda: self._pick_peaks(source, mean))()
            return ""

        self.loading.run(read, pick)

    def run(self) -> None:
        source, mz, words = self.source.result, self.mz.value, self.mz.words
        tolerance, unit = self.tolerance.value, self.unit.value
        normalize = self.standard.value or self.normalize.value or None
        known, sample = self._overview, self._sample
        low, high = (field.value for field in self.mobility)
        typed = (low, high or float(sample.axis[-1])) if sample and (low or high) else None
        if source is None:
            return

        def window(centre: float) -> tuple[float, float]:
            half = centre * tolerance * 1e-6 if unit == "ppm" else tolerance
            return centre - half, centre + half

        def work(progress: Progress) -> _Ion:
            chosen, mobility, note = mz, typed, ""
            if words:
                from napari_msi.core.analysis.annotation.lookup import find_ion

                if known is None:
                    raise InputError("Names need the picked peaks. Wait for them, or type an m/z.")
                chosen, note = find_ion(known.features, words)
                mobility = recipe_of(known.features).mobility_window(
                    _column(known.features, chosen)
                )
            if not chosen:
                axis, mean, _ = overview.mean_spectrum(source, progress)
                chosen = float(axis[mean.argmax()]) if len(axis) else 1.0
            if isinstance(source, Features):
                if (recipe := recipe_of(source)).mobility is not None:
                    column = _isomer(recipe, chosen, window(chosen), mobility)
                    chosen, mobility = float(recipe.mz[column]), recipe.mobility_window(column)
                data = layers.feature_layer(source, chosen)
            elif (
                known is not None
                and not normalize
                and unit == "ppm"
                and (peak := _whole_peak(known, source, chosen, tolerance, mobility)) is not None
            ):
                data = layers.peak_layer(known.features, peak, tolerance)
            else:
                name = self._name_at(chosen)
                data = layers.ion_layer(
                    source, chosen, tolerance, unit, normalize, progress, name, mobility
                )
            is_given = tolerance or isinstance(source, Features)
            ends = window(chosen) if is_given else layers.usual_window(source, chosen)
            similar = known.similar(chosen, mobility) if known else None
            return chosen, ends, mobility, data, similar, note

        def done(found: _Ion) -> Drawing:
            chosen, ends, mobility, data, similar, note = found
            self.mz.value, self.origin = chosen, source
            self._shown = {"mz": chosen, unit.lower(): tolerance or None, "normalize": normalize}
            self._shown |= {} if mobility is None else {"mobility": mobility}
            yield from scene.showing(self.viewer, data, source, "ion")
            yield  # the image goes first
            self.plot.show_window(*ends)
            if sample is not None:
                self._enter_mobility(mobility)
                mobility = mobility or (sample.axis[0], sample.axis[-1])
                self.map.show_box(ends, mobility)
                self.mobilogram.draw_window(sample.axis, sample.mobilogram(*ends), mobility)
            self.python_button.show()
            if similar is not None:
                self.similar.show_frame(similar)
                self.lists.show()
            return note if (data[0] > 0).any() else "No pixel has signal here. Widen the tolerance."

        self.status.run(work, done)
        self.plot.isomer = None
        self.plot.wanted = window(mz)

    def show_ion(self, mz: float) -> None:
        self._show_peak(int(np.abs(self.plot.peaks - mz).argmin()))

    def _show_sample(self, sample: MobilitySample | None) -> None:
        self._sample, self.plot.isomer = sample, None
        self._mobility_row.setVisible(sample is not None)
        self.mobilogram.hide()
        self.map.draw_sample(sample)
        self.map.setXLink(None if sample is None else self.plot)
        for plot in (self.plot, self.map):  # so that an m/z lies at one place in both
            plot.getAxis("left").setWidth(None if sample is None else 64)
        self.plot.getAxis("bottom").showLabel(sample is None)

    def _enter_mobility(self, ends: Range | None) -> None:
        for field, value in zip(self.mobility, ends or (0, 0), strict=True):
            field.value = max(value, 0)

    def _show_pixel_size(self) -> None:
        source = self.source.result
        grids = [] if source is None else layers.grids_of(source).values()
        sizes = {grid.pixel_size for grid in grids}
        # One number cannot stand for oblong pixels, or for sections of several sizes.
        size = sizes.pop() or (0, 0) if len(sizes) == 1 else (0, 1)
        with self.pixel_size.changed.blocked():
            self.pixel_size.value = size[0] if size[0] == size[1] else 0
        self.pixel_size.native.setSpecialValueText(
            "unknown" if size == (0, 0) else "as in the file"
        )
        self.pixel_size.enabled = size[0] == size[1]

    def _enter_pixel_size(self) -> None:
        if (source := self.source.result) is not None and self.pixel_size.value:
            cached = self.preprocessing.features_of(source)
            pixel_size.enter(self.viewer, source, self.pixel_size.value, cached)

    def python(self) -> str:
        from napari_msi.core.export.script import python_for_ion

        assert self.origin is not None
        return python_for_ion(self.origin, **self._shown)

    def pin(self) -> None:
        layer = scene.with_role(self.viewer, "ion")
        if layer is None:
            self.status.say("Show an ion image first.")
            return
        layer.colormap = _PIN_COLOURS[self._n_pinned % len(_PIN_COLOURS)]
        layer.blending = "additive"
        layer.metadata[layers.ROLE] = "pinned"
        self._n_pinned += 1
        for other in self.viewer.layers:  # or they would add to the colours
            is_same_data = other.metadata.get(layers.SOURCE) is layer.metadata[layers.SOURCE]
            if is_same_data and hasattr(other, "colormap"):
                scene.set_visible(other, other.metadata.get(layers.ROLE) == "pinned")

    def load_list(self) -> None:
        name, _ = QFileDialog.getOpenFileName(
            self, "Load m/z values", "", "Tables (*.csv *.tsv *.txt *.xlsx)"
        )

        def read(_: Progress) -> pd.DataFrame:
            from napari_msi.core.data.tables import read_named_mz

            return read_named_mz(name)

        def done(ions: pd.DataFrame) -> None:
            self.listed.show_frame(ions)
            self.lists.setCurrentIndex(1)
            self.lists.show()

        if name:
            self.status.run(read, done)

    def show_pixel(self, position: Sequence[float]) -> None:
        source = self.source.result
        spot = None if source is None else places.mosaic_of(self.viewer, source).locate(position)
        if spot is not None:
            x, y, _ = layers.grids_of(source)[spot[0]].coordinates[spot[1]]
            is_peaks = isinstance(source, Features) and not recipe_of(source).is_grid
            title = f"{'saved peaks' if is_peaks else 'pixel'} at x {x}, y {y}"
            self.plot.draw_pixel(*overview.pixel_spectrum(source, *spot), title, is_peaks=is_peaks)
            self.status.say(f"Orange: the pixel at x {x}, y {y} of {spot[0]}.")

    def _on_canvas_click(self, position: Sequence[float]) -> None:
        if self.plot.isVisible():
            self.status.guarded(lambda: self.show_pixel(position))()

    def _pick_peaks(self, source: Source, mean: _Mean) -> None:
        extract = self.preprocessing.extractor()

        def done(found: overview.Overview) -> str:
            self._overview = found
            scene.keep(self.viewer, source, layers.PICKED, found.features)
            facts = next(iter(origin_of(found.features).inputs.values()))
            parts.show_text(self.inferred, inferred_sentence(facts))
            self.plot.mark_peaks(found.features.mz, found.heights)
            if (mobilities := recipe_of(found.features).mobilities) is not None:
                self.map.mark_peaks(found.features.mz, mobilities)
            self.peaks_changed.emit()
            words = f"{len(found.heights):,} peaks. Click one in the spectrum, or click a pixel."
            if isinstance(source, Study):
                return f"{words} The mean spectrum is that of {next(iter(source.sections))}."
            return words

        self.loading.run(lambda p: overview.Overview(extract(source, p), *mean[:2]), done)

    def _show_listed(self, mz: float) -> None:
        # A tolerance that came from another peak is not the user's choice.
        if self.tolerance.value == self._peak_tolerance:
            self.tolerance.value = 0
        self._show_mz(mz)

    def _show_peak(self, peak: int) -> None:
        assert self._overview is not None
        recipe = recipe_of(self._overview.features)
        mz = recipe.mz[peak]
        self.unit.value = "ppm"
        self.tolerance.value = _half_width_ppm(recipe, peak)
        self._peak_tolerance = self.tolerance.value
        self._show_mz(mz, recipe.mobility_window(peak))
        self.plot.isomer = None if recipe.mobility is None else peak
        self.status.wait_a_moment()

    def _show_window(self, low: float, high: float, mobility: Range | None = None) -> None:
        self.unit.value, self.tolerance.value = "Da", max(round((high - low) / 2, 3), 0.001)
        self._show_mz(max((low + high) / 2, 1), mobility)

    def _show_mz(self, mz: float, mobility: Range | None = None) -> None:
        self.mz.value = mz
        self._enter_mobility(mobility)
        self.run()

    def _redraw(self) -> None:
        if self.mz.value:
            self.run()


def _half_width_ppm(recipe: Recipe, peak: int) -> float:
    mz = recipe.mz[peak]
    return round(1e6 * min(mz - recipe.low[peak], recipe.high[peak] - mz) / mz, 1)


def _column(features: Features, mz: float) -> int:
    return int(np.abs(features.mz - mz).argmin())


def _isomer(recipe: Recipe, mz: float, window: Range, mobility: Range | None) -> int:
    """Saved features have no spectra to sum, so a box chooses the nearest feature in it."""
    distance = np.abs(recipe.mz - mz)
    if mobility is not None and (own := recipe.mobilities) is not None:
        is_inside = (mobility[0] <= own) & (own <= mobility[1])
        is_inside &= (window[0] <= recipe.high) & (recipe.low <= window[1])
        if not is_inside.any():
            raise InputError("No saved feature lies there. Click a peak, or open the raw data.")
        distance[~is_inside] = np.inf
    return int(distance.argmin())


def _whole_peak(
    known: overview.Overview, source: Source, mz: float, ppm: float, mobility: Range | None
) -> int | None:
    """The picked peak that has just this window, if its column holds every pixel's raw sum."""
    if len(known.features) != sum(map(len, layers.grids_of(source).values())):
        return None
    recipe = recipe_of(known.features)
    peak = _column(known.features, mz)
    if not np.allclose(mobility or 0, recipe.mobility_window(peak) or 0, rtol=0, atol=1e-5):
        return None
    is_raw = not (recipe.is_grid or recipe.options.baseline or recipe.options.smooth)
    window = mz * (1 + 1e-6 * np.array([-ppm, ppm]))
    ends = recipe.low[peak], recipe.high[peak]
    return peak if is_raw and np.allclose(window, ends, rtol=1e-7, atol=5e-5) else None
