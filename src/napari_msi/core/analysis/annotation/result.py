"""What `annotate` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from napari_msi.core.analysis.annotation.calibration import MassScale
from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.chemistry.patterns import pattern
from napari_msi.core.data.features import ion_names
from napari_msi.core.data.features.features import (
    Features,
    layout_of,
    name_of,
    origin_of,
    raw_rows,
    recipe_of,
    subset_of,
)
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.spectra.isotopes import nearest_isotopes
from napari_msi.core.spectra.peaks import nearest

if TYPE_CHECKING:
    from napari_msi.core.analysis.annotation.sets import Ranking
    from napari_msi.core.analysis.regions.result import Regions
    from napari_msi.core.tables.molecule_sets import Sets

_SAMPLE_PIXELS = 2000


@dataclass(frozen=True)
class Search:
    """What the search for names found besides them. The provenance shows and stores the same."""

    scale: MassScale
    resolving_power: float
    obstacle: str  # why no ion was named, if none could be
    unread: Sequence[str]  # rows of the list
    lacks_isotopes: bool
    advice: Sequence[str]  # on the polarity and the adducts

    @classmethod
    def of(cls, made: Provenance) -> Search:
        facts = {
            key: made[key] for key in ("resolving_power", "obstacle", "unread", "lacks_isotopes")
        }
        return cls(MassScale(**made["mass_scale"]), **facts, advice=made.get("doubts", ()))


@dataclass(frozen=True, eq=False, repr=False)
class Annotation:
    """Putative names for ions: each is a formula and an adduct, not a structure. From `annotate`.

    Attributes
    ----------
    table
        A row per accepted ion: mz, the neutral formula, adduct, name, ppm, score, q, class, and the
        other `isomers` in the list. `ppm` is the error that is left after any correction, and
        `score` the probability that formula and adduct are right.
    candidates
        Every match, by mz and with the best first: the same columns, `rank` and `accepted`.
    isotopes
        A row per feature that is an isotope of an accepted ion: mz and isotope_of.
    provenance
        Also the `mass_scale` that was found, and the rows of a list that were `unread`.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> mz = [255.2330, 281.2486, 283.2643, 303.2330]
    >>> section = msi.from_table([[5, 4, 3, 2], [6, 3, 4, 1]], mz=mz, x=[0, 1], y=[0, 0])
    >>> msi.annotate(msi.extract_features(section), polarity="negative").image("FA").shape
    (1, 2)
    """

    table: pd.DataFrame
    candidates: pd.DataFrame
    isotopes: pd.DataFrame
    features: Features
    provenance: Provenance
    _synonyms: pd.DataFrame | None = None  # the list's names and identifiers of the named formulas
    _search: Search = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_search", Search.of(self.provenance))

    def __repr__(self) -> str:
        return f"<Annotation of {name_of(self.features)}: {len(self.table):,} ions>"

    @property
    def molecules(self) -> pd.DataFrame:
        """A row per formula: its name, class, adducts, number of features and lowest q."""
        n_isotopes = self.table["mz"].map(self.isotopes["isotope_of"].value_counts()).fillna(0)
        ions = self.table.assign(features=1 + n_isotopes.astype(int)).sort_values("q")
        how = {
            "name": "first",
            "class": "first",
            "adduct": lambda adducts: ", ".join(adducts.unique()),
            "features": "sum",
            "q": "min",
        }
        table = ions.groupby("formula", sort=False, as_index=False).agg(how)
        return table.rename(columns={"adduct": "adducts"})

    def summary(self) -> str:
        """What was named, any correction of the masses, and what limits the names.

        Returns
        -------
        str
            A few sentences.
        """
        search, scale = self._search, self._search.scale
        if search.obstacle:
            return " ".join(["No ion was named.", search.obstacle, *search.advice])
        correction = "The masses needed no correction."
        if scale.offset or scale.slope:
            correction = (
                f"The masses were corrected for an error of {scale.offset:+z.1f} ppm at m/z "
                f"{scale.centre:.0f}, which changes by {scale.slope:+.2f} ppm per 100."
            )
        text = (
            f"{len(self.table):,} of {len(self.features.mz):,} features got a putative name, at a "
            f"false discovery rate of {100 * self.provenance['parameters']['fdr']:g} %. "
            f"{correction} Matches scatter by {scale.scatter:.1f} ppm."
        )
        if search.lacks_isotopes:
            text += " Most isotopes are absent from these features, so their absence was ignored."
        if search.unread:
            text += f" {len(search.unread):,} row(s) of the list were unreadable."
        return " ".join([text, *search.advice])

    def image(self, name: str, section: str | None = None) -> np.ndarray:
        """The sum of a molecule's adducts and isotopes, or of all molecules of a class.

        Parameters
        ----------
        name
            A name, a formula or a class from `table`.
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            NaN outside the analysed pixels.
        """
        rows = self.table[["name", "formula", "class"]].eq(name).any(axis=1)
        if not rows.any():
            raise InputError(f"No ion is named {name!r}. Choose from {listed(self.table['name'])}.")
        return layout_of(self.features).image(summed(self, self.table["mz"][rows]), section)

    def fold(self, ranked: pd.DataFrame) -> pd.DataFrame:
        """Fold the adducts and isotopes of each molecule into its first row of a table.

        Isomers that ion mobility tells apart keep a row each.

        Parameters
        ----------
        ranked
            A table with a column mz, such as markers or top ions. If its first column is another,
            such as the region, each of that column's values is folded apart.

        Returns
        -------
        pandas.DataFrame
            The remaining rows, with the `molecule` and the number of `ions` that each stands for.
        """
        if "mz" not in ranked:
            raise InputError("The table has no column mz. Give markers or top ions.")
        molecule = pd.Series(
            ion_names.names_at(named_recipe(self), ranked["mz"], ion_names.MOLECULE)
        )
        keys = pd.DataFrame({"own": molecule.where(molecule != "", molecule.index.astype(str))})
        keys["isomer"] = ranked["mz"].map(self._isomers()).to_numpy()
        if ranked.columns[0] != "mz":
            keys["group"] = ranked.iloc[:, 0].to_numpy()
        counts = keys.groupby(list(keys), dropna=False)["own"].transform("size").to_numpy()
        table = ranked.assign(molecule=molecule.to_numpy(), ions=counts)
        return table[~keys.duplicated().to_numpy()].reset_index(drop=True)

    def _isomers(self) -> pd.Series:
        """By m/z, the ion that it belongs to, for ions that only their mobility tells apart."""
        own = self.table["mz"][self.table.duplicated(["formula", "adduct"], keep=False)]
        own = own if "mobility" in self.table else own[:0]
        isotopes = self.isotopes.set_index("mz")["isotope_of"]
        return pd.concat([own.set_axis(own), isotopes[isotopes.isin(own)]])

    def by_class(self, change: Regions | pd.DataFrame | pd.Series) -> pd.DataFrame:
        """Which classes of molecules are higher and lower in regions, an area or a contrast.

        Parameters
        ----------
        change
            Regions, the table of `compare_areas`, or a value for each m/z, such as a contrast.

        Returns
        -------
        pandas.DataFrame
            A row per class, or per region and class: the number of molecules, how many of them are
            higher and lower, and their median change.
        """
        change = change.markers(None) if hasattr(change, "markers") else change
        if isinstance(change, pd.Series) and change.index.dtype.kind == "f":
            return ion_names.by_class(named_recipe(self), change.index, change)
        if isinstance(change, pd.DataFrame) and {"mz", "fold_change"} <= set(change):
            return ion_names.classes_by_group(named_recipe(self), change)
        raise InputError("Give regions, the table of compare_areas, or a Series indexed by m/z.")

    def by_set(self, ranking: Ranking, sets: Sets | None = None) -> pd.DataFrame:
        """Test whether the molecules of each set lie higher or lower in a ranking than the rest.

        The rest are all measured ions, named or not. A molecule counts once, by its strongest ion.

        Parameters
        ----------
        ranking
            Regions, sources, a comparison of groups, biomarkers, a table of all markers such as
            that of `compare_areas`, or a value for each m/z.
        sets
            A GMT file, a table with the columns set and molecule or its file, or a mapping. Members
            are names, formulas or identifiers. By default, the classes and our pathways.

        Returns
        -------
        pandas.DataFrame
            A row per set with three molecules or more, the best first: set, molecules, enrichment
            (from −1, all at the bottom, to 1), p and q. With several regions or contrasts, the
            first column is the ranking. `export_image` and `write_report` draw it as a dot plot.
        """
        from napari_msi.core.analysis.annotation.sets import molecules_of, tested_sets

        synonyms = self._synonyms
        if synonyms is None:  # an earlier results file has only the first isomers
            synonyms = self.table.assign(name=self.table["isomers"].str.split(" | ", regex=False))
            synonyms = synonyms[["formula", "name"]].explode("name")
        molecules = molecules_of(self.features, self.table, self.isotopes["mz"])
        return tested_sets(self.features, molecules, synonyms, ranking, sets)


def search_of(found: Annotation) -> Search:
    return found._search


def summed(found: Annotation, mz: pd.Series) -> np.ndarray:
    """In each pixel, these ions and their isotopes."""
    isotopes = found.isotopes["mz"][found.isotopes["isotope_of"].isin(mz)]
    columns, table = nearest(found.features.mz, np.r_[mz, isotopes]), found.features.intensities
    return np.concatenate(
        [table[rows][:, columns].sum(axis=1) for rows in row_chunks(*table.shape)]
    )


def isotope_pattern(found: Annotation, formula: str, adduct: str, mz: float) -> pd.DataFrame:
    """The expected peaks beside the features at their places, both as shares of the first."""
    features, ion = found.features, Adduct.read(adduct)
    width = mz / found._search.resolving_power
    places, shares = pattern(ion.ion(formula) or {}, ion.charge, width)
    first = np.abs(places - mz).argmin()
    places, shares = places * mz / places[first], shares / shares[first]
    own = nearest(features.mz, np.full(len(places), mz))
    columns = nearest_isotopes(features.mz, places, recipe_of(features).mobilities, own)
    slack = max(width / 2, 3e-6 * mz * found._search.scale.scatter)
    is_seen = np.abs(features.mz[columns] - places) <= slack
    sample = raw_sample(features)[:, columns]
    bright = sample[sample[:, first] >= np.quantile(sample[:, first], 0.9)].sum(axis=0)
    measured = is_seen * bright / max(bright[first], 1e-30)
    table = {"place": places, "expected": shares, "measured": measured}
    table["mz"] = np.where(is_seen, features.mz[columns], np.nan)
    return pd.DataFrame(table)[shares > 0.01].reset_index(drop=True)


def named_recipe(found: Annotation) -> Recipe:
    """The features' recipe with this result's names, whatever was annotated since."""
    rows = found.table[["mz", "name", "adduct", "class", "formula"]].to_numpy().tolist()
    names = {mz: (f"{name} {adduct}", name, *rest) for mz, name, adduct, *rest in rows}
    for mz, parent in found.isotopes.to_numpy().tolist():
        names[mz] = f"{names[parent][0]}, M{mz - parent:+.0f}", *names[parent][1:]
    return replace(recipe_of(found.features), names=names)


def raw_sample(features: Features) -> np.ndarray:
    """Some pixels as they were measured, since a batch correction changes the isotopes' ratios."""
    rows = spread_sample(len(features), _SAMPLE_PIXELS)
    if origin_of(features).batches is None:
        return raw_rows(features)[rows]
    return raw_rows(uncorrected(subset_of(features, np.isin(np.arange(len(features)), rows))))[:]
