"""Pixel labels: every form in which a user says "these pixels", as one type."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.wording import tidy
from napari_msi.core.data.pixels.layout import Pixels

Name = str | int | float
# A selection takes every labelled pixel. Groups may not overlap. Classes may not either, and a
# lone boolean array gives two of them.
Use = Literal["selection", "groups", "classes"]


class LabelledResult(ABC):
    """A result that serves as pixel labels."""

    @abstractmethod
    def _pixel_labels(self) -> tuple[PixelLabels, Target]:
        """With the pixels that they belong to."""


Values: TypeAlias = ArrayLike | Sequence[Name | None] | pd.Series | pd.Categorical
Area: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
Labels: TypeAlias = LabelledResult | str | Values | Mapping[str, Area] | Mapping[Name, Area]


@dataclass(frozen=True, eq=False)
class Target:
    """The pixels that are to be labelled, and what is known of their sections."""

    layout: Pixels
    files: Mapping[str, str]  # by section
    design: pd.DataFrame | None = None
    left_out: Collection[str] = ()  # sections of the same study that have no pixel here

    @property
    def name(self) -> str:
        first, *others = self.files.values()
        return f"{first} and {len(others)} more" if others else first


@dataclass(frozen=True, eq=False)
class PixelLabels:
    names: Sequence[Name]
    codes: np.ndarray  # for each pixel, along the names; -1 is unlabelled
    title: str = "label"  # of a table's column
    colours: Mapping[Name, tuple[int, ...]] = field(default_factory=dict)  # RGBA bytes
    numbers: Sequence[int] = ()  # of a result's labels, before equal names are joined
    is_segmented: bool = False  # found in the spectra, so that they differ even in noise

    def used(self, is_kept: np.ndarray | bool = True) -> PixelLabels:
        """Only these pixels, and only the names that they have."""
        codes = np.where(is_kept, self.codes, -1)
        present = np.flatnonzero(np.bincount(codes + 1, minlength=len(self.names) + 1)[1:])
        renumbered = np.full(len(self.names) + 1, -1, np.int32)
        renumbered[present] = np.arange(len(present))
        return replace(
            self, names=[self.names[code] for code in present.tolist()], codes=renumbered[codes]
        )

    def renamed(self, names: Sequence[Name]) -> PixelLabels:
        """Labels that get the same name become one."""
        distinct = list(dict.fromkeys(names))
        codes = np.array([*map(distinct.index, names), -1], np.int32)[self.codes]
        return replace(self, names=distinct, codes=codes)

    def images(self, layout: Pixels) -> dict[Name, dict[str, np.ndarray]]:
        """Boolean images by name and section. Empty ones are left out."""
        return {
            name: {
                section: layout.grids[section].image(self.codes[rows] == code)
                for section, rows in layout.rows.items()
                if (self.codes[rows] == code).any()
            }
            for code, name in enumerate(self.names)
        }


def pixel_labels(
    given: Labels, target: Target, use: Use = "groups", what: str = "labels"
) -> PixelLabels:
    """Read any form of pixel labels. `what` is the argument's name, for messages."""
    if isinstance(given, LabelledResult):
        found = numbered_labels(given, target)
        return found.renamed(given._pixel_labels()[0].names).used()
    if isinstance(given, str):
        return _of_column(given, target, use)
    if isinstance(given, Mapping):
        parts: dict[Name, Area] = dict(given.items())
        is_by_section = set(parts) <= {*target.files, *target.left_out} and all(
            not isinstance(image, Mapping) and np.ndim(image) > 1 for image in parts.values()
        )
        if parts and is_by_section:
            return _of_images({str(name): parts[name] for name in parts}, target, use, what)
        return _of_areas(parts, target, use, what)
    values: np.ndarray | pd.Series = getattr(given, "labels", given)
    if not isinstance(values, np.ndarray | pd.Series | pd.Index | pd.Categorical):
        values = np.asarray(values, object)
    if values.ndim > 1:
        if use == "classes" and len(target.files) > 1:
            raise _whose_image(
                f"The {what} are", target, f"{{{next(iter(target.files))!r}: image}}"
            )
        return _of_images(dict.fromkeys(target.files, values), target, use, what)
    if values.shape != (len(target.layout),):
        raise InputError(
            f"The {what} have shape {values.shape}, but {target.name} has {len(target.layout):,} "
            "analysed pixels. Give one for each row of features.pixels, an image, a mapping from "
            "names to boolean images, regions, or the name of a column."
        )
    found = of_values(values, use)
    if what == "labels" and use == "classes" and -1 in found.names and 0 in found.names:
        warn(
            f"The labels for {target.name} include -1, which was taken for a class. If it means "
            'unlabelled, give None or "" instead.'
        )
    return found


