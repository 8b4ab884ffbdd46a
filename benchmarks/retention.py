"""MonotoneCCA against a robust polynomial, on peptides' retention times in three LC/MS runs."""

import itertools

import numpy as np

from benchmarks.common import public, table
from napari_msi import core as msi
from napari_msi.core.data.tables import read_samples

WINDOWS = (2, 10, 30)  # seconds
SPLITS = 5


def fit_polynomials(landmarks):
    """Like `MonotoneCCA.map`, by a Huber regression of degree 5 for each ordered pair of runs."""
    from statsmodels.api import RLM

    def powers(times):
        scaled = 2 * (times - np.nanmin(landmarks)) / (np.nanmax(landmarks) - np.nanmin(landmarks))
        return np.polynomial.legendre.legvander(scaled - 1, 5)

    weights = {}
    for pair in pairs(landmarks):
        x, y = shared_by(landmarks, pair).T
        weights[pair] = RLM(y, powers(x)).fit().params
    return lambda times, source, target: powers(times) @ weights[source, target]


METHODS = {
    "MonotoneCCA": lambda landmarks: msi.MonotoneCCA().fit(landmarks).map,
    "Robust polynomial, degree 5": fit_polynomials,
}


def pairs(landmarks):
    return itertools.permutations(range(landmarks.shape[1]), 2)


def shared_by(landmarks, pair):
    both = landmarks[:, list(pair)]
    return both[~np.isnan(both).any(axis=1)]


def held_out_error(fit, times, seed, share):
    """The median error in seconds, over all pairs of runs, after training on a share of them."""
    trains = np.random.default_rng(seed).random(len(times)) < share
    carry, errors = fit(times[trains]), []
    for pair in pairs(times):
        x, y = shared_by(times[~trains], pair).T
        errors.append(np.abs(carry(x, *pair) - y))
    return np.median(np.concatenate(errors))


def precision_and_recall(fit, times):
    """The paper's test: a held-out peptide goes to the nearest held-out peak of the other run."""
    folds = np.random.default_rng(0).permutation(len(times)) % 10
    distances, is_right = [], []
    for fold in range(10):
        carry = fit(times[folds != fold])
        for pair in pairs(times):
            x, y = shared_by(times[folds == fold], pair).T
            gaps = np.abs(carry(x, *pair)[:, None] - y)
            distances.append(gaps.min(axis=1))
            is_right.append(gaps.argmin(axis=1) == np.arange(len(x)))
    distances, is_right = np.concatenate(distances), np.concatenate(is_right)
    return [
        (is_right[distances <= window].mean(), (is_right & (distances <= window)).mean())
        for window in WINDOWS
    ]


def run():
    times = read_samples(public("tables/retention_times.csv")).to_numpy()
    columns = []
    for fit in METHODS.values():
        cells = []
        for share in (0.8, 0.05):
            errors = [held_out_error(fit, times, seed, share) for seed in range(SPLITS)]
            cells.append(f"{np.mean(errors):.2f} ({min(errors):.2f} to {max(errors):.2f})")
        columns.append(cells + [f"{p:.3f}, {r:.3f}" for p, r in precision_and_recall(fit, times)])
    labels = [
        f"Held-out median error in s, trained on {share} %: mean (range) of {SPLITS} splits"
        for share in (80, 5)
    ] + [f"10-fold precision, recall within {window} s" for window in WINDOWS]
    return table(["", *METHODS], zip(labels, *columns, strict=True))
