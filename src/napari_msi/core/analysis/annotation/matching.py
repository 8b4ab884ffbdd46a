"""From a list of molecules and a sample of pixels to every match, with its probability."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_msi.core.analysis.annotation import calibration, envelopes, posterior
from napari_msi.core.analysis.annotation.calibration import MassScale
from napari_msi.core.analysis.annotation.partners import adduct_likelihoods
from napari_msi.core.base.progress import Progress
from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.chemistry.formulas import atoms_of, mass_of
from napari_msi.core.chemistry.patterns import pattern
from napari_msi.core.spectra.isotopes import move_together

_MOST_SCATTERS = 6  # a match further off than this has no chance worth listing
_ISOTOPE_AND_ION = 0.01  # the chance that what looks like an isotope is an ion of its own


@dataclass(frozen=True)
class Matches:
    pairs: pd.DataFrame  # feature, ppm, score, and the ion's columns
    scale: MassScale
    isotopes: envelopes.Envelopes
    share_missing: float
    resolving_power: float


def listed_ions(molecules: pd.DataFrame, adducts: Sequence[Adduct], mz: np.ndarray) -> pd.DataFrame:
    """A row per formula, family and adduct within the measured range, by m/z."""
    distinct = molecules.drop_duplicates(["formula", "family"])
    masses = {formula: mass_of(atoms_of(formula)) for formula in distinct["formula"].unique()}
    neutral, parts = distinct["formula"].map(masses).to_numpy(), []
    for adduct in adducts:
        is_faint = ~distinct["seen_in"].str.contains("+-"[adduct.charge < 0], regex=False)
        own = {"adduct": adduct.name, "exact": adduct.mz(neutral)}
        parts.append(distinct.assign(**own, rarity=distinct["rarity"] + 2 * is_faint))
    ions = pd.concat(parts).sort_values("exact", kind="stable")
    return ions[ions["exact"].between(mz[0] - 0.1, mz[-1] + 0.1)].reset_index(drop=True)


def match(
    mz: np.ndarray,
    sample: np.ndarray,
    ions: pd.DataFrame,
    adducts: Sequence[Adduct],
    resolving_power: float | None,
    progress: Progress,
    mobility: np.ndarray | None = None,
) -> Matches:
    progress(0, "Matching masses")
    exact, usual = ions["exact"].to_numpy(), posterior.RARE ** ions["rarity"].to_numpy()
    power = resolving_power or _least_resolving_power(mz, mobility)
    # Isotopes would line up with the list too, one double bond or a nitrogen away.
    is_first = envelopes.measure(mz, sample, 4e-6 * mz, mz / power, mobility).parent < 0
    feature, ion, ppm = _within(mz[is_first], exact, calibration.REACH_PPM)
    scale = calibration.find_scale(mz[is_first], feature, ppm, usual[ion])
    progress(0.4, "Comparing isotopes")
    slack = np.maximum(3e-6 * scale.scatter * mz, 0.001)
    isotopes = envelopes.measure(mz, sample, slack, mz / power, mobility)
    missing = isotopes.share_missing(mz)
    corrected, pull = mz / (1 + 1e-6 * scale.error(mz)), 1e6 * isotopes.pull / mz
    reach = (_MOST_SCATTERS * scale.scatter + np.abs(pull)) * scale.beats_chance
    feature, ion, ppm = _within(corrected, exact, reach)

    by_name, expected = {adduct.name: adduct for adduct in adducts}, np.zeros((len(ions), 2))
    charge = np.zeros(len(ions), int)  # stays zero where the molecule cannot form the ion
    for at, formula, name in ions.loc[np.unique(ion), ["formula", "adduct"]].itertuples():
        if atoms := by_name[name].ion(formula):
            charge[at] = by_name[name].charge
            expected[at] = envelopes.isotope_ratios(*pattern(atoms, 1, exact[at] / power))
    feature, ion, ppm = (values[charge[ion] != 0] for values in (feature, ion, ppm))
    progress(0.8, "Weighing the matches")
    # An ion lacks its isotopes as often as the table's ions do. One that is real seldom does so
    # unless they were removed, whereas artefacts have none in any table.
    removed, lost = isotopes.likelihoods_if_removed(), missing if missing > 0.5 else missing**2
    of_known = (1 - lost) * isotopes.likelihoods(feature, expected[ion]) + lost * removed[feature]
    of_unknown = (1 - missing) * isotopes.likelihoods_of_unknowns(mz) + missing * removed
    fit = np.where(np.abs(charge[ion]) == 1, of_known / of_unknown[feature], 1)
    if_merged = calibration.density(ppm - pull[feature], np.hypot(scale.scatter, pull[feature] / 3))
    evidence = fit * (calibration.density(ppm, scale.scatter) + if_merged) / 2
    pairs = pd.DataFrame({"feature": feature, "ion": ion, "ppm": ppm, "evidence": evidence})
    pairs["isomer"] = ion if mobility is None else _isomers(ion, mobility[feature])
    is_own = np.where(isotopes.parent < 0, 1, _ISOTOPE_AND_ION) * sample.any(axis=0)
    pairs["score"] = posterior.probabilities(mz, is_own, ions, pairs) if len(pairs) else 0.0
    if len(pairs) and len(adducts) > 1:  # now that it is known how common each adduct is
        kind = pd.Index(by_name).get_indexer(ions["adduct"][ion])
        shares = np.bincount(kind, pairs["score"], len(adducts)) + 1
        unit = envelopes.unit_images(sample / np.maximum(sample.sum(axis=1, keepdims=True), 1e-30))
        each = adduct_likelihoods(corrected, unit, 1.4 * slack, adducts)
        pairs["evidence"] *= each[feature, kind] / (each @ shares / shares.sum())[feature]
        pairs["score"] = posterior.probabilities(mz, is_own, ions, pairs)
    return Matches(pairs.join(ions, on="ion"), scale, isotopes, missing, power)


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


def _least_resolving_power(mz: np.ndarray, mobility: np.ndarray | None) -> float:
    """A lower bound for centroids, since resolved peaks lie at least one peak width apart."""
    gaps = np.diff(mz) / mz[1:]
    if mobility is not None:  # unless it is their mobility that parts them
        gaps = gaps[move_together(mobility[1:], mobility[:-1])]
    close = gaps[gaps < 1e-4]
    return float(1 / np.quantile(close, 0.05)) if len(close) >= 10 else 1e5
