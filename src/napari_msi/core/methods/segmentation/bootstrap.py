"""Clustering again and again on resampled ions and samples: the consensus, and its stability.

Judging each cluster by how well the repeats find it again follows Hennig (2007).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.segmentation import gaps
from napari_msi.core.methods.segmentation import micro_clusters as micro
from napari_msi.core.methods.segmentation.axes import GROUP_PIXELS, SAMPLE_PIXELS, Axes

REPEATS = 40
_CENTRES = 200  # that stand in for the pixels which are divided
FEW_CLUSTERS = 4  # among which a division in two is sought, as other variation may come first
_SPECK = 0.1  # of another region's pixels
_MOST_STEPS = 50  # of Lloyd's algorithm, which mostly needs a fifth of them
_CONTRAST = 2.0  # deviations of the noise; the two halves of pure noise lie up to 1.6 apart


@dataclass(frozen=True)
class Bootstrap:
    """The resamples, which all parts of one segmentation share."""

    factors: np.ndarray  # repeats × axes × axes: the ions' weights, as linear maps of the points
    draws: np.ndarray  # repeats × samples: how often each was drawn
    seed: int
    _agreements: dict[tuple[int, int], float] = field(default_factory=dict)

    @classmethod
    def draw(
        cls, loadings: np.ndarray, families: np.ndarray, n_samples: int, seed: int
    ) -> Bootstrap:
        """Draw the repeats' weights. Ions of one family, such as isotopes, share a weight."""
        rng = np.random.default_rng(seed)
        # The Bayesian bootstrap (Rubin, 1981) never drops an ion whole, so it serves for few ions.
        # It is balanced: every ion gets the same weights, in an order of its own.
        quantiles = -np.log((np.arange(REPEATS) + 0.5) / REPEATS)
        weights = rng.permuted(np.tile(quantiles[:, None], families.max() + 1), axis=0)
        weights /= weights.mean(axis=1, keepdims=True)
        size, turn = np.linalg.eigh([(loadings.T * one[families]) @ loadings for one in weights])
        factors = (turn * np.sqrt(size.clip(0))[:, None]).astype(np.float32)
        drawn = rng.permutation(n_samples * REPEATS).reshape(REPEATS, -1) % n_samples
        draws = np.array([np.bincount(one, minlength=n_samples) for one in drawn])
        # Two samples are too few to resample: leaving one out would leave no replicate.
        return cls(factors, draws if n_samples > 2 else np.ones_like(draws), seed)

    def partitions(self, axes: Axes) -> Iterator[tuple[np.ndarray, float]]:
        """The consensus of 2, 3, … clusters, each with the variance that it explains anew."""
        rows = spread_sample(len(axes), SAMPLE_PIXELS // 2)
        points = axes.smoothed[rows]
        clusters = micro.quantise(points, _CENTRES, self.seed)
        for labels, gain in self._k_means(points, clusters, self.draws[:, axes.samples[rows]]):
            agreed = _consensus(labels, np.bincount(clusters))[clusters]
            if agreed.any():
                yield micro.nearest(axes.smoothed, micro.means_of(points, agreed)), gain

    def stability(
        self, axes: Axes, labels: np.ndarray, progress: Progress = SILENT
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each region's stability, and its rival: the most similar one of the others."""
        rows, means = micro.members(labels), micro.means_of(axes.points, labels)
        apart = micro.squared_distances(means, means)
        np.fill_diagonal(apart, np.inf)
        sizes = np.bincount(labels)
        # A tiny region is passed over, or it would prevent the test against one of similar size.
        is_speck = sizes < np.minimum(_SPECK * sizes[:, None], np.sort(sizes)[-2])
        rivals = np.where(is_speck, np.inf, apart).argmin(axis=1)
        names = [hash(one.tobytes()) for one in rows]
        # The same two regions come up again after every edit of the others.
        pairs = [sorted(pair, key=lambda n: rows[n][0]) for pair in enumerate(rivals)]
        keys = [(names[a], names[b]) for a, b in pairs]
        new = {k: pair for k, pair in zip(keys, pairs, strict=True) if k not in self._agreements}
        work = [(rows[a], rows[b]) for a, b in new.values()]
        found = map_chunks(lambda p: self._agreement(axes, *p), work, progress, "Testing regions")
        self._agreements.update(zip(new, found, strict=True))
        return np.array([self._agreements[key] for key in keys]), rivals

    def _agreement(self, axes: Axes, first: np.ndarray, second: np.ndarray) -> float:
        """Cohen's kappa between two regions and the repeats that divide their pixels anew.

        Where samples are resampled, a repeat is judged on those that it left out.
        """
        sides = [rows[spread_sample(len(rows), GROUP_PIXELS)] for rows in (first, second)]
        rows, counts = np.concatenate(sides), [len(side) for side in sides]
        side, points = np.repeat([0, 1], counts), axes.smoothed[rows]
        stands_for = (np.array([len(first), len(second)]) / counts)[side]
        draws = self.draws[:, axes.samples[rows]]
        fitted = stands_for * draws
        judged = stands_for * (draws == 0) if self.draws.shape[1] > 2 else fitted
        if _follow_samples(axes, rows, side):
            return 0.0
        if gaps.are_distinct(axes, first, second):  # k-means would overlook a small one
            return _kappa(side, self._discriminated(points, side, fitted), fitted, judged)
        if not exceed_noise(micro.means_of(axes.points[rows], side), axes.noise):
            return 0.0  # no search divides them, and the same noise would only be found again
        clusters = micro.quantise(points, _CENTRES // 2, self.seed)
        path = itertools.islice(self._k_means(points, clusters, fitted), FEW_CLUSTERS - 1)
        return max((_kappa(side, one[:, clusters], fitted, judged) for one, _ in path), default=0.0)

    def _discriminated(
        self, points: np.ndarray, side: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Repeats × points: the side that a linear discriminant gives each."""
        own = weights[:, None] * (side == np.arange(2)[:, None])
        means = np.tensordot(own, points, 1) / np.maximum(own.sum(axis=2, keepdims=True), 1e-9)
        within = gaps.pooled_covariance([points[side == 0], points[side == 1]])
        scatter = self.factors.mT @ within @ self.factors + np.eye(len(within))
        difference = (np.diff(means, axis=1) @ self.factors).mT
        directions = (self.factors @ np.linalg.solve(scatter, difference))[..., 0]
        is_second = directions @ points.T > np.vecdot(directions, means.mean(axis=1))[:, None]
        return (is_second & own.any(axis=2).all(axis=1)[:, None]).astype(np.intp)

    def _k_means(
        self, points: np.ndarray, clusters: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Repeats × micro-clusters of labels for 2, 3, … clusters, with the mean fall in variance.

        This is the fast global k-means of Likas et al. (2003), for all repeats at once.
        """
        centres = micro.means_of(points, clusters)
        centres = (centres - centres.mean(axis=0)) @ self.factors
        mass = np.array([np.bincount(clusters, one) for one in weights], np.float32)
        mass /= np.maximum(mass.sum(axis=1, keepdims=True), 1e-9)
        apart = micro.squared_distances(centres, centres)
        labels, left = _lloyd(centres, mass, np.zeros(mass.shape, np.intp))
        for new in range(1, mass.shape[1]):
            before = np.vecdot(mass, left).mean()
            gains = np.vecdot(np.maximum(left[:, None] - apart, 0), mass[:, None])
            to_best = apart[np.arange(len(apart)), (gains * (mass > 0)).argmax(axis=1)]
            labels, left = _lloyd(centres, mass, np.where(to_best < left, new, labels))
            yield labels, float(before - np.vecdot(mass, left).mean())


def exceed_noise(means: np.ndarray, noise: np.ndarray) -> bool:
    """Whether each two of these means differ by more than neighbouring pixels do."""
    first, second = np.triu_indices(len(means), 1)
    steps = means[first] - means[second]
    squares, along = np.vecdot(steps, steps), np.vecdot(steps @ noise, steps)
    return bool((squares**2 > _CONTRAST**2 * (along if noise.any() else squares)).all())


def _follow_samples(axes: Axes, rows: np.ndarray, side: np.ndarray) -> bool:
    """Whether two regions lie in different samples, and differ no more than samples do.

    An offset never fits all tissues of a sample. What it leaves is the same in every repeat.
    """
    step = np.diff(micro.means_of(axes.points[rows], side), axis=0)
    if np.vdot(step, step) >= axes.between_samples:
        return False
    samples = axes.samples[rows]
    counts = np.bincount(2 * samples + side, minlength=2 * samples.max() + 2).reshape(-1, 2)
    shares = counts / counts.sum(axis=0)
    has_both = shares.min(axis=1) > _SPECK * shares.max(axis=1)
    return bool(shares[has_both].sum(axis=0).max() < 0.5)


def _lloyd(points: np.ndarray, mass: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Weighted k-means for a stack of problems: the labels, and the squared distances."""
    numbers, squares = np.arange(labels.max() + 1)[:, None], np.vecdot(points, points)
    for _ in range(_MOST_STEPS):
        members = (labels[:, None] == numbers) * mass[:, None]
        sizes = members.sum(axis=2)
        centres = members @ points / np.maximum(sizes, 1e-12)[..., None]
        lengths = np.where(sizes > 0, np.vecdot(centres, centres), np.inf)
        distances = lengths[:, None] - 2 * (points @ centres.mT)
        labels, last = distances.argmin(axis=2), labels
        if np.array_equal(labels, last):
            break
    return labels, np.where(mass.any(axis=1, keepdims=True), squares + distances.min(axis=2), 0)


def _consensus(labels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The partition nearest to all repeats: k-means on their votes (Topchy et al., 2005)."""
    votes = np.hstack(np.eye(labels.max() + 1, dtype=np.float32)[labels])
    mass = sizes.astype(np.float32)[None]
    found, left = _lloyd(votes[None], mass, labels)
    return micro.dense(found[np.vecdot(left, mass).argmin()])


def _kappa(side: np.ndarray, labels: np.ndarray, fitted: np.ndarray, judged: np.ndarray) -> float:
    """Cohen's kappa over all repeats. A repeat's cluster counts for its larger side."""
    counts = np.zeros(4)
    for found, fit, judge in zip(labels, fitted, judged, strict=True):
        held = np.bincount(2 * found + side, fit, 2 * found.max() + 2).reshape(-1, 2)
        match = (held / np.maximum(held.sum(axis=0), 1e-9)).argmax(axis=1)
        counts += np.bincount(2 * side + match[found], judge, 4)
    table = counts.reshape(2, 2) / max(counts.sum(), 1e-9)
    by_chance = table.sum(axis=0) @ table.sum(axis=1)
    return float(np.clip((table.trace() - by_chance) / max(1 - by_chance, 1e-9), 0, 1))
