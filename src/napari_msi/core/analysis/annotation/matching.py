"""From a list of molecules and a sample of pixels to every match, with its probability."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from napari_msi.core.analysis.annotation import calibration, cross_sections, envelopes, posterior
from napari_msi.core.analysis.annotation.partners import adduct_likelihoods
from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.chemistry.formulas import hill, mass_of
from napari_msi.core.chemistry.patterns import isotope_ratios, pattern
from napari_msi.core.spectra.isotopes import move_together, nearest_isotopes
from napari_msi.core.spectra.mobility import ccs

_MOST_SCATTERS = 6  # a match further off than this has no chance worth listing
# What turns a formula into a close other: CH4 for O (once and twice), CH2 for N, NH2 for O, C4 for
# O3, K for NaO, OH8 for C2, and H12 for C.
_SWAPS = 0.036385, 0.072771, 0.012576, 0.023810, 0.015256, 0.020978, 0.057515, 0.093900
_DECOY_SHIFTS = *_SWAPS, *(-shift for shift in _SWAPS)
_OVER_PATTERN, _ALIKE = 1.5, 0.5  # the most height and least correlation of a predicted isotope
_LIGHTER = 0.1  # of the main peak, in lighter isotopes
_ISOTOPE_AND_ION = 0.01  # the chance that what looks like an isotope is an ion of its own


@dataclass(frozen=True)
class Measured:
    """What the names are judged by."""

    mz: np.ndarray
    sample: np.ndarray  # raw pixels × features
    power: float  # the resolving power
    mobility: np.ndarray | None

    def envelopes(self, slack: np.ndarray) -> envelopes.Envelopes:
        return envelopes.measure(self.mz, self.sample, slack, self.mz / self.power, self.mobility)

    @cached_property
    def is_first(self) -> np.ndarray:
        """Isotopes would line up with the list too, one double bond or a nitrogen away."""
        return self.envelopes(4e-6 * self.mz).parent < 0

    @cached_property
    def crowding(self) -> sparse.csr_array:
        return posterior.neighbourhoods(self.mz)

    @cached_property
    def unit_images(self) -> np.ndarray:
        totals = np.maximum(self.sample.sum(axis=1, keepdims=True), 1e-30)
        return envelopes.unit_images(self.sample / totals)


def listed_ions(molecules: pd.DataFrame, adducts: Sequence[Adduct], mz: np.ndarray) -> pd.DataFrame:
    """A row per formula, family, adduct and cross section within the measured range, by m/z."""
    parts, has_ccs = [], molecules["ccs"].notna().any()
    distinct = molecules if has_ccs else molecules.drop_duplicates(["formula", "family", "is_ion"])
    bare = Adduct.read("[M]+" if adducts[0].charge > 0 else "[M]-")
    for adduct in [*adducts, *([] if any(one.is_bare for one in adducts) else [bare])]:
        own = distinct[distinct["is_ion"] == 0]
        if adduct.is_bare:
            own = (
                _as_listed(distinct, adduct)
                if adduct in adducts
                else distinct[distinct["is_ion"] > 0]
            )
        own = own.assign(adduct=adduct.name, exact=adduct.mz(own["mass"].to_numpy()))
        own = own[own["exact"].between(mz[0] - 0.1, mz[-1] + 0.1)]
        if has_ccs:
            own = own.assign(ccs=own["ccs"].where(own["ccs_adduct"].isin(["", adduct.name])))
            is_known = own.groupby(["formula", "name"])["ccs"].transform("count") > 0
            own = own[own["ccs"].notna() | ~is_known].drop_duplicates(["formula", "family", "ccs"])
        is_faint = own["seen_in"] == "-+"[adduct.charge < 0]
        parts.append(own.assign(rarity=own["rarity"] + 2 * is_faint))
    return pd.concat(parts).sort_values("exact", kind="stable").reset_index(drop=True)


def _as_listed(molecules: pd.DataFrame, bare: Adduct) -> pd.DataFrame:
    """[M]+ of a permanent cation is that cation, so it gets its protons back."""
    is_charged = molecules["charge"] == bare.charge
    formulas = molecules["formula"].copy()
    protons = Adduct("", Counter(H=bare.charge), 1)
    formulas[is_charged] = [hill(protons.ion(one) or {}) for one in formulas[is_charged]]
    return molecules.assign(
        formula=formulas, mass=molecules["mass"] + is_charged * mass_of(protons.change)
    )


class Matches:
    """`pairs` has every match: its feature, ppm and score, and the columns of its ion."""

    def __init__(self, measured: Measured, ions: pd.DataFrame) -> None:
        mz, is_first = measured.mz, measured.is_first
        self.measured, self.ions, self._exact = measured, ions, ions["exact"].to_numpy()
        self._usual = posterior.RARE ** ions["rarity"].to_numpy()
        feature, ion, ppm = _within(mz[is_first], self._exact, calibration.REACH_PPM)
        self.scale = scale = calibration.find_scale(mz[is_first], feature, ppm, self._usual[ion])
        slack = np.maximum(3e-6 * scale.scatter * mz, 0.001)
        self.isotopes = isotopes = measured.envelopes(slack)
        self.share_missing = missing = isotopes.share_missing(mz)
        self._corrected = mz / (1 + 1e-6 * scale.error(mz))
        self._removed = isotopes.likelihoods_if_removed()
        self._of_unknown = (1 - missing) * isotopes.likelihoods_of_unknowns(
            mz
        ) + missing * self._removed
        self._is_own = np.where(isotopes.parent < 0, 1, _ISOTOPE_AND_ION) * measured.sample.any(
            axis=0
        )
        self._kind, names = pd.factorize(ions["adduct"])
        self._adducts = [Adduct.read(name) for name in names]
        self._partners, self._ccs_scale = np.ones((len(mz), len(names))), 1.0
        pairs = self._weighed()
        if len(pairs) and (len(names) > 1 or ions["ccs"].notna().any()):
            # Now it is known how common each adduct is, and how the cross sections are calibrated.
            shares = np.bincount(self._kind[pairs["ion"]], pairs["score"], len(names)) + 1
            each = adduct_likelihoods(
                self._corrected, measured.unit_images, 1.4 * slack, self._adducts
            )
            self._partners = each / (each @ shares / shares.sum())[:, None]
            ratios = self._ccs_ratios(pairs["feature"].to_numpy(), pairs["ion"].to_numpy())
            self._ccs_scale = cross_sections.scale_of(pairs.assign(ratio=ratios))
            pairs = self._weighed()
        ratios = self._ccs_ratios(pairs["feature"].to_numpy(), pairs["ion"].to_numpy())
        self.pairs = pairs.join(ions, on="ion").assign(has_ccs=~np.isnan(ratios))

    def best(self) -> np.ndarray:
        """The score of each feature's likeliest formula and adduct."""
        each = (
            self.pairs.groupby(["feature", "formula", "adduct"])["score"]
            .sum()
            .groupby("feature")
            .max()
        )
        return each.reindex(range(len(self.measured.mz)), fill_value=0).to_numpy(float)

    def isotopes_of(self, named: pd.DataFrame) -> pd.DataFrame:
        """The features that are isotopes of these ions: mz and isotope_of.

        To those that any organic ion may have, it adds what each formula's own pattern has.
        """
        measured, mz = self.measured, self.measured.mz
        parent = np.where(self.isotopes.parent >= 0, mz[self.isotopes.parent], np.nan)
        means, unit = measured.sample.mean(axis=0), envelopes.unit_images(measured.sample)
        for at, formula, name in named[["mz", "formula", "adduct"]].to_numpy().tolist():
            adduct, own = Adduct.read(name), int(np.searchsorted(mz, at))
            places, shares = pattern(adduct.ion(formula) or {}, adduct.charge, at / measured.power)
            main = np.abs(places - at).argmin()
            places, heights = places * at / places[main], means[own] * shares / shares[main]
            seen = nearest_isotopes(mz, places, measured.mobility, np.full(len(places), own))
            fits = np.abs(mz[seen] - places) <= max(3e-6 * self.scale.scatter * at, 0.001)
            fits &= (means[seen] < _OVER_PATTERN * heights) & (unit[seen] @ unit[own] > _ALIKE)
            parent[seen[fits & ~np.isin(parent[seen], named["mz"])]] = at
        is_isotope = np.isin(parent, named["mz"]) & ~np.isin(mz, named["mz"])
        return pd.DataFrame({"mz": mz[is_isotope], "isotope_of": parent[is_isotope]})

    def log_likelihood(self) -> float:
        """Of the features under the list as it is, so that two searches of them can be compared."""
        mz, pairs = self.measured.mz, self.pairs
        unknown = self.measured.crowding @ self._is_own + posterior.floor_of(mz)
        odds = np.bincount(pairs["feature"], self._usual[pairs["ion"]] * pairs["evidence"], len(mz))
        odds = odds * self._is_own / unknown
        rates = np.geomspace(1e-4, 1, 40)
        return float(max(np.log1p(rate * odds).sum() - rate * self._usual.sum() for rate in rates))

    def among_decoys(self) -> np.ndarray:
        """The score of each of `pairs`, once the list's shifted copies compete with it."""
        decoys = (
            self._pairs(self._corrected - shift).assign(decoy=n)
            for n, shift in enumerate(_DECOY_SHIFTS, 1)
        )
        pairs = pd.concat(
            [self.pairs[["feature", "ion", "evidence", "isomer"]].assign(decoy=0), *decoys]
        )
        return self._scores(pairs)[: len(self.pairs)]

    def _scores(self, pairs: pd.DataFrame) -> np.ndarray:
        mz, crowding = self.measured.mz, self.measured.crowding
        return posterior.probabilities(mz, crowding, self._is_own, self.ions, pairs)

    def _weighed(self) -> pd.DataFrame:
        pairs, mobility = self._pairs(self._corrected).assign(decoy=0), self.measured.mobility
        ion = pairs["ion"].to_numpy()
        pairs["isomer"] = ion if mobility is None else _isomers(ion, mobility[pairs["feature"]])
        return pairs.assign(score=self._scores(pairs))

    def _pairs(self, places: np.ndarray) -> pd.DataFrame:
        """Each ion near each place, and its `evidence`: a density per ppm over an unlisted one."""
        scale, isotopes, missing = self.scale, self.isotopes, self.share_missing
        pull = 1e6 * isotopes.pull / self.measured.mz
        reach = (_MOST_SCATTERS * scale.scatter + np.abs(pull)) * scale.beats_chance
        feature, ion, ppm = _within(places, self._exact, reach)
        near, at = np.unique(ion, return_inverse=True)
        each = map(
            isotope_ratios, *(self.ions[name].to_numpy()[near] for name in ("formula", "adduct"))
        )
        expected = np.array([one or (np.nan,) * 3 for one in each]).reshape(-1, 3)[at]
        feature, ion, ppm, expected = (
            one[~np.isnan(expected[:, 0])] for one in (feature, ion, ppm, expected)
        )
        # An ion lacks its isotopes as often as the table's ions do. One that is real seldom does so
        # unless they were removed, whereas artefacts have none in any table.
        lost = missing if missing > 0.5 else missing**2
        of_known = (1 - lost) * isotopes.likelihoods(
            feature, expected[:, :2]
        ) + lost * self._removed[feature]
        fit = np.where(self._charges(ion) == 1, of_known / self._of_unknown[feature], 1)
        # An ion of selenium or platinum has lighter isotopes, so it looks like one itself.
        fit /= np.where(
            (expected[:, 2] > _LIGHTER) & (isotopes.parent[feature] >= 0), _ISOTOPE_AND_ION, 1
        )
        if_merged = calibration.density(
            ppm - pull[feature], np.hypot(scale.scatter, pull[feature] / 3)
        )
        evidence = fit * (calibration.density(ppm, scale.scatter) + if_merged) / 2
        evidence *= self._partners[feature, self._kind[ion]]
        evidence *= cross_sections.evidence(self._ccs_ratios(feature, ion) / self._ccs_scale)
        return pd.DataFrame({"feature": feature, "ion": ion, "ppm": ppm, "evidence": evidence})

    def _charges(self, ion: np.ndarray) -> np.ndarray:
        return np.array([abs(one.charge) for one in self._adducts], int)[self._kind[ion]]

    def _ccs_ratios(self, feature: np.ndarray, ion: np.ndarray) -> np.ndarray:
        """The measured cross section over the listed one; NaN without either."""
        if (mobility := self.measured.mobility) is None:
            return np.full(len(ion), np.nan)
        own = ccs.cross_section(self.measured.mz[feature], mobility[feature], self._charges(ion))
        return own / self.ions["ccs"].to_numpy()[ion]


