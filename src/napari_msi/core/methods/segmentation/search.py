"""Finding regions: cut the pixels far too finely, then join all that no evidence keeps apart."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.groups import group_means
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.segmentation.axes import Axes, calmed, noise_of, pairs_of
from napari_msi.core.methods.segmentation.evidence import evidence
from napari_msi.core.methods.segmentation.field import settle

_PIECES, _PIECE_PIXELS = 100, 20  # the first cut: more pieces than any tissue has regions
_CENTRE_TRIALS, _LLOYD_STEPS = 4, 5
_CUT_PIXELS, _TRIAL_PIXELS = 25_000, 5000
# The plainest cases are joined first, and the borders redrawn, so that close calls are made last.
_BARS = (0.4, 0.7, 1.0)
_KIN = 4  # a group is compared with this many of the most similar
_OWN_AXES, _TRIED_AXES = 6, 3
_NOISE_RIDGE = 0.3  # of the mean noise: within one region, some axes have almost none


@dataclass(frozen=True)
class Halves:
    """The best way to cut one region in two."""

    share: np.ndarray  # each pixel's probability of the second half
    evidence: float
    gain: float  # the fall in the sum of squares


def search(
    axes: Axes, strength: float, seed: int, progress: Progress = SILENT
) -> tuple[np.ndarray, list[Halves]]:
    """Pixels × regions of probabilities, and the further cuts that lacked evidence."""
    stage, reports = "Choosing the number of regions", iter(progress.split(2 * len(_BARS) + 5))
    next(reports)(0, stage)
    calm = calmed(axes.points, axes.neighbours)
    labels = _pieces(calm, seed)

    def redrawn(labels: np.ndarray) -> np.ndarray:
        found = settle(axes.points, axes.neighbours, labels, strength, next(reports), sweeps=3)
        return dense(found.argmax(axis=1))

    # Whichever two groups happen to be left last are not yet the section's main division.
    strict = replace(axes, is_whole=False)
    for bar in _BARS:
        labels = redrawn(_join(strict, calm, labels, bar, next(reports)))
    # Joining piece by piece can lose a region whose pieces were each too small to count.
    refused: list[Halves] = []
    waiting, report = list(range(labels.max() + 1)), next(reports)
    count = len(waiting)
    while waiting and labels.max() < _PIECES:
        report(len(refused) / (len(refused) + len(waiting)), stage)
        rows = np.flatnonzero(labels == waiting[-1])
        halves = halve(axes.of_rows(rows), strength)
        if halves is not None and halves.evidence >= 1:
            waiting.append(labels.max() + 1)
            labels[rows[halves.share > 0.5]] = waiting[-1]
        else:
            waiting.pop()
            refused += [halves] if halves else []
    if labels.max() + 1 > count:
        labels = redrawn(labels)
    labels = _join(axes, calm, labels, 1, next(reports))
    return occupied(settle(axes.points, axes.neighbours, labels, strength, next(reports))), refused


def divided(
    axes: Axes, memberships: np.ndarray, count: int, strength: float, progress: Progress
) -> np.ndarray:
    """More regions than the evidence asked for, as far as the pixels differ at all."""
    labels, first = memberships.argmax(axis=1), memberships.shape[1]
    for new in range(first, count):
        progress((new - first) / (count - first), "Dividing the regions")
        if (found := next_cut(axes, labels, strength)) is None:
            break
        label, halves = found
        rows = np.flatnonzero(labels == label)
        labels[rows[halves.share > 0.5]] = new
    settled = occupied(
        settle(axes.points, axes.neighbours, labels, strength, sweeps=40, is_fine=True)
    )
    if settled.shape[1] > labels.max():
        return settled
    return np.eye(labels.max() + 1, dtype=np.float32)[labels]  # smoothing would undo a region


def labels_of(
    axes: Axes, found: tuple[np.ndarray, object], count: int, strength: float, progress: Progress
) -> np.ndarray:
    """Each pixel's region after a `search`, whose regions are divided if they are too few."""
    memberships = found[0]
    if memberships.shape[1] < count:
        memberships = divided(axes, memberships, count, strength, progress)
    return memberships.argmax(axis=1)


def next_cut(axes: Axes, labels: np.ndarray, strength: float) -> tuple[int, Halves] | None:
    """The label of the region in which most varies from place to place, and its halves."""
    members, scores = _members(labels), {}
    for label, rows in enumerate(members):
        if len(rows) > 1:
            some = rows[spread_sample(len(rows), _TRIAL_PIXELS)]
            here, there = pairs_of(axes.neighbours, some)
            is_inside, centre = labels[there] == label, axes.points[some].mean(axis=0)
            ends = (here[is_inside], there[is_inside]) if len(here) else (some, some)
            shared = (axes.points[ends[0]] - centre).T @ (axes.points[ends[1]] - centre)
            scores[label] = np.linalg.eigvalsh(shared + shared.T)[-1] * len(rows) / len(some)
    for label in sorted(scores, key=lambda label: -scores[label]):
        if (halves := halve(axes.of_rows(members[label]), strength)) is not None:
            return label, halves
    return None


