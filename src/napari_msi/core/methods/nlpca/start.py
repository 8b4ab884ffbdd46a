"""A good first guess of each sample's place along a curve.

Gradient descent cannot unfold a curve that starts folded, so the order of the samples is settled
here. Several rough curves are refined by expectation maximisation over a grid of positions, and
the one with the least product of length and scatter is kept.
In every table, missing values are zero where `seen` is zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from napari_msi.core.base.progress import Progress

GRID = 80
_CENTRE_COUNTS = (4, 6, 9, 12, 16, 20, 26, 32)
_FIRST_ROUNDS, _FINALISTS, _FINAL_ROUNDS = 12, 3, 60
LEAST_VARIANCE = 1e-6
_LENGTH_WEIGHT = 1.5
_JUDGED_AXES = 12


def squared_distances(
    values: np.ndarray, seen: np.ndarray | None, points: np.ndarray
) -> np.ndarray:
    """Samples × points, over each sample's observed values. `seen` is None if all are."""
    # The samples lie along the rows in memory: with few points, NumPy is far quicker that way.
    out = -2 * points @ values.T
    out += np.vecdot(values, values)
    out += np.vecdot(points, points)[:, None] if seen is None else points**2 @ seen.T
    return np.maximum(out, 0, out=out).T


def _softmax(logs: np.ndarray) -> np.ndarray:
    """Of each row, in place. Underflow is avoided, since it is several times slower."""
    logs -= logs.max(axis=1, keepdims=True)
    np.exp(np.maximum(logs, -100, out=logs), out=logs)
    logs *= 1 / logs.sum(axis=1, keepdims=True)
    return logs


def leading_axes(values: np.ndarray, count: int) -> np.ndarray:
    """Columns × `count`: the directions of most variance."""
    return np.linalg.svd(values, full_matrices=False)[2][:count].T


@dataclass(frozen=True)
class Curve:
    points: np.ndarray  # at evenly spaced positions
    memberships: np.ndarray  # samples × points
    variance: float  # of the samples about the curve
    scatter: float  # the same, in the direction where it is largest
    evidence: float

    def arc_lengths(self, closed: bool) -> np.ndarray:
        """Each point's share of the way along the curve."""
        path = np.vstack([self.points, self.points[:1]]) if closed else self.points
        lengths = np.cumsum([0, *np.linalg.norm(np.diff(path, axis=0), axis=1) + 1e-9])
        return lengths[: len(self.points)] / lengths[-1]


def find_curve(
    values: np.ndarray, seen: np.ndarray, closed: bool, rng: np.random.Generator, progress: Progress
) -> Curve:
    refine, curves = _Refiner(values, seen, closed), []
    for done, memberships in enumerate(_starts(values, seen, closed, rng)):
        progress(0.7 * done / (len(_CENTRE_COUNTS) + 1), "Trying starting curves")
        curves.append(refine(memberships, _FIRST_ROUNDS))
    finalists = []
    for done, curve in enumerate(sorted(curves, key=lambda c: -c.evidence)[:_FINALISTS]):
        progress(0.7 + 0.3 * done / _FINALISTS, "Trying starting curves")
        finalists.append(refine(curve.memberships, _FINAL_ROUNDS))
    return max(finalists, key=lambda curve: curve.evidence)


