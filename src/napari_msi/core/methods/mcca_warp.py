"""One run's step of multiple CCA: a robust, rising map onto the places that other runs give."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

N_KNOTS = 513
_STEPS = 25  # of tanh, over the landmarks' range
_LEAST_SLOPE = 0.01
_HUBER = 1.345
_FEWEST_FOR_A_CURVE = 5
# Each candidate is the order of the penalised derivative and the wavelength, as a share of the
# range, below which it damps. The first is a straight line, and ties go to the earlier.
SMOOTHNESS = np.array(
    [(2, 60.0)] + [(order, length) for length in np.geomspace(4, 0.08, 12) for order in (2, 3)]
)


@dataclass(frozen=True)
class Warp:
    """A piecewise-linear, rising map that has slope one beyond its knots."""

    knots: np.ndarray
    images: np.ndarray
    smoothness: int = 0  # a row of SMOOTHNESS

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values + np.interp(values, self.knots, self.images - self.knots)

    def inverse(self) -> Warp:
        return Warp(self.images, self.knots, self.smoothness)


def _basis(at: np.ndarray) -> np.ndarray:
    """A constant, a line and tanh steps, some centred outside [0, 1] so that the ends can bend."""
    steps = np.tanh((at[:, None] * (_STEPS - 1) - np.arange(-3, _STEPS + 3)) / 2)
    return np.column_stack([np.ones_like(at), at, steps])


@functools.cache
def _penalties() -> np.ndarray:
    grid = _basis(np.linspace(0, 1, N_KNOTS))
    penalties = []
    for order, length in SMOOTHNESS:
        rates = np.diff(grid, int(order), axis=0) * ((N_KNOTS - 1) * length / (2 * np.pi)) ** order
        penalty = rates.T @ rates / N_KNOTS
        # The steps nearly add up to the line, which a slight ridge keeps solvable.
        penalties.append(penalty + np.diag(1e-12 * penalty.diagonal() + 1e-10))
    return np.array(penalties)


def row_medians(values: np.ndarray) -> np.ndarray:
    """Like `np.nanmedian`, faster, and silent on empty rows."""
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, np.maximum(counts - 1, 0) // 2] + ordered[rows, counts // 2]) / 2


def _robust_line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Siegel's repeated medians, as values at x: a start that wrong matches cannot tilt."""
    some = np.argsort(x)[np.linspace(0, len(x) - 1, min(len(x), 100)).astype(int)]
    run, rise = x[some, None] - x[some], y[some, None] - y[some]
    slope = np.median(row_medians(rise / np.where(run == 0, np.nan, run)))
    trend = slope * (x - np.median(x))
    return trend + np.median(y - trend)


