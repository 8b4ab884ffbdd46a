"""A Gaussian mixture whose points also listen to their neighbours: a Potts field.

`neighbours` is points × 8 indices, -1 for none. The last four count half, as corners do.
"""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.jit import kernel
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.mixture import RIDGE, Mixture, fit_mixture

_COUPLING = 1.1  # log odds for each edge neighbour that agrees
_FULL_COHERENCE = 0.3
_SWEEPS = 30
_FREEDOM = 5.0  # Student's t in place of the Gaussian: one odd spectrum can then be outvoted


def coherence(labels: np.ndarray, neighbours: np.ndarray) -> float:
    """How much more often neighbours agree than chance has it: Cohen's kappa."""
    edges = neighbours[:, :4]
    chance = ((np.bincount(labels) / len(labels)) ** 2).sum()
    if not (edges >= 0).any() or chance >= 1:
        return 0.0
    return float(((labels[edges] == labels[:, None])[edges >= 0].mean() - chance) / (1 - chance))


def smooth_memberships(
    points: np.ndarray,
    neighbours: np.ndarray,
    plain: np.ndarray,
    strength: float,
    seed: int,
    progress: Progress,
) -> np.ndarray:
    """Membership probabilities under the field, from those of the `plain` mixture."""
    # A field turns pure noise into patches, so it is only as strong as the evidence for patches.
    evidence = min(coherence(plain.argmax(axis=1), neighbours) / _FULL_COHERENCE, 1)
    if evidence < 0.15:
        return plain
    # Faint regions that the plain mixture confuses are told apart once noise is averaged down.
    calm = _average_with_alike(points, neighbours)
    second = fit_mixture(calm, plain.shape[1], seed, progress.part(0, 0.5)).probabilities(calm)
    coupling = _COUPLING * strength * evidence
    fits = [
        _mean_field(points, neighbours, start, coupling, report)
        for start, report in zip((plain, second), progress.part(0.5, 1).split(2), strict=True)
    ]
    return max(fits, key=lambda fit: fit[1])[0]


def _average_with_alike(points: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """A bilateral filter: it does not blur across a border that stands out from the noise."""
    distance = np.column_stack(
        [((points[other] - points) ** 2).sum(axis=1) for other in neighbours.T]
    )
    usual = np.median(distance[neighbours >= 0]) + 1e-12
    weights = np.exp(-distance / (2 * usual)) * (neighbours >= 0)
    total = points.copy()
    for other, weight in zip(neighbours.T, weights.T, strict=True):
        total += weight[:, None] * points[other]
    return total / (1 + weights.sum(axis=1, keepdims=True))


def _mean_field(
    points: np.ndarray,
    neighbours: np.ndarray,
    start: np.ndarray,
    coupling: float,
    progress: Progress,
) -> tuple[np.ndarray, float]:
    """Expectation and maximisation in turn. Returns the memberships and their pseudo-likelihood."""
    memberships, weights, score = start.copy(), start.copy(), -np.inf
    for sweep in range(_SWEEPS):
        progress(sweep / _SWEEPS, "Smoothing the regions")
        mixture = _maximise(points, weights)
        factors, log_determinants = mixture.whiteners()
        # Neighbours stand in for the mixing weights, which would erase small regions.
        score, change = _sweep(
            points,
            neighbours,
            mixture.means,
            factors,
            log_determinants,
            coupling,
            _FREEDOM,
            memberships,
            weights,
        )
        if change < 2e-4:
            break
    return memberships, score


def _maximise(points: np.ndarray, memberships: np.ndarray) -> Mixture:
    n_axes, n_components = points.shape[1], memberships.shape[1]
    counts, sums = np.full(n_components, 1e-9), np.zeros((n_components, n_axes))
    products = np.zeros((n_components, n_axes, n_axes))
    _add_moments(points, memberships, counts, sums, products)
    means = sums / counts[:, None]
    covariances = products / counts[:, None, None] - means[:, :, None] * means[:, None, :]
    return Mixture(counts / counts.sum(), means, covariances + RIDGE * np.eye(n_axes))


@kernel
def _add_moments(
    points: np.ndarray,
    memberships: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
    products: np.ndarray,
) -> None:
    for i in range(len(points)):
        for k in range(len(counts)):
            weight = np.float64(memberships[i, k])
            if weight > 1e-6:
                counts[k] += weight
                for a in range(points.shape[1]):
                    sums[k, a] += weight * points[i, a]
                    for b in range(points.shape[1]):
                        products[k, a, b] += weight * points[i, a] * points[i, b]


@kernel
def _sweep(
    points: np.ndarray,
    neighbours: np.ndarray,
    means: np.ndarray,
    factors: np.ndarray,
    log_determinants: np.ndarray,
    coupling: float,
    freedom: float,
    memberships: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, float]:
    n_components, n_axes = means.shape
    field, joint, trust = np.empty(n_components), np.empty(n_components), np.empty(n_components)
    score = change = 0.0
    for i in range(len(points)):
        field[:] = 0
        for slot in range(neighbours.shape[1]):
            if neighbours[i, slot] >= 0:
                weight = coupling if slot < 4 else coupling / 2
                for k in range(n_components):
                    field[k] += weight * memberships[neighbours[i, slot], k]
        top, top_field = -np.inf, 0.0
        for k in range(n_components):
            distance = 0.0
            for a in range(n_axes):
                white = 0.0
                for b in range(a + 1):
                    white += factors[k, a, b] * (points[i, b] - means[k, b])
                distance += white * white
            misfit = 0.5 * (freedom + n_axes) * np.log1p(distance / freedom)
            joint[k] = field[k] + log_determinants[k] - misfit
            trust[k] = (freedom + n_axes) / (freedom + distance)
            top, top_field = max(top, joint[k]), max(top_field, field[k])
        total = prior = 0.0
        for k in range(n_components):
            joint[k] = np.exp(joint[k] - top) if joint[k] > top - 25 else 0.0
            total += joint[k]
            prior += np.exp(field[k] - top_field)
        score += top - top_field + np.log(total / prior)
        for k in range(n_components):
            change += abs(joint[k] / total - memberships[i, k])
            memberships[i, k] = joint[k] / total
            weights[i, k] = memberships[i, k] * trust[k]
    return score / len(points), change / len(points)
