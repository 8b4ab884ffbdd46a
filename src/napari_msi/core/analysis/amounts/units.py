"""Amounts as people type them, and their units."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.wording import tidy
from napari_msi.core.data.pixels.labels import Name, of_values
from napari_msi.core.tables.files import folded
from napari_msi.core.tables.frames import read_table

Typed: TypeAlias = float | str | None
Given: TypeAlias = (
    Mapping[str, Typed]
    | Mapping[Name, Typed]
    | Sequence[Typed]
    | np.ndarray
    | pd.Series
    | os.PathLike[str]
)

_AMOUNT = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?) ?([^\d\s.,+-].*)?")
_HEADING = re.compile(r"(?i)(?:amount|conc\w*\.?|quantity)s?(?:[ _]in)?[ _,/(\[]*(.*?)[)\]]?")
# Grams or mm² in each unit that an amount may be divided by.
_MASSES, _AREAS = {"g": 1, "mg": 1e-3, "kg": 1e3}, {"mm2": 1, "cm2": 100, "μm2": 1e-6}


@dataclass(frozen=True)
class Basis:
    """What is known for converting between amounts per pixel, per mm² and per gram."""

    unit: str  # of the standards
    pixel_area: float | None  # mm²
    grams_per_mm2: float | None

    @property
    def is_concentration(self) -> bool:
        """Whether the standards' amounts are per mass, area or volume, and not per spot."""
        return "/" in self.unit or re.fullmatch(r"[mµμunpf]?M|pp[mbt]|%", self.unit) is not None

    @property
    def offered(self) -> list[str]:
        return [per for per in ("mm2", "g") if self._factor(per) is not None]

    def converter(self, per: str | None) -> tuple[float, str]:
        """The factor from the curve's own unit, and the new unit."""
        if per is None:
            return 1.0, self.unit if self.is_concentration else f"{self.unit}/pixel"
        if (factor := self._factor(per)) is None:
            raise InputError(
                f"Standards in {self.unit} give no amount per {per!r}. Choose 'pixel' or 'mm2', "
                "which need the pixel size, or 'g', which needs the thickness and density too."
            )
        return factor, f"{self.unit.partition('/')[0]}/{per.replace('2', '²')}"

    def _factor(self, per: str) -> float | None:
        grams = self.grams_per_mm2
        areas = {"pixel": self.pixel_area, "mm2": 1.0, "g": grams and 1 / grams}
        own, size = "pixel", 1.0
        if self.is_concentration:
            below = _key(self.unit.partition("/")[2])
            own = "g" if below in _MASSES else "mm2" if below in _AREAS else ""
            size = (_MASSES | _AREAS).get(below, 1)
        wanted, known = areas.get(per), areas.get(own)
        return 1 / size if own == per else wanted / known / size if wanted and known else None


def read_amounts(
    given: Given, spots: Sequence[Name], optional: Sequence[Name], unit: str | None, where: str
) -> tuple[np.ndarray, str]:
    """Each spot's amount, and their one unit. Only an `optional` spot may have none."""
    units = {}
    if isinstance(given, str | os.PathLike):
        where, (given, stated) = os.fspath(given), _of_file(os.fspath(given))
        units = {_key(stated): stated} if stated else {}
    if isinstance(given, Mapping | pd.Series):
        keys = of_values(np.array([key for key, _ in given.items()], object))
        names = [str(keys.names[code]) if code >= 0 else "" for code in keys.codes]
        if twice := sorted({name for name in names if name and names.count(name) > 1}):
            raise InputError(f"{where}: {listed(twice)} has several amounts. Give each spot one.")
        typed = dict(zip(names, (value for _, value in given.items()), strict=True))
    elif isinstance(given, Sequence | np.ndarray) and len(given) == len(spots):
        typed = dict(zip(map(str, spots), given, strict=True))
    else:
        raise InputError(
            f"{where} has the {len(spots)} spots {listed(spots, 40)}. Give an amount for each, in "
            "this order or by name."
        )
    read = {str(name): _number(typed.get(str(name)), name, where) for name in spots}
    amounts = np.array([amount for amount, _ in read.values()])
    if lacking := [n for n in spots if np.isnan(read[str(n)][0]) and n not in optional]:
        raise InputError(
            f"{where}: the spot(s) {listed(lacking, 40)} have no amount. Give each one, with 0 for "
            "a blank, or leave them out."
        )
    if strange := [name for name in typed if name and name not in read]:
        warn(f"{where}: there is no spot {listed(strange)}, so that amount was not used.")
    own = {_key(one): one for amount, one in read.values() if one and amount}
    has_bare = any(amount > 0 and not one for amount, one in read.values())
    if unit or (has_bare and not units):  # a bare number is in the stated unit
        units[_key(unit or "pg")] = tidy(unit or "pg")
    if len(units := own | units) > 1:
        raise InputError(
            f"{where}: the amounts have mixed units, {listed(units.values())}. Write all in one."
        )
    return amounts, re.sub("^u(?=[gM]|mol)", "µ", next(iter(units.values()), "pg"))


def _key(unit: str) -> str:
    return re.sub(r"\bu", "μ", re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", unit)))


def _number(cell: object, spot: Name, where: str) -> tuple[float, str]:
    text = "" if pd.isna(np.asarray(cell, object)).all() else tidy(str(cell))
    if not text or folded(text).partition(" ")[0] == "blank":
        return 0.0 if text else np.nan, ""
    found = _AMOUNT.fullmatch(text)
    if found is None or re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):  # a thousand, or one?
        raise InputError(
            f"{where}: the amount of spot {spot!r} is {text!r}. Give a number of at least 0, as in "
            "1000 or 2.5."
        )
    return float(found[1].replace(",", ".")), found[2] or ""


def _of_file(path: str) -> tuple[pd.Series, str]:
    """The amounts by the names in the first other column, and any unit in their heading."""
    table = read_table(path, text_columns=[0])
    headed = {name: found[1] for name in table if (found := _HEADING.fullmatch(tidy(name)))}
    others = [name for name in table if name not in headed and folded(name) != "unit"]
    if len(headed) != 1 or not others:
        raise InputError(
            f"{path} has the columns {listed(table)}. Give it one column spot and one column "
            "amount."
        )
    ((column, unit),), cells = headed.items(), table[next(iter(headed))]
    for name in (name for name in table if folded(name) == "unit"):
        cells = (cells.astype(str) + " " + table[name].fillna("")).where(table[column].notna())
    names = next((name for name in others if folded(name) in ("spot", "name")), others[0])
    return cells.set_axis(table[names]), unit
