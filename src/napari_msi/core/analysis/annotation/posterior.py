"""The probability of each match, against the other matches and against an unlisted ion.

Which classes and adducts the tissue has is learnt by expectation maximisation.
"""

import numpy as np
import pandas as pd
from scipy import sparse

RARE = 0.3  # how much less likely each step of rarity is, a priori
_ROUNDS = 25
_PRIOR_IONS = 2.0  # a group's rate follows the whole list's until it has about this many ions
_NEAR_MZ, _NEAR_DEFECT = 60.0, 0.015  # Da: the neighbourhood in which unknown ions are counted
_BY_CHANCE = 0.9  # the quantile of the decoys' rates; only a shift that stands out is above it
_MARGIN = 3.0  # over that, or the highest of many chance rates would count as real
_CH2 = 14.01565


def neighbourhoods(mz: np.ndarray) -> sparse.csr_array:
    """What each other feature adds to the ions per ppm round each feature.

    Ions crowd at certain mass defects, so neighbours are those of like m/z and Kendrick defect.
    """
    defect, blocks = mz * 14 / _CH2, []
    for part in np.array_split(np.arange(len(mz)), len(mz) ** 2 // 2_000_000 + 1):
        along = (mz[part, None] - mz) / _NEAR_MZ
        across = ((defect[part, None] - defect + 0.5) % 1 - 0.5) / _NEAR_DEFECT
        squared = along**2 + across**2
        squared[np.arange(len(part)), part] = np.inf
        kernel = np.exp(-squared / 2, where=squared < 12, out=np.zeros_like(squared))
        blocks.append(sparse.csr_array(kernel * (1e-6 * mz[part, None])))
    return sparse.vstack(blocks, "csr") / (2 * np.pi * _NEAR_MZ * _NEAR_DEFECT)


def floor_of(mz: np.ndarray) -> np.ndarray:
    """As if there were one more unknown ion in every neighbourhood, so that none is empty."""
    return 1e-6 * mz / (2 * np.pi * _NEAR_MZ * _NEAR_DEFECT)


def probabilities(
    mz: np.ndarray,
    crowding: sparse.csr_array,
    is_first: np.ndarray,
    ions: pd.DataFrame,
    pairs: pd.DataFrame,
) -> np.ndarray:
    """For each pair of a `feature` and an `ion`, from its `evidence`: a density per ppm.

    Pairs with the same `isomer` compete, since an isomer of an ion is one feature at most. A
    pair whose `decoy` is above 0 is with a shifted copy of the list. It stands for an unlisted
    relative of that ion, and how common those of each shift are is learnt too.

    `ions` are all that lie in the measured range, with family, adduct and rarity. `is_first` is
    each feature's probability of being no isotope. `crowding` is from `neighbourhoods`.
    """
    if pairs.empty:
        return np.zeros(0)
    features, row = np.unique(pairs["feature"], return_inverse=True)
    ion, evidence = pairs["ion"].to_numpy(), pairs["evidence"].to_numpy()
    near, decoy = crowding[features], pairs["decoy"].to_numpy()
    is_listed, shifts = decoy == 0, np.append(1, np.full(decoy.max(), 0.1))
    isomer = pairs["isomer"].to_numpy()[is_listed].astype(int)
    floor = floor_of(mz[features])
    keys = (["rarity"], ["adduct"], ["family"], ["family", "adduct"])
    groups = [ions.groupby(key).ngroup().to_numpy() for key in keys]
    usual, rate = RARE ** ions["rarity"].to_numpy(), 0.01
    factors, unknown = np.ones((len(groups), len(ions))), is_first.copy()
    by_others = np.ones(len(ions))
    for round_ in range(_ROUNDS):
        prior = np.minimum(rate * usual * by_others, 1)
        odds = prior[ion] * shifts[decoy] * evidence * is_first[features][row]
        chance = odds / (np.bincount(row, odds) + near @ unknown + floor)[row]
        found = np.minimum(np.bincount(ion[is_listed], chance[is_listed], len(ions)), 1)
        chance[is_listed] /= np.maximum(np.bincount(isomer, chance[is_listed]), 1)[isomer]
        if round_ <= _ROUNDS // 2:
            shifts[1:] = np.bincount(decoy, chance)[1:] / prior.sum()
        if round_ == _ROUNDS // 2 and decoy.any():
            # What most shifts reach is chance, which the density of unknown ions covers already.
            shifts[1:] = np.maximum(shifts[1:] - _MARGIN * np.quantile(shifts[1:], _BY_CHANCE), 0)
        unknown[features] = np.maximum(is_first[features] - np.bincount(row, chance), 0)
        rate *= (found.sum() + 0.1) / (rate * usual * factors.prod(axis=0)).sum()
        by_others[:] = 1
        for factor, group in zip(factors, groups, strict=True):
            factor[:] = 1
            expected = rate * usual * factors.prod(axis=0)
            seen, due = (np.bincount(group, n)[group] + _PRIOR_IONS for n in (found, expected))
            factor[:] = seen / due
            by_others *= (seen - found) / (due - expected)  # leaves out the match itself
    return chance


def q_values(chance: np.ndarray) -> np.ndarray:
    """The expected share of false matches among all that are at least as probable."""
    order = np.argsort(-chance, kind="stable")
    q = np.empty(len(chance))
    q[order] = np.cumsum(1 - chance[order]) / np.arange(1, len(chance) + 1)
    return q
