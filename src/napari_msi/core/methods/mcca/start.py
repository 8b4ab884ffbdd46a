"""Rough curves that wrong matches cannot bend, from which the robust regression starts."""

from __future__ import annotations

import numpy as np
from scipy import special

_DRAWS = 400
_MOST_POINTS = 8
_KEPT = 3


def row_medians(values: np.ndarray) -> np.ndarray:
    """The lower median, NaN aside: of a right and a wrong match, the mean is always wrong."""
    counts = (~np.isnan(values)).sum(axis=1)
    return np.sort(values, axis=1)[np.arange(len(values)), np.maximum(counts - 1, 0) // 2]


def robust_line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Siegel's repeated medians, as values at x."""
    some = np.argsort(x)[np.linspace(0, len(x) - 1, min(len(x), 100)).astype(int)]
    run, rise = x[some, None] - x[some], y[some, None] - y[some]
    slope = np.median(row_medians(rise / np.where(run == 0, np.nan, run)))
    trend = slope * (x - np.median(x))
    return trend + np.median(y - trend)


def log_chance(errors: np.ndarray, spread: float) -> np.ndarray:
    """How likely it is that some points, scattered over ± `spread`, come this close by luck."""
    n = errors.shape[-1]
    close = np.arange(1, n + 1)
    ways = special.gammaln(n + 1) - special.gammaln(close + 1) - special.gammaln(n - close + 1)
    chances = ways + close * np.log(np.maximum(np.sort(errors) / spread, 1e-9))
    return chances[..., n // 4 :].min(axis=-1)


def consensus_curves(at: np.ndarray, y: np.ndarray, spread: float) -> list[np.ndarray]:
    """RANSAC: of many curves through a few points each, those that the rest confirm best."""
    rng = np.random.default_rng(0)  # a fixed search pattern, so that fits repeat
    distinct = np.unique(at, return_index=True)[1]
    found = []
    for size in range(2, min(_MOST_POINTS, len(distinct) // 2) + 1):
        # Points from all along the range, or the polynomial swings wildly.
        strata = (np.arange(size) + 2 * rng.random((_DRAWS, size))) / (size + 1)
        picks = np.sort(distinct[(strata * len(distinct)).astype(int)])
        picks = picks[(picks[:, 1:] != picks[:, :-1]).all(axis=1)]
        powers = np.polynomial.chebyshev.chebvander(2 * at - 1, size - 1)
        curves = np.linalg.solve(powers[picks], y[picks, None])[:, :, 0] @ powers.T
        chances = log_chance(np.sort(np.abs(curves - y))[:, size:], spread)
        found.append((chances.min(), curves[chances.argmin()]))
    return [curve for _, curve in sorted(found, key=lambda pair: pair[0])[:_KEPT]]
