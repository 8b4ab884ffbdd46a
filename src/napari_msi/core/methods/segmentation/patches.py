"""Whether labels form patches in the image, or are mingled as if by chance."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.methods.segmentation.mixture import Mixture

FULL_COHERENCE = 0.3
LEAST_COHERENCE = 0.045
_CHANCE = 4.0  # standard errors; the field has had its pick of directions
_SHARP = 0.95  # of a region's pixels, that belong to it on their own spectra
_JUDGED_POINTS = 50_000
_PRIOR_POINTS = 30  # a smaller region's own covariance would just recognise its own pixels


def coherence(labels: np.ndarray, neighbours: np.ndarray) -> float:
    """How much more often neighbours agree than chance has it: Cohen's kappa."""
    edges = neighbours[:, :4]
    chance = ((np.bincount(labels) / len(labels)) ** 2).sum()
    if not (edges >= 0).any() or chance >= 1:
        return 0.0
    return float(((labels[edges] == labels[:, None])[edges >= 0].mean() - chance) / (1 - chance))


def mingled_groups(
    points: np.ndarray, neighbours: np.ndarray, labels: np.ndarray
) -> list[list[int]]:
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
    least = np.clip(chance, LEAST_COHERENCE, FULL_COHERENCE)
    return float(np.corrcoef(here, there)[0, 1] / least)
