"""The error of the m/z scale, found from a list's own matches and tested against chance."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

MOST_SHIFT_PPM = 30
REACH_PPM = 120  # matches this far off are all chance, and show what chance achieves
_SCATTERS = 0.5, 1.0, 2.0, 4.0, 8.0, 16.0
_SHARES = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.9])  # of the features that are in the list
_TILTS = np.arange(-6, 6.1, 1.5)  # ppm for each deviation of the features' m/z
_PROOF = 8.0  # a log likelihood ratio that noise reaches for none of the thousand lines tried
_USUAL_SHIFT_PPM = 10  # larger errors are rarer, and need more proof
_FREEDOM = 5  # Student's t, since weak and overlapped peaks stray further than the rest
_LEAST_SCATTER = 0.3  # a few lucky matches must not pass for a perfect instrument


@dataclass(frozen=True)
class MassScale:
    """The instrument read `offset` ppm too high at `centre`, and `slope` more for each 100 m/z."""

    offset: float
    slope: float
    centre: float
    scatter: float
    beats_chance: bool

    def error(self, mz: np.ndarray) -> np.ndarray:
        return self.offset + self.slope * (mz - self.centre) / 100


def density(error: np.ndarray, scatter: np.ndarray | float) -> np.ndarray:
    height = 1 / (np.sqrt(_FREEDOM) * special.beta(0.5, _FREEDOM / 2))
    return height / scatter / (1 + (error / scatter) ** 2 / _FREEDOM) ** ((_FREEDOM + 1) // 2)


def find_scale(
    mz: np.ndarray, feature: np.ndarray, ppm: np.ndarray, weight: np.ndarray
) -> MassScale:
    """From pairs of a feature and a listed ion within `REACH_PPM`, and each ion's plausibility."""
    if not len(feature):
        return MassScale(0, 0, float(np.median(mz)), 2, False)
    matched, feature = np.unique(feature, return_inverse=True)
    centre, spread = float(mz[matched].mean()), max(float(mz[matched].std()), 50)
    place = (mz[matched][feature] - centre) / spread
    # A lone rare ion must not count like a common one, so each feature's sum has a floor.
    share = 2 * REACH_PPM * weight / np.maximum(np.bincount(feature, weight), 1)[feature]
    expected = np.bincount(feature, share) / (2 * REACH_PPM)

    def gain(offset: float, tilt: float, scatter: float) -> float:
        """The log likelihood ratio of this scale against uniformly scattered matches."""
        close = np.bincount(feature, share * density(ppm - offset - tilt * place, scatter))
        return float(np.log1p(_SHARES[:, None] * (close - expected)).sum(axis=1).max())

    def refined(start: tuple[float, ...], fits_line: bool) -> tuple[float, float, float, float]:
        def read(x: np.ndarray) -> tuple[float, float, float]:
            return x[0] * fits_line, x[1] * fits_line, float(np.hypot(x[2], _LEAST_SCATTER))

        first = np.array(start) + np.vstack([np.zeros(3), np.eye(3) * start[2] / 2])
        options = {"initial_simplex": first, "xatol": 0.02, "fatol": 0.02}
        found = optimize.minimize(
            lambda x: -gain(*read(x)), start, method="Nelder-Mead", options=options
        )
        return -found.fun, *read(found.x)

    def best(offsets: np.ndarray, scatter: float) -> tuple[float, tuple[float, ...]]:
        start = max(((float(at), 0.0, scatter) for at in offsets), key=lambda x: gain(*x))
        start = max(((start[0], tilt, scatter) for tilt in _TILTS), key=lambda x: gain(*x))
        return gain(*start), start

    near = np.arange(-MOST_SHIFT_PPM, MOST_SHIFT_PPM + 1.0)
    as_it_is = refined(max(((0, 0, s) for s in _SCATTERS), key=lambda x: gain(*x)), False)
    shifted = refined(max(best(near[:: int(s)], s) for s in _SCATTERS[1:])[1], True)
    # Formulas lie on a lattice, so even unknown ions line up with the list at some offsets.
    far = np.arange(-REACH_PPM + 20, REACH_PPM - 19, shifted[3])
    by_chance = max(best(far[np.abs(far - shifted[1]) > 15 + 3 * shifted[3]], shifted[3])[0], 0)
    needed = _PROOF * (1 + abs(shifted[1]) / _USUAL_SHIFT_PPM)
    is_proven = shifted[0] > max(needed + 1.5 * by_chance, as_it_is[0] + _PROOF / 2)
    is_proven &= abs(shifted[1]) <= MOST_SHIFT_PPM + 2
    found, offset, tilt, scatter = shifted if is_proven else as_it_is
    beats_chance = is_proven or (found > _PROOF / 2 and found > max(shifted[0] - _PROOF, by_chance))
    return MassScale(float(offset), 100 * float(tilt) / spread, centre, scatter, bool(beats_chance))