def halve(axes: Axes, strength: float) -> Halves | None:
    """Of a few cuts along these pixels' own axes, one with evidence, or else the most telling."""
    if len(axes.points) < 2 or not np.ptp(axes.points, axis=0).any():
        return None
    calm, some = (
        calmed(axes.points, axes.neighbours),
        spread_sample(len(axes.points), _TRIAL_PIXELS),
    )
    noise = noise_of(axes.points, axes.neighbours, some)
    noise += np.eye(len(noise)) * (_NOISE_RIDGE * np.trace(noise) / len(noise) or 1)
    turn = linalg.eigh(np.atleast_2d(np.cov(calm[some].T)), noise)[1][:, ::-1][:, :_OWN_AXES]
    # What is a pixel or two wide looks like noise, so the axis of most variance is tried too.
    widest = np.linalg.eigh(np.atleast_2d(np.cov(axes.points[some].T)))[1][:, -1:]
    basis = np.linalg.qr(np.hstack([widest, turn]))[0].astype(np.float32)
    points = axes.points @ basis
    points -= points.mean(axis=0)
    found = []
    for axis in (points[:, 0], *(calm @ turn[:, :_TRIED_AXES].astype(np.float32)).T):
        side = axis > _best_cut(axis[some])
        if side.all() or not side.any():
            continue
        share = settle(points, axes.neighbours, side.astype(np.intp), strength, sweeps=4)[:, 1]
        share = share if 0 < np.count_nonzero(share > 0.5) < len(share) else side.astype(np.float32)
        side = share > 0.5
        first, second = np.flatnonzero(~side), np.flatnonzero(side)
        gap = points[first].mean(axis=0) - points[second].mean(axis=0)
        gain = float(gap @ gap) * len(first) * len(second) / len(side)
        found.append(Halves(share, evidence(axes, calm, side, first, second), gain))
    return max(found, key=lambda one: (max(one.evidence, 1), one.gain), default=None)


def _pieces(calm: np.ndarray, seed: int) -> np.ndarray:
    """A rough k-means. Its k-means++ start finds small groups, and converging would add nothing."""
    sample, rng = calm[spread_sample(len(calm), _CUT_PIXELS)], np.random.default_rng(seed)
    count = int(np.clip(len(sample) // _PIECE_PIXELS, min(4, len(sample)), _PIECES))
    squares, chosen = np.einsum("ij,ij->i", sample, sample), []
    left = np.full(len(sample), 4 * squares.max(), np.float32)  # to the nearest centre, squared
    columns = np.ascontiguousarray(sample.T)
    for _ in range(count):
        odds = np.cumsum(left, dtype=float)
        tried = np.searchsorted(odds, rng.random(_CENTRE_TRIALS) * odds[-1])
        after = -2 * sample[tried] @ columns + squares + squares[tried, None]
        best = np.clip(after, 0, left, out=after).sum(axis=1).argmin()
        chosen.append(tried[best])
        left = after[best]
    centres = sample[chosen]
    for _ in range(_LLOYD_STEPS):
        labels = _nearest(sample, centres)
        centres = group_means(sample, labels, labels.max() + 1).astype(np.float32)
    return _nearest(calm, centres)


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    half = (centres**2).sum(axis=1) / 2
    parts = row_chunks(len(points), 8 * len(centres))
    return dense(np.concatenate([(points[p] @ centres.T - half).argmax(axis=1) for p in parts]))


def _best_cut(values: np.ndarray) -> float:
    """The threshold that leaves the least variance on its two sides."""
    ordered, below = np.sort(values).astype(float), np.arange(1, len(values))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    at = np.argmax(sums**2 / below / below[::-1])
    return float(ordered[at : at + 2].mean())


def _join(
    axes: Axes, calm: np.ndarray, labels: np.ndarray, bar: float, progress: Progress
) -> np.ndarray:
    """Join the closest two groups whose evidence is below the bar, until there are none."""
    labels, members = labels.copy(), _members(labels)
    count = len(members)
    means, sizes = group_means(axes.points, labels, count), np.bincount(labels).astype(float)
    is_apart = np.eye(count, dtype=bool)
    while True:
        alive = np.flatnonzero(sizes)
        progress(1 - len(alive) / count, "Choosing the number of regions")
        distance, own = cdist(means[alive], means[alive], "sqeuclidean"), sizes[alive]
        is_kin = distance.argsort(axis=1).argsort(axis=1) <= _KIN
        cost = distance * np.outer(own, own) / np.add.outer(own, own)
        first, second = np.nonzero(np.triu(is_kin | is_kin.T) & ~is_apart[np.ix_(alive, alive)])
        for at in np.argsort(cost[first, second], kind="stable"):
            a, b = alive[first[at]], alive[second[at]]
            if evidence(axes, calm, labels, members[a], members[b], bar) < bar:
                break
            is_apart[a, b] = True
        else:
            return dense(labels)
        labels[members[b]] = a
        members[a] = np.sort(np.concatenate([members[a], members[b]]), kind="stable")
        means[a] = np.average(means[[a, b]], axis=0, weights=sizes[[a, b]])
        sizes[a], sizes[b] = sizes[a] + sizes[b], 0
        is_apart[a] = is_apart[:, a] = np.arange(count) == a


def dense(labels: np.ndarray) -> np.ndarray:
    """Labels from 0 without gaps, in the same order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def occupied(memberships: np.ndarray) -> np.ndarray:
    """The columns that win a pixel, from the largest."""
    sizes = np.bincount(memberships.argmax(axis=1), minlength=memberships.shape[1])
    kept = memberships[:, np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    kept /= kept.sum(axis=1, keepdims=True)
    return kept


def _members(labels: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(labels.astype(np.uint16), kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels))[:-1])
