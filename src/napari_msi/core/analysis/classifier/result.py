"""`Classifier`: what `classify` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from napari_msi.core.analysis.applying import features_like, gain_to
from napari_msi.core.analysis.classifier import domain_shift
from napari_msi.core.analysis.classifier.validation import Validation
from napari_msi.core.analysis.regions.result import Regions
from napari_msi.core.base.errors import InputError, require_count, warn, warnings_sent_to
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.distributed import map_pixels
from napari_msi.core.data.features.features import (
    Features,
    best_ions,
    layout_of,
    origin_of,
    target_of,
)
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.data.pixels.labels import LabelledResult, Labels, Name, PixelLabels, Target
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study
from napari_msi.core.methods.classification.folds import Trained
from napari_msi.core.plotting.colours import class_colours

LEADING = 10  # an ion is steady if it is among this many in the folds too


@dataclass(frozen=True, eq=False)
class TrainingLabels:
    """For each pixel, from 1 and with 0 for none: its label, its group, its class when held out."""

    taught: np.ndarray
    groups: np.ndarray
    held_out: np.ndarray


@dataclass(frozen=True)
class History:
    """How a classifier was trained. The provenance shows and stores the same."""

    model: str | None  # the name of its class, unless it is the default
    is_from_regions: bool
    column: str | None  # that gave the labels
    fitted_on: Mapping[str, str]  # files by section
    warnings: Sequence[str]  # of the training

    @classmethod
    def of(cls, made: Provenance) -> History:
        given, fitted_on = made["parameters"], made.get("fitted_on") or made["files"]
        warnings = made["taught_with" if "taught_with" in made else "doubts"]
        is_from_regions = given["labels"] == "regions"
        return cls(given.get("model"), is_from_regions, given["column"], fitted_on, warnings)


@dataclass(frozen=True, eq=False, repr=False)
class Classifier(LabelledResult):
    """Tissue classes that were taught, and how well they hold up. Made by `classify`.

    Attributes
    ----------
    labels
        Each pixel's class, from 1 along `classes`. It is 0, for unknown, where the spectrum is
        unlike all that was taught.
    probabilities
        Pixels × classes, calibrated on the held-out groups. They suppose that the pixel is of one
        of the classes, and that these are equally common.
    provenance
        The parameters, package version and source files, and the warnings (`doubts`).

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(20, 24), n_regions=3, n_ions=30)
    >>> classifier = msi.classify(msi.extract_features(made.section), made.labels)
    >>> classifier.image().shape, "blocks" in classifier.summary()
    ((20, 24), True)
    """

    features: Features
    labels: np.ndarray
    probabilities: np.ndarray
    provenance: Provenance
    _trained: Trained
    _validation: Validation
    _training: TrainingLabels | None  # an applied classifier has none for its pixels
    _regions: Regions | None  # if they were the labels
    _history: History = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_history", History.of(self.provenance))

    def __repr__(self) -> str:
        return f"<Classifier: {len(self.classes)} classes in {len(self.labels):,} pixels>"

    @property
    def classes(self) -> list[Name]:
        """The classes' names."""
        return list(self._validation.classes)

    @property
    def score(self) -> float:
        """The balanced accuracy on held-out groups; NaN unless two classes could be validated.

        It is the mean of the classes' recalls, with each pixel put in its likeliest class.
        """
        return self._validation.figures[0]

    @property
    def interval(self) -> tuple[float, float]:
        """The score's 95 % interval, from its scatter between the groups."""
        return self._validation.figures[1:]

    @property
    def confusion(self) -> pd.DataFrame:
        """Counts of held-out pixels: a row per true class, and a column per predicted class."""
        names = (pd.Index(self.classes, name=name) for name in ("true", "predicted"))
        return pd.DataFrame(self._validation.counts, *names, copy=True)

    @property
    def group_scores(self) -> pd.Series:
        """Each held-out group's mean recall over its classes, the worst first.

        Their mean counts every subject alike, whereas `score` pools the pixels.
        """
        return self._validation.group_scores()

    @property
    def by_group(self) -> pd.DataFrame:
        """A row per group and class: group, class, pixels, and recall when it was held out."""
        return self._validation.by_group()

    def summary(self) -> str:
        """The score, which groups were held out, and what it can therefore claim.

        Returns
        -------
        str
            A few sentences of plain words.
        """
        unknown = 100 * np.mean(self.labels == 0)
        parts = []
        if self._training is None:
            parts.append("The score is from the training, and was not measured on these pixels.")
        parts.append(self._validation.verdict())
        parts.append(f"{len(self.classes)} classes; {unknown:.1f} % of the pixels are unknown.")
        if self._history.is_from_regions:
            parts.append(
                "The labels are regions that were found in these same spectra, so the score shows "
                "only that they can be redrawn, not that they are true."
            )
        if origin_of(self.features).batches is not None:
            parts.append("The batch correction was undone, since it learns from all sections.")
        return " ".join(parts)

    def image(self, section: str | None = None) -> np.ndarray:
        """The labels as an image.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            0 where the pixel is unknown, or where there is none.
        """
        return layout_of(self.features).image(self.labels, section)

    def probability_image(self, section: str | None = None) -> np.ndarray:
        """How surely each pixel belongs to its class.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            0 where the pixel is unknown, and NaN where there is none.
        """
        return layout_of(self.features).image(certainty_of(self), section)

    def top_ions(self, top: int | None = LEADING, *, fold_isotopes: bool = False) -> pd.DataFrame:
        """The ions that decide, by falling absolute weight. With two classes they share one list.

        Parameters
        ----------
        top
            How many ions to give for each class; None gives all.
        fold_isotopes
            Leave out the probable carbon-13 peaks of other ions.

        Returns
        -------
        pandas.DataFrame
            class, mz, weight, steadiness, lowest, highest and isotope_of. A positive weight speaks
            for the class. Steadiness is the share of folds in which the ion is among the class's
            ten largest, with the same sign. Lowest and highest are its weights in the folds.
        """
        if top is not None:
            require_count("top", top)
        weights, folds, parts = self._trained.rule.weights, self._trained.fold_weights, []
        for code in range(len(weights)) if len(weights) > 2 else [0]:
            own, again = weights[code], folds[:, code][~np.isnan(folds[:, code, 0])]
            winner = np.where(own < 0, 1, 0) if len(weights) == 2 else np.full(len(own), code)
            sign = np.where(winner == code, 1, -1)
            ranks = np.argsort(np.argsort(-np.abs(again), axis=1), axis=1)
            is_leading = pd.DataFrame((ranks < LEADING) & (again * own > 0))
            spread = pd.DataFrame(again * sign)
            table = pd.DataFrame({"list": code, "class": pd.Index(self.classes)[winner]})
            table = table.assign(mz=self.features.mz, weight=own * sign)
            table = table.assign(steadiness=is_leading.mean())
            table = table.assign(lowest=spread.min(), highest=spread.max())
            parts.append(table.iloc[np.argsort(-np.abs(own), kind="stable")])
        best = best_ions(self.features, pd.concat(parts), "list", top, fold_isotopes)
        return best.drop(columns="list")

    def apply(
        self,
        other: Section | Study | Features,
        *,
        mask: Labels | None = None,
        progress: ProgressCallback | None = None,
    ) -> Classifier:
        """Label another section. It gets a warning if its masses are off or its ions missing.

        Parameters
        ----------
        other
            A section, a study, or features with the same m/z values.
        mask
            As for `extract_features`.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        Classifier
            Of the other pixels. Its score and confusion are still those of the training.
        """
        rule, report, warnings = self._trained.rule, Progress(progress), list[str]()
        if rule.offsets is None and rule.model is None:
            raise InputError(
                f"This classifier's model, {self._history.model}, is not kept "
                "in a results file. Train it again, or use the default model, which is."
            )
        with warnings_sent_to(warnings.append):
            features = features_like(self.features, other, mask, "classifier", report.part(0, 0.6))
        plain, gain = uncorrected(features), gain_to(self.features, features)
        # Convert the rule to the new features' units, which it is stored with.
        scaling = replace(rule.scaling, floor=rule.scaling.floor / gain)
        medians = self._trained.medians / np.float32(gain)
        trained = replace(self._trained, rule=replace(rule, scaling=scaling), medians=medians)
        if not isinstance(other, Features):
            warnings += domain_shift.shifted_scales(features, other, report.part(0.6, 0.8))
        warnings += domain_shift.missing_ions(plain, medians)
        for warning in warnings:
            warn(warning)
        labels, probabilities = predicted(trained, plain, report.part(0.8, 1))
        made = self.provenance | {
            "files": dict(origin_of(features).files),
            "fitted_on": self._history.fitted_on,
            "taught_with": self._history.warnings,
            "uncorrected": origin_of(features).batches is not None,
            "doubts": [*self._history.warnings, *warnings],
        }
        return Classifier(
            features, labels, probabilities, made, trained, self._validation, None, None
        )

    def _pixel_labels(self) -> tuple[PixelLabels, Target]:
        names, codes = self.classes, self.labels.astype(np.int32) - 1
        colours = dict(zip(names, map(tuple, class_colours(len(names))[1:].tolist()), strict=False))
        numbers = range(1, len(names) + 1)
        return PixelLabels(names, codes, "class", colours, numbers), target_of(self.features)


# What the other layers need of a classifier. Being no methods, these stay out of the interface.


def predicted(
    trained: Trained, features: Features, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    if trained.rule.model is not None:  # a worker may not have the class of a user's model
        return trained.predict(features.intensities, progress)
    runs = map_pixels(trained.predict, features, progress, "Labelling the pixels")
    labels, probabilities = map(np.concatenate, zip(*runs, strict=True))
    return labels, probabilities


def certainty_of(classifier: Classifier) -> np.ndarray:
    return classifier.probabilities.max(axis=1) * (classifier.labels > 0)


def validation_of(classifier: Classifier) -> Validation:
    return classifier._validation


def history_of(classifier: Classifier) -> History:
    return classifier._history


def training_of(classifier: Classifier) -> TrainingLabels | None:
    return classifier._training


def regions_of(classifier: Classifier) -> Regions | None:
    return classifier._regions
