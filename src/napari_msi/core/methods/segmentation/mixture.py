"""Gaussian mixtures: the plain fit, and the sweep over their number of components."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.progress import SILENT, Progress

RIDGE = 1e-5  # added to every variance; points are scaled to about one first
SWEEP = range(2, 20)
_STARTS, _ITERATIONS = 5, 1000
_FIT_POINTS, _SWEEP_POINTS = 20_000, 3000
# Pixels are far from independent, and no region is exactly Gaussian. Counted in full, they would
# justify ever more components, so the criterion counts them as this many at most.
_EFFECTIVE_POINTS = 500
_GOOD_ENOUGH = 0.025


@dataclass(frozen=True)
class Mixture:
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def of_labels(cls, points: np.ndarray, labels: np.ndarray, n_components: int) -> Mixture:
        groups = [points[labels == label] for label in range(n_components)]
        ridge = RIDGE * np.eye(points.shape[1])
        weights = np.array([max(len(group), 1e-6) for group in groups])
        groups = [group if len(group) else points for group in groups]
        return cls(
            weights / weights.sum(),
            np.array([group.mean(axis=0) for group in groups]),
            np.array([np.cov(group.T, bias=True) + ridge for group in groups]),
        )

    def whiteners(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that makes each component a unit normal, and its log determinant."""
        factors = np.linalg.inv(np.linalg.cholesky(self.covariances))
        return factors, np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)

    def log_joint(self, points: np.ndarray) -> np.ndarray:
        """Points × components, up to a constant."""
        out = np.empty((len(points), len(self.weights)), np.float64)
        for k, (factor, log_determinant) in enumerate(zip(*self.whiteners(), strict=True)):
            white = (points - self.means[k]) @ factor.T
            out[:, k] = log_determinant - 0.5 * np.einsum("ij,ij->i", white, white)
        return out + np.log(self.weights)

    def probabilities(self, points: np.ndarray) -> np.ndarray:
        parts = np.array_split(points, len(points) // 65_536 + 1)
        return np.concatenate(
            [special.softmax(self.log_joint(part), axis=1).astype(np.float32) for part in parts]
        )


def fit_mixture(
    points: np.ndarray, n_components: int, seed: int, progress: Progress = SILENT
) -> Mixture:
    """The likeliest of five fits with full covariances, on up to 20,000 evenly spread points.

    Four start from k-means, which cuts long or large clusters in two and joins small ones. The
    fifth starts from a finer mixture whose most overlapping components were merged.
    """
    points = points[spread_sample(len(points), _FIT_POINTS)]
    fits = []
    with threadpool_limits(1):  # these matrices are too thin to gain from threads
        for start in range(_STARTS):
            progress(start / _STARTS, "Fitting the mixture")
            if start:
                labels = _k_means(points, n_components, seed + start)
                first = Mixture.of_labels(points, labels, n_components)
            else:
                first = _merged_starts(points, n_components, n_components, seed)[n_components]
            fits.append(_refine(points, first))
    return max(fits, key=lambda fit: fit[1])[0]


def sweep_mixtures(points: np.ndarray, seed: int, progress: Progress = SILENT) -> pd.DataFrame:
    """A criterion for 2 to 19 components, where lower is better.

    It lies midway between BIC, which favours overlapping components, and the integrated completed
    likelihood, which joins regions that grade into each other.
    """
    points = points[spread_sample(len(points), _SWEEP_POINTS)]
    n_points, n_axes = points.shape
    most = max(min(SWEEP[-1], len(np.unique(points, axis=0)), n_points // (n_axes + 2)), 2)
    effective, per_component = min(n_points, _EFFECTIVE_POINTS), 1 + n_axes * (n_axes + 3) / 2
    rows = []
    with threadpool_limits(1):
        starts = _merged_starts(points, SWEEP[0], most, seed)
        for count in range(SWEEP[0], most + 1):
            progress((count - SWEEP[0]) / (most - 1), "Choosing the number of regions")
            mixture, log_likelihood = _refine(points, starts[count])
            entropy = 0.5 * special.entr(mixture.probabilities(points)).sum(axis=1).mean()
            penalty = count * per_component * np.log(effective)
            rows.append(
                (count, log_likelihood, penalty - 2 * effective * (log_likelihood - entropy))
            )
    return pd.DataFrame(rows, columns=["n_clusters", "log_likelihood", "criterion"])


def choose_count(sweep: pd.DataFrame) -> int:
    """The fewest components that do about as well as the best: the criterion's floor is flat."""
    criterion = sweep["criterion"].to_numpy()
    is_good = criterion <= criterion.min() + _GOOD_ENOUGH * np.ptp(criterion)
    return int(sweep["n_clusters"].to_numpy()[is_good][0])


def _k_means(points: np.ndarray, n_components: int, seed: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return KMeans(n_components, n_init=1, random_state=seed).fit_predict(points)


def _refine(points: np.ndarray, start: Mixture) -> tuple[Mixture, float]:
    model = GaussianMixture(
        len(start.weights),
        max_iter=_ITERATIONS,
        reg_covar=RIDGE,
        init_params="random_from_data",  # the cheapest, since it is overridden
        weights_init=start.weights,
        means_init=start.means,
        precisions_init=_symmetric(np.linalg.inv(start.covariances)),
        random_state=0,
    ).fit(points)
    return Mixture(model.weights_, model.means_, model.covariances_), float(model.lower_bound_)


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.transpose(0, 2, 1)) / 2


def _merged_starts(points: np.ndarray, fewest: int, most: int, seed: int) -> dict[int, Mixture]:
    """Starts for each number of components, by merging from a finer mixture."""
    points = points[spread_sample(len(points), 2 * _SWEEP_POINTS)]
    count = max(min(2 * most + 4, len(points) // 10), most)
    fine = Mixture.of_labels(points, _k_means(points, count, seed), count)
    mixture = _refine(points, fine)[0]
    starts = {count: mixture}
    while count > fewest:
        mixture, count = _merge_closest(mixture), count - 1
        starts[count] = mixture
    return starts


def _merge_closest(mixture: Mixture) -> Mixture:
    """Merge the pair whose union fits best."""
    weights, means, covariances = mixture.weights, mixture.means, mixture.covariances
    first, second = np.triu_indices(len(weights), 1)
    weight = weights[first] + weights[second]
    share = weights[first] / weight
    gap = means[first] - means[second]
    mean = means[second] + share[:, None] * gap
    a = share[:, None, None]
    covariance = a * covariances[first] + (1 - a) * covariances[second]
    covariance += a * (1 - a) * gap[:, :, None] * gap[:, None, :]

    def cost(weight: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return weight * (0.5 * np.linalg.slogdet(covariance)[1] - np.log(weight))

    own = cost(weights, covariances)
    best = np.argmin(cost(weight, covariance) - own[first] - own[second])
    kept = np.delete(np.arange(len(weights)), [first[best], second[best]])
    return Mixture(
        np.append(weights[kept], weight[best]),
        np.vstack([means[kept], mean[best]]),
        np.concatenate([covariances[kept], covariance[[best]]]),
    )
