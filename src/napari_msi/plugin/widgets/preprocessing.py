"""The form for `extract_features`, and the features that it last gave."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox
from qtpy.QtWidgets import QWidget

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.base.typed import parse_numbers
from napari_msi.core.data.extraction.typed_mz import typed_mz
from napari_msi.core.data.features.features import Features, origin_of, recipe_of
from napari_msi.core.data.options import FeatureOptions, regular_axis
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study
from napari_msi.core.pipeline import has_uncorrected_batches
from napari_msi.plugin.inputs import Inputs
from napari_msi.plugin.layers import Masks, Source
from napari_msi.plugin.widgets import parts

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_PEAKS = "The list of m/z values"
_BATCHES = ("correct each section", True), ("do not correct", False)


def normalization_choice(default: str | float | None) -> ComboBox:
    titles = {"tic": "TIC", "rms": "RMS", "median": "median", None: "none"}
    auto = [("TIC, but for a panel", default)] if default == "auto" else []
    return ComboBox(
        value=default or "",
        choices=[*auto, *((titles[name], name or "") for name in defaults.NORMALIZATIONS)],
        label="Normalise",
        tooltip="Even out differences in overall signal between pixels.",
    )


def standard_field() -> FloatSpinBox:
    tooltip = "Normalise to the internal standard at this m/z instead."
    return parts.number("", tooltip, 0, 1e6, 4, zero="standard")


def tolerance_unit() -> ComboBox:
    return ComboBox(choices=["ppm", "Da"], tooltip="The tolerance's unit.")


class PreprocessingForm(QWidget):
    """All steps share one form, so that they share features and can be saved together."""

    def __init__(self) -> None:
        super().__init__()
        self._last: tuple[object, Options, Features] | None = None
        self._batch_choices: list[tuple[str, str | bool]] = [*_BATCHES]
        self._corrected: tuple[Features, Hashable | None, Features] | None = None
        self._extracting = threading.Lock()
        self._mask: tuple[object, Masks] | None = None
        self._mask_title, self._mask_name = parts.text(), ""
        self.mask_inputs: Inputs = {}
        self.clear_mask_button = parts.button(
            "Clear", "Analyse the whole section again.", self._clear_mask
        )
        self.clear_mask_button.setMaximumWidth(70)
        self.mask_notice = parts.row(self._mask_title, self.clear_mask_button)
        self.mask_notice.hide()
        self.normalize = normalization_choice(FeatureOptions.normalize)
        self.standard = standard_field()
        self.drop_uninformative = CheckBox(
            text="Drop noise and matrix ions",
            tooltip="Leave out ions with no spatial structure, and those stronger off the tissue.",
        )
        self.sum_mobility = CheckBox(
            text="Sum over ion mobility",
            tooltip="Make one feature of the isomers that ion mobility tells apart.",
        )
        self.batch = ComboBox(
            choices=lambda _: self._batch_choices,
            label="Batches",
            tooltip="In a study, pictures and regions are corrected for these. Tests never are, "
            "but allow for a column that you choose.",
        )
        self.tissue_only = CheckBox(
            text="in sections",
            tooltip="Detect the background round the tissue, and leave it out.",
        )
        self.study_tissue_only = CheckBox(
            value=True,
            text="in studies",
            tooltip="Leave the background out, or a difference in tissue area becomes a biomarker.",
        )
        self.lowest = parts.number("", "The lowest m/z to keep.", 0, 1e6, 1, zero="lowest")
        self.highest = parts.number("", "The highest m/z to keep.", 0, 1e6, 1, zero="highest")
        self.tolerance = parts.number(
            "", "How far from a peak's m/z its signal is summed.", 0, 1e4, 3, zero="automatic"
        )
        self.unit = tolerance_unit()
        self.snr = parts.number(
            "Signal to noise",
            "How far a profile peak must rise above the noise.",
            FeatureOptions.snr,
            1000,
            1,
            least=0.1,
        )
        self.min_percent = parts.number(
            "Least % of pixels",
            "The share of pixels in which a rare ion must show.",
            100 * FeatureOptions.min_frequency,
            100,
            2,
        )
        self.spectra = ComboBox(
            choices=[("judged from the data", None), *((k, k) for k in defaults.SPECTRUM_KINDS)],
            label="Kind of spectra",
            tooltip="In a table, all spectra share their m/z values, and each is a feature.",
        )
        self.baseline = ComboBox(
            choices=[("remove if high", None), ("remove", True), ("keep", False)],
            label="Baseline",
            tooltip="Subtract the slowly varying floor under profile spectra.",
        )
        self.side_lobes = CheckBox(
            value=FeatureOptions.side_lobes,
            text="Keep side lobes",
            tooltip="Keep the ripples beside strong Fourier-transform peaks as features.",
        )
        self.smooth = CheckBox(
            value=FeatureOptions.smooth,
            text="Smooth",
            tooltip="Smooth profile spectra, by a fraction of a peak's width.",
        )
        self.peaks = parts.line_edit(
            "Only these m/z", "Use these ions in place of picked peaks.", "885.55, 834.53"
        )
        self.axis = parts.line_edit(
            "Or an m/z grid",
            "Use whole spectra on a grid, with no peak picking.",
            "first, last, step",
        )
        form = parts.form(
            ("Normalise", parts.row(self.normalize, self.standard)),
            ("Tissue only", parts.row(self.tissue_only, self.study_tissue_only)),
            ("m/z range", parts.row(self.lowest, self.highest)),
            ("Tolerance", parts.row(self.tolerance, self.unit)),
            self.snr,
            self.min_percent,
            self.spectra,
            self.baseline,
            ("Peaks", parts.row(self.smooth, self.side_lobes)),
            self.drop_uninformative,
            self.sum_mobility,
            self.batch,
            self.peaks,
            self.axis,
        )
        parts.arrange(self, form)

    def options(self) -> Options:
        """The keywords of `extract_features`, but for the mask, and with the peaks as typed."""
        grid = parse_numbers("The m/z grid", self.axis.value)
        if len(grid) not in (0, 3):
            raise InputError("The m/z grid needs three numbers: first, last and step.")
        parse_numbers(_PEAKS, self.peaks.value)  # a fault shows at once
        has_range = self.lowest.value or self.highest.value
        return {
            "normalize": self.standard.value or self.normalize.value or None,
            "drop_uninformative": self.drop_uninformative.value,
            "sum_mobility": self.sum_mobility.value,
            "mz_range": (self.lowest.value, self.highest.value or np.inf) if has_range else None,
            self.unit.value.lower(): self.tolerance.value or None,
            "snr": self.snr.value,
            "min_frequency": self.min_percent.value / 100,
            "spectra": self.spectra.value,
            "side_lobes": self.side_lobes.value,
            "baseline": self.baseline.value,
            "smooth": self.smooth.value,
            "peaks": self.peaks.value.strip(),
            "axis": regular_axis(*grid) if grid else None,
        }

    def mask_chooser(self) -> Callable[[object], Masks | str | None]:
        """The mask for any data under the form's present values, which a thread may call."""
        drawn, in_sections = self._mask, self.tissue_only.value
        in_studies = self.study_tissue_only.value

        def mask_for(source: object) -> Masks | str | None:
            if drawn is not None and drawn[0] is source:
                return drawn[1]
            return "tissue" if (in_studies if isinstance(source, Study) else in_sections) else None

        return mask_for

    def use_mask(
        self, source: object, masks: Masks, title: str, given: Inputs | None = None
    ) -> None:
        """`given` are the layers that the mask was made from."""
        self._mask, self.mask_inputs, self._mask_name = (source, masks), given or {}, title
        self.name_mask(is_earlier=False)
        self.mask_notice.show()

    def name_mask(self, *, is_earlier: bool) -> None:
        note = ", as it was before an edit" if is_earlier else ""
        self._mask_title.setText(f"Mask: {self._mask_name}{note}")

    def move_mask(self, source: object, successor: object) -> None:
        """Recalibrated or aligned data have the same pixels, so they keep the mask."""
        if self._mask is not None and self._mask[0] is source:
            self._mask = successor, self._mask[1]

    def keep_only(self, sources: list[object]) -> None:
        """Drop the mask and the features of any other data."""
        if self._mask is not None and not any(self._mask[0] is one for one in sources):
            self._clear_mask()
        if (last := self._last) is not None and not any(last[0] is one for one in sources):
            self._last = self._corrected = None

    def features_of(self, source: object) -> list[Features]:
        """The features of these data that are cached for the next step, if any."""
        return [self._last[2]] if self._last is not None and self._last[0] is source else []

    def keep(self, source: Source, options: Options, features: Features) -> None:
        """Later steps use these features, which `analyze` made, and do not extract them again."""
        for earlier in self.features_of(source):
            if np.array_equal(earlier.mz, features.mz):  # the user may have named these ions
                recipe_of(features).names.update(recipe_of(earlier).names)
        self._last = source, options, features

    def keep_corrected(self, features: Features, corrected: Features) -> None:
        if (batches := origin_of(corrected).batches) is not None:
            self._corrected = features, batches["column"], corrected

    def offer_batches(self, design: pd.DataFrame) -> None:
        """Offer the design's columns as batches, and choose one that is called batch."""
        from napari_msi.core.analysis.batches import batch_column

        is_new = len(self._batch_choices) == len(_BATCHES)
        self._batch_choices = [*_BATCHES, *((f"correct by {n}", n) for n in design if n != "file")]
        self.batch.reset_choices()
        if is_new and self.batch.value is True and (named := batch_column(design, None)):
            self.batch.value = named

    @property
    def batch_column(self) -> str | None:
        return self.batch.value if isinstance(self.batch.value, str) else None

    def extractor(self, *, corrects: bool = False) -> Callable[[Source, Progress], Features]:
        """Work for a thread: any data's features under the form's present values."""
        options, mask_for = self.options(), self.mask_chooser()
        corrects, batch = corrects and self.batch.value is not False, self.batch_column

        def extract(source: Source, progress: Progress) -> Features:
            features = self._extract(
                source, options | {"mask": mask_for(source)}, progress.part(0, 0.9)
            )
            if not (
                corrects and isinstance(source, Study) and has_uncorrected_batches(features, batch)
            ):
                return features
            if (last := self._corrected) is None or last[0] is not features or last[1] != batch:
                corrected = msi.correct_batches(features, batch, progress=progress.part(0.9, 1))
                last = self._corrected = features, batch, corrected
            return last[2]

        return extract

    def _extract(self, source: Source, options: Options, progress: Progress) -> Features:
        if isinstance(source, Features) and not isinstance(options["mask"], dict):
            return source
        # A step that starts while the peaks are being picked waits for those features.
        while not self._extracting.acquire(timeout=0.1):
            progress(0, "Waiting for the features")
        try:
            last = self._last
            if last is None or last[0] is not source or not _same(last[1], options):
                if isinstance(source, Features):
                    features = source.subset(options["mask"], progress=progress)
                else:
                    keywords = with_peaks_read(options, source)
                    features = msi.extract_features(source, **keywords, progress=progress)
                last = self._last = source, options, features
            return last[2]
        finally:
            self._extracting.release()

    def _clear_mask(self) -> None:
        self._mask, self.mask_inputs = None, {}
        self.mask_notice.hide()


def with_peaks_read(options: Options, source: Section | Study) -> Options:
    """The form's options with the typed list of peaks as numbers, which depends on the data."""
    return options | {"peaks": typed_mz(_PEAKS, options["peaks"], source) or None}


def _same(first: Options, second: Options) -> bool:
    def equal(a: ArrayLike, b: ArrayLike) -> bool:
        return a is b or (not isinstance(a, dict) and np.array_equal(a, b))

    return first.keys() == second.keys() and all(equal(first[key], second[key]) for key in first)
