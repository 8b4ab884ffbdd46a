"""Linear models of many ions, whose variances inform each other.

Smyth (2004), "Linear models and empirical Bayes methods for assessing differential expression in
microarray experiments". The subjects' means and the differences within each subject are two
strata with a variance each, as in a split-plot analysis of variance. So a design with one value
for each subject gives the usual t test, and one with complete pairs the paired test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

_UNKNOWN = 1e7  # how much larger a variance is taken to be if nothing measures it
_MARGIN = 1.0  # standard errors of the variances' spread, for the lower bound of the prior's weight
_LEAST_VARIANCE = 1e-12  # of a log2 intensity; less is rounding


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Each is ions × contrasts. The freedom is 0 where no replicates measure the error."""

    estimate: np.ndarray
    error: np.ndarray
    freedom: np.ndarray
    safe_freedom: np.ndarray  # fewer, since the prior is only an estimate too


def fit_contrasts(
    values: np.ndarray,
    model: np.ndarray,
    subject: np.ndarray,
    contrasts: np.ndarray,
    *,
    is_moderated: bool,
) -> Contrasts:
    """`values` is samples × ions, and `model` samples × terms, with full rank."""
    members = np.eye(subject.max() + 1)[subject]
    between, within = (members / members.sum(axis=0)).T, linalg.null_space(members.T).T
    strata = [_Stratum.of(s @ model, s @ values, is_moderated) for s in (between, within) if len(s)]
    known = [one.variance for one in strata if one.freedom] or [np.ones(values.shape[1])]
    variances = [one.variance if one.freedom else _UNKNOWN * known[0] for one in strata]
    information = [
        one.model.T @ one.model / variance[:, None, None]
        for one, variance in zip(strata, variances, strict=True)
    ]
    totals = sum(s.model.T @ s.values / v for s, v in zip(strata, variances, strict=True))
    covariance = np.linalg.inv(np.sum(information, axis=0))
    weights = contrasts @ covariance
    plain = np.einsum("icp,cp->ic", weights, contrasts)
    variance, inverse_freedom = plain.copy(), np.zeros((2, *plain.shape))
    for one, own in zip(strata, information, strict=True):
        weighted = weights @ own
        part = (weighted * weights).sum(axis=2)
        if not one.freedom:
            inverse_freedom[:, part > 0.01 * plain] = np.inf
            continue
        for total, freedom in zip(inverse_freedom, (one.freedom, one.safe_freedom), strict=True):
            total += (part / plain) ** 2 / freedom  # Satterthwaite's
        # Kenward and Roger's allowance for weighing the strata by variances that are estimates.
        variance += 4 / one.freedom * (part - (weighted @ covariance * weighted).sum(axis=2))
    estimate = np.einsum("icp,pi->ic", weights, totals)
    return Contrasts(estimate, np.sqrt(variance), *1 / inverse_freedom)


@dataclass(frozen=True, eq=False)
class _Stratum:
    model: np.ndarray
    values: np.ndarray
    variance: np.ndarray  # of each ion
    freedom: float
    safe_freedom: float

    @classmethod
    def of(cls, model: np.ndarray, values: np.ndarray, is_moderated: bool) -> _Stratum:
        model = np.where(np.abs(model) > 1e-10, model, 0)
        basis = linalg.orth(model, 1e-9)
        freedom = float(len(values) - basis.shape[1])
        variance = ((values - basis @ (basis.T @ values)) ** 2).sum(axis=0) / max(freedom, 1)
        if not (is_moderated and freedom and np.median(variance) > _LEAST_VARIANCE):
            return cls(model, values, np.maximum(variance, _LEAST_VARIANCE), freedom, freedom)
        prior, weight, least = _fit_prior(variance, freedom)
        variance = prior + (variance - prior) * freedom / (freedom + weight)
        totals = np.minimum(freedom + np.array([weight, least]), freedom * len(variance))
        return cls(model, values, variance, *totals.tolist())


def _fit_prior(variances: np.ndarray, freedom: float) -> tuple[float, float, float]:
    """The typical variance, and its degrees of freedom as estimated and at their lower bound.

    They come from the mean and the variance of the variances' logarithms.
    """
    variances = np.maximum(variances, 1e-5 * np.median(variances))
    logged = np.log(variances) - special.digamma(freedom / 2) + np.log(freedom / 2)
    chance, spread = special.polygamma(1, freedom / 2), logged.var(ddof=1)
    half = _inverse_trigamma(spread - chance)
    prior = variances.mean()  # if they differ no more than chance makes them
    if half < np.inf:
        prior = np.exp(logged.mean() + special.digamma(half) - np.log(half))
    spread = max(spread, chance)
    cumulant = special.polygamma(3, freedom / 2) + special.polygamma(3, min(half, 1e9))
    error = np.sqrt((cumulant + 2 * spread**2) / len(variances))
    return float(prior), 2 * half, 2 * _inverse_trigamma(spread + _MARGIN * error - chance)


def _inverse_trigamma(value: float) -> float:
    if value <= 1e-8:
        return np.inf
    return float(optimize.brentq(lambda x: special.zeta(2, x) - value, 1e-3, 1e9))
