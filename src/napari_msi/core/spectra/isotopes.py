"""Marking peaks that are probably isotopes of another peak."""

import numpy as np

from napari_msi.core.spectra.peaks import nearest

CARBON_13_SHIFT = 1.0033548
_MOST_RATIO_PER_DA = 0.0011  # a molecule of pure carbon would have 0.0009
_LEAST_CORRELATION = 0.5
# The M+2 of S, Si, Cl, Br, K, Cu, Zn and Ag lie in this span.
_HEAVY_SHIFTS, _MOST_HEAVY_RATIO = (1.9958, 1.9997), 3.5
_WIDEST_HEAVY = 0.006  # Da; with less accuracy, it could be the lipid with two hydrogens more
_STRONG_HEAVY, _STRONG_CORRELATION = 0.2, 0.8  # so bright an isotope must be more like its ion
_LIGHT = ((0.99637, 0.25), (1.99533, 0.064))  # how much lighter, and how high: boron and iron
_SAME_MOBILITY = 0.01  # relative; isotopes differ by a tenth of this, and parted isomers by more


def move_together(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether ions of these mobilities may be isotopes of each other."""
    return np.abs(one / other - 1) <= _SAME_MOBILITY


def nearest_isotopes(
    mz: np.ndarray, places: np.ndarray, mobility: np.ndarray | None, of: np.ndarray
) -> np.ndarray:
    """The peak nearest each place, of those that move with the peak `of` which it is an isotope."""
    if mobility is None:
        return nearest(mz, places)
    fitting = (np.flatnonzero(move_together(mobility, mobility[peak])) for peak in of)
    return np.array([own[nearest(mz[own], at)] for own, at in zip(fitting, places, strict=True)])


def charges(mz: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Each peak's charge, from the first spacing of its series of isotopes. NaN without one."""
    spacing, isotopes = (
        np.full(len(mz), np.nan),
        np.flatnonzero((parent >= 0) & (parent < np.arange(len(mz)))),
    )
    np.fmin.at(spacing, parent[isotopes], mz[isotopes] - mz[parent[isotopes]])
    return np.rint(CARBON_13_SHIFT / spacing)[np.where(parent >= 0, parent, np.arange(len(mz)))]


def is_heavy_isotope(
    mz: np.ndarray | float, heavier: np.ndarray, ratio: np.ndarray, slack: np.ndarray | float
) -> np.ndarray:
    """Whether a peak can be an M+2, by its place and height. That of carbon may have merged in."""
    carbon = (_MOST_RATIO_PER_DA * mz) ** 2 / 2
    pull = (2 * CARBON_13_SHIFT - _HEAVY_SHIFTS[1]) * np.minimum(
        carbon / np.maximum(ratio, 1e-9), 1
    )
    shift, slack = heavier - mz, np.minimum(slack, _WIDEST_HEAVY)
    is_near = (_HEAVY_SHIFTS[0] - slack <= shift) & (shift <= _HEAVY_SHIFTS[1] + pull + slack)
    return is_near & (ratio < _MOST_HEAVY_RATIO)


def find_isotopes(
    mz: np.ndarray,
    tolerance: np.ndarray,
    intensities: np.ndarray,
    mobility: np.ndarray | None = None,
) -> np.ndarray:
    """For each peak, the index of the main peak of its series, or -1 if it is no isotope.

    An isotope lies where carbon-13 or another common element puts it, is no stronger than those
    allow, and has the same image. `intensities` is pixels × m/z.
    """
    parent, own = np.full(len(mz), -1), np.arange(len(mz))
    mean = np.maximum(np.mean(intensities, axis=0), 1e-30)
    slack = np.maximum(0.5 * tolerance, 5e-6 * mz)

    def alike(peaks: np.ndarray, others: np.ndarray) -> np.ndarray:
        pair = [intensities[:, one].astype(np.float64) for one in (peaks, others)]
        first, second = (one - one.mean(axis=0) for one in pair)
        sizes = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
        return (first * second).sum(axis=0) / np.where(sizes > 0, sizes, np.inf)

    def link(fits: np.ndarray, main: np.ndarray, least: np.ndarray | float) -> None:
        at = np.flatnonzero(fits & (main != own))
        at = at[alike(at, main[at]) >= np.broadcast_to(least, len(mz))[at]]
        parent[at] = main[at]

    # A cross section needs the charge, and a triple one must not pass for a single one there.
    for charge in (2, 1) if mobility is None else (3, 2, 1):
        expected = mz - CARBON_13_SHIFT / charge
        lighter = nearest_isotopes(mz, expected, mobility, own)
        fits = np.abs(mz[lighter] - expected) <= np.minimum(slack, 0.2 / charge)
        fits &= mean <= mean[lighter] * (_MOST_RATIO_PER_DA * mz * charge + 0.05)
        link(fits & (lighter < own), lighter, _LEAST_CORRELATION)
    for shift in (np.mean(_HEAVY_SHIFTS), 2 * CARBON_13_SHIFT):
        lighter = nearest_isotopes(mz, mz - shift, mobility, own)
        ratio = mean / mean[lighter]
        least = np.where(ratio > _STRONG_HEAVY, _STRONG_CORRELATION, _LEAST_CORRELATION)
        link((parent < 0) & is_heavy_isotope(mz[lighter], mz, ratio, slack), lighter, least)
    for shift, height in _LIGHT:
        heavier = nearest_isotopes(mz, mz + shift, mobility, own)
        fits = np.abs(mz[heavier] - mz - shift) <= np.minimum(slack, _WIDEST_HEAVY / 2)
        fits &= np.abs(np.log(mean / mean[heavier] / height)) < np.log(1.5)
        link(fits & (parent < 0) & (parent[heavier] < 0), heavier, _STRONG_CORRELATION)
    while (is_indirect := (parent >= 0) & (parent[parent] >= 0)).any():
        parent[is_indirect] = parent[parent[is_indirect]]
    return parent
