"""A Gaussian mixture whose points also listen to their neighbours: a Potts field.

`neighbours` is points × 8 indices, -1 for none. The last four count half, as corners do.
"""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.jit import kernel
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.mixture import RIDGE, Mixture, fit_mixture

_COUPLING = 1.1  # log odds for each edge neighbour that agrees
_FULL_COHERENCE = 0.3
_LEAST_COHERENCE = 0.045
_CHANCE = 4.0  # standard errors; the field has had its pick of directions
_SHARP = 0.95  # of a region's pixels, that belong to it on their own spectra
_JUDGED_POINTS = 50_000
_PRIOR_POINTS = 30  # a smaller region's own covariance would just recognise its own pixels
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
) -> tuple[np.ndarray, list[list[int]]]:
    """Membership probabilities under the field, from those of the `plain` mixture.

    Also the groups of components that form no patches among themselves, and so are left speckled.
    """
    # A field turns pure noise into patches, so it is only as strong as the evidence for patches.
    evidence = min(coherence(plain.argmax(axis=1), neighbours) / _FULL_COHERENCE, 1)
    if evidence < _LEAST_COHERENCE / _FULL_COHERENCE:
        return plain, [list(range(plain.shape[1]))] if (neighbours >= 0).any() else []
    # Faint regions that the plain mixture confuses are told apart once noise is averaged down.
    calm = _average_with_alike(points, neighbours)
    second = fit_mixture(calm, plain.shape[1], seed, progress.part(0, 0.5)).probabilities(calm)
    coupling = _COUPLING * strength * evidence
    fits = [
        _mean_field(points, neighbours, start, coupling, report)
        for start, report in zip((plain, second), progress.part(0.5, 1).split(2), strict=True)
    ]
    memberships = max(fits, key=lambda fit: fit[1])[0]
    # One real border is no evidence for the others.
    labels = memberships.argmax(axis=1)
    groups = _mingled(points, neighbours, labels)
    for group in groups:
        within = fit_mixture(points[np.isin(labels, group)], len(group), seed, progress.part(1, 1))
        share = memberships[:, group].sum(axis=1, keepdims=True)
        memberships[:, group] = share * within.probabilities(points)
    return memberships, groups


def _mingled(points: np.ndarray, neighbours: np.ndarray, labels: np.ndarray) -> list[list[int]]:
    """Groups of regions whose borders only the field drew. The least supported pair joins first."""
    # Each region is sampled apart, so that a small one is judged on all its pixels.
    members = {int(k): np.flatnonzero(labels == k) for k in np.unique(labels)}
    share = _JUDGED_POINTS // len(members)
    judged = {k: rows[spread_sample(len(rows), share)] for k, rows in members.items()}

    @cache
    def support(first: tuple[int, ...], second: tuple[int, ...]) -> float:
        sides = [np.concatenate([judged[k] for k in side]) for side in (first, second)]
        rows = np.concatenate(sides)
        others = neighbours[rows, :4]
        is_inside = (others >= 0) & np.isin(labels[others], first + second)
        ends = np.broadcast_to(rows[:, None], others.shape)[is_inside], others[is_inside]
        return _support(points, sides, ends)

    groups: list[tuple[int, ...]] = [(k,) for k in members]
    while len(groups) > 1:
        first, second = min(itertools.combinations(groups, 2), key=lambda pair: support(*pair))
        if support(first, second) >= 1:
            break
        groups = [group for group in groups if group not in (first, second)] + [first + second]
    return [list(group) for group in groups if len(group) > 1]


def _support(
    points: np.ndarray, sides: list[np.ndarray], ends: tuple[np.ndarray, np.ndarray]
) -> float:
    """How alike neighbours vote between two regions, on their own spectra. Below 1 is chance."""
    sizes = np.array([len(side) for side in sides])
    own = Mixture.of_labels(points[np.concatenate(sides)], np.repeat([0, 1], sizes), 2)
    pooled = np.tensordot(own.weights, own.covariances, 1)
    trust = (sizes / (sizes + _PRIOR_POINTS))[:, None, None]
    even = Mixture(np.full(2, 0.5), own.means, trust * own.covariances + (1 - trust) * pooled)
    here, there = (even.probabilities(points[end])[:, 0].astype(float) for end in ends)
    if not len(here) or not here.std() * there.std():
        return np.inf
    votes = [even.probabilities(points[side]).argmax(axis=1) for side in sides]
    # Few neighbours prove little, but a border that the spectra draw alone needs little proof.
    is_sharp = all((vote == side).mean() > _SHARP for side, vote in enumerate(votes))
    chance = 0 if is_sharp else _CHANCE / np.sqrt(len(here) / 2)  # pairs are met from both ends
    least = np.clip(chance, _LEAST_COHERENCE, _FULL_COHERENCE)
    return float(np.corrcoef(here, there)[0, 1] / least)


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
