"""Principal components of tables of any size."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from sklearn.utils.extmath import randomized_svd, svd_flip

from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import budget_sample, row_chunks, spread_sample
from napari_msi.core.base.errors import InputError, require_count
from napari_msi.core.base.parallel import map_chunks, steady_rounding
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.reducer import InvertibleReducer
from napari_msi.core.methods.rows import Rows, Samples, checked_rows, clipped, map_rows

_EXACT_COLUMNS = 1500
_SAMPLE_VALUES = 60_000_000
_STAGE = "Finding principal components"


class PCA(InvertibleReducer):
    """Principal component analysis that reads its input in chunks.

    Up to 1,500 columns it is exact. Wider tables get a randomised decomposition, of evenly spread
    rows if they hold more than 60 million values.

    Parameters
    ----------
    n_components
        The number of components.
    random_state
        The seed of the randomised decomposition.

    Attributes
    ----------
    components_
        The loadings: components × columns.
    mean_, explained_variance_, explained_variance_ratio_
        As in scikit-learn.
    filters_, limits_
        None, unless `embed` was asked to `denoise`. Values are then held within the limits, the
        filters give the scores, and `components_` lead back from them.

    See Also
    --------
    embed

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> X = np.random.default_rng(0).exponential(size=(200, 5))
    >>> msi.PCA(2).fit_transform(X).shape
    (200, 2)
    """

    # Only where `embed` weighed the axes by their noise.
    filters_: np.ndarray | None = None
    limits_: np.ndarray | None = None

    def __init__(
        self, n_components: int = defaults.N_COMPONENTS, *, random_state: int | None = 0
    ) -> None:
        self.n_components = n_components
        self.random_state = random_state

    def _fit(self, X: Samples, progress: Progress) -> None:
        X = checked_rows(self, X, reset=True)
        require_count("n_components", self.n_components)
        if self.n_components > min(X.shape):
            raise InputError(
                f"{self.n_components} components need as many rows and columns, but there are "
                f"{X.shape[0]} sample(s) and {X.shape[1]} feature(s). Ask for fewer components."
            )
        self.filters_ = self.limits_ = None
        decompose = self._exact if X.shape[1] <= _EXACT_COLUMNS else self._sampled
        with steady_rounding():
            self.mean_, axes, variance, total = decompose(X, progress)
        self.components_ = np.ascontiguousarray(svd_flip(None, axes, u_based_decision=False)[1])
        self.explained_variance_ = np.maximum(variance, 0)
        self.explained_variance_ratio_ = self.explained_variance_ / (total or 1)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _encode(self, rows: np.ndarray) -> np.ndarray:
        if self.filters_ is None or self.limits_ is None:
            return (rows - self.mean_) @ self.components_.T
        centred = clipped(rows, self.limits_)
        centred -= self.mean_
        return centred @ self.filters_.T

    def _decode(self, scores: np.ndarray) -> np.ndarray:
        rows = scores @ self.components_
        rows += self.mean_
        return rows

    def _place(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.filters_ is not None:
            return super()._place(rows)
        # The components are orthonormal, so Pythagoras saves rebuilding the rows.
        scores = (centred := rows - self.mean_) @ self.components_.T
        return scores, (np.vecdot(centred, centred) - np.vecdot(scores, scores)).clip(0)

    def _exact(
        self, X: Rows, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        n_rows, n_columns = X.shape
        # Products are taken about a rough mean, so that a large offset costs no precision.
        sample = X[spread_sample(n_rows, 256)]
        shift = sample.mean(axis=0, dtype=np.float64).astype(sample.dtype)
        sums, products = np.zeros(n_columns), np.zeros((n_columns, n_columns))

        def moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            block = X[rows] - shift
            return block.sum(axis=0, dtype=np.float64), block.T @ block

        chunks = row_chunks(n_rows, n_columns)
        for own_sums, own_products in map_chunks(moments, chunks, progress, _STAGE):
            sums += own_sums
            products += own_products
        covariance = (products - np.outer(sums, sums) / n_rows) / max(n_rows - 1, 1)
        wanted = (n_columns - self.n_components, n_columns - 1)
        variance, axes = linalg.eigh(covariance, subset_by_index=wanted)
        mean, axes = (part.astype(sample.dtype) for part in (shift + sums / n_rows, axes.T[::-1]))
        return mean, axes, variance[::-1], float(np.trace(covariance))

    def _sampled(
        self, X: Rows, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        rows = budget_sample(X.shape, _SAMPLE_VALUES, 4 * self.n_components)
        sample = map_rows(lambda block: block, X, rows, progress.part(0, 0.3), _STAGE)
        mean = sample.mean(axis=0, dtype=np.float64).astype(sample.dtype)
        sample -= mean
        total = np.einsum("ij,ij->i", sample, sample).sum(dtype=np.float64)
        _, singular, axes = randomized_svd(
            sample, self.n_components, n_oversamples=20, n_iter=4, random_state=self.random_state
        )
        progress(1, _STAGE)
        freedom = max(len(rows) - 1, 1)
        return mean, axes, singular.astype(np.float64) ** 2 / freedom, total / freedom
