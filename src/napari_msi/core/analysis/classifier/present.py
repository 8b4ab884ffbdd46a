"""How a classifier is shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.classifier.result import (
    LEADING,
    Classifier,
    TrainingLabels,
    certainty_of,
    history_of,
    regions_of,
    training_of,
    validation_of,
)
from napari_msi.core.analysis.classifier.validation import Validation
from napari_msi.core.analysis.kinds import presenter_of
from napari_msi.core.analysis.presenting import Column, Columns, Output, Stored
from napari_msi.core.analysis.regions.overview import shortened
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.data.pixels.labels import Name, PixelLabels
from napari_msi.core.methods.classification.folds import Trained
from napari_msi.core.methods.classification.novelty import NoveltyDetector
from napari_msi.core.methods.classification.rule import Rule, Scaling
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import class_colours
from napari_msi.core.plotting.maps import Map

FILES = """classes.png certainty.png taught.png validation.png validation.csv confusion.csv
    class_recalls.csv group_recalls.csv group_scores.csv class_ions.csv"""
CITATIONS = {
    "Korn and Graubard": "Korn EL, Graubard BI. Confidence intervals for proportions with small "
    "expected number of positive counts estimated from survey data. Survey Methodology 24, 193 "
    "(1998)."
}
_KEYS = "features labels probabilities provenance trained=_trained validation=_validation"
STORED = (
    Stored("Classifier", Classifier, f"{_KEYS} lesson=_training regions=_regions"),
    Stored("ClassLesson", TrainingLabels, "taught groups held_out"),
    Stored(
        "ClassValidation",
        Validation,
        "kind column margin classes groups labelled right tested counts n_folds",
    ),
    Stored("TrainedClasses", Trained, "rule sharpness limits fold_weights medians"),
    Stored("ClassRule", Rule, "classes scaling weights offsets model familiar=novelty"),
    Stored("ClassScaling", Scaling, "floor mean spread"),
    Stored("FamiliarSpectra", NoveltyDetector, "means precisions axes"),
)


def class_names(classifier: Classifier) -> list[str]:
    """Those of the classes, and then that of the unknown pixels."""
    names, unknown = list(map(str, classifier.classes)), "unknown"
    while unknown in names:
        unknown = f"({unknown})"
    return [*names, unknown]


def class_table(classifier: Classifier) -> pd.DataFrame:
    """A legend: each class's pixels in the map, and its recall. The unknown pixels come last."""
    names, validated = class_names(classifier), validation_of(classifier).by_class()
    counts = np.roll(np.bincount(classifier.labels, minlength=len(names)), -1)
    return pd.DataFrame({"class": names, "pixels": counts}).assign(recall=validated["recall"])


def _class_map(classifier: Classifier, title: str, labels: np.ndarray, rest: str) -> Map:
    names = [*map(shortened, class_names(classifier)[:-1]), rest]
    values, colours = np.where(labels > 0, labels, len(names)), class_colours(len(names) - 1)
    return Map(title, values, colours, keys=dict(enumerate(names, 1)))


def maps(classifier: Classifier) -> list[Map]:
    classes = _class_map(classifier, "Classes", classifier.labels, class_names(classifier)[-1])
    heading, values = "How sure each pixel's class is", certainty_of(classifier)
    return [classes, Map("Certainty", values, "viridis", (0, 1), "probability", heading, 1, False)]


def columns(classifier: Classifier) -> Columns:
    names = class_names(classifier)

    def named(labels: np.ndarray, names: Sequence[Name]) -> pd.Categorical:
        which, unique = pd.factorize(np.array(list(map(str, names)), object))
        codes = np.append(-1, which)[labels]
        return pd.Categorical.from_codes(codes, pd.Index(unique, dtype=object))

    found: dict[str, Column] = {
        "class": named(np.where(classifier.labels > 0, classifier.labels, len(names)), names),
        "certainty": certainty_of(classifier),
        "class_probabilities": classifier.probabilities,
    }
    if (training := training_of(classifier)) is not None:
        found["taught"] = named(training.taught, names[:-1])
        found["held_out_group"] = named(training.groups, validation_of(classifier).groups)
        found["held_out_class"] = named(training.held_out, names[:-1])
    return Columns(found)