def _isomers(ion: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """A number for each match, which those of one listed ion share if they move together."""
    order = np.lexsort((mobility, ion))
    is_new = np.diff(ion[order], prepend=-1) > 0
    is_new[1:] |= ~move_together(mobility[order][1:], mobility[order][:-1])
    return np.cumsum(is_new)[np.argsort(order)]


def _within(
    mz: np.ndarray, exact: np.ndarray, reach: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every pair of a feature and an ion at most `reach` ppm apart, and that distance."""
    first, last = (np.searchsorted(exact, mz / (1 + side * 1e-6 * reach)) for side in (1, -1))
    feature = np.repeat(np.arange(len(mz)), last - first)
    ion = np.arange(len(feature)) + (last - np.cumsum(last - first))[feature]
    return feature, ion, 1e6 * (mz[feature] / exact[ion] - 1)


def least_resolving_power(mz: np.ndarray, mobility: np.ndarray | None) -> float:
    """A lower bound for centroids, since resolved peaks lie at least one peak width apart."""
    gaps = np.diff(mz) / mz[1:]
    if mobility is not None:  # unless it is their mobility that parts them
        gaps = gaps[move_together(mobility[1:], mobility[:-1])]
    close = gaps[gaps < 1e-4]
    return float(1 / np.quantile(close, 0.05)) if len(close) >= 10 else 1e5
