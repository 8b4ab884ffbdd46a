"""Finding the reference masses, and the runs, whose m/z errors disagree with those of the rest."""

import numpy as np
from numpy.polynomial.polynomial import polyvander

_MOST_TERMS, _N_TRIALS = 5, 300
_ODD_REFERENCE = 7  # times the distance from the curve that the majority keeps
_ODD_RUN = 4  # times the usual distance between runs
_HARMLESS_PPM = 5.0  # runs that differ by less are well calibrated on any instrument


def odd_references(mz: np.ndarray, ppm: np.ndarray, precision: float) -> tuple[np.ndarray, float]:
    """Which errors lie off the curve of the majority, and how near to it that majority lies.

    The curve is a polynomial, chosen by sample consensus (MSAC; Torr and Zisserman, 2000). A term
    costs as much as an outlier, so no reference can bend the curve towards itself alone.
    """
    rng, place = np.random.default_rng(0), (mz - mz.mean()) / (np.ptp(mz) or 1)
    fits = []
    for n_terms in range(1, min(max(len(mz), 2), _MOST_TERMS + 1)):
        basis = polyvander(place, n_terms - 1)
        picks = rng.random((_N_TRIALS, len(mz))).argsort(axis=1)[:, :n_terms]
        curves = (np.linalg.pinv(basis[picks]) @ ppm[picks, None])[..., 0] @ basis.T
        costs = np.minimum((curves - ppm) ** 2 / precision**2, 1).sum(axis=1) + n_terms
        fits.append((costs.min(), n_terms, np.abs(curves[costs.argmin()] - ppm)))
    _, n_terms, misses = min(fits, key=lambda fit: fit[:2])
    scatter = float(np.sort(misses)[min(max(len(mz) // 2, n_terms), len(mz) - 1)])
    return misses > max(precision, _ODD_REFERENCE * scatter), scatter


def odd_runs(ppm: np.ndarray) -> np.ndarray:
    """Of runs × errors along the m/z scale, which lie far from the nearest half of the others."""
    apart = np.sort([np.sqrt(np.square(ppm - one).mean(axis=1)) for one in ppm], axis=1)
    distance = apart[:, len(ppm) // 2]
    return np.asarray(distance > max(_ODD_RUN * np.median(distance), _HARMLESS_PPM))
