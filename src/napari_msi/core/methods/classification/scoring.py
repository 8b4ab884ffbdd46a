"""The balanced accuracy on held-out groups, and its interval."""

import numpy as np
from scipy import stats

LEVEL = 0.95
# Each group is tested once, and also trains the models that test the others. So their errors
# are correlated, which can double the variance that their scatter suggests.
_SHARED_TRAINING = 2.0


def balanced_accuracy(right: np.ndarray, tested: np.ndarray) -> float:
    """From groups × classes of pixel counts. Every class must have been tested."""
    return float(np.mean(right.sum(axis=0) / tested.sum(axis=0)))


def interval(right: np.ndarray, tested: np.ndarray) -> tuple[float, float]:
    """A Clopper-Pearson interval, with the effective sample size from the scatter of the groups.

    That is Korn and Graubard's interval for clustered samples, with a jackknife over the groups.
    """
    right, tested = right[tested.any(axis=1)], tested[tested.any(axis=1)]
    (n_groups, n_classes), score = tested.shape, balanced_accuracy(right, tested)
    if n_groups < 2:
        return 0.0, 1.0
    totals, tail = tested.sum(axis=0), (1 - LEVEL) / 2
    pull = (right - tested * right.sum(axis=0) / totals) / np.maximum(totals - tested, 1)
    variance = _SHARED_TRAINING * (n_groups - 1) / n_groups * np.sum(pull.mean(axis=1) ** 2)
    # Groups that all agree do not prove that the next will, so half a group scores by chance.
    shift = (score - 1 / n_classes) / (n_groups + 1)
    variance, centre = variance + shift**2 / 2, score - shift / 2
    trials = min(centre * (1 - centre) / max(variance, 1e-12), totals.sum())
    trials *= (stats.norm.isf(tail) / stats.t.isf(tail, n_groups - 1)) ** 2
    if (np.count_nonzero(tested, axis=1) == 1).all():
        # A group of a single class can be right or wrong as a whole: it is one trial at most.
        trials = min(trials, 1 / np.sum((tested / totals).mean(axis=1) ** 2))
    hits, misses = score * trials, (1 - score) * trials
    low = stats.beta.ppf(tail, hits, misses + 1) if hits else 0
    high = stats.beta.isf(tail, hits + 1, misses) if misses else 1
    return float(low), float(high)
