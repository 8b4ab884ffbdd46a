"""A Gaussian mixture whose points also listen to their neighbours: a Potts field.

`neighbours` is points × 8 indices, -1 for none. The last four count half, as corners do.
"""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.jit import kernel
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.tasks import Checkpoint, run_tasks
from napari_msi.core.methods.segmentation.mixture import RIDGE, Mixture, fit_mixture
from napari_msi.core.methods.segmentation.patches import (
    FULL_COHERENCE,
    LEAST_COHERENCE,
    coherence,
    mingled_groups,
)

_COUPLING = 1.1  # log odds for each edge neighbour that agrees
_SWEEPS = 30
_DEEPEST_FIELD = 200.0  # keeps every pixel's total above zero, however strong the smoothing
_FREEDOM = 5  # Student's t in place of the Gaussian: one odd spectrum can then be outvoted


def smooth_memberships(
    points: np.ndarray,
    neighbours: np.ndarray,
    plain: np.ndarray,
    strength: float,
    seed: int,
    progress: Progress,
) -> tuple[np.ndarray, list[list[int]], float]:
    """Membership probabilities under the field, from those of the `plain` mixture.

    Also the groups of components that form no patches among themselves, and so are left speckled,
    and the strength that the field really had: 0 if it was off.
    """
    # A field turns pure noise into patches, so it is only as strong as the evidence for patches.
    evidence = min(coherence(plain.argmax(axis=1), neighbours) / FULL_COHERENCE, 1)
    if evidence < LEAST_COHERENCE / FULL_COHERENCE:
        return plain, [list(range(plain.shape[1]))] if (neighbours >= 0).any() else [], 0.0
    # Faint regions that the plain mixture confuses are told apart once noise is averaged down.
    calm = _average_with_alike(points, neighbours)
    second = fit_mixture(calm, plain.shape[1], seed, progress.part(0, 0.5)).probabilities(calm)
    coupling = _COUPLING * strength * evidence

    def settle(start: np.ndarray, checkpoint: Checkpoint) -> tuple[np.ndarray, float]:
        return _mean_field(points, neighbours, start, coupling, checkpoint)

    fits = run_tasks(settle, [plain, second], progress.part(0.5, 1), "Smoothing the regions")
    memberships = max(fits, key=lambda fit: fit[1])[0]
    # One real border is no evidence for the others.
    labels = memberships.argmax(axis=1)
    groups = mingled_groups(points, neighbours, labels)
    for group in groups:
        within = fit_mixture(points[np.isin(labels, group)], len(group), seed, progress.part(1, 1))
        share = memberships[:, group].sum(axis=1, keepdims=True)
        memberships[:, group] = share * within.probabilities(points)
    is_undone = any(len(group) == len(np.unique(labels)) for group in groups)
    return memberships, groups, 0.0 if is_undone else float(strength * evidence)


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
    checkpoint: Checkpoint,
) -> tuple[np.ndarray, float]:
    """Expectation and maximisation in turn. Returns the memberships and their pseudo-likelihood."""
    memberships, weights, score = start.copy(), start.copy(), -np.inf
    for _ in range(_SWEEPS):
        checkpoint()
        mixture = _maximise(points, weights)
        factors, log_determinants = mixture.whiteners()
        # Neighbours stand in for the mixing weights, which would erase small regions.
        score, change = _sweep(
            points,
            neighbours,
            mixture.means,
            factors,
            np.exp(log_determinants - log_determinants.max()),
            coupling,
            memberships,
            weights,
        )
        if change < 2e-4:
            break
    return memberships, score + log_determinants.max()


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
    heights: np.ndarray,
    coupling: float,
    memberships: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, float]:
    """Student's t is a power, and most of the field is nearly zero, which spares logarithms."""
    n_components, n_axes = means.shape
    field, joint, trust = np.empty(n_components), np.empty(n_components), np.empty(n_components)
    power = _FREEDOM + n_axes
    score = change = 0.0
    for i in range(len(points)):
        field[:] = 0
        for slot in range(neighbours.shape[1]):
            other = neighbours[i, slot]
            if other >= 0:
                weight = coupling if slot < 4 else coupling / 2
                for k in range(n_components):
                    field[k] += weight * memberships[other, k]
        top_field = top_trust = 0.0
        for k in range(n_components):
            distance = 0.0
            for a in range(n_axes):
                white = 0.0
                for b in range(a + 1):
                    white += factors[k, a, b] * (points[i, b] - means[k, b])
                distance += white * white
            trust[k] = power / (_FREEDOM + distance)
            top_field, top_trust = max(top_field, field[k]), max(top_trust, trust[k])
        total = prior = 0.0
        unpulled = np.exp(-min(top_field, _DEEPEST_FIELD))
        for k in range(n_components):
            if field[k] < 0.01:
                pull = unpulled * (1 + field[k] * (1 + field[k] / 2))
            else:
                pull = np.exp(max(field[k] - top_field, -_DEEPEST_FIELD))
            ratio = trust[k] / top_trust
            root = np.sqrt(ratio) if power % 2 else 1.0
            joint[k] = pull * heights[k] * root * ratio ** (power // 2)
            total += joint[k]
            prior += pull
        score += np.log(total / prior) + power / 2 * np.log(top_trust)
        for k in range(n_components):
            # Denormal numbers would slow every later sweep.
            share = joint[k] / total if joint[k] > 1e-11 * total else 0.0
            change += abs(share - memberships[i, k])
            memberships[i, k] = share
            weights[i, k] = share * trust[k]
    return score / len(points), change / len(points)
