"""The plain Gaussian mixture, with full covariances."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.segmentation.axes import SAMPLE_PIXELS

RIDGE = 1e-5  # added to every variance; points are scaled to about one first
_STARTS, _ITERATIONS = 5, 1000
_START_POINTS = 6000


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
    points = points[spread_sample(len(points), SAMPLE_PIXELS)]
    fits = []
    with threadpool_limits(1):  # these matrices are too thin to gain from threads
        for start in range(_STARTS):
            progress(start / _STARTS, "Fitting the mixture")
            if start:
                labels = _k_means(points, n_components, seed + start)
                first = Mixture.of_labels(points, labels, n_components)
            else:
                first = _merged_start(points, n_components, seed)
            fits.append(_refine(points, first))
    return max(fits, key=lambda fit: fit[1])[0]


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


def _merged_start(points: np.ndarray, wanted: int, seed: int) -> Mixture:
    """A start that comes by merging from a finer mixture."""
    points = points[spread_sample(len(points), _START_POINTS)]
    count = max(min(2 * wanted + 4, len(points) // 10), wanted)
    fine = Mixture.of_labels(points, _k_means(points, count, seed), count)
    mixture = _refine(points, fine)[0]
    for _ in range(count - wanted):
        mixture = _merge_closest(mixture)
    return mixture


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
