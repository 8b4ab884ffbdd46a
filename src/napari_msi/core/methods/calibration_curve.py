"""A calibration curve from standards, with its limits and its uncertainty.

The response is intercept + slope × knee × BoxCox(1 + amount / knee, power). That is a line well
below the knee. Above it, power 1 stays a line, 0 is a logarithm, −1 is Michaelis and Menten's
curve, and lower powers level off sooner. The variance has a constant and a proportional part
(Rocke and Lorenzato, 1995).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

TOLERANCE = 0.3  # ICH M10 accepts 15 % for solutions, and spots scatter about twice as much
_LEAST_LEVELS = {"linear": 3, "saturating": 5}
DETECTION, QUANTIFICATION = 3.3, 5.0  # in standard deviations, as in ICH Q2 and M10
_POWERS = -16, -6, -3, -2, -1.4, -1, -0.7, -0.45, -0.2, 0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9
_DRAWS = 2000
_OUTLYING = 7.5  # median residuals, which is five standard deviations
_EXACT = 1e-9  # the least scatter, as a share of the response


class NoCalibration(ValueError):
    """The message says why."""


@dataclass(frozen=True, eq=False)
class Curve:
    kind: str
    parameters: np.ndarray  # intercept, slope, knee and power
    draws: np.ndarray  # 4 × the same, fitted to simulated slides
    reach: float  # beyond this amount it goes on straight, so that every response has an amount
    limits: dict[str, float]  # of detection, of quantification, and the top

    def response(self, amount: np.ndarray) -> np.ndarray:
        return _response(self.parameters, amount, self.reach)

    def amount(self, response: np.ndarray) -> np.ndarray:
        return _amount(self.parameters, response, self.reach)

    def interval(self, amount: float, error: float) -> np.ndarray:
        """The 95 % interval of an amount that has this standard error if the curve is exact."""
        own = np.random.default_rng(0).normal(0, 1, self.draws[0].shape) * error + amount
        return np.quantile(_amount(self.draws, self.response(own), self.reach), [0.025, 0.975])

    def scaled(self, factor: float) -> Curve:
        """The curve on which each response stands for `factor` times the amount."""
        factors = np.array([1, 1 / factor, factor, 1])
        return replace(
            self,
            parameters=self.parameters * factors,
            draws=self.draws * factors[:, None],
            reach=self.reach * factor,
            limits={name: limit * factor for name, limit in self.limits.items()},
        )


def calibrate(
    x: np.ndarray, y: np.ndarray, level: np.ndarray, kind: str, weights: str
) -> tuple[Curve, np.ndarray, np.ndarray]:
    """The curve, the standards in its fit, and those of them that are only anchors.

    Replicates share a `level`, which rises with x. `weights` is "1/x", "1/x2" or "fitted". Only
    the `kind` "auto" drops standards.
    """
    drops, model = kind == "auto", _chosen(x, y, level, kind, weights)
    is_kept = ~model.outliers() if drops else np.ones(len(x), bool)
    if not is_kept.all():
        model = _chosen(x[is_kept], y[is_kept], level[is_kept], kind, weights)
    x, y, level, used = model.x, model.y, level[is_kept], np.ones(len(model.x), bool)
    # Where the curve is flat or faint, a standard cannot come back well. Dropping those that fail
    # would bend the curve towards the lucky ones.
    is_anchor = model.is_imprecise()
    while True:
        parameters = model.fit(used)
        recovered = _amount(parameters, y, model.reach)
        passes = used & (x > 0) & (np.abs(recovered - x) <= TOLERANCE * x)
        in_range, may_go = _in_range(level, passes), used & ~is_anchor
        if not drops or not (may_go & ~(passes & in_range)).any():
            break
        if (failing := may_go & ~passes).any():
            used[np.flatnonzero(failing)[_errors(recovered[failing], x[failing]).argmax()]] = False
        else:
            used &= in_range | is_anchor
        _require_levels(level[used & (x > 0)], "linear", "levels that come back well")
    span = x[in_range & passes]
    detection, quantification = model.limits(parameters)
    least = max(detection, quantification, span.min(initial=np.inf))
    if least >= span.max(initial=0):
        raise NoCalibration("the response does not rise in step with the amount, above its scatter")
    limits = {"detection": detection, "quantification": float(least), "top": float(span.max())}
    in_fit, anchors = is_kept.copy(), is_kept.copy()
    in_fit[is_kept], anchors[is_kept] = used, drops & used & (x > 0) & ~(passes & in_range)
    return Curve(model.kind, parameters, model.draws(used), model.reach, limits), in_fit, anchors


def _chosen(x: np.ndarray, y: np.ndarray, level: np.ndarray, kind: str, weights: str) -> _Model:
    n_levels = _require_levels(level[x > 0], "linear" if kind == "auto" else kind, "levels")
    line = _Model(x, y, "linear", weights)
    if not np.ptp(y) or np.quantile(line.draws(True)[1], 0.1) <= 0:
        raise NoCalibration("the response does not rise with the amount")
    if kind == "linear" or n_levels < _LEAST_LEVELS["saturating"]:
        return line
    curve = _Model(x, y, "saturating", weights)
    is_better = curve.bends() and curve.error_left_out() < line.error_left_out()
    return curve if kind == "saturating" or is_better else line


def _require_levels(level: np.ndarray, kind: str, what: str) -> int:
    if (count := len(np.unique(level))) < _LEAST_LEVELS[kind]:
        raise NoCalibration(
            f"there are too few {what}: {count} besides blanks, and a {kind} curve needs "
            f"{_LEAST_LEVELS[kind]}"
        )
    return count


class _Model:
    """Intercept and slope are exact for each knee and power of a grid, so no fit can go astray."""

    def __init__(self, x: np.ndarray, y: np.ndarray, kind: str, weights: str) -> None:
        self.x, self.y, self.kind, self.reach = x, y, kind, float(2 * x.max())
        self._shapes, lowest = np.ones((2, 1)), x[x > 0].min()
        if kind == "saturating":
            knees = np.geomspace(lowest / 10, 100 * x.max(), 120)
            self._shapes = np.reshape(np.meshgrid(knees, _POWERS), (2, -1))
        self._freedom = len(x) - (2 if kind == "linear" else 4)
        self._terms = _bent(x, *self._shapes[:, :, None])
        self._weights = np.maximum(x, lowest) ** -2.0
        for _ in range(3):
            self._fit_variances()
            self._weights = self._deviations**-2
        if weights != "fitted":  # a blank weighs as much as the lowest standard
            self._weights = np.maximum(x, lowest) ** (-1.0 if weights == "1/x" else -2.0)

    def fit(self, used: np.ndarray | bool = True, y: np.ndarray | None = None) -> np.ndarray:
        """The parameters, or 4 × those of each column of `y`."""
        y, weights = self.y if y is None else y, self._weights * used
        weights = weights / weights.sum()
        centres, mean = self._terms @ weights, weights @ y
        terms = self._terms - centres[:, None]
        sizes = np.sqrt(terms**2 @ weights).clip(1e-300)
        products = (terms * weights / sizes[:, None]) @ (y - mean)
        best = products.argmax(axis=0)
        slope = products.max(axis=0) / sizes[best]
        return np.array([mean - slope * centres[best], slope, *self._shapes[:, best]])

    def bends(self) -> bool:
        """Whether it fits better than a line by more than chance, in an F test."""
        scales = 1 / self._deviations
        line = np.polyval(np.polyfit(self.x, self.y, 1, w=scales), self.x)
        curve = _response(self.fit(), self.x, self.reach)
        straight, bent = (np.sum((scales * (self.y - one)) ** 2) for one in (line, curve))
        return straight > bent * (1 + 2 * stats.f.ppf(0.95, 2, self._freedom) / self._freedom)

    def error_left_out(self) -> float:
        """An error counts as at most twofold, or one failed spot would decide."""
        recovered, own = _amount(self._left_out, self.y, self.reach), self.x > 0
        return float(_errors(recovered[own], self.x[own]).clip(max=np.log(2)).mean())

    def outliers(self) -> np.ndarray:
        """The standards that come back badly, by far more than the others' scatter explains."""
        sizes = np.abs(self.y - _response(self._left_out, self.x, self.reach)) / self._deviations
        is_bad = np.abs(_amount(self._left_out, self.y, self.reach) - self.x) > TOLERANCE * self.x
        return is_bad & (self.x > 0) & (sizes > _OUTLYING * np.median(sizes))

    def is_imprecise(self) -> np.ndarray:
        """Whether a standard's scatter alone makes its amount less sure than at the lower limit."""
        _, slope, knee, power = self.fit()
        change = self.x * slope * (1 + self.x / knee) ** (power - 1)
        return change < QUANTIFICATION * self._deviations

    def limits(self, parameters: np.ndarray) -> list[float]:
        """Of detection, by the lowest level's scatter; of quantification, by the constant part."""
        above = np.array([DETECTION * self._deviations.min(), QUANTIFICATION * self._constant])
        return _amount(parameters, parameters[0] + above, self.reach).tolist()

    def draws(self, used: np.ndarray | bool) -> np.ndarray:
        """A parametric bootstrap, in which the variances are uncertain too."""
        rng = np.random.default_rng(0)
        variances = self._variances[rng.choice(len(self._chances), _DRAWS, p=self._chances)]
        variances = variances.T * self._freedom / rng.chisquare(self._freedom, _DRAWS)
        expected = _response(self.fit(used), self.x, self.reach)
        return self.fit(used, expected[:, None] + rng.normal(0, np.sqrt(variances)))

    @cached_property
    def _left_out(self) -> np.ndarray:
        """4 × the parameters without each standard."""
        return np.column_stack([self.fit(~alone) for alone in np.eye(len(self.x), dtype=bool)])

    def _fit_variances(self) -> None:
        """The restricted likelihood of each ratio of the two parts."""
        signal = _bent(self.x, *self.fit()[2:])
        floors = np.geomspace(signal[signal > 0].min() / 3, 3 * signal.max(), 40) ** 2
        weights = 1 / (floors[:, None] + signal**2)
        totals = weights.sum(axis=1)
        u, y = (one - (weights @ one / totals)[:, None] for one in (signal, self.y))
        spread = (weights * u**2).sum(axis=1)
        residuals = y - u * ((weights * u * y).sum(axis=1) / spread)[:, None]
        scales = (weights * residuals**2).sum(axis=1) / self._freedom
        scales = scales.clip((_EXACT * (np.ptp(self.y) or 1)) ** 2 * weights.min(axis=1))
        scores = np.log(weights).sum(axis=1) - np.log(totals * spread)
        self._chances = special.softmax((scores - (len(self.x) - 2) * np.log(scales)) / 2)
        self._variances, best = scales[:, None] / weights, self._chances.argmax()
        self._deviations = np.sqrt(self._variances[best])
        self._constant = np.sqrt(scales[best] * floors[best])