def selected(given: Labels, target: Target, what: str = "pixels") -> np.ndarray:
    """Whether each pixel has any label."""
    if isinstance(given, np.ndarray) and (given.dtype, given.shape) == (
        bool,
        (len(target.layout),),
    ):
        return given  # a stroke of paint must not wait for a million labels to be sorted
    return pixel_labels(given, target, "selection", what).codes >= 0


def own_labels(result: LabelledResult) -> tuple[PixelLabels, Target]:
    return result._pixel_labels()


def numbered_labels(result: LabelledResult, target: Target) -> PixelLabels:
    """A result's labels before equal names are joined. Pixels that it lacks are unlabelled."""
    own, theirs = result._pixel_labels()
    if theirs.layout is target.layout:
        return own
    codes, n_shared = np.full(len(target.layout), -1, np.int32), 0
    for name, grid in target.layout.grids.items():
        other = theirs.layout.grids.get(name)
        if other is not None and np.array_equal(other.box, grid.box):
            image = theirs.layout.image(own.codes + 1, name)
            codes[target.layout.rows[name]], n_shared = grid.sample(image) - 1, n_shared + 1
    if not n_shared:
        raise InputError(
            f"These labels are of {theirs.name}, not of {target.name}. Use them with their own "
            "features, or train a classifier on those and apply it here."
        )
    return replace(own, codes=codes)


def of_sections(values: Values, layout: Pixels, use: Use = "classes") -> PixelLabels:
    """From a value for each section."""
    found = of_values(values, use)
    return replace(found, codes=np.repeat(found.codes, list(map(len, layout.grids.values()))))


def sections_as_labels(layout: Pixels) -> PixelLabels:
    names = list(layout.grids)
    codes = np.repeat(np.arange(len(names), dtype=np.int32), list(map(len, layout.grids.values())))
    return PixelLabels(names, codes, "section")


def of_values(values: Values, use: Use = "classes") -> PixelLabels:
    series = pd.Series(values)
    codes, seen = pd.factorize(series)
    names = [_plain(value) for value in seen]
    is_boolean = all(isinstance(name, bool) for name in names if name != "")
    if use != "classes" or not is_boolean:
        names = ["" if name is False else name for name in names]
    order = sorted(set(names) - {""}, key=lambda name: (isinstance(name, str), name))
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = [n for n in dict.fromkeys(map(_plain, series.dtype.categories)) if n in order]
    place = {name: code for code, name in enumerate(order)}
    return PixelLabels(order, np.array([*(place.get(n, -1) for n in names), -1], np.int32)[codes])


