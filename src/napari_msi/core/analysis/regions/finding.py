"""From an embedding to each pixel's probabilities."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_msi.core.analysis.embedding.result import Embedding, transform_of
from napari_msi.core.analysis.regions.ground import Convert, Ground
from napari_msi.core.base.chunks import steady_rounding
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.data.features import Features, layout_of
from napari_msi.core.methods.segmentation import tree
from napari_msi.core.methods.segmentation.axes import Axes, calmed
from napari_msi.core.methods.segmentation.evidence import evidence
from napari_msi.core.methods.segmentation.mixture import fit_mixture
from napari_msi.core.methods.segmentation.search import Halves, divided, occupied, search

_PRESENT = 0.1  # of a region's overall share, from which a section counts as having it
_LEAST_EVIDENCE = 0.05  # keeps the criterion finite


@dataclass(frozen=True)
class Found:
    axes: Axes
    probabilities: np.ndarray
    supported: int | None = None  # the number of regions that the evidence asked for
    sweep: pd.DataFrame | None = None
    is_centred: bool = False


def axes_of(
    embedding: Embedding, smoothing: float, is_centred: bool = False, progress: Progress = SILENT
) -> Axes:
    """What the regions are drawn on: the latent axes for the plain mixture, else the ions."""
    if smoothing:
        ground = Ground.of(embedding.features, transform_of(embedding), progress)
        return (ground.centred() if is_centred else ground).axes
    points = _scaled(embedding.scores).astype(np.float32)
    return Axes(points, np.eye(points.shape[1]), layout_of(embedding.features).neighbours())


def was_centred(made: dict[str, Any]) -> bool:
    return bool(made.get("applied", {}).get("centred"))


def follows_sections(features: Features, labels: np.ndarray) -> bool:
    """Whether most pixels lie in regions that at most half of the sections have."""
    overall = np.bincount(labels) / len(labels)
    sections = layout_of(features).rows.values()
    own = np.array([np.bincount(labels[rows], minlength=len(overall)) for rows in sections])
    has = own > _PRESENT * overall * own.sum(axis=1, keepdims=True)
    return bool(overall[has.mean(axis=0) <= 0.5].sum() > 0.5)


def find(
    embedding: Embedding, count: int | None, smoothing: float, seed: int, progress: Progress
) -> Found:
    if smoothing:
        return search_ions(
            embedding.features, transform_of(embedding), count, smoothing, seed, progress
        )
    supported = sweep = None
    if count is None:
        found = find(embedding, None, 1, seed, progress.part(0, 0.7))
        count, supported, sweep = found.probabilities.shape[1], found.supported, found.sweep
        progress = progress.part(0.7, 1)
    probabilities = plain_mixture(embedding.scores, count, seed, progress)
    return Found(axes_of(embedding, 0), probabilities, supported, sweep)


@steady_rounding()
def search_ions(
    features: Features,
    convert: Convert,
    count: int | None,
    smoothing: float,
    seed: int,
    progress: Progress,
) -> Found:
    def searched(ground: Ground, report: Progress) -> tuple[np.ndarray, list[Halves], np.ndarray]:
        share = 1 if ground.is_whole else 0.6
        own, refused = search(ground.searched, smoothing, seed, report.part(0, share))
        return own, refused, ground.extended(own, smoothing, report.part(share, 1))

    ground, is_centred = Ground.of(features, convert, progress.part(0, 0.25)), False
    pace = progress.part(0.25, 0.9 if len(layout_of(features).rows) == 1 else 0.6)
    own, refused, probabilities = searched(ground, pace)
    if follows_sections(features, probabilities.argmax(axis=1)):
        # Unlike tissues share no anatomy even when centred, and are then left as they are.
        again = searched(level := ground.centred(), progress.part(0.6, 0.9))
        labels = again[2].argmax(axis=1)
        if labels.any() and not follows_sections(features, labels):
            ground, (own, refused, probabilities), is_centred = level, again, True
    supported, sweep = probabilities.shape[1], None
    if count is None:
        sweep = _sweep(ground.searched, own.argmax(axis=1), refused)
    elif count > supported:
        own = divided(ground.searched, own, count, smoothing, progress.part(0.9, 0.95))
        probabilities = ground.extended(own, smoothing, progress.part(0.95, 1), is_fine=True)
    elif count < supported:
        probabilities = _joined(ground.axes, probabilities, count)
    return Found(ground.axes, probabilities, supported, sweep, is_centred)


def _scaled(scores: np.ndarray) -> np.ndarray:
    points = np.array(scores, np.float64)
    points -= points.mean(axis=0)
    points /= points.std() or 1
    return points


def plain_mixture(scores: np.ndarray, count: int, seed: int, progress: Progress) -> np.ndarray:
    points = _scaled(scores)
    return occupied(fit_mixture(points, count, seed, progress).probabilities(points))


def _joined(axes: Axes, probabilities: np.ndarray, count: int) -> np.ndarray:
    """Fewer regions, by the tree: no border moves."""
    centres = tree.Centres.of(axes.points, probabilities.argmax(axis=1))
    groups = [centres.grown()]
    while len(groups) < count:
        fork = max((one for one in groups if isinstance(one, tuple)), key=centres.cost)
        groups = [one for one in groups if one != fork] + list(fork)
    sums = [probabilities[:, tree.leaves(one)].sum(axis=1) for one in groups]
    return occupied(np.column_stack(sums))


def _sweep(axes: Axes, labels: np.ndarray, refused: list[Halves]) -> pd.DataFrame:
    """From one region down the tree, and on through the cuts that were refused."""
    centres, calm = tree.Centres.of(axes.points, labels), calmed(axes.points, axes.neighbours)
    gains, strengths = [0.0], [1.0]
    for fork in sorted(tree.forks(centres.grown()), key=centres.cost, reverse=True):
        # Two branches are as well supported as their most similar regions.
        pairs = itertools.product(*map(tree.leaves, fork))
        a, b = min(pairs, key=lambda p: np.linalg.norm(centres.means[p[0]] - centres.means[p[1]]))
        found = evidence(
            axes, calm, labels, np.flatnonzero(labels == a), np.flatnonzero(labels == b)
        )
        gains.append(centres.cost(fork))
        strengths.append(max(found, 1 + _LEAST_EVIDENCE))  # it was met before the last redrawing
    for halves in sorted(refused, key=lambda one: -one.evidence):
        gains.append(halves.gain)
        strengths.append(max(halves.evidence, _LEAST_EVIDENCE))
    total = np.einsum("ij,ij->", axes.points, axes.points, dtype=np.float64) + 1e-12
    left = np.maximum(1 - np.cumsum(gains) / total, 1e-9)
    return pd.DataFrame(
        {
            "n_clusters": np.arange(1, len(gains) + 1),
            "log_likelihood": -axes.points.shape[1] / 2 * np.log(left),
            "criterion": -np.cumsum(np.log(strengths)),
        }
    )
