"""FastICA's contrast functions, which measure non-Gaussianity, and their Newton steps.

logcosh sees only the weight of the tails. A region that covers about a quarter of a section has
the tails of a Gaussian, and shows only in its skew.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from napari_msi.core.base.jit import kernel

Step = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From whitened data (axes × observations, or a stack of such) and directions, to new ones."""

_GAUSSIAN_LOGCOSH = 0.3745672075
# What a line in y leaves of the variance of tanh y and of its square, for a Gaussian y.
_TANH_VARIANCE, _SQUARE_VARIANCE = 0.0274, 0.0975
_SKEW_WEIGHT = 0.48  # gives the mean of tanh the sampling error of the mean of logcosh
_BLOCK = 512  # observations, which stay in the fastest cache while all directions read them


def logcosh_step(white: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """E[z g(w·z)] − E[g'(w·z)] w for each direction w, where g is tanh."""
    (_, m2, _, _), (pull, _) = _expectations(white, directions, with_square=False)
    return pull - (1 - m2)[..., None] * directions


def skew_step(white: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The same for g = a tanh + b tanh², with a and b fitted to each source's score function."""
    (m1, m2, m3, m4), (pull1, pull2) = _expectations(white, w := directions, with_square=True)
    step1, step2 = pull1 - (1 - m2)[..., None] * w, pull2 - 2 * (m1 - m3)[..., None] * w
    line1, line2, gain1, gain2 = (np.vecdot(v, w) for v in (pull1, pull2, step1, step2))
    # Least squares, shrunk towards a Gaussian's, because a two-valued source makes it singular.
    variance1 = m2 - m1**2 - line1**2 + _TANH_VARIANCE
    variance2 = m4 - m2**2 - line2**2 + _SQUARE_VARIANCE
    covariance = m3 - m1 * m2 - line1 * line2
    a, b = variance2 * gain1 - covariance * gain2, variance1 * gain2 - covariance * gain1
    angle = np.arctan2(b, a)[..., None]
    return np.cos(angle) * step1 + np.sin(angle) * step2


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


def _expectations(
    white: np.ndarray, directions: np.ndarray, *, with_square: bool
) -> tuple[np.ndarray, np.ndarray]:
    """With t = tanh(w·z): the means of t, t², t³ and t⁴, and those of z t and z t²."""
    tables = white.reshape(-1, *white.shape[-2:])
    own = np.ascontiguousarray(directions, np.float32).reshape(len(tables), -1, tables.shape[1])
    powers, pulls = np.zeros((4, *own.shape[:2])), np.zeros((2, *own.shape))
    _add_up(tables, own, with_square, powers, pulls)
    n, shape = white.shape[-1], directions.shape
    return powers.reshape(4, *shape[:-1]) / n, pulls.reshape(2, *shape) / n


@kernel
def _tanh(y: np.float32) -> np.float32:
    """Lambert's continued fraction, to within 1e-5. Unlike a call of tanh, it is vectorised."""
    f = np.float32
    y = f(6.3) if y > f(6.3) else f(-6.3) if y < f(-6.3) else y
    s = y * y
    above = f(34459425) + s * (f(4729725) + s * (f(135135) + s * (f(990) + s)))
    below = f(34459425) + s * (f(16216200) + s * (f(945945) + s * (f(13860) + s * f(45))))
    return y * above / below


@kernel
def _add_up(
    tables: np.ndarray,
    directions: np.ndarray,
    with_square: bool,
    powers: np.ndarray,
    pulls: np.ndarray,
) -> None:
    n_tables, n_axes, n = tables.shape
    tanh, square = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    for table in range(n_tables):
        for start in range(0, n, _BLOCK):
            size = min(_BLOCK, n - start)
            for one in range(directions.shape[1]):
                for i in range(size):
                    tanh[i] = 0
                for axis in range(n_axes):
                    z, weight = tables[table, axis, start:], directions[table, one, axis]
                    for i in range(size):
                        tanh[i] += weight * z[i]
                m1 = m2 = m3 = m4 = np.float32(0)
                for i in range(size):
                    tanh[i] = t = _tanh(tanh[i])
                    square[i] = s = t * t
                    m1, m2, m3, m4 = m1 + t, m2 + s, m3 + t * s, m4 + s * s
                for power, total in enumerate((m1, m2, m3, m4)):
                    powers[power, table, one] += total
                for axis in range(n_axes):
                    z, first, second = tables[table, axis, start:], np.float32(0), np.float32(0)
                    for i in range(size):
                        first += z[i] * tanh[i]
                        if with_square:
                            second += z[i] * square[i]
                    pulls[0, table, one, axis] += first
                    pulls[1, table, one, axis] += second