def _plain(value: object) -> Name:
    """Text or a number. A column with gaps holds 1 as 1.0."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value if isinstance(value, int | float) else tidy(str(value))


def _of_column(column: str, target: Target, use: Use) -> PixelLabels:
    """The design comes first, as `classify` has always read it."""
    layout, design = target.layout, target.design
    if design is not None and column in list(design):
        return replace(
            of_sections(design.loc[list(layout.grids), column], layout, use), title=column
        )
    if column in (table := layout.table()):
        found = replace(of_values(table[column], use), title=column)
        spellings = Counter(str(name).casefold() for name in found.names)
        if twins := [name for name in found.names if spellings[str(name).casefold()] > 1]:
            warn(
                f"{target.name}: the column {column!r} has {listed(twins)}, which differ only in "
                "letter case, but count apart. If they are one label, spell them alike."
            )
        return found
    known = listed([*table, *(() if design is None else design)], 20)
    hint = " For a design, open the sections with open_study." if design is None else ""
    raise InputError(
        f"{target.name} has no column {column!r} among its pixels or in a design. Name one of "
        f"{known}.{hint}"
    )


def _of_images(images: Mapping[str, Area], target: Target, use: Use, what: str) -> PixelLabels:
    if use == "selection" and (lacking := [name for name in target.files if name not in images]):
        raise InputError(
            f"There is no image for {listed(lacking)} in the {what}. Give one for each section."
        )
    layout, parts = target.layout, []
    for name, grid in layout.grids.items():
        values = np.full(len(grid), None)
        if name in images:
            values = _sampled(images[name], target, name, what)
            # An image cannot have gaps, so 0 stands for them. False does too, unless it is a class.
            values = np.where(values == 0, np.nan, values) if values.dtype.kind in "iuf" else values
        parts.append(pd.Series(values))
    is_alike = len({part.dtype for part in parts}) == 1
    return of_values(pd.concat([one if is_alike else one.astype(object) for one in parts]), use)


def _sampled(given: Area, target: Target, section: str, what: str) -> np.ndarray:
    grid, file, image = target.layout.grids[section], target.files[section], np.asarray(given)
    if image.shape != grid.shape:
        raise InputError(
            f"The image for the {what} has shape {image.shape}, but {file} has {grid.shape}. "
            "Give an image of the section's shape."
        )
    values = grid.sample(image)
    if values.dtype.kind == "O":
        values = pd.Series(values).infer_objects().to_numpy()
    if values.dtype.kind == "f":
        levels = np.unique(values[np.isfinite(values)])
        if (levels % 1).any() or len(levels) > max(len(values) / 4, 2):
            raise InputError(
                f"The image for the {what} of {file} holds values other than true and false or "
                "labels. Threshold it first, as in `image > 100`."
            )
    return values


def _of_areas(areas: Mapping[Name, Area], target: Target, use: Use, what: str) -> PixelLabels:
    codes, cover = np.full(len(target.layout), -1, np.int32), np.zeros(len(target.layout), np.int32)
    names = list(dict.fromkeys(map(_plain, areas)))
    if "" in names:
        raise InputError(f"One of the {what} for {target.name} has no name. Give it one.")
    for code, name in enumerate(names):
        own = [_inside(name, areas[key], target) for key in areas if _plain(key) == name]
        is_inside = np.any(own, axis=0)
        codes[is_inside] = code
        cover += is_inside
    if use == "selection":
        return PixelLabels(names, codes)
    if n_shared := np.count_nonzero(cover > 1):
        warn(
            f"{n_shared:,} pixels of {target.name} lie in several of the {what}' areas, and were "
            "left out. Draw the areas so that they do not overlap."
        )
    found = PixelLabels(names, codes).used(cover == 1)
    if empty := [name for name in names if name not in found.names]:
        warn(
            f"The area of {listed(empty)} has no analysed pixel of {target.name} to itself, and "
            "was left out. Check where it lies, and the mask."
        )
    return found


def _inside(name: Name, area: Area, target: Target) -> np.ndarray:
    layout = target.layout
    if not isinstance(area, Mapping):
        if np.shape(area) == (len(layout),) and np.asarray(area).dtype == bool:
            return np.asarray(area)
        if len(layout.grids) > 1:
            example = f"{{{name!r}: {{{next(iter(layout.grids))!r}: image}}}}"
            raise _whose_image(f"{name!r} is no section, and its area is", target, example)
        area = dict.fromkeys(layout.grids, area)
    if strange := [one for one in area if one not in {*layout.grids, *target.left_out}]:
        raise InputError(
            f"The area {name!r} is on {listed(strange)}, but the sections are "
            f"{listed(layout.grids)}. Give each area a mapping from those names to images."
        )
    is_inside = np.zeros(len(layout), bool)
    for section in layout.grids.keys() & area.keys():
        values = _sampled(area[section], target, section, f"area {name!r}")
        is_inside[layout.rows[section]] = np.nan_to_num(values).astype(bool)
    return is_inside


def _whose_image(subject: str, target: Target, example: str) -> InputError:
    return InputError(
        f"{subject} one image, but {target.name} has several sections: {listed(target.files)}. "
        f"Say whose it is, as in {example}."
    )
