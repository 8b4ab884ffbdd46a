"""Finding the reference masses, and the runs, whose m/z errors disagree with those of the rest."""

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.special import stdtrit

_MOST_TERMS, _N_TRIALS = 5, 300
_ODD_REFERENCE = 7  # times the distance from the curve that the majority keeps
_CHANCE = 0.01  # that a run of a small study lies so far from the others by chance
_FAR = 10.0  # times their spread is odd, however few they are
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
    is_near = misses <= max(precision, _ODD_REFERENCE * scatter)
    # A scale that drifts among the majority may drift as fast beyond them, in either direction.
    rate = np.ptp(ppm[is_near]) / (np.ptp(mz[is_near]) or 1)
    gaps = np.abs(mz[:, None] - mz[is_near]).min(axis=1)
    return ~is_near & (misses > precision + 2 * rate * gaps), scatter


def odd_runs(ppm: np.ndarray) -> np.ndarray:
    """Of runs × errors along the m/z scale, which lie beyond what the others would predict.

    The largest minority is tried first, or two odd runs would hide each other.
    """
    order = np.argsort(np.square(ppm - np.median(ppm, axis=0)).mean(axis=1), kind="stable")
    chance = _CHANCE / max(len(ppm) / 10, 1)
    for n_usual in range(len(ppm) // 2 + 1, len(ppm)):
        usual, nearest = ppm[order[:n_usual]], ppm[order[n_usual]]
        spread = np.sqrt(usual.var(axis=0, ddof=1).mean())
        distance = np.sqrt(np.square(nearest - usual.mean(axis=0)).mean())
        # The closest few of any set are close, so each further odd run needs stronger evidence.
        factor = min(-stdtrit(n_usual - 1, chance / (len(ppm) - n_usual) ** 3), _FAR)
        if distance > max(factor * spread, _HARMLESS_PPM):
            return np.isin(np.arange(len(ppm)), order[n_usual:])
    return np.zeros(len(ppm), bool)
