"""Repeats of the search on two random halves of the ions, which test the regions."""

from __future__ import annotations

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from napari_msi.core.analysis.embedding.result import Embedding, transform_of
from napari_msi.core.analysis.regions.finding import plain_mixture, was_centred
from napari_msi.core.analysis.regions.ground import Convert, Ground
from napari_msi.core.base import side
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.tasks import run_tasks
from napari_msi.core.data.features import Features, isotope_parents
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.rows import LazyRows
from napari_msi.core.methods.segmentation.search import dense

_LEAST_RIVALS = 0.25  # of a region's size: a speck that a repeat misses does not discredit its host
_STAGE = "Repeating the search"


class Repeat:
    """One that has been begun."""

    def __init__(self, ground: Ground, half: int, smoothing: float, seed: int) -> None:
        self._ground, self._smoothing = ground, smoothing
        self._search = side.Call(
            f"{side.SEARCH}:search", ground.searched, smoothing, seed + 1 + half
        )
        self._endings: dict[int, side.Call] = {}

    def aim_at(self, count: int) -> side.Call:
        """Begin the rest of the work, once the number of regions is known."""
        if count not in self._endings:
            arguments = self._ground.searched, self._search, count, self._smoothing
            self._endings[count] = side.Call(f"{side.SEARCH}:labels_of", *arguments)
        return self._endings[count]

    def labels(self, count: int, progress: Progress) -> np.ndarray:
        labels = np.full(len(self._ground.features), -1, np.int16)
        labels[self._ground.rows] = self.aim_at(count).result(progress, _STAGE)
        return labels


def begin_repeats(
    features: Features, transform: Convert, smoothing: float, seed: int
) -> list[Repeat]:
    """For a single section, whose search is never centred."""
    with threadpool_limits(1):
        return [
            Repeat(Ground.of(features, convert, SILENT), half, smoothing, seed)
            for half, convert in enumerate(_halves(features, transform, seed))
        ]


def repeats(
    embedding: Embedding, count: int, made: dict[str, Any], begun: list[Repeat], progress: Progress
) -> list[np.ndarray]:
    """The labels that each half gives: `count` regions or more, and -1 where none was sought."""
    features, smoothing, seed = embedding.features, made["parameters"]["smoothing"], made["seed"]
    converts = _halves(features, transform_of(embedding), seed)

    def repeat(half: int, report: Progress) -> np.ndarray:
        if begun:
            return begun[half].labels(count, report)
        if not smoothing:
            own = LazyRows(features.intensities, converts[half])
            scores = PCA(min(embedding.scores.shape[1], *own.shape)).fit(own).transform(own)
            return plain_mixture(scores, count, seed + 1 + half, report).argmax(axis=1)
        ground = Ground.of(features, converts[half], report)
        ground = ground.centred() if was_centred(made) else ground
        return Repeat(ground, half, smoothing, seed).labels(count, report)

    with threadpool_limits(1):
        halves = range(len(converts))
        return run_tasks(lambda half, stop: repeat(half, Progress(stop)), halves, progress, _STAGE)


def _halves(features: Features, transform: Convert, seed: int) -> list[Convert]:
    # An isotope is no second witness, so it stays with its lighter peak.
    parents = np.fmin(isotope_parents(features), features.mz)
    family = np.unique(parents, return_inverse=True)[1]
    is_second = np.random.default_rng(seed).permutation(family.max() + 1)[family] % 2 == 1

    def only(is_kept: np.ndarray) -> Convert:
        return lambda rows: transform(rows).compress(is_kept, axis=1)

    return [only(~is_second), only(is_second)] if is_second.any() else []


def agreement(labels: np.ndarray, again: np.ndarray) -> np.ndarray:
    """For each label, Cohen's kappa with the repeat's regions that lie mostly within it.

    Chance is judged among the regions that it is confused with. Against the whole section, half of
    a uniform tissue would agree with any other half.
    """
    count, is_known = np.count_nonzero(np.bincount(labels)), again >= 0
    labels, again = dense(labels)[is_known], dense(again[is_known])
    shape = count, again.max() + 1
    shared = np.bincount(labels * shape[1] + again, minlength=np.prod(shape)).reshape(shape)
    sizes, sizes_again, scores = shared.sum(axis=1), shared.sum(axis=0), []
    for label, (size, own) in enumerate(zip(sizes, shared, strict=True)):
        is_match = own > 0.5 * sizes_again
        is_match[np.argmax(own / (size + sizes_again))] = True
        claimed = shared[:, is_match].sum(axis=1)
        rivals = [n for n in np.argsort(-claimed, kind="stable") if n != label]
        enough = np.searchsorted(np.cumsum(sizes[rivals]), _LEAST_RIVALS * size) + 1
        around = [label, *rivals[:enough]]
        by_chance = size * claimed[around].sum() / sizes[around].sum()
        room = (size + claimed.sum()) / 2 - by_chance
        scores.append((claimed[label] - by_chance) / max(room, 1e-9) if size else np.nan)
    return np.clip(scores, 0, 1)
