"""What our estimators share: they turn rows into a few scores, chunk by chunk."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.methods.rows import Samples, checked_rows, map_rows


class Transformer(Protocol):
    """Ours, or any other in scikit-learn's style."""

    def fit_transform(self, X: np.ndarray, /) -> np.ndarray: ...


class Projector(Protocol):
    """A transformer that is fitted first, and can then place any rows."""

    def fit(self, X: np.ndarray, /) -> object: ...

    def transform(self, X: np.ndarray, /) -> np.ndarray: ...


class Reducer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):
    def fit(
        self, X: Samples, y: ArrayLike | None = None, *, progress: ProgressCallback | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X
            Samples × columns. `NLPCA` also takes NaN, where a value is missing.
        y
            Ignored.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        self
            The fitted model itself.
        """
        self._fit(X, Progress(progress))
        return self

    def transform(self, X: Samples) -> np.ndarray:
        """Place rows with the fitted model.

        Parameters
        ----------
        X
            Samples × columns.

        Returns
        -------
        numpy.ndarray
            Samples × components.
        """
        check_is_fitted(self)
        return map_rows(self._encode, checked_rows(self, X, reset=False))

    @abstractmethod
    def _fit(self, X: Samples, progress: Progress) -> object:
        """Check the parameters and the input, and set the fitted attributes."""

    @abstractmethod
    def _encode(self, rows: np.ndarray) -> np.ndarray:
        """Checks nothing and is thread-safe, so that the verbs can call it on their chunks."""


class InvertibleReducer(Reducer):
    def inverse_transform(self, X: ArrayLike) -> np.ndarray:
        """The rows that these scores stand for.

        Parameters
        ----------
        X
            Samples × components.

        Returns
        -------
        numpy.ndarray
            Samples × columns.
        """
        check_is_fitted(self)
        return self._decode(check_array(X, dtype=[np.float64, np.float32]))

    @abstractmethod
    def _decode(self, scores: np.ndarray) -> np.ndarray:
        """As `_encode`, the other way."""

    def _place(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' scores, and the squared distance from each row to what those stand for."""
        missed = self._decode(scores := self._encode(rows))
        missed -= rows
        return scores, np.vecdot(missed, missed)


def encoder(model: Reducer) -> Callable[[np.ndarray], np.ndarray]:
    """`transform` for chunks of rows: it checks nothing, and is thread-safe."""
    return model._encode


def placer(model: InvertibleReducer) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    return model._place


def decoder(model: InvertibleReducer) -> Callable[[np.ndarray], np.ndarray]:
    return model._decode