class _Regression:
    """Of the shifts towards each other run, on this run's basis, with a weight for every pair."""

    def __init__(self, at: np.ndarray, shifts: np.ndarray, start: np.ndarray) -> None:
        self.design, self.seen = _basis(at), ~np.isnan(shifts)
        self.shifts = np.nan_to_num(shifts)
        # This run's own noise is in all of a landmark's pairs, so they count for less than one each.
        self.share = 1 / (self.seen.sum(axis=1) + 1)
        self.errors = np.abs(self.shifts - start[:, None])
        self.coefficients = np.zeros(self.design.shape[1])

    def reweight(self, *, reject: bool) -> None:
        errors = self.errors[self.seen]
        # A low quantile, since a pair is wrong when either of its ends is.
        noise = np.quantile(errors, 0.4) / 0.524 if len(self.design) > 8 else errors.mean() * 1.25
        self.noise = max(noise, 1e-9)
        z = self.errors / self.noise
        pairs = self.seen * _HUBER / np.maximum(z, _HUBER)
        if reject:
            pairs *= np.clip((6 - z) / 3, 1e-6, 1)
        self.targets = (pairs * self.shifts).sum(axis=1) / pairs.sum(axis=1)
        self.weights = pairs.sum(axis=1) * self.share
        weighted = self.design.T * self.weights
        self.gram, self.pull = weighted @ self.design, weighted @ self.targets

    def _factor(self, smoothness: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The triangular system, its right side, and each landmark's variance in units of noise."""
        upper = linalg.cholesky(self.gram + self.weights.sum() * _penalties()[smoothness])
        inverse = linalg.lapack.dtrtri(upper)[0]
        whitened = self.design @ inverse
        return upper, self.pull @ inverse, whitened

    def _left_out(self, fitted: np.ndarray, whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each landmark's shift as predicted without it, and that prediction's variance."""
        variance = np.einsum("ij,ij->i", whitened, whitened)
        rest = np.maximum(1 - self.weights * variance, 1e-9)
        return self.targets - (self.targets - fitted) / rest, variance / rest

    def cross_validate(self) -> int:
        losses = []
        for smoothness in range(len(SMOOTHNESS)):
            _, right, whitened = self._factor(smoothness)
            errors = self._left_out(whitened @ right, whitened)[0] - self.targets
            losses.append(self.weights @ np.log1p((errors / (2 * self.noise)) ** 2))
        # A rougher curve has to win by more than luck, which matters with few landmarks.
        return int(np.argmax(np.array(losses) <= min(losses) * (1 + 1 / len(self.design))))

    def solve(self, smoothness: int, least_slope: float) -> None:
        """Non-negative least squares for the steps and the slope above its bound."""
        upper, right, whitened = self._factor(smoothness)
        # The constant is first, so it is free to satisfy the first row whatever the others are.
        rest = optimize.nnls(upper[1:, 1:], right[1:] - upper[1:, 1] * least_slope, maxiter=3000)[0]
        rest[0] += least_slope
        self.coefficients = np.append((right[0] - upper[0, 1:] @ rest) / upper[0, 0], rest)
        # Judged without itself, a wrong match at an end cannot hide by bending the curve.
        predicted, variance = self._left_out(self.design @ self.coefficients, whitened)
        self.errors = np.abs(self.shifts - predicted[:, None]) / np.sqrt(1 + variance / 2)[:, None]


def fit_warp(
    values: np.ndarray, others: np.ndarray, start: Warp | None = None, *, choose: bool = True
) -> Warp:
    """Map a run's `values` onto `others`: landmarks × other runs, on the common scale.

    Without `choose`, the smoothness stays that of `start`.
    """
    shared = ~np.isnan(values) & ~np.isnan(others).all(axis=1)
    x, shifts = values[shared], others[shared] - values[shared, None]
    typical = row_medians(shifts)
    guess = _robust_line(x, typical) if choose or start is None else start(x) - x
    # A wild value would stretch the basis over a range that holds nothing.
    sane = np.abs(typical - guess) <= np.ptp(np.quantile(x + guess, [0.1, 0.9]))
    if len(np.unique(x[sane])) >= 3:
        x, shifts, guess, typical = x[sane], shifts[sane], guess[sane], typical[sane]
    low, span, offset = x.min(), np.ptp(x), np.median(guess)
    # In units of the shift, parts per million are solved as precisely as minutes.
    unit = max(np.ptp(guess) + np.median(np.abs(typical - guess)), 1e-10 * span)
    least_slope = -min((1 - _LEAST_SLOPE) * span / unit, 300)
    model = _Regression((x - low) / span, (shifts - offset) / unit, (guess - offset) / unit)
    smoothness = 0 if start is None else start.smoothness
    for step in range(16 if choose else 3):
        model.reweight(reject=step >= 8 or not choose)
        if choose and step % 2 and len(x) >= _FEWEST_FOR_A_CURVE:
            smoothness = model.cross_validate()
        model.solve(smoothness, least_slope)
    grid = np.linspace(0, 1, N_KNOTS)
    knots = low + span * grid
    return Warp(knots, knots + offset + unit * (_basis(grid) @ model.coefficients), smoothness)
