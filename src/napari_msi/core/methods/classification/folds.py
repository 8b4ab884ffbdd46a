"""Grouped cross-validation: each fold holds out whole groups, and repeats all the fitting."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.parallel import single_threaded
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.classification.novelty import limit_of
from napari_msi.core.methods.classification.rule import Rule, fit_sharpness
from napari_msi.core.methods.rows import LazyRows, Rows, map_rows, map_rows_serially

MOST_FOLDS = 10
# A sample of this size trains the models. Beyond it, more groups help and more pixels hardly do.
_TRAINING_VALUES, _TRAINING_ROWS, _ROWS_PER_CLASS = 3_000_000, (2000, 20_000), 200

Margin = Callable[[np.ndarray, np.ndarray], np.ndarray]  # which of some rows lie near some others


@dataclass(frozen=True, eq=False)
class Trained:
    """The rule fitted to all groups, with its calibration on the held-out ones."""

    rule: Rule
    sharpness: float  # the inverse of the temperature
    limits: np.ndarray  # for each class, of the distance
    fold_weights: np.ndarray  # folds × classes × ions; NaN for a class that a fold never saw
    medians: np.ndarray  # classes × ions, of the intensities

    def predict(self, table: Rows, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """Each row's class from 1, or 0 if it is unlike even that one, and its probabilities."""
        found = _evaluated(self.rule, table, None, progress, "Labelling the pixels")
        best = found[:, 0].argmax(axis=1)
        labels = (best + 1) * (found[np.arange(len(best)), 1, best] <= self.limits[best])
        return labels.astype(np.int32), special.softmax(self.sharpness * found[:, 0], axis=1)


def train(
    table: Rows,
    labels: np.ndarray,
    groups: np.ndarray,
    margin: Margin | None,
    model: BaseEstimator | None,
    progress: Progress,
) -> tuple[Trained, np.ndarray]:
    """Labels and groups count from 0, and a negative label is none.

    Also returns each row's class when its group was held out: -1 if it could not be tested.
    """
    labelled, n_classes = np.flatnonzero(labels >= 0), int(labels.max()) + 1
    size = int(np.clip(_TRAINING_VALUES // table.shape[1], *_TRAINING_ROWS))
    chosen = _even_sample(labelled, labels, groups, max(size // n_classes, _ROWS_PER_CLASS))
    sample, own = np.asarray(table[chosen]), labels[chosen]
    fold_of = np.unique(_assign_folds(labels[labelled], groups[labelled]), return_inverse=True)[1]
    folds, held_out = fold_of[groups[labelled]], np.full(len(labels), -1)
    evidence, distance = np.full((len(chosen), n_classes), -np.inf), np.full(len(chosen), np.nan)
    fold_weights = []
    for fold, report in enumerate(progress.part(0, 0.9).split(folds.max() + 1)):
        report(0, "Validating")
        tested, is_used = labelled[folds == fold], fold_of[groups[chosen]] != fold
        if margin is not None:
            is_used &= ~margin(chosen, tested)
        if len(np.unique(own[is_used])) < 2:
            continue
        rule = _fitted(sample[is_used], own[is_used], model)
        fold_weights.append(np.full((n_classes, table.shape[1]), np.nan, np.float32))
        fold_weights[-1][rule.classes] = rule.weights
        if not len(tested := tested[np.isin(labels[tested], rule.classes)]):
            continue
        found = _evaluated(rule, table, tested, report.part(0.5, 1), "Validating")
        held_out[tested] = rule.classes[found[:, 0].argmax(axis=1)]
        _, here, there = np.intersect1d(chosen, tested, assume_unique=True, return_indices=True)
        evidence[np.ix_(here, rule.classes)] = found[there, 0]
        distance[here] = found[there, 1, np.searchsorted(rule.classes, own[here])]
    progress(0.9, "Training")
    rule, is_tested = _fitted(sample, own, model), np.isfinite(distance)
    limits, medians = np.zeros(n_classes), np.zeros((n_classes, table.shape[1]), np.float32)
    for code in range(n_classes):
        rows, held = sample[own == code], distance[is_tested & (own == code)]
        rows = rows[spread_sample(len(rows), 1000)]
        seen = rule.novelty.distances(rule.scaling(rows))[:, code]
        limits[code] = max(limit_of(seen), limit_of(held) if len(held) else 0)
        medians[code] = np.median(rows, axis=0)
    sharpness = fit_sharpness(evidence[is_tested], own[is_tested]) if is_tested.any() else 1.0
    weights = np.array(fold_weights, np.float32).reshape(-1, n_classes, table.shape[1])
    return Trained(rule, sharpness, limits, weights, medians), held_out


def _fitted(rows: np.ndarray, labels: np.ndarray, model: BaseEstimator | None) -> Rule:
    # On so small a table, threads cost more than they gain, and would change the last digits.
    with single_threaded() if model is None else nullcontext():
        return Rule.fit(rows, labels, model)


def _evaluated(
    rule: Rule, table: Rows, rows: np.ndarray | None, progress: Progress, stage: str
) -> np.ndarray:
    if rule.model is None:
        return map_rows(rule, table, rows, progress, stage)
    return map_rows_serially(rule, LazyRows(table, chosen=rows), progress, stage)


def _even_sample(
    rows: np.ndarray, labels: np.ndarray, groups: np.ndarray, per_class: int
) -> np.ndarray:
    """Up to `per_class` rows of each class, drawn as equally as possible from its groups."""
    chosen = []
    for code in range(labels.max() + 1):
        own = rows[labels[rows] == code]
        own = own[np.argsort(groups[own], kind="stable")]
        members = sorted(np.split(own, np.flatnonzero(np.diff(groups[own])) + 1), key=len)
        left = per_class
        for place, member in enumerate(members):
            chosen.append(member[spread_sample(len(member), left // (len(members) - place))])
            left -= len(chosen[-1])
    return np.sort(np.concatenate(chosen))


def _assign_folds(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's fold. The groups of a class are spread over the folds, the rarest class first.

    scikit-learn's StratifiedGroupKFold balances pixels instead, and may leave a fold empty.
    """
    has = np.zeros((groups.max() + 1, labels.max() + 1))
    has[groups, labels] = 1
    rarity = has / has.sum(axis=0)
    # With no more folds than this, each takes a group of every class. Holding out one subject
    # alone would leave its class the weaker, and push a score without meaning below chance.
    filled = np.zeros((min(int(has.sum(axis=0).max()), MOST_FOLDS), has.shape[1]))
    fold_of, sizes = np.zeros(len(has), int), np.zeros(len(filled))
    for group in np.argsort(-rarity.max(axis=1), kind="stable"):
        fold = fold_of[group] = np.lexsort((sizes, filled @ rarity[group]))[0]
        filled[fold] += rarity[group]
        sizes[fold] += 1
    return fold_of
