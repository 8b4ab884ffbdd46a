"""Whether data are bent at all, and a plain start where they are not."""

from __future__ import annotations

import numpy as np
from scipy import special

from napari_msi.core.base.parallel import single_threaded
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.nlpca.start import (
    GRID,
    LEAST_VARIANCE,
    Curve,
    find_curve,
    leading_axes,
    squared_distances,
)

_SHUFFLED_AXES = 32
_BOW_CHANCE = 0.001
_IMPUTATION_AXES, _IMPUTATION_ROUNDS = 6, 6


def starting_curve(
    values: np.ndarray, seen: np.ndarray, closed: bool, rng: np.random.Generator, progress: Progress
) -> tuple[Curve, bool]:
    """The curve to start from, and whether the data are bent at all.

    A curve gains on any cloud by winding through it. Shuffling each principal component apart
    keeps that gain and undoes real bends, so a winding curve must beat one through shuffled data.
    """
    first, second, third = progress.split(3)
    curve = judged = find_curve(values, seen, closed, rng, first)
    filled = values if seen.all() else _fill_linearly(values, seen)
    parts = np.linalg.svd(filled - filled.mean(axis=0), full_matrices=False)
    units, sizes, axes = (part[:_SHUFFLED_AXES] for part in (parts.U.T, parts.S, parts.Vh))
    scores = units.T * sizes
    complete = np.ones_like(scores)
    if not seen.all() or len(sizes) < values.shape[1]:  # like must be compared with like
        judged = find_curve(scores, complete, closed, rng, second)
    # Made uncorrelated again, or chance correlations would change the cloud's proportions.
    shuffled = np.linalg.qr(rng.permuted(units.T, axis=0))[0] * sizes
    luck = 0.2 + 3 / np.sqrt(len(values))  # two fits of one cloud differ by less
    if judged.evidence > find_curve(shuffled, complete, closed, rng, third).evidence + luck:
        return curve, True
    path = _bow(scores)
    if not closed:
        curve = curve_through(filled.mean(axis=0) + path @ axes, values, seen)
    return curve, bool(path[:, 1:].any())


def starting_paths(
    sample: np.ndarray, closed: bool, progress: Progress
) -> tuple[np.ndarray, bool, np.ndarray]:
    """For a complete sample, and with a fixed seed: that curve, whether it is bent, and a line."""
    mean = sample.mean(axis=0)
    values, rng = (sample - mean) / (scale := (sample - mean).std() or 1), np.random.default_rng(0)
    with single_threaded():
        curve, is_bent = starting_curve(values, np.ones_like(values), closed, rng, progress)
    along = values @ (axis := leading_axes(values, 1))
    line = np.linspace(along.min(), along.max(), GRID)[:, None] * axis.T
    return mean + scale * curve.points, is_bent, mean + scale * line


def _bow(scores: np.ndarray) -> np.ndarray:
    """A path along the first component. Others follow it as cubics, if clearly bound to it."""
    along = scores[:, 0] / (scores[:, 0].std() or 1)
    grid = np.linspace(along.min(), along.max(), GRID)
    ends = np.quantile(along, [0.01, 0.99])  # beyond these a cubic would follow single samples
    basis, on_grid = (np.vander(at.clip(*ends), 4) for at in (along, grid))
    fit = np.linalg.lstsq(basis, scores, rcond=None)[0]
    freedom, explained = max(len(scores) - 4, 1), ((basis @ fit) ** 2).sum(axis=0)
    rest = ((scores - basis @ fit) ** 2).sum(axis=0)
    least = special.fdtri(3, freedom, 1 - _BOW_CHANCE / scores.shape[1])
    path = on_grid @ fit * (explained / 3 > least * rest / freedom)
    path[:, 0] = grid * scores[:, 0].std()
    return path


def curve_through(points: np.ndarray, values: np.ndarray, seen: np.ndarray) -> Curve:
    closest = squared_distances(values, seen, points).argmin(axis=1)
    residual = (values - points[closest]) * seen
    variance = max((residual**2).sum() / seen.sum(), LEAST_VARIANCE)
    scatter = np.linalg.norm(residual, 2) ** 2 * values.shape[1] / seen.sum()
    return Curve(points, np.eye(GRID)[closest], variance, scatter, -np.inf)


def _fill_linearly(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Gaps filled from a few principal components, which unlike a curve cannot add a bend."""
    axes = leading_axes(values, int(np.clip(min(values.shape) // 4, 1, _IMPUTATION_AXES)))
    filled = values
    # One more component at a time, or the later ones would learn the first guess's errors.
    for rank in np.repeat(np.arange(axes.shape[1]) + 1, _IMPUTATION_ROUNDS):
        mean = filled.mean(axis=0)
        centred = filled - mean
        axes[:, :rank] = used = np.linalg.qr(centred.T @ (centred @ axes[:, :rank]))[0]
        filled = np.where(seen > 0, values, mean + centred @ used @ used.T)
    return filled
