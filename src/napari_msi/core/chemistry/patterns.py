"""Isotope patterns, as an instrument of finite resolving power shows them."""

import functools
from collections.abc import Mapping

import numpy as np
from IsoSpecPy import IsoThreshold

from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.chemistry.formulas import ELECTRON, LABELS, hill, mass_of

_SMALLEST = 1e-3  # of the tallest isotopologue


def pattern(atoms: Mapping[str, int], charge: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """An ion's peaks, ascending, and the share of each. `width` is a peak's at half height."""
    mz, shares = _isotopologues(atoms, charge)
    return merged(mz, shares, np.full(len(mz), width))[:2]


@functools.lru_cache(100_000)
def isotope_ratios(formula: str, adduct: str) -> tuple[float, float, float] | None:
    """M+1, M+2 and all lighter peaks, over the main one. None if there can be no such ion."""
    if not (atoms := Adduct.read(adduct).ion(formula)):
        return None
    masses, shares = _isotopologues(atoms, 1)
    sums = np.bincount(np.rint(masses - mass_of(atoms)).astype(int).clip(-1) + 1, shares, 4)
    lighter, _, first, second = (sums[:4] / max(sums[1], _SMALLEST * sums.max())).tolist()
    return first, second, lighter


def _isotopologues(atoms: Mapping[str, int], charge: int) -> tuple[np.ndarray, np.ndarray]:
    labels = {symbol: n for symbol, n in atoms.items() if symbol in LABELS}  # taken to be pure
    masses, shares = np.zeros(1), np.ones(1)
    if natural := hill({symbol: n for symbol, n in atoms.items() if symbol not in labels}):
        found = IsoThreshold(_SMALLEST, formula=natural)
        masses, shares = np.array(found.np_masses()), np.array(found.np_probs())
    return (masses + mass_of(labels) - charge * ELECTRON) / abs(charge), shares


def merged(
    mz: np.ndarray, heights: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each peak takes in the lower ones within its width: centres, sums, and where each went."""
    order = np.argsort(mz)
    first, last = (np.searchsorted(mz[order], mz + side * widths) for side in (-1, 1))
    owner = np.full(len(mz), -1)
    for peak in np.argsort(-heights):
        if owner[peak] < 0:
            near = order[first[peak] : last[peak]]
            owner[near[owner[near] < 0]] = owner[peak] = first[peak] * len(mz) + peak
    _, owner = np.unique(owner, return_inverse=True)
    sums = np.bincount(owner, heights)
    return np.bincount(owner, mz * heights) / sums, sums, owner
