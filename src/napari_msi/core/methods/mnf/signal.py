"""The result of a minimum noise fraction, as the estimators take it."""

from dataclasses import dataclass

import numpy as np

from napari_msi.core.methods.pca import PCA


@dataclass(frozen=True)
class Signal:
    """The fitted axes, by falling strength, and the sample of pixels that they were fitted to.

    A score of 1 is about the size of one ion's noise.
    """

    mean: np.ndarray
    limits: np.ndarray  # 2 × ions: values beyond these are cut off
    filters: np.ndarray  # axes × ions: from centred intensities to scores
    patterns: np.ndarray  # and back
    strength: np.ndarray  # each axis' covariance between partners
    n_axes: int  # above noise
    n_useful: int  # those that partners share at all, and those of noise that many ions share
    rows: np.ndarray  # of the whole table
    partners: np.ndarray  # as indices into `rows`; -1 where there is none
    scores: np.ndarray  # of those rows
    loadings: np.ndarray  # axes × ions: the covariance of the scores with the intensities
    total_variance: float  # of the intensities

    def reducer(self, count: int, n_blank: int = 0) -> PCA:
        """The first axes as a fitted model, followed by `n_blank` that are always 0."""
        parts = (self.filters, self.patterns, self.scores.T)
        filters, patterns, scores = (np.pad(p[:count], ((0, n_blank), (0, 0))) for p in parts)
        return self._as_model(filters, patterns, scores.T)

    def uncorrelated(self, count: int) -> PCA:
        """The same space, on axes that do not correlate and whose variance is their strength."""
        scores = self.scores[:, :count].astype(np.float64)
        whiten = np.linalg.inv(np.linalg.cholesky(scores.T @ scores / len(scores)))
        # Falling, so that whoever picks axes by their variance keeps our order.
        size = np.sqrt(np.minimum.accumulate(self.strength[:count].clip(1e-3)))[:, None]
        size *= 0.99 ** np.arange(len(size))[:, None]
        turn, patterns = size * whiten, whiten @ self.loadings[:count] / size
        return self._as_model(turn @ self.filters[:count], patterns, scores @ turn.T)

    def _as_model(self, filters: np.ndarray, patterns: np.ndarray, scores: np.ndarray) -> PCA:
        """A fitted `PCA` with these axes, which need not be orthogonal."""
        variance = scores.var(axis=0, dtype=np.float64)
        shares = variance * (patterns.astype(np.float64) ** 2).sum(axis=1) / self.total_variance
        model, dtype = PCA(len(filters)), self.mean.dtype
        model.n_features_in_, model.mean_, model.limits_ = len(self.mean), self.mean, self.limits
        model.filters_, model.components_ = filters.astype(dtype), patterns.astype(dtype)
        model.explained_variance_, model.explained_variance_ratio_ = variance, shares
        return model
