"""Whether the molecules of a set lie higher or lower in a ranking than the other measured ions."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from napari_msi.core.analysis.annotation.lookup import name_key
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.wording import column_title
from napari_msi.core.chemistry import formulas
from napari_msi.core.chemistry.molecules import MATRIX, own_molecules
from napari_msi.core.chemistry.pathways import PATHWAYS
from napari_msi.core.data.features.features import Features, isotope_parents, name_of, recipe_of
from napari_msi.core.spectra.peaks import nearest
from napari_msi.core.tables.molecule_sets import Sets, read_sets

if TYPE_CHECKING:
    from napari_msi.core.analysis.kinds import Result

Ranking: TypeAlias = "Result | pd.DataFrame | pd.Series"

LEAST_MOLECULES = 3
_VALUES = ("log2_fold_change", "fold_change", "estimate", "loading", "weight", "correlation", "auc")
_PARTS = ("cluster", "source", "within", "contrast", "term", "class")


def molecules_of(features: Features, named: pd.DataFrame, isotopes: pd.Series) -> pd.DataFrame:
    """A row per molecule or unnamed ion: the mz of its strongest ion, and its formula and class.

    That choice does not depend on the ranking, so many adducts give a molecule no advantage.
    """
    ions = pd.DataFrame({"mz": features.mz}).merge(
        named[["mz", "formula", "name", "class"]], how="left"
    )
    ions["mean"] = features.intensities[spread_sample(len(features), 2000)].mean(axis=0)
    is_isotope = ions["mz"].isin(isotopes) | ~np.isnan(isotope_parents(features))
    ions = ions[ions["formula"].notna() | ~is_isotope].sort_values("mean", ascending=False)
    return ions[ions["formula"].isna() | ~ions.duplicated(["formula", "name"])].reset_index(
        drop=True
    )


def tested_sets(
    features: Features,
    molecules: pd.DataFrame,
    synonyms: pd.DataFrame,
    ranking: Ranking,
    sets: Sets | None,
) -> pd.DataFrame:
    members = _members(molecules, synonyms, sets)
    tables = {}
    for title, values in _rankings(ranking).items():
        own = _at(features, values).reindex(molecules["mz"]).to_numpy()
        tables[title] = _rank_sum_tests(own, members)
    table = pd.concat(tables, names=["ranking"]).reset_index()
    if table.empty:
        warn(
            f"No set has {LEAST_MOLECULES} molecules that were named and ranked in "
            f"{name_of(features)}, so none was tested. Give all ions, as in markers(None), and "
            "check that the sets use the names, formulas or identifiers of your list."
        )
    table["q"] = stats.false_discovery_control(table["p"]) if len(table) else table["p"]
    table = table.sort_values("p", kind="stable").reset_index(drop=True)
    return table if len(tables) > 1 else table.drop(columns="ranking")


def _members(
    molecules: pd.DataFrame, synonyms: pd.DataFrame, sets: Sets | None
) -> dict[str, set[int]]:
    """Each set's rows of `molecules`. A molecule is in it if any of its isomers is."""
    named, found = molecules.dropna(subset="formula"), dict[str, set[int]]()
    by_formula = named.groupby("formula").groups
    formula_of: dict[str, set[str]] = {}
    ours = own_molecules()
    known = pd.concat([named, synonyms, ours[ours["formula"].isin(by_formula)]])
    for column in ("name", "id"):
        for name, formula in known[[column, "formula"]].dropna().to_numpy().tolist():
            formula_of.setdefault(_key(name), set()).add(formula)
    if sets is None:
        classes = named[~named["class"].isin(["", MATRIX])].groupby("class").groups
        found |= {str(name): set(rows) for name, rows in classes.items()}
        sets = {name: re.split("[;\n]", text) for name, text in PATHWAYS.items()}
    for name, members in read_sets(sets).items():
        own = {
            formula for one in members for formula in formula_of.get(_key(one), [_as_formula(one)])
        }
        found[name] = {row for formula in own for row in by_formula.get(formula, ())}
    return found


def _key(name: str) -> str:
    """HMDB's older identifiers have fewer zeros."""
    return re.sub(r"^hmdb0*", "hmdb", name_key(name))


def _as_formula(text: str) -> str:
    with contextlib.suppress(formulas.NoFormula):
        return formulas.hill(formulas.neutral_atoms(text))
    return ""


def _rankings(given: Ranking) -> Mapping[str, pd.Series]:
    """Values by m/z, under the title of each region, contrast or source."""
    from napari_msi import core as msi

    if isinstance(given, msi.Regions):
        table = given.markers(None)
        given = table.assign(cluster=table["cluster"].map(given.names))
    elif isinstance(given, msi.Sources):
        spectra = enumerate(given.spectra, 1)
        return {f"source {n}": pd.Series(row, given.features.mz) for n, row in spectra}
    elif isinstance(given, msi.Comparison):
        given = given.table
    elif isinstance(given, msi.Biomarkers):
        given = given.signals.rename(columns={"signal": "mz"})
    if isinstance(given, pd.Series) and given.index.dtype.kind == "f":
        return {"": given}
    if not isinstance(given, pd.DataFrame) or "mz" not in given or not set(_VALUES) & set(given):
        raise InputError(
            "That is no ranking of ions. Give regions, sources, a comparison, a Series indexed by "
            f"m/z, or a table with the column mz and one of {listed(_VALUES)}."
        )
    values = given.set_index("mz")[next(name for name in _VALUES if name in given)]
    parts = [name for name in _PARTS if name in given and given[name].nunique() > 1]
    if not parts:
        return {"": values}
    words = [
        given[n].map(lambda v, n=n: v if isinstance(v, str) else f"{column_title(n)} {v}")
        for n in parts
    ]
    titles = pd.concat(words, axis=1).agg(", ".join, axis=1).to_numpy()
    return dict(iter(values.groupby(titles, sort=False)))


def _at(features: Features, values: pd.Series) -> pd.Series:
    """By the features' own m/z, since a table from a file may have rounded them."""
    mz, recipe = values.index.to_numpy(float), recipe_of(features)
    column = nearest(features.mz, mz)
    is_inside = (recipe.low[column] <= mz) & (mz <= recipe.high[column])
    if not is_inside.any():
        raise InputError(
            f"The ranking has no ion of {name_of(features)}. Give one of these features."
        )
    found = pd.Series(values.to_numpy(float)[is_inside], features.mz[column[is_inside]])
    return found[~found.index.duplicated()]


def _rank_sum_tests(values: np.ndarray, members: Mapping[str, set[int]]) -> pd.DataFrame:
    """Wilcoxon's, of each set against all other rows that have a value."""
    is_known = ~np.isnan(values)
    ranks, total = np.zeros(len(values)), int(is_known.sum())
    ranks[is_known] = stats.rankdata(values[is_known]) - (total + 1) / 2
    rows = {name: [row for row in own if is_known[row]] for name, own in members.items()}
    rows = {name: own for name, own in rows.items() if LEAST_MOLECULES <= len(own) < total}
    n, sums = (
        np.array([what(own) for own in rows.values()], float)
        for what in (len, lambda own: ranks[own].sum())
    )
    deviation = np.sqrt(n * (total - n) * (ranks @ ranks) / max(total * (total - 1), 1))
    p = 2 * stats.norm.sf((np.abs(sums) - 0.5) / np.maximum(deviation, 1e-9))
    columns = {
        "molecules": n.astype(int),
        "enrichment": 2 * sums / (n * (total - n)),
        "p": p.clip(max=1),
    }
    return pd.DataFrame(columns, pd.Index(list(rows), object, name="set"))
