"""What is learnt from labelled spectra: their scaling, the classifier, and a novelty detector."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils.validation import has_fit_parameter

from napari_msi.core.base.chunks import budget_sample, row_chunks
from napari_msi.core.methods.classification.novelty import NoveltyDetector

# Neighbouring pixels repeat each other, so more of them must not weaken the penalty. Against it,
# all the pixels of a class weigh as much as this many independent spectra.
SPECTRA_PER_CLASS = 25
_FLOOR_QUANTILE, _FLOOR_VALUES = 0.25, 100_000
_LEAST_SPREAD = 0.25  # of the median ion's, so that an ion which barely occurs is not blown up
_CACHED_VALUES = 1 << 17  # so many stay in the processor's cache from one step to the next
_LEAST_PROBABILITY = 1e-3  # trees and neighbours say 0, which has no logarithm


@dataclass(frozen=True, eq=False)
class Scaling:
    """log(1 + intensity / floor), centred and scaled for each ion."""

    floor: float
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray) -> Scaling:
        rows = rows[budget_sample(rows.shape, 10 * _FLOOR_VALUES, 1000)]
        some = rows[budget_sample(rows.shape, _FLOOR_VALUES, 50)]
        floor = float(np.quantile(some[some > 0], _FLOOR_QUANTILE)) if (some > 0).any() else 1.0
        logged = _logged(rows, floor)
        spread = logged.std(axis=0)
        least = _LEAST_SPREAD * np.median(spread[spread > 0]) if spread.any() else 1
        return cls(floor, logged.mean(axis=0), np.maximum(spread, least).astype(np.float32))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        scaled = _logged(rows, self.floor)
        scaled -= self.mean
        scaled /= self.spread
        return scaled


def _logged(rows: np.ndarray, floor: float) -> np.ndarray:
    logged = np.maximum(rows, 0, dtype=np.float32)
    logged *= np.float32(1 / floor)
    logged += 1
    return np.log(logged, out=logged)  # several times quicker than log1p


@dataclass(frozen=True, eq=False)
class Rule:
    """Without `offsets`, the `model` decides, and `weights` are its best linear approximation."""

    classes: np.ndarray  # those in its training data, ascending
    scaling: Scaling
    weights: np.ndarray  # classes × ions, summing to zero over the classes
    offsets: np.ndarray | None
    model: BaseEstimator | None
    novelty: NoveltyDetector

    @classmethod
    def fit(cls, rows: np.ndarray, labels: np.ndarray, model: BaseEstimator | None = None) -> Rule:
        scaling = Scaling.fit(rows)
        scaled = scaling(rows)
        classes, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
        novelty, share = NoveltyDetector.fit(scaled, codes), 1 / counts[codes]
        if model is None:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                fitted = LogisticRegression(tol=1e-3).fit(scaled, codes, SPECTRA_PER_CLASS * share)
            weights = _for_each_class(fitted.coef_.T).T.astype(np.float32)
            offsets = _for_each_class(fitted.intercept_[None])[0].astype(np.float32)
            return cls(classes, scaling, weights, offsets, None, novelty)
        model, options = clone(model), {}
        if has_fit_parameter(model, "sample_weight") and not getattr(model, "class_weight", None):
            options["sample_weight"] = share / share.mean()
        model.fit(scaled, codes, **options)
        approximation = Ridge(0.1 * len(rows)).fit(scaled, _evidence(model, scaled))
        return cls(classes, scaling, approximation.coef_.astype(np.float32), None, model, novelty)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Rows × 2 × classes: the logit of each class, and the Mahalanobis distance from it."""
        size = _CACHED_VALUES if self.model is None else rows.size
        parts = row_chunks(len(rows), rows.shape[1], size)
        return np.concatenate([self._judge(rows[part]) for part in parts])

    def _judge(self, rows: np.ndarray) -> np.ndarray:
        scaled = self.scaling(rows)
        if self.offsets is None:
            evidence = _evidence(self.model, scaled)
        else:
            evidence = scaled @ self.weights.T + self.offsets
        return np.stack([evidence, self.novelty.distances(scaled)], axis=1).astype(np.float32)


def _evidence(model: BaseEstimator, scaled: np.ndarray) -> np.ndarray:
    if hasattr(model, "decision_function"):
        found = model.decision_function(scaled).reshape(len(scaled), -1)
        if getattr(model, "decision_function_shape", "ovr") == "ovr":  # else a column for each pair
            return _for_each_class(found)
    if hasattr(model, "predict_proba"):
        shares = model.predict_proba(scaled)
    else:
        shares = model.predict(scaled)[:, None] == model.classes_
    return _for_each_class(np.log(shares + _LEAST_PROBABILITY))


def _for_each_class(columns: np.ndarray) -> np.ndarray:
    """scikit-learn gives two classes a single column."""
    if columns.shape[1] == 1:
        return np.hstack([-columns, columns]) / 2
    return columns - columns.mean(axis=1, keepdims=True)


def fit_sharpness(evidence: np.ndarray, labels: np.ndarray) -> float:
    """Temperature scaling (Guo et al., 2017): the factor that calibrates held-out logits.

    It changes no pixel's class. Classes weigh alike, and -inf marks one that a fold never saw.
    """
    counts, is_known = np.bincount(labels)[labels], np.isfinite(evidence)
    finite = np.where(is_known, evidence, 0).astype(float)
    # Platt's targets: a sample without errors must not lead to certainty.
    prior = 1 / (counts + 2)
    wanted = (1 - prior) * finite[np.arange(len(labels)), labels]
    wanted += prior * finite.sum(axis=1) / is_known.sum(axis=1)

    def loss(logged: float) -> float:
        totals = special.logsumexp(np.exp(logged) * finite, axis=1, b=is_known)
        return float(np.sum((totals - np.exp(logged) * wanted) / counts))

    best = optimize.minimize_scalar(loss, bounds=(-7, 4), options={"xatol": 0.01})
    return float(np.exp(best.x))
