"""Classes or groups, in any of the forms that users have them, as a code for each pixel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_msi.core.analysis.regions.result import Regions
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.data.features.features import Features, layout_of, name_of
from napari_msi.core.data.pixels.masks import kept_pixels


@dataclass(frozen=True, eq=False)
class Coded:
    names: list[Any]
    codes: np.ndarray  # along the names; -1 is none

    def used(self, is_kept: np.ndarray | bool = True) -> Coded:
        """Only these pixels, and only the names that they have."""
        codes = np.where(is_kept, self.codes, -1)
        present = np.flatnonzero(np.bincount(codes + 1, minlength=len(self.names) + 1)[1:])
        renumbered = np.full(len(self.names) + 1, -1, np.int32)
        renumbered[present] = np.arange(len(present))
        return Coded([self.names[code] for code in present], renumbered[codes])

    def images(self, features: Features) -> dict[Any, dict[str, np.ndarray]]:
        """The form from which `coded` makes the same again. Empty images are left out."""
        layout = layout_of(features)
        return {
            name: {
                section: layout.grids[section].image(self.codes[rows] == code)
                for section, rows in layout.rows.items()
                if (self.codes[rows] == code).any()
            }
            for code, name in enumerate(self.names)
        }


def coded(features: Features, given: Any, what: str) -> Coded:
    """`what` is "labels" or "groups", for messages."""
    if isinstance(given, str):
        return of_column(features, given)
    if isinstance(given, Regions):
        return _of_regions(features, given)
    if isinstance(given, Mapping):
        return _of_areas(features, given, what)
    is_array = isinstance(given, np.ndarray | pd.Series | pd.Index | pd.Categorical)
    values = given if is_array else np.asarray(given, object)
    if values.shape != (len(features),):
        raise InputError(
            f"The {what} have shape {values.shape}, but {name_of(features)} has {len(features):,} "
            "analysed pixels. Give one for each row of features.pixels, a mapping from names to "
            "boolean images, regions, or the name of a column of the design."
        )
    found = _of_values(values)
    if what == "labels" and -1 in found.names and 0 in found.names:
        warn(
            f"The labels for {name_of(features)} include -1, which was taken for a class. If it "
            'means unlabelled, give None or "" instead.'
        )
    return found


def of_column(features: Features, column: str) -> Coded:
    if features.design is None or column not in list(features.design):
        remedy = "It has no design: open its sections with open_study, or give a value per pixel."
        if features.design is not None:
            remedy = f"Name one of {listed(features.design, 20)}."
        raise InputError(f"The design of {name_of(features)} has no column {column!r}. {remedy}")
    return of_sections(features, features.design.loc[list(layout_of(features).grids), column])


def of_sections(features: Features, values: Any) -> Coded:
    found, sizes = _of_values(values), list(map(len, layout_of(features).grids.values()))
    return Coded(found.names, np.repeat(found.codes, sizes))


def _of_values(values: Any) -> Coded:
    codes, seen = pd.factorize(pd.Series(values))
    names = [_plain(value) for value in seen]
    order = sorted(set(names) - {""}, key=lambda name: (isinstance(name, str), name))
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        order = [n for n in dict.fromkeys(map(_plain, values.dtype.categories)) if n in order]
    place = {name: code for code, name in enumerate(order)}
    return Coded(order, np.array([*(place.get(name, -1) for name in names), -1], np.int32)[codes])


def _plain(value: Any) -> Any:
    """Text or a number. A column with gaps holds 1 as 1.0."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value if isinstance(value, int | float) else str(value).strip()


def _of_regions(features: Features, regions: Regions) -> Coded:
    """Regions of one name are one class."""
    names, own = regions.names, layout_of(regions.features)
    numbers = {name: [n for n in names if names[n] == name] for name in names.values()}
    shared = [name for name in own.grids if name in layout_of(features).grids]
    if not shared:
        raise InputError(
            f"The regions are of {name_of(regions.features)}, not of {name_of(features)}. Train on "
            "their own features, and apply that classifier here."
        )
    areas = {
        name: {section: np.isin(regions.image(section), chosen) for section in shared}
        for name, chosen in numbers.items()
    }
    return _of_areas(features, areas, "labels")


def _of_areas(features: Features, areas: Mapping[Any, Any], what: str) -> Coded:
    codes, cover = np.full(len(features), -1, np.int32), np.zeros(len(features), np.int32)
    names = list(dict.fromkeys(map(_plain, areas)))
    if "" in names:
        raise InputError(f"One of the {what} for {name_of(features)} has no name. Give it one.")
    for code, name in enumerate(names):
        own = [_inside(features, name, areas[key]) for key in areas if _plain(key) == name]
        is_inside = np.any(own, axis=0)
        codes[is_inside] = code
        cover += is_inside
    if n_shared := np.count_nonzero(cover > 1):
        warn(
            f"{n_shared:,} pixels of {name_of(features)} lie in several of the {what}' areas, and "
            "were left out. Draw the areas so that they do not overlap."
        )
    found = Coded(names, codes).used(cover == 1)
    if empty := [name for name in names if name not in found.names]:
        warn(
            f"The area of {listed(empty)} has no analysed pixel of {name_of(features)} to itself, "
            "and was left out. Check where it lies, and the mask."
        )
    return found


def _inside(features: Features, name: Any, area: Any) -> np.ndarray:
    layout, files = layout_of(features), features.provenance["files"]
    if not isinstance(area, Mapping):
        if np.shape(area) == (len(features),) and np.asarray(area).dtype == bool:
            return np.asarray(area)
        if len(layout.grids) > 1:
            raise InputError(
                f"The area {name!r} is one image, but {name_of(features)} has several sections. "
                f"Say whose it is, as in {{{name!r}: {{{next(iter(layout.grids))!r}: image}}}}."
            )
        area = dict.fromkeys(layout.grids, area)
    if strange := [section for section in area if section not in layout.grids]:
        raise InputError(
            f"The area {name!r} is on {listed(strange)}, but the sections are "
            f"{listed(layout.grids)}. Give each class a mapping from those names to images."
        )
    is_inside = np.zeros(len(features), bool)
    for section, kept in kept_pixels(area, {s: layout.grids[s] for s in area}, files).items():
        is_inside[layout.rows[section]] = kept
    return is_inside
