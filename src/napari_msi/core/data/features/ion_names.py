"""What goes with an m/z wherever it is shown: its mobility, and the name that `annotate` gave."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.spectra.peaks import nearest

if TYPE_CHECKING:
    from napari_msi.core.data.features.recipe import Recipe

_LONGEST = 28
LABEL, MOLECULE, CLASS = range(3)  # the places in a value of `Recipe.names`


def names_at(recipe: Recipe, mz: ArrayLike, part: int = LABEL) -> list[str]:
    """The putative name at each m/z, or "" where no named feature's window holds it."""
    mz = np.asarray(mz, float)
    own = nearest(recipe.mz, mz)
    is_inside = (recipe.low[own] <= mz) & (mz <= recipe.high[own])
    found = (recipe.names.get(value) for value in np.where(is_inside, recipe.mz[own], 0).tolist())
    return [name[part] if name else "" for name in found]


def named_charges(recipe: Recipe) -> np.ndarray:
    """Each feature's number of charges by the adduct in its name, or NaN."""
    found = np.full(len(recipe.mz), np.nan)
    for mz, name in recipe.names.items():
        adduct = name[LABEL].removeprefix(name[MOLECULE]).partition(",")[0]
        found[np.searchsorted(recipe.mz, mz)] = abs(Adduct.read(adduct.strip()).charge)
    return found


def mobilities_at(recipe: Recipe, mz: ArrayLike) -> np.ndarray:
    """The 1/K0 of the feature that has exactly each m/z. Any other m/z names no isomer: NaN."""
    mz = np.asarray(mz, float)
    if recipe.mobilities is None:
        return np.full(len(mz), np.nan)
    own = nearest(recipe.mz, mz)
    return np.where(recipe.mz[own] == mz, recipe.mobilities[own], np.nan)


def ion_labels(recipe: Recipe, mz: ArrayLike, between: str = " ") -> list[str]:
    """For figures: each m/z, its mobility, and its name cut short."""
    names = (n if len(n) <= _LONGEST else f"{n[: _LONGEST - 1]}…" for n in names_at(recipe, mz))
    mobilities = ("" if np.isnan(at) else f"1/K0 {at:.3f}" for at in mobilities_at(recipe, mz))
    each = zip((f"{at:.4f}" for at in np.asarray(mz)), mobilities, names, strict=True)
    return [between.join(filter(None, parts)) for parts in each]


def with_mobility(recipe: Recipe, table: pd.DataFrame) -> pd.DataFrame:
    """The table with a column `mobility` after its m/z values, if the features have one."""
    if recipe.mobility is None or "mobility" in table:
        return table
    return _beside_mz(table, "mobility", lambda mz: mobilities_at(recipe, mz))


def with_names(recipe: Recipe, table: pd.DataFrame) -> pd.DataFrame:
    """As `with_mobility`, and with a column `name` if any ions are named."""
    table = with_mobility(recipe, table)
    if not recipe.names or "name" in table or "formula" in table:
        return table
    return _beside_mz(table, "name", lambda mz: names_at(recipe, mz))


def _beside_mz(
    table: pd.DataFrame, title: str, values_at: Callable[[np.ndarray], np.ndarray | list[str]]
) -> pd.DataFrame:
    column = next((name for name in ("mz", "signal") if name in table), None)
    mz = table[column] if column else table.index if table.index.name == "mz" else None
    if mz is None or mz.dtype.kind != "f":
        return table
    table = table.copy(deep=False)
    before = "mobility" if "mobility" in table else column
    table.insert(list(table).index(before) + 1 if before else 0, title, values_at(mz.to_numpy()))
    return table


def by_class(recipe: Recipe, mz: ArrayLike, change: ArrayLike) -> pd.DataFrame:
    """For each class, how many molecules it has, how many rise and fall, and the median change."""
    parts = {"class": names_at(recipe, mz, CLASS), "molecule": names_at(recipe, mz, MOLECULE)}
    ions = pd.DataFrame(parts | {"change": np.asarray(change, float)})
    each = ions[ions["class"] != ""].groupby(["class", "molecule"])["change"].median()
    counted = {"molecules": each.notna(), "higher": each > 0, "lower": each < 0}
    table = pd.DataFrame(counted).groupby("class").sum()
    table["change"] = each.groupby("class").median()
    return table.sort_values("change", ascending=False).reset_index()


def classes_by_group(recipe: Recipe, markers: pd.DataFrame) -> pd.DataFrame:
    """`by_class` of log2 fold changes, for each region of a table of all markers."""
    # An ion that is absent on one side counts as a change of a thousandfold.
    change = np.log2(markers["fold_change"].clip(2**-10, 2**10))
    groups = markers.groupby("cluster").groups if "cluster" in markers else {0: markers.index}
    tables = {n: by_class(recipe, markers["mz"][rows], change[rows]) for n, rows in groups.items()}
    table = pd.concat(tables, names=["cluster"]).rename(columns={"change": "log2_fold_change"})
    return table.reset_index(0, drop="cluster" not in markers).reset_index(drop=True)
