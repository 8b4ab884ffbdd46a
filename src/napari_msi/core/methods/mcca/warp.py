"""One run's step of multiple CCA: a robust, rising map onto the places that other runs give."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from napari_msi.core.methods.mcca.start import (
    consensus_curves,
    log_chance,
    robust_line,
    row_medians,
)

N_KNOTS = 513
_STEPS = 25  # of tanh, over the landmarks' range
_LEAST_SLOPE = 0.01
_HUBER = 1.345
_FEWEST_FOR_A_CURVE = 5
_FEW = range(10, 120)  # landmarks: enough to outvote a wrong match, too few to rely on one start
# Each candidate is the order of the penalised derivative and the wavelength, as a share of the
# range, below which it damps. The first is a straight line, and ties go to the earlier.
_SMOOTHNESS = np.array(
    [(2, 60.0)] + [(order, length) for length in np.geomspace(4, 0.08, 12) for order in (2, 3)]
)


@dataclass(frozen=True)
class RisingMap:
    """A piecewise-linear, rising map that has slope one beyond its knots."""

    knots: np.ndarray
    images: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values + np.interp(values, self.knots, self.images - self.knots)

    def inverse(self) -> RisingMap:
        return RisingMap(self.images, self.knots)


def _basis(at: np.ndarray) -> np.ndarray:
    """A constant, a line and tanh steps, some centred outside [0, 1] so that the ends can bend."""
    steps = np.tanh((at[:, None] * (_STEPS - 1) - np.arange(-3, _STEPS + 3)) / 2)
    return np.column_stack([np.ones_like(at), at, steps])


@functools.cache
def _penalties() -> np.ndarray:
    grid = _basis(np.linspace(0, 1, N_KNOTS))
    penalties = []
    for order, length in _SMOOTHNESS:
        rates = np.diff(grid, int(order), axis=0) * ((N_KNOTS - 1) * length / (2 * np.pi)) ** order
        penalty = rates.T @ rates / N_KNOTS
        # The steps nearly add up to the line, which a slight ridge keeps solvable.
        penalties.append(penalty + np.diag(1e-12 * penalty.diagonal() + 1e-10))
    return np.array(penalties)


class _Regression:
    """Of the shifts towards each other run, on this run's basis, with a weight for every pair."""

    def __init__(self, at: np.ndarray, shifts: np.ndarray, start: np.ndarray) -> None:
        self.design, self.seen = _basis(at), ~np.isnan(shifts)
        self.shifts = np.nan_to_num(shifts)
        # This run's own noise is in all of a landmark's pairs, so each counts for less than one.
        self.share = 1 / (self.seen.sum(axis=1) + 1)
        self.errors = np.abs(self.shifts - start[:, None])
        self.smoothness = 0

    def iterate(self, n_steps: int, least_slope: float, *, reject: bool, choose: bool) -> None:
        for step in range(n_steps):
            self.reweight(reject=reject)
            if choose and step % 2 == 0 and len(self.design) >= _FEWEST_FOR_A_CURVE:
                self.smoothness = self.cross_validate()
            self.solve(least_slope)

    def reweight(self, *, reject: bool) -> None:
        errors = self.errors[self.seen]
        # A low quantile, since a pair is wrong when either of its ends is.
        noise = np.quantile(errors, 0.4) / 0.524 if len(self.design) > 8 else errors.mean() * 1.25
        if reject and len(self.design) > 8:
            for _ in range(2):
                noise = np.median(errors[errors <= 4 * noise]) / 0.674
        self.noise = max(noise, 1e-9)
        z = self.errors / self.noise
        pairs = self.seen * _HUBER / np.maximum(z, _HUBER)
        if reject:
            pairs *= np.clip((6 - z) / 3, 1e-6, 1)
        self.targets = (pairs * self.shifts).sum(axis=1) / pairs.sum(axis=1)
        self.weights = pairs.sum(axis=1) * self.share
        weighted = self.design.T * self.weights
        self.gram, self.pull = weighted @ self.design, weighted @ self.targets

    def chance(self, spread: float) -> float:
        """Lower for a fit that more landmarks confirm more closely."""
        return float(log_chance(row_medians(np.where(self.seen, self.errors, np.nan)), spread))

    def _factor(self, smoothness: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each candidate: the triangular system, its right side, and the design by it."""
        systems = self.gram + self.weights.sum() * _penalties()[smoothness]
        upper = np.linalg.cholesky(systems, upper=True)
        inverse = np.array([linalg.lapack.dtrtri(one)[0] for one in upper])
        return upper, self.pull @ inverse, self.design @ inverse

    def _left_out(self, fitted: np.ndarray, whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each landmark's shift as predicted without it, and that prediction's variance."""
        variance = np.vecdot(whitened, whitened)
        rest = np.maximum(1 - self.weights * variance, 1e-9)
        return self.targets - (self.targets - fitted) / rest, variance / rest

    def cross_validate(self) -> int:
        _, right, whitened = self._factor(slice(None))
        errors = self._left_out((whitened @ right[..., None])[..., 0], whitened)[0] - self.targets
        losses = np.log1p((errors / (2 * self.noise)) ** 2) @ self.weights
        # A rougher curve has to win by more than luck, which matters with few landmarks.
        return int(np.argmax(losses <= losses.min() * (1 + 1 / len(self.design))))

    def solve(self, least_slope: float) -> None:
        """Non-negative least squares for the steps and the slope above its bound."""
        [upper], [right], [whitened] = self._factor(slice(self.smoothness, self.smoothness + 1))
        # The constant is first, so it is free to satisfy the first row whatever the others are.
        rest = optimize.nnls(upper[1:, 1:], right[1:] - upper[1:, 1] * least_slope, maxiter=3000)[0]
        rest[0] += least_slope
        self.coefficients = np.append((right[0] - upper[0, 1:] @ rest) / upper[0, 0], rest)
        # Leave-one-out errors expose a wrong match at an end, even if it has bent the curve.
        predicted, variance = self._left_out(self.design @ self.coefficients, whitened)
        self.errors = np.abs(self.shifts - predicted[:, None]) / np.sqrt(1 + variance / 2)[:, None]


def fit_warp(values: np.ndarray, others: np.ndarray, start: RisingMap | None = None) -> RisingMap:
    """Map a run's `values` onto `others`: landmarks × other runs, on the common scale."""
    shared = ~np.isnan(values) & ~np.isnan(others).all(axis=1)
    x, shifts = values[shared], others[shared] - values[shared, None]
    typical = row_medians(shifts)
    line = robust_line(x, typical)
    # A wild value would stretch the basis over a range that holds nothing.
    sane = np.abs(typical - line) <= np.ptp(np.quantile(x + line, [0.1, 0.9]))
    if len(np.unique(x[sane])) >= 3:
        x, shifts, line, typical = x[sane], shifts[sane], line[sane], typical[sane]
    low, span, offset = x.min(), np.ptp(x), np.median(line)
    # In units of the shift, parts per million are solved as precisely as minutes.
    unit = max(np.ptp(line) + np.median(np.abs(typical - line)), 1e-10 * span)
    at, least_slope = (x - low) / span, -min((1 - _LEAST_SLOPE) * span / unit, 300)
    shifts, line, typical = ((part - offset) / unit for part in (shifts, line, typical))

    if start is None:
        model = _Regression(at, shifts, line)
        model.iterate(5, least_slope, reject=False, choose=True)
    else:
        model = _Regression(at, shifts, (start(x) - x - offset) / unit)
    model.iterate(3, least_slope, reject=True, choose=True)
    if len(x) in _FEW:
        spread = max(np.quantile(np.abs(typical - line), 0.9), 1e-9)
        for curve in consensus_curves(at, typical, spread):
            rival = _Regression(at, shifts, curve)
            rival.iterate(4, least_slope, reject=True, choose=True)
            model = min(model, rival, key=lambda fit: fit.chance(spread))
    # Past the last landmark that counts, a curve is a guess, and can swing far.
    trusted = at[model.weights > 1e-3 * model.weights.max()]
    ends = (trusted.min(), trusted.max()) if np.ptp(trusted) > 0.01 else (0, 1)
    grid = np.linspace(ends[0], ends[1], N_KNOTS)
    knots = low + span * grid
    return RisingMap(knots, knots + offset + unit * (_basis(grid) @ model.coefficients))
