"""Marking peaks that are probably the carbon-13 isotopes of a lighter peak."""

import numpy as np

from napari_msi.core.spectra.peaks import nearest

CARBON_13_SHIFT = 1.0033548
_MOST_RATIO_PER_DA = 0.0011  # a molecule of pure carbon would have 0.0009
_LEAST_CORRELATION = 0.5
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
    spacing, isotopes = np.full(len(mz), np.nan), np.flatnonzero(parent >= 0)
    np.fmin.at(spacing, parent[isotopes], mz[isotopes] - mz[parent[isotopes]])
    return np.rint(CARBON_13_SHIFT / spacing)[np.where(parent >= 0, parent, np.arange(len(mz)))]


def find_isotopes(
    mz: np.ndarray,
    tolerance: np.ndarray,
    intensities: np.ndarray,
    mobility: np.ndarray | None = None,
) -> np.ndarray:
    """For each peak, the index of the lightest peak of its series, or -1 if it is no isotope.

    An isotope lies one carbon-13 shift above its parent (half of one for a double charge), is no
    stronger than the parent's mass allows, and has the same image. `intensities` is pixels × m/z.
    """
    parent = np.full(len(mz), -1)
    mean: np.ndarray = np.mean(intensities, axis=0)
    # A cross section needs the charge, and a triple one must not pass for a single one there.
    for charge in (2, 1) if mobility is None else (3, 2, 1):
        expected = mz - CARBON_13_SHIFT / charge
        lighter = nearest_isotopes(mz, expected, mobility, np.arange(len(mz)))
        allowed = np.clip(0.5 * tolerance, 5e-6 * mz, 0.2 / charge)
        fits = (np.abs(mz[lighter] - expected) <= allowed) & (lighter < np.arange(len(mz)))
        fits &= mean <= mean[lighter] * (_MOST_RATIO_PER_DA * mz * charge + 0.05)
        for peak in np.flatnonzero(fits):
            pair = intensities[:, [peak, lighter[peak]]].astype(np.float64)
            varies = pair.std(axis=0).all()
            if varies and np.asarray(np.corrcoef(pair.T))[0, 1] >= _LEAST_CORRELATION:
                parent[peak] = lighter[peak]
    for peak in np.flatnonzero(parent >= 0):  # ascending, so the lighter ones are already done
        if parent[parent[peak]] >= 0:
            parent[peak] = parent[parent[peak]]
    return parent
