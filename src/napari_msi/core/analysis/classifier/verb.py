"""`classify`: teach tissue classes, label the rest, and validate on whole groups."""

from __future__ import annotations

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier

from napari_msi.core.analysis.classifier.groups import Grouping, grouping_for, warn_of_batches
from napari_msi.core.analysis.classifier.result import Classifier, TrainingLabels, predicted
from napari_msi.core.analysis.classifier.validation import Validation
from napari_msi.core.analysis.regions.result import Regions
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.data.features.features import Features, labels_of, name_of, origin_of
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.data.pixels.labels import Labels, PixelLabels
from napari_msi.core.methods.classification.folds import train

_MOST_CLASSES = 100  # with more, the labels are measurements or names of pixels


def classify(
    features: Features,
    labels: Labels,
    groups: Labels | None = None,
    *,
    model: BaseEstimator | None = None,
    progress: ProgressCallback | None = None,
) -> Classifier:
    """Learn classes from labelled pixels, label every pixel, and validate on held-out groups.

    Parameters
    ----------
    features
        From `extract_features`. A correction by `correct_batches` is undone, since it has learnt
        from the sections that are held out.
    labels
        Any pixel labels, such as a name for each pixel, `Regions`, or the name of a column. Their
        names are the classes, and a lone boolean array gives two.
    groups
        What to hold out whole, such as patients, as any pixel labels. By default it is the first
        of these that the labels span: the design's
        subjects, sections, separate pieces of tissue, or blocks of one piece.
    model
        Any scikit-learn classifier, which gets scaled logarithms of the intensities. The default
        is a logistic regression, and only that can be applied after `save` and `load`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Classifier
        Each pixel's class, and the validation. Its `summary` says what the score can claim.

    See Also
    --------
    segment, find_biomarkers

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(12, 14), n_ions=40)
    >>> study = msi.align(msi.open_study(made.design_path))
    >>> classifier = msi.classify(msi.extract_features(study, mask="tissue"), "group")
    >>> classifier.classes, classifier.score > 0.9
    (['control', 'treated'], True)
    """
    require_features(features, "classify")
    report, model, warnings = Progress(progress), _prepared(model), list[str]()
    report(0, "Choosing the groups")
    with warnings_sent_to(warnings.append):
        taught = _taught(features, labels)
        grouping = grouping_for(features, taught, groups)
        warn_of_batches(features, taught)
    plain, codes = uncorrected(features), grouping.groups.codes
    trained, held_out = train(
        plain.intensities, taught.codes, codes, grouping.is_near, model, report.part(0.05, 0.8)
    )
    validation = _validation(taught, grouping, held_out, len(trained.fold_weights))
    warnings += [f"{name_of(features)}: {gap}" for gap in [validation.gap()] if gap]
    for warning in warnings:
        warn(warning)
    source = "regions" if isinstance(labels, Regions) else "pixels"
    made = record("classify", origin_of(features).files, model, labels=source)
    made["parameters"]["column"] = labels if isinstance(labels, str) else None
    made |= {"doubts": warnings, "uncorrected": origin_of(features).batches is not None}
    regions = labels if isinstance(labels, Regions) and labels.features is features else None
    training = TrainingLabels(taught.codes + 1, codes + 1, held_out + 1)
    classes, probabilities = predicted(trained, plain, report.part(0.8, 1))
    return Classifier(
        features, classes, probabilities, made, trained, validation, training, regions
    )


def _prepared(model: BaseEstimator | None) -> BaseEstimator | None:
    """A copy whose every part has a seed, so that the result can be repeated."""
    if model is None:
        return None
    if not isinstance(model, BaseEstimator) or not is_classifier(model):
        raise InputError(
            f"The model is {model!r}. Give a scikit-learn classifier, such as "
            "RandomForestClassifier(), or leave it out."
        )
    unset = [k for k, v in model.get_params().items() if k.endswith("random_state") and v is None]
    return clone(model).set_params(**dict.fromkeys(unset, defaults.SEED))


def _taught(features: Features, labels: Labels) -> PixelLabels:
    taught = labels_of(features, labels, "classes")
    if not 2 <= len(taught.names) <= _MOST_CLASSES:
        raise InputError(
            f"The labelled pixels of {name_of(features)} have {len(taught.names):,} class(es): "
            f"[{listed(taught.names)}]. Label pixels of 2 to {_MOST_CLASSES} classes."
        )
    return taught


def _validation(
    taught: PixelLabels, grouping: Grouping, held_out: np.ndarray, n_folds: int
) -> Validation:
    def counts(rows: PixelLabels, columns: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
        table = np.zeros((len(rows.names), len(taught.names)), np.int64)
        np.add.at(table, (rows.codes[is_counted], columns[is_counted]), 1)
        return table

    truth, groups, is_tested = taught.codes, grouping.groups, held_out >= 0
    return Validation(
        grouping.kind,
        grouping.column,
        grouping.margin,
        [*taught.names],
        [*groups.names],
        labelled=counts(groups, truth, truth >= 0),
        right=counts(groups, truth, is_tested & (held_out == truth)),
        tested=counts(groups, truth, is_tested),
        counts=counts(taught, held_out, is_tested),
        n_folds=n_folds,
    )
