"""FastICA's contrast functions, which measure non-Gaussianity, and their Newton steps.

logcosh sees only the weight of the tails. A region that covers about a quarter of a section has
the tails of a Gaussian, and shows only in its skew.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Step = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From whitened data (axes × observations, or a stack of such) and directions, to new ones."""

_GAUSSIAN_LOGCOSH = 0.3745672075
# What a line in y leaves of the variance of tanh y and of its square, for a Gaussian y.
_TANH_VARIANCE, _SQUARE_VARIANCE = 0.0274, 0.0975
_SKEW_WEIGHT = 0.48  # gives the mean of tanh the sampling error of the mean of logcosh


def logcosh_step(white: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """E[z g(w·z)] − E[g'(w·z)] w for each direction w, where g is tanh."""
    n = white.shape[-1]
    w, tanh = _tanh_of_sources(white, directions)
    slope = n - np.vecdot(tanh, tanh)
    return (tanh @ white.swapaxes(-1, -2) - slope[..., None] * w).reshape(directions.shape) / n


def skew_step(white: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The same for g = a tanh + b tanh², with a and b fitted to each source's score function."""
    n = white.shape[-1]
    w, tanh = _tanh_of_sources(white, directions)
    square, ones = tanh * tanh, np.ones(n, np.float32)
    m1, m2, m3, m4 = (
        np.vecdot(*pair).astype(np.float64) / n
        for pair in ((tanh, ones), (tanh, tanh), (tanh, square), (square, square))
    )
    pull1, pull2 = (g @ white.swapaxes(-1, -2) / n for g in (tanh, square))
    step1, step2 = pull1 - (1 - m2)[..., None] * w, pull2 - 2 * (m1 - m3)[..., None] * w
    line1, line2, gain1, gain2 = (np.vecdot(v, w) for v in (pull1, pull2, step1, step2))
    # Least squares, shrunk towards a Gaussian's, because a two-valued source makes it singular.
    variance1 = m2 - m1**2 - line1**2 + _TANH_VARIANCE
    variance2 = m4 - m2**2 - line2**2 + _SQUARE_VARIANCE
    covariance = m3 - m1 * m2 - line1 * line2
    a, b = variance2 * gain1 - covariance * gain2, variance1 * gain2 - covariance * gain1
    angle = np.arctan2(b, a)[..., None]
    return (np.cos(angle) * step1 + np.sin(angle) * step2).reshape(directions.shape)


def non_gaussianity(sources: np.ndarray, with_skew: bool) -> np.ndarray:
    """The contrast along the last axis, for sources of mean 0 and variance 1."""
    size = np.abs(sources)
    logcosh = (size + np.log1p(np.exp(-2 * size))).mean(axis=-1, dtype=np.float64) - np.log(2)
    return np.hypot(logcosh - _GAUSSIAN_LOGCOSH, _SKEW_WEIGHT * _skew(sources) if with_skew else 0)


def is_clearly_skewed(sources: np.ndarray, n_axes: int) -> np.ndarray:
    """Whether each is about twice as skewed as any that a search of `n_axes` finds in noise."""
    standard_error = (_TANH_VARIANCE / sources.shape[-1]) ** 0.5
    return np.abs(_skew(sources)) > 5 * (n_axes + 1) ** 0.5 * standard_error


def _skew(sources: np.ndarray) -> np.ndarray:
    return np.tanh(sources).mean(axis=-1, dtype=np.float64)


def _tanh_of_sources(white: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if white.ndim == 2:  # one large product is faster than many small ones
        directions = directions.reshape(-1, directions.shape[-1])
    projected = directions.astype(np.float32) @ white
    return directions, np.tanh(projected, out=projected)