def outputs(classifier: Classifier) -> Iterator[Output]:
    layout, validation = layout_of(classifier.features), validation_of(classifier)
    classes, certainty = maps(classifier)
    caption = "Each pixel's class. Unknown pixels are unlike all that was taught."
    if (training := training_of(classifier)) is not None:
        taught = _class_map(
            classifier, "The labels that were taught", training.taught, "unlabelled"
        )
        yield Output("taught.png", drawing.map_figure(layout, [taught]), "What it learnt from.")
        caption += " This model has seen every label, so judge it by the validation below."
    yield Output("classes.png", drawing.map_figure(layout, [classes]), caption)
    caption = "The probability of each pixel's class, if all are equally common. Unknown is 0."
    yield Output("certainty.png", drawing.map_figure(layout, [certainty]), caption)
    yield from _validation_outputs(classifier, validation)
    ions = classifier.top_ions(presenting.TOP)
    best = classifier.top_ions(5 if len(classifier.classes) > 2 else LEADING, fold_isotopes=True)
    caption = (
        "The ions that decide. A positive weight speaks for the class. Steadiness is the share of "
        f"folds that have the ion among their first {LEADING}. Lowest and highest are its weights "
        "in the folds."
    )
    yield Output("class_ions.csv", ions, caption, best.drop(columns="isotope_of"))
    first = best[best["weight"] > 0].groupby("class", sort=False).head(1)
    if len(first):
        notes = first["class"].astype(str).map(shortened)
        yield presenting.ion_images(classifier.features, first["mz"], notes)


def _validation_outputs(classifier: Classifier, validation: Validation) -> Iterator[Output]:
    figures = dict(zip(("balanced_accuracy", "low", "high"), validation.figures, strict=True))
    yield Output("validation.csv", pd.DataFrame([figures | {"held_out": validation.held_out()}]))
    if validation.is_validated.any():
        caption = "Each dot is one group while it was held out. The bar is the whole class."
        yield Output("validation.png", _recall_figure(validation), caption)
        caption = "Each group's score while it was held out, the worst first."
        yield Output("group_scores.csv", classifier.group_scores.to_frame(), caption)
    caption = "Recall is the share of a class's held-out pixels that were put in that class."
    yield Output("class_recalls.csv", validation.by_class(), caption)
    caption = "Held-out pixels by their true class, in rows, and their predicted one, in columns."
    yield Output("confusion.csv", classifier.confusion.rename(columns=str), caption)
    yield Output("group_recalls.csv", validation.by_group(), "Each group while it was held out.")


def _recall_figure(validation: Validation) -> Figure:
    count, recalls = len(validation.classes), validation.by_class()["recall"]
    figure = drawing.new_figure(f"Holding out {validation.held_out()}", 8, 1.3 + 0.4 * count)
    axes, colours = figure.subplots(), class_colours(count)[1:-1] / 255
    axes.barh(range(count), recalls.fillna(0), color=colours, alpha=0.4)
    for code, (right, tested) in enumerate(
        zip(validation.right.T, validation.tested.T, strict=True)
    ):
        shares = right[tested > 0] / tested[tested > 0]
        places = code + np.linspace(-0.35, 0.35, len(shares) + 2)[1:-1]
        axes.scatter(shares, places, 14, "black", clip_on=False)
        if not len(shares):
            axes.text(0.01, code, "not validated", va="center")
    names = [shortened(str(name)) for name in validation.classes]
    axes.set_yticks(range(count), names, parse_math=False)
    axes.set(xlim=(0, 1), ylim=(count - 0.5, -0.5), xlabel="recall")
    return figure


def sentences(classifier: Classifier) -> str:
    history, validation = history_of(classifier), validation_of(classifier)
    model = "A logistic regression with a fixed L2 penalty and equal class weights"
    model = f"scikit-learn's {history.model}" if history.model else model
    source = "the regions" if history.is_from_regions else "the analyst"
    source = source if history.column is None else f"the design's column {history.column!r}"
    text = (
        f"The classes {', '.join(f'“{name}”' for name in classifier.classes)} were given by "
        f"{source} for {validation.labelled.sum():,} pixels. {model} was trained on their "
        "standardised log intensities, without batch correction, or on an even sample of them if "
        "there were many. "
    )
    if validation.is_validated.any():
        text += (
            f"It was cross-validated in {validation.n_folds} folds of whole groups, and the "
            "scaling and the model were learnt anew in each; the peaks had been chosen beforehand, "
            "without the labels. The held-out pixels also served to calibrate the probabilities "
            "by temperature scaling. The score puts each in its likeliest class, and its interval "
            "follows Korn and Graubard, with a jackknife over the groups. "
        )
    text += (
        f"{validation.verdict()} Pixels too far from their likeliest class, by Mahalanobis "
        "distance, were marked unknown."
    )
    if training_of(classifier) is None:
        text += f" That model had been trained on {', '.join(history.fitted_on)}."
    return text


def call(classifier: Classifier) -> str:
    history, validation = history_of(classifier), validation_of(classifier)
    if (training := training_of(classifier)) is None or history.model:
        raise InputError(presenting.NO_SCRIPT)

    def written(column: str | None, names: Sequence[Name], labels: np.ndarray) -> str:
        if column is not None:
            return repr(column)
        images = PixelLabels(names, labels - 1).images(layout_of(classifier.features))
        return presenting.areas_text(images)

    if (regions := regions_of(classifier)) is not None:
        arguments = [presenter_of(regions).call(regions)]
    else:
        arguments = [written(history.column, classifier.classes, training.taught)]
    if validation.kind == "given":
        arguments.append(written(validation.column, validation.groups, training.groups))
    return presenting.call_text("classify", "features", *arguments)
