"""Novelty detection by the Mahalanobis distance of a spectrum from each trained class."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.utils.extmath import randomized_svd

from napari_msi.core.base.chunks import spread_sample

_AXES, _ROWS = 8, 1000  # for each class
_SHARED_VARIANCE = 0.2  # an ion that is constant in a class's sample may yet vary in the class
# A class's limit is this quantile of its pixels' distances, plus an allowance times the quantile's
# excess over the median, since a new group may differ more. That leaves out about 1 % of them.
_INLIER_SHARE, _ALLOWANCE = 0.95, 0.5
_ROUNDING = 0.01


@dataclass(frozen=True, eq=False)
class NoveltyDetector:
    """Each class as a Gaussian: a variance for each ion, and a few axes along which it spreads."""

    means: np.ndarray  # classes × ions
    precisions: np.ndarray  # classes × ions
    axes: np.ndarray  # classes × axes × ions, scaled to give what each takes off the distance

    @classmethod
    def fit(cls, scaled: np.ndarray, codes: np.ndarray) -> NoveltyDetector:
        members = (np.flatnonzero(codes == code) for code in range(codes.max() + 1))
        samples = [scaled[rows[spread_sample(len(rows), _ROWS)]] for rows in members]
        means = np.array([sample.mean(axis=0) for sample in samples])
        variances = np.array([sample.var(axis=0) for sample in samples])
        variances += _SHARED_VARIANCE * (variances.mean(axis=0) + variances.mean()) / 2 + 1e-4
        axes = np.zeros((len(means), _AXES, scaled.shape[1]), np.float32)
        for own, sample, mean, spread in zip(axes, samples, means, variances**0.5, strict=True):
            white = (sample - mean) / spread
            # Most directions must be left over, or nothing would tell how large the noise is.
            if count := min(_AXES, min(white.shape) // 4):
                _, sizes, vectors = randomized_svd(white, count, n_iter=2, random_state=0)
                along = sizes**2 / len(white)
                rest = (np.sum(white**2) / len(white) - along.sum()) / (white.shape[1] - count)
                share = 1 - max(rest, 1e-6) / np.maximum(along, max(rest, 1e-6))
                own[:count] = np.sqrt(share)[:, None] * vectors / spread
        return cls(means, 1 / variances, axes)

    def distances(self, scaled: np.ndarray) -> np.ndarray:
        """Rows × classes: squared Mahalanobis distances, each class's in a unit of its own."""
        weighted = self.means * self.precisions
        plain = np.square(scaled) @ self.precisions.T - 2 * (scaled @ weighted.T)
        plain += np.sum(self.means * weighted, axis=1)
        along = scaled @ self.axes.reshape(-1, scaled.shape[1]).T
        along = along.reshape(len(scaled), *self.axes.shape[:2])
        along -= np.einsum("cai,ci->ca", self.axes, self.means)
        return np.maximum(plain - np.einsum("rca,rca->rc", along, along), 0)


def limit_of(distances: np.ndarray) -> float:
    """The distance beyond which a spectrum is unlike the class whose members lie at these."""
    usual, far = np.quantile(distances, [0.5, _INLIER_SHARE])
    return float(far + _ALLOWANCE * (far - usual)) + _ROUNDING
