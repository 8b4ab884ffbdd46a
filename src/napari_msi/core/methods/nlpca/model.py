"""Non-linear principal components of incomplete tables."""

from __future__ import annotations

import copy

import numpy as np
from scipy import ndimage, special
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from napari_msi.core.base.chunks import budget_sample, spread_sample
from napari_msi.core.base.errors import InputError, require_count, require_positive, warn
from napari_msi.core.base.parallel import single_threaded
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.methods.nlpca.bend import curve_through, starting_curve
from napari_msi.core.methods.nlpca.start import squared_distances
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import InvertibleReducer, decoder, encoder
from napari_msi.core.methods.rows import Rows, Samples, checked_rows, map_rows

_GRID = 400
_REDUCED_COLUMNS = 32
_MOST_INCOMPLETE_VALUES = 1_500_000
_NEWTON_STEPS = 15


class NLPCA(InvertibleReducer):
    """The inverse model of Scholz et al. (2005), "Non-linear PCA: a missing data approach".

    Only the generating network exists. Its weights and the samples' scores are optimised together,
    with weight decay and the hierarchical error. NaN means missing, and is left out of the error.

    `transform` gives the scores of new, possibly incomplete samples, with the weights fixed. Each
    is the likeliest place within the fitted range. A sample with no value gets NaN.

    Departures from the paper:

    - The scores start from the best fitting of several rough curves, not at random.
    - The weight decay is relative to the noise, so that noisy data get a smoother curve. It is
      stronger for several components.
    - Bends that are tighter than the scatter round the curve are penalised. Where no curve does
      better than on shuffled data, the start is a line or bow along the first principal component.
    - The optimiser is L-BFGS, not conjugate gradients.
    - A tall table is fitted on evenly spread rows, and a wide, complete one within its 32 leading
      principal components.
    - With one component, `impute` averages over the places on the curve where a sample may lie.

    Parameters
    ----------
    n_components
        The number of components.
    circular
        Make the first component an angle from -π to π, for a closed curve.
    hidden
        The number of tanh units. Each further component adds one.
    weight_decay
        Larger values give a smoother curve.
    max_iter
        The most steps of the optimiser.
    max_samples
        The most rows to fit on.
    random_state
        The same seed gives the same result. None draws a seed.

    Attributes
    ----------
    layers_
        The network's weights and biases, in the units of the data. A column that had no value
        has a bias of NaN.
    positions_
        A grid over the fitted range of the first component.
    noise_variance_
        Of the data about the curve.
    axes_
        None, unless `trace` weighed the noise. Distances are then measured on these axes.

    See Also
    --------
    trace

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> X = np.random.default_rng(0).exponential(size=(200, 5))
    >>> X[0, 0] = np.nan
    >>> bool(np.isnan(msi.NLPCA(max_iter=5, random_state=0).fit(X).impute(X)).any())
    False
    """

    noise_variance_: float
    axes_: PCA | None = None  # where `trace` weighed the noise, distances are measured on these

    def __init__(
        self,
        n_components: int = 1,
        *,
        circular: bool = False,
        hidden: int = 20,
        weight_decay: float = 0.15,
        max_iter: int = 100,
        max_samples: int = 3000,
        random_state: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.circular = circular
        self.hidden = hidden
        self.weight_decay = weight_decay
        self.max_iter = max_iter
        self.max_samples = max_samples
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fit(self, X: Samples, progress: Progress, path: np.ndarray | None = None) -> bool:
        from napari_msi.core.methods.nlpca.training import train

        X = checked_rows(self, X, reset=True)
        for name in ("n_components", "hidden", "max_iter", "max_samples"):
            require_count(name, getattr(self, name))
        require_positive("weight_decay", self.weight_decay, or_zero=True)
        rng = np.random.default_rng(as_seed(self.random_state))
        size = min(self.max_samples, max(30_000_000 // X.shape[1], 300))
        sample = np.array(X[spread_sample(len(X), size)], np.float64)
        sample = sample[~np.isnan(sample).all(axis=1)]
        if len(sample) <= self.n_components + 1 or sample.shape[1] < self.n_components:
            raise InputError(
                f"{len(sample)} sample(s) with values and {sample.shape[1]} feature(s) are too few "
                f"for {self.n_components} component(s). Ask for fewer, or give more data."
            )
        self.axes_ = None
        if np.isnan(sample).any():
            sample = sample[budget_sample(sample.shape, _MOST_INCOMPLETE_VALUES, 300)]
        seen = 1.0 * ~np.isnan(sample)
        mean = np.nansum(sample, axis=0) / np.maximum(seen.sum(axis=0), 1)
        values, axes = np.nan_to_num(sample - mean), None
        if (
            path is None
            and seen.all()
            and min(values.shape) > _REDUCED_COLUMNS >= self.n_components
        ):
            axes = PCA(_REDUCED_COLUMNS).fit(values).components_
            values = values @ axes.T
            seen = np.ones_like(values)
        scale = float(np.sqrt((values**2).sum() / seen.sum())) or 1.0
        values /= scale
        with single_threaded():
            share = 0.75 if path is None else 0
            curve, is_bent = (
                starting_curve(values, seen, self.circular, rng, progress.part(0, share))
                if path is None
                else (curve_through((path - mean) / scale, values, seen), False)
            )
            (inner, (weights, biases)), scores = train(
                values,
                seen,
                curve,
                n_components=self.n_components,
                circular=self.circular,
                hidden=self.hidden,
                weight_decay=self.weight_decay,
                max_iter=self.max_iter,
                rng=rng,
                progress=progress.part(share, 1),
            )
        if axes is not None:
            weights, biases = axes.T @ weights, axes.T @ biases
        self.layers_ = [inner, (scale * weights, scale * biases + mean)]
        self.n_iter_ = self.max_iter
        self._summarise(sample, scores)
        is_unseen = np.isnan(sample).all(axis=0)
        self.layers_[1][0][is_unseen], self.layers_[1][1][is_unseen] = 0, np.nan
        return is_bent

    def impute(self, X: Samples) -> np.ndarray:
        """A copy of X with its gaps filled, and its observed values as they were.

        A column that had no value in the fit stays NaN.

        Parameters
        ----------
        X
            Samples × columns.

        Returns
        -------
        numpy.ndarray
            Samples × columns.
        """
        check_is_fitted(self)

        def fill(rows: np.ndarray) -> np.ndarray:
            if len(self.score_variances_) > 1 or self.axes_ is not None:
                estimate = self._decode(self._scores(rows))
            else:
                estimate = special.softmax(self._log_posterior(rows), axis=1) @ curve_at(
                    self, self.positions_
                )
            return np.where(np.isnan(rows), estimate, rows).astype(rows.dtype)

        return map_rows(fill, checked_rows(self, X, reset=False))

    def influence(self, score: float) -> np.ndarray:
        """How each column changes along the first component.

        Parameters
        ----------
        score
            The position on the curve.

        Returns
        -------
        numpy.ndarray
            A slope for each column, scaled to unit length.
        """
        check_is_fitted(self)
        at = np.zeros((1, len(self.score_variances_)))
        wanted, (low, high) = np.asarray(score, float).item(), self.positions_[[0, -1]]
        if not np.isfinite(wanted):
            raise InputError(f"The position is {wanted}. Give one from {low:.3g} to {high:.3g}.")
        at[0, 0] = wanted if self.circular else np.clip(wanted, low, high)
        if abs(at[0, 0] - wanted) > 0.01 * (high - low):
            warn(
                f"The curve runs from {low:.3g} to {high:.3g}, and says nothing about position "
                f"{wanted:.3g}. This is the influence at its nearer end."
            )
        gradient = self.layers_[1][0] @ self._units(at)[1][0, :, 0]
        return gradient / (np.linalg.norm(gradient) or 1)

    @property
    def _n_features_out(self) -> int:
        return len(self.score_variances_)

    def _summarise(self, sample: np.ndarray, scores: np.ndarray) -> None:
        """What is needed to place further samples: the scores' range and density, and the noise."""
        first = (scores[:, 0] + np.pi) % (2 * np.pi) - np.pi if self.circular else scores[:, 0]
        ends = (-np.pi, np.pi) if self.circular else (first.min(), first.max() + 1e-9)
        self.positions_ = np.linspace(ends[0], ends[1], _GRID)
        self.score_variances_ = scores.var(axis=0) + 1e-12
        counts = np.histogram(first, _GRID, ends)[0].astype(float)
        mode = "wrap" if self.circular else "reflect"
        density = ndimage.gaussian_filter1d(counts, _GRID / 40, mode=mode) + 0.02 * counts.mean()
        self.log_density_ = np.log(density / density.sum())
        residual = self._decode(scores) - sample
        n_seen = np.count_nonzero(~np.isnan(sample))
        freedom = max(n_seen - scores.size, 0.1 * n_seen)  # each score absorbed one value's noise
        step = (np.diff(curve_at(self, self.positions_), axis=0) ** 2).mean()
        self.noise_variance_ = float(max(np.nansum(residual**2) / freedom, step / 4, 1e-200))

    def _units(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hidden units, and their slopes: samples × units × components."""
        weights, biases = self.layers_[0]
        if self.circular:
            cos, sin = np.cos(scores[:, :1]), np.sin(scores[:, :1])
            units = np.tanh(np.hstack([cos, sin, scores[:, 1:]]) @ weights.T + biases)
            rates = np.repeat(weights[None, :, 1:], len(scores), axis=0)
            rates[:, :, 0] = cos * weights[:, 1] - sin * weights[:, 0]
        else:
            units, rates = np.tanh(scores @ weights.T + biases), weights[None]
        return units, (1 - units**2)[:, :, None] * rates

    def _decode(self, scores: np.ndarray) -> np.ndarray:
        weights, biases = self.layers_[1]
        return self._units(scores)[0] @ weights.T + biases

    def _on_curve(self, positions: np.ndarray) -> np.ndarray:
        return np.pad(positions[:, None], ((0, 0), (0, len(self.score_variances_) - 1)))

    def _log_posterior(self, rows: np.ndarray) -> np.ndarray:
        curve, is_missing = curve_at(self, self.positions_), np.isnan(rows)
        middle = curve.mean(axis=0)
        seen = 1.0 * ~is_missing if is_missing.any() else None
        distances = squared_distances(
            np.nan_to_num(rows - middle), seen, np.nan_to_num(curve - middle)
        )
        return self.log_density_ - distances / (2 * self.noise_variance_)

    def _encode(self, rows: np.ndarray) -> np.ndarray:
        is_empty = np.isnan(rows - self.layers_[1][1].astype(rows.dtype)).all(axis=1)
        return np.where(is_empty[:, None], np.nan, self._scores(rows))

    def _on_axes(self, rows: np.ndarray) -> tuple[NLPCA, np.ndarray]:
        """The same curve and rows in the space where distances count. A gap is the mean."""
        if self.axes_ is None or self.axes_.filters_ is None:
            return self, rows
        inner, (weights, biases), filters = copy.copy(self), self.layers_[1], self.axes_.filters_
        inner.axes_ = None
        inner.layers_ = [
            self.layers_[0],
            (filters @ weights, filters @ (biases - self.axes_.mean_)),
        ]
        return inner, encoder(self.axes_)(np.where(np.isnan(rows), self.axes_.mean_, rows))

    def _scores(self, rows: np.ndarray) -> np.ndarray:
        if self.axes_ is not None:
            inner, rows = self._on_axes(rows)
            return inner._scores(rows)
        posterior = self._log_posterior(rows)
        best = posterior.argmax(axis=1)
        inner = best.clip(1, _GRID - 2)
        before, at, after = (posterior[np.arange(len(rows)), inner + step] for step in (-1, 0, 1))
        apex = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)
        place = np.where(best == inner, best + apex.clip(-0.5, 0.5), best)
        scores = self._on_curve(np.interp(place, np.arange(_GRID), self.positions_))
        return scores if scores.shape[1] == 1 else self._polish(rows, scores)

    def _polish(self, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Damped Gauss-Newton steps on the hierarchical error, from the place on the curve."""
        weights, biases = self.layers_[1]
        seen, values, n_axes = ~np.isnan(rows), np.nan_to_num(rows - biases), scores.shape[1]
        # Everything is worked in the space of the hidden units, which is small.
        pairs = (weights[:, :, None] * weights[:, None, :]).reshape(len(weights), -1)
        metric = ((seen[:1] if seen.all() else seen) @ pairs).reshape(-1, *[weights.shape[1]] * 2)
        pull, prior = values @ weights, self.noise_variance_ / self.score_variances_
        prior[0] *= 1e-3

        def expand(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            cost, gradient = (prior * scores**2).sum(axis=1), -prior * scores
            normal = np.tile(np.diag(prior), (len(scores), 1, 1))
            for used in np.tri(n_axes):
                units, slopes = self._units(scores * used)
                slopes, drawn = slopes * used, (metric @ units[:, :, None])[:, :, 0]
                cost += (units * (drawn - 2 * pull)).sum(axis=1)
                gradient += np.einsum("nhc,nh->nc", slopes, pull - drawn)
                normal += slopes.transpose(0, 2, 1) @ metric @ slopes
            return cost, gradient, normal

        reach = np.ones((len(rows), 1))
        for _ in range(_NEWTON_STEPS):
            cost, gradient, normal = expand(scores)
            trial = scores + reach * np.linalg.solve(normal, gradient[:, :, None])[:, :, 0]
            if self.circular:
                trial[:, 0] = (trial[:, 0] + np.pi) % (2 * np.pi) - np.pi
            trial[:, 0] = trial[:, 0].clip(*self.positions_[[0, -1]])
            gains = (expand(trial)[0] <= cost)[:, None]
            scores, reach = np.where(gains, trial, scores), np.where(gains, 1, reach / 3)
        return scores


def fit_curve(model: NLPCA, rows: Rows, progress: Progress, path: np.ndarray | None = None) -> bool:
    """Fit from a path. Or find one, and return whether the data are more curved than by chance."""
    return model._fit(rows, progress, path)


def in_ions(model: NLPCA, signal: PCA) -> NLPCA:
    """A model that was fitted to the signal's scores, as one of the ions themselves."""
    other, (inner, (weights, biases)) = copy.copy(model), model.layers_
    other.layers_ = [inner, (signal.components_.T @ weights, decoder(signal)(biases))]
    # The axes are in units of the noise. What exceeds it is signal beside the curve.
    other.axes_, other.noise_variance_ = signal, min(model.noise_variance_, 1.0)
    other.n_features_in_ = signal.n_features_in_
    return other


def curve_at(model: NLPCA, positions: np.ndarray) -> np.ndarray:
    return model._decode(model._on_curve(positions))


def reversed_curve(model: NLPCA) -> NLPCA:
    """A copy whose first component runs the other way."""
    other, ((inner, biases), outer) = copy.copy(model), model.layers_
    signs = np.where(np.arange(inner.shape[1]) == int(model.circular), -1, 1)
    other.layers_ = [(inner * signs, biases), outer]
    other.positions_, other.log_density_ = -model.positions_[::-1], model.log_density_[::-1]
    return other
