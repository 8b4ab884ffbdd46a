"""The plain Gaussian mixture, with full covariances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.mixture import GaussianMixture

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.parallel import single_threaded
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.segmentation.axes import SAMPLE_PIXELS
from napari_msi.core.methods.segmentation.micro_clusters import k_means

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


def fit_mixture(
    points: np.ndarray, n_components: int, seed: int, progress: Progress = SILENT
) -> np.ndarray:
    """Points × components of probabilities, from the likeliest of five fits.

    The fits have full covariances, and see up to 20,000 evenly spread points.
    Four start from k-means, which cuts long or large clusters in two and joins small ones. The
    fifth starts from a finer mixture whose most overlapping components were merged.
    """
    sample = points[spread_sample(len(points), SAMPLE_PIXELS)]
    fits = []
    with single_threaded():  # these matrices are too thin to gain from threads
        for start in range(_STARTS):
            progress(start / _STARTS, "Fitting the mixture")
            if start:
                labels = k_means(sample, n_components, seed + start)
                first = Mixture.of_labels(sample, labels, n_components)
            else:
                first = _merged_start(sample, n_components, seed)
            fits.append(_refine(sample, first))
    best = max(fits, key=lambda fit: fit.lower_bound_)
    parts = np.array_split(points, len(points) // 65_536 + 1)
    return np.concatenate([best.predict_proba(part).astype(np.float32) for part in parts])


def _refine(points: np.ndarray, start: Mixture) -> GaussianMixture:
    return GaussianMixture(
        len(start.weights),
        max_iter=_ITERATIONS,
        reg_covar=RIDGE,
        init_params="random_from_data",  # the cheapest, since it is overridden
        weights_init=start.weights,
        means_init=start.means,
        precisions_init=_symmetric(np.linalg.inv(start.covariances)),
        random_state=0,
    ).fit(points)


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.transpose(0, 2, 1)) / 2


def _merged_start(points: np.ndarray, wanted: int, seed: int) -> Mixture:
    """A start that comes by merging from a finer mixture."""
    points = points[spread_sample(len(points), _START_POINTS)]
    count = max(min(2 * wanted + 4, len(points) // 10), wanted)
    fine = _refine(points, Mixture.of_labels(points, k_means(points, count, seed), count))
    mixture = Mixture(fine.weights_, fine.means_, fine.covariances_)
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
