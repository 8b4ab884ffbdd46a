"""The terms of a VAE's loss. Each gives its mean over the batch's rows, and its gradient."""

from __future__ import annotations

import math
from types import ModuleType

from napari_msi.core.methods.networks import Array

Term = tuple[float, Array]

_SOFTENING = 0.3  # without it, clusters get a sharp core and a halo that no Gaussian fits


def squared_distance(ours: Array, theirs: Array) -> Term:
    apart = ours - theirs
    return float((apart * apart).sum()) / len(ours), apart * (2 / len(ours))


def gaussian(outputs: Array, targets: Array) -> Term:
    """The negative log likelihood, with the variance of the residuals themselves."""
    squares, slope = squared_distance(outputs, targets)
    variance = squares / targets.shape[1] + 1e-6
    return 0.5 * targets.shape[1] * math.log(variance), slope * (0.5 / variance)


def bernoulli(xp: ModuleType, logits: Array, targets: Array) -> Term:
    softplus = logits.clip(0, math.inf) + xp.log1p(xp.exp(-abs(logits)))
    slope = (xp.exp(logits - softplus) - targets) / len(logits)
    return float((softplus - targets * logits).sum()) / len(logits), slope


def divergence(mean: Array, log_variance: Array, variance: Array) -> tuple[float, Array, Array]:
    """From the standard normal prior, with the gradients at the mean and the log variance."""
    total = float((mean * mean + variance - log_variance - 1).sum())
    return 0.5 * total / len(mean), mean / len(mean), (variance - 1) * (0.5 / len(mean))


def separation(xp: ModuleType, mean: Array) -> Term:
    """How far each row of the batch's first half lies from its partner in the second."""
    half, centred = len(mean) // 2, mean - mean.mean(0)
    apart, variance = mean[:half] - mean[half:], (centred * centred).sum(0) / (len(mean) - 1) + 1e-4
    # Relative to the cloud's size, or shrinking the whole cloud would pass for cohesion.
    spread = xp.exp(xp.log(variance).mean())
    squares = (apart * apart).sum(1) / spread
    distances = xp.sqrt(squares + _SOFTENING)
    slope = centred * (-(squares / distances).mean() / ((len(mean) - 1) * len(variance) * variance))
    pull = apart / (half * spread * distances[:, None])
    slope[:half] += pull
    slope[half:] -= pull
    return float(distances.mean()), slope