def _in_range(level: np.ndarray, passes: np.ndarray) -> np.ndarray:
    """The longest run of levels at which half of the spots pass. It may skip single levels."""
    rank = np.unique(level, return_inverse=True)[1]
    good = np.flatnonzero(np.bincount(rank, passes) >= np.bincount(rank) / 2)
    runs = np.split(good, np.flatnonzero(np.diff(good) > 2) + 1)
    longest = max(reversed(runs), key=len)
    return (rank >= longest.min(initial=len(rank))) & (rank <= longest.max(initial=-1))


def _errors(recovered: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Twice and half are equally wrong. Below a tenth, the error still grows."""
    ratios = recovered / x
    return np.abs(np.log(ratios.clip(0.1))) + (0.1 - ratios).clip(0)


def _bent(x: np.ndarray, knee: np.ndarray, power: np.ndarray) -> np.ndarray:
    return knee * special.boxcox1p(x / knee, power)


def _response(parameters: np.ndarray, x: np.ndarray, reach: float) -> np.ndarray:
    intercept, slope, knee, power = parameters
    inside = np.clip(x, 0, reach)
    tangent = (1 + inside / knee) ** (power - 1)
    return intercept + slope * (_bent(inside, knee, power) + (x - inside) * tangent)


def _amount(parameters: np.ndarray, y: np.ndarray, reach: float) -> np.ndarray:
    intercept, slope, knee, power = parameters
    signal = (y - intercept) / np.maximum(slope, 1e-100)
    inside = np.clip(signal, 0, _bent(np.asarray(reach), knee, power))
    x = np.fmin(knee * special.inv_boxcox1p(inside / knee, power), reach)
    return x + (signal - inside) / ((1 + x / knee) ** (power - 1)).clip(1e-6)
