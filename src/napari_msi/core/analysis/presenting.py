"""The types that presenters return, and their shared helpers."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from napari_msi import core as msi
from napari_msi.core.analysis.gradients import Gradient
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import Features, layout_of, recipe_of
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.core.data.pixels.labels import Name
from napari_msi.core.data.sections.captions import section_titles
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.effects import Effects, box_figure, volcano_figure
from napari_msi.core.plotting.gradients import heat_figure
from napari_msi.core.plotting.maps import Map

TOP = 20  # ions for each group, in a results folder
HEAT_IONS = 40
TRANSFORMED = {"log": "log-transformed", "logistic": "logistic-transformed", "none": "linear"}
NO_SCRIPT = (
    "This result depends on a model, regions or sections from another step, so it has no "
    "script of its own. Export it as a results file, and use load."
)
EFFECT_FILES = "volcano.png subject_boxes.png"
MEDIAN_RATIO = {
    "Dieterle et al.": "Dieterle F, Ross A, Schlotterbeck G, Senn H. Probabilistic quotient "
    "normalization as robust method to account for dilution of complex biological mixtures. Anal "
    "Chem 78, 4281 (2006)."
}
_ROWS_PER_GROUP, _MOST_ION_PICTURES, _BOXES = 3, 48, 6

Column: TypeAlias = np.ndarray | pd.Categorical
T = TypeVar("T")


@dataclass(frozen=True)
class Output:
    """With a `file` it goes into the results folder, and with a `caption` into the report."""

    file: str
    content: pd.DataFrame | Figure | bytes  # bytes are a file of another kind, without a caption
    caption: str = ""
    excerpt: pd.DataFrame | None = None  # what the report shows of a long table


@dataclass(frozen=True)
class Columns:
    """A matrix stands for numbered columns. CSV files leave out a matrix that does not come first.

    A result that says nothing about pixels gives the `table` that stands for it.
    """

    per_pixel: Mapping[str, Column] = field(default_factory=dict)
    per_ion: Mapping[str, Column] = field(default_factory=dict)
    table: pd.DataFrame | None = None


class Stored:
    """How a class is kept in the results file. Neither `name` nor a key may ever change.

    `keys` lists each stored key, as `key=attribute` where the attribute has another name. A model's
    keys are its fitted attributes. `restore(value, features)` completes what was read.
    """

    def __init__(
        self, name: str, cls: type[T], keys: str, restore: Callable[[T, Features], T] | None = None
    ) -> None:
        self.name = name
        self.cls: type = cls
        self.restore: Callable[..., Any] | None = restore
        self.attributes = {key.split("=")[0]: key.split("=")[-1] for key in keys.split()}


def numbered(name: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_{number}": row for number, row in enumerate(rows, 1)}


def best_of(ranking: pd.DataFrame) -> pd.DataFrame:
    """The first few ions, without their isotopes, for each value of the first column."""
    folded = ranking[ranking["isotope_of"].isna()].drop(columns="isotope_of")
    return folded.groupby(ranking.columns[0]).head(_ROWS_PER_GROUP)


def ion_images(
    features: Features,
    mz: np.ndarray | pd.Series,
    notes: Iterable[str] | None = None,
    column: str | None = None,
) -> Output:
    """The top ions' images, for the report alone. `column` is that of the sections' groups."""
    notes = [""] * len(mz) if notes is None else notes
    shown = np.asarray(mz)[: max(_MOST_ION_PICTURES // len(layout_of(features).grids), 1)]
    caption = "Images of the top ions. The brightest 0.5 % of each share its top colour."
    return Output("", ion_figure(features, shown, notes, "Top ions", column), caption)


def ion_figure(
    features: Features, mz: ArrayLike, notes: Iterable[str], title: str, column: str | None = None
) -> Figure:
    columns = np.searchsorted(features.mz, mz)
    labels = ion_labels(recipe_of(features), features.mz[columns], "\n")
    maps = [
        Map(f"m/z {label}\n{note}".strip(), np.asarray(features.intensities[:, at]))
        for at, label, note in zip(columns, labels, notes, strict=False)
    ]
    return drawing.map_figure(layout_of(features), with_groups(maps, features, column), title)


def effect_outputs(
    parts: Sequence[Effects], features: Features | None, column: str | None
) -> Iterator[Output]:
    """The volcano plots, and the box plots and images of the ions with the strongest evidence."""
    caption = "Each dot is tested alone. Those in orange are significant."
    yield Output("volcano.png", volcano_figure(parts), caption)
    points = pd.concat({at: one.points for at, one in enumerate(parts)}, names=["part"])
    points = points.assign(size=points["change"].abs()).reset_index(0)
    best = points.sort_values(["evidence", "size"], ascending=False).drop_duplicates("signal")
    best, boxes = best[best["significant"]] if best["significant"].any() else best, {}
    for row in (best := best.head(_BOXES)).itertuples():
        if (subjects := parts[row.part].subjects) is not None:
            name = row.signal
            if features is not None:
                name = f"m/z {ion_labels(recipe_of(features), [name])[0]}"
            verdict = "" if row.significant else " (not significant)"
            boxes[f"{name}{verdict}\n{parts[row.part].title}"] = subjects[row.signal]
    if boxes:
        caption = "Each dot is one subject. The box has their median and quartiles."
        yield Output("subject_boxes.png", box_figure(boxes, parts[0].unit), caption)
    if features is not None and len(best):
        yield ion_images(features, best["signal"], None, column)


def heat_map(file: str, features: Features, gradient: Gradient, axis: str) -> Output:
    mz, levels = gradient.heat(features, HEAT_IONS)
    figure = heat_figure(gradient.along, levels, ion_labels(recipe_of(features), mz), axis)
    caption = (
        "The ions that it explains best, each from its lowest to its highest. A column is a bin."
    )
    return Output(file, figure, caption)


def with_groups(maps: list[Map], features: Features, column: str | None = None) -> list[Map]:
    """In figures, each section then has its group under its name."""
    names = list(layout_of(features).grids)
    titles = dict(zip(names, section_titles(features.design, names, column), strict=True))
    return [replace(one, section_titles=titles) for one in maps]


def call_text(name: str, *arguments: str, **options: object) -> str:
    written = (f"{k}={value!r}".replace(" inf)", " float('inf'))") for k, value in options.items())
    return f"msi.{name}({', '.join([*arguments, *written])})"


def mask_text(mask: np.ndarray) -> str:
    """An expression for a boolean image. A script that has it also gets `unpack`."""
    text = base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()
    return f"unpack({text!r}, {mask.shape})"


def areas_text(areas: Mapping[Name, Mapping[str, np.ndarray]]) -> str:
    """An expression for boolean images by name and section."""
    lines = []
    for name, images in areas.items():
        own = (f"{key!r}: {mask_text(image)}" for key, image in images.items())
        lines.append(f"    {name!r}: {{{', '.join(own)}}},\n")
    return f"{{\n{''.join(lines)}}}"


def fitting_call(made: Provenance, model: BaseEstimator, *options: str) -> str:
    """The call of a verb that fits one of our models to features, with these of its options."""
    if type(model) is not getattr(msi, type(model).__name__, None):
        raise InputError(NO_SCRIPT)
    usual = type(model)().get_params()
    changed = {key: value for key, value in model.get_params().items() if value != usual[key]}
    # Results from before `denoise` existed were made without it.
    own = {key: made["parameters"].get(key, False) for key in options}
    return call_text(made["verb"], "features", call_text(type(model).__name__, **changed), **own)
