"""Marking peaks that are probably the carbon-13 isotopes of a lighter peak."""

import numpy as np

from napari_msi.core.spectra.peaks import nearest

CARBON_13_SHIFT = 1.0033548
_MOST_RATIO_PER_DA = 0.0011  # a molecule of pure carbon would have 0.0009
_LEAST_CORRELATION = 0.5


def find_isotopes(mz: np.ndarray, tolerance: np.ndarray, intensities: np.ndarray) -> np.ndarray:
    """For each peak, the index of the lightest peak of its series, or -1 if it is no isotope.

    An isotope lies one carbon-13 shift above its parent (half of one for a double charge), is no
    stronger than the parent's mass allows, and has the same image. `intensities` is pixels × m/z.
    """
    parent = np.full(len(mz), -1)
    mean: np.ndarray = np.mean(intensities, axis=0)
    for charge in (2, 1):
        expected = mz - CARBON_13_SHIFT / charge
        lighter = nearest(mz, expected)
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