def _starts(
    values: np.ndarray, seen: np.ndarray, closed: bool, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Memberships of the grid: by principal components, then along tours of cluster centres."""
    scores = values @ leading_axes(values, 2)
    order = np.arctan2(scores[:, -1], scores[:, 0]) if closed else scores[:, 0]
    yield np.eye(GRID)[np.argsort(np.argsort(order)) * GRID // len(values)]
    for count in _CENTRE_COUNTS:
        if count <= len(values) / 3:
            centres, variance = _cluster(values, seen, count, rng)
            tour = centres[_shortest_tour(cdist(centres, centres), closed)]
            tour = np.vstack([tour, tour[:1]]) if closed else tour
            lengths = np.cumsum([0, *np.linalg.norm(np.diff(tour, axis=0), axis=1) + 1e-9])
            at = np.linspace(0, lengths[-1], GRID, endpoint=not closed)
            points = np.column_stack([np.interp(at, lengths, column) for column in tour.T])
            yield _softmax(squared_distances(values, seen, points) * (-0.5 / variance))


def _cluster(
    values: np.ndarray, seen: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The centres of a spherical mixture, annealed so that gaps are filled consistently."""
    centres = values[rng.choice(len(values), count, replace=False)]
    variance, weights = 0.25, np.full(count, 1 / count)
    gaps, n_seen = None if seen.all() else seen, seen.sum()
    for _ in range(30):
        distances = squared_distances(values, gaps, centres)
        memberships = _softmax(distances * (-0.5 / variance) + np.log(weights))
        centres = (memberships.T @ values + 1e-6 * centres) / (memberships.T @ seen + 1e-6)
        weights = memberships.mean(axis=0) + 1e-9
        variance = max(np.vdot(memberships.T, distances.T) / n_seen, 0.7 * variance)
    return centres[weights >= min(0.2 / count, np.sort(weights)[-3])], variance


def _shortest_tour(distances: np.ndarray, closed: bool) -> np.ndarray:
    """A travelling salesman's tour: nearest neighbours from each start, improved by 2-opt."""
    n_stops = len(distances)
    if not closed:  # a path is a tour through one more stop, which is near all others
        distances = np.pad(distances, (0, 1))
    best, best_length = np.arange(len(distances)), np.inf
    for first in range(n_stops):
        visited = [first]
        while len(visited) < n_stops:
            onward = distances[visited[-1], :n_stops].copy()
            onward[visited] = np.inf
            visited.append(int(onward.argmin()))
        tour = np.array(visited if closed else [n_stops, *visited])
        while True:
            after = np.roll(tour, -1)
            legs = distances[tour, after]
            change = distances[np.ix_(tour, tour)] + distances[np.ix_(after, after)]
            change = np.triu(change - legs[:, None] - legs, 2)
            i, j = np.unravel_index(change.argmin(), change.shape)
            if change[i, j] > -1e-12:
                break
            tour[i + 1 : j + 1] = tour[j:i:-1].copy()
        if legs.sum() < best_length:
            best, best_length = tour, legs.sum()
    return best if closed else best[1:]


class _Refiner:
    """Expectation maximisation of a spline with noise of one variance round it."""

    def __init__(self, values: np.ndarray, seen: np.ndarray, closed: bool) -> None:
        self.values, self.seen = values, seen
        self.axes = leading_axes(values, min(_JUDGED_AXES, max(len(values) // 5, 2)))
        self.gaps = None if seen.all() else seen
        n_pieces = int(np.clip(len(values) // 10, 3, 16))
        at = np.linspace(0, n_pieces, GRID, endpoint=not closed)
        self.basis = BSpline.design_matrix(at, np.arange(-3.0, n_pieces + 4), 3).toarray()
        if closed:
            self.basis[:, :3] += self.basis[:, -3:]
            self.basis = self.basis[:, :-3]
        identity = np.eye(self.basis.shape[1])
        steps = (np.roll(identity, 1, axis=1) - identity)[: None if closed else -1]
        self.roughness = steps.T @ steps
        self.pairs = (self.basis[:, :, None] * self.basis[:, None, :]).reshape(GRID, -1)

    def __call__(self, memberships: np.ndarray, n_rounds: int) -> Curve:
        values, n_seen = self.values, self.seen.sum()
        stiffness, previous, size = 0.1, -np.inf, len(self.roughness)
        n_steps = (size - 1) * values.shape[1]
        for _ in range(n_rounds):
            counts = (
                memberships.sum(axis=0)[None] if self.gaps is None else self.gaps.T @ memberships
            )
            normal = (counts @ self.pairs).reshape(-1, size, size) + stiffness * self.roughness
            targets = (values.T @ memberships @ self.basis)[:, :, None]
            knots = np.linalg.solve(normal + 1e-9 * np.eye(size), targets)[:, :, 0]
            points = self.basis @ knots.T
            distances = squared_distances(values, self.gaps, points)
            variance = max(np.vdot(memberships.T, distances.T) / n_seen, LEAST_VARIANCE)
            step_variance = max((knots @ self.roughness * knots).sum() / n_steps, LEAST_VARIANCE)
            stiffness = min(variance / step_variance, 0.05 * len(values) / size)
            closest = distances.argmin(axis=1)
            residual = (values - points[closest]) * self.seen @ self.axes
            spectrum = np.linalg.eigvalsh(residual.T @ residual) * values.shape[1] / n_seen
            # Blurred as widely as the samples scatter, the curve cannot zigzag through a band.
            memberships = _softmax(distances * (-0.5 / max(variance, spectrum[-1])))
            # The volume of the tube round the curve. Length counts extra, which settles ties.
            floor = max(0.5 * np.median(spectrum), LEAST_VARIANCE)
            length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum() + 3 * np.sqrt(variance)
            evidence = -0.5 * np.log(spectrum + floor).sum() - _LENGTH_WEIGHT * np.log(length)
            if abs(evidence - previous) < 1e-4:
                break
            previous = evidence
        return Curve(points, memberships, variance, spectrum[-1], evidence)
