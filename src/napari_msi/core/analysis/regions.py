"""`segment`: tissue regions from an embedding."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.markers import marker_table
from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, listed, require_count, require_positive, warn
from napari_msi.core.base.groups import group_means
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.data.features import Features
from napari_msi.core.methods.markov import smooth_memberships
from napari_msi.core.methods.mixture import choose_count, fit_mixture, sweep_mixtures


def segment(
    embedding: Embedding,
    n_clusters: int | None = None,
    *,
    smoothing: float = defaults.SMOOTHING,
    random_state: int | None = defaults.SEED,
    progress: ProgressCallback | None = None,
) -> Regions:
    """Cluster an embedding's pixels with a Gaussian mixture.

    Parameters
    ----------
    n_clusters
        The number of regions. None tries 2 to 19, and chooses.
    smoothing
        How much a pixel listens to its neighbours. 0 is the plain mixture.
    """
    if not isinstance(embedding, Embedding):
        raise InputError(
            f"segment takes an Embedding, not a {type(embedding).__name__}. Call embed first."
        )
    require_positive("smoothing", smoothing, or_zero=True)
    if n_clusters is not None:
        require_count("n_clusters", n_clusters)
    points = np.array(embedding.scores, np.float64)
    points -= points.mean(axis=0)
    points /= points.std() or 1
    n_distinct = len(np.unique(points[spread_sample(len(points), 20_000)], axis=0))
    if n_distinct < (n_clusters or 2) or len(points) < 2:
        raise InputError(
            f"{embedding.features._name} has {n_distinct:,} distinct pixel(s), too few for "
            f"{n_clusters or 2} clusters. Ask for fewer clusters."
        )
    seed, report, sweep = as_seed(random_state), Progress(progress), None
    if n_clusters is None:
        sweep = sweep_mixtures(points, seed, report.part(0, 0.5))
        n_clusters = choose_count(sweep)
        report = report.part(0.5, 1)
    probabilities = fit_mixture(points, n_clusters, seed, report.part(0, 0.4)).probabilities(points)
    mingled: list[list[int]] = []
    strength = 0.0
    if smoothing:
        neighbours = embedding.features._layout.neighbours()
        probabilities, mingled, strength = smooth_memberships(
            points, neighbours, probabilities, smoothing, seed, report.part(0.4, 1)
        )
    kept = _largest_first(probabilities)
    probabilities = probabilities[:, kept]
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    speckled = [(np.flatnonzero(np.isin(kept, group)) + 1).tolist() for group in mingled]
    speckled = [numbers for numbers in speckled if len(numbers) > 1]
    doubts = [
        f"{embedding.features._name}: regions {listed(numbers)} are mingled as if by "
        "chance, so they were not smoothed against each other. Unless they are scattered "
        "cells, they are one tissue cut up by noise: ask for fewer clusters."
        for numbers in speckled
    ]
    if probabilities.shape[1] < n_clusters:
        doubts.append(
            f"{embedding.features._name}: only {probabilities.shape[1]} of the {n_clusters} "
            "regions hold any pixel. The data may have no more; less smoothing keeps more."
        )
    for doubt in doubts:
        warn(doubt)
    report(1, "Finding regions")
    labels = (probabilities.argmax(axis=1) + 1).astype(np.int32)
    files = embedding.features._files
    made = record("segment", files, n_clusters=n_clusters, smoothing=smoothing, random_state=seed)
    made["applied"] = {"smoothing": strength, "unsmoothed": speckled, "swept": sweep is not None}
    made["doubts"] = doubts
    return Regions(embedding, labels, probabilities, sweep, made)


@dataclass(frozen=True, eq=False, repr=False)
class Regions:
    """Made by `segment`.

    Attributes
    ----------
    labels
        Each pixel's region, from 1 for the largest.
    probabilities
        Pixels × regions: how surely each pixel belongs to each region.
    sweep
        If the number of regions was chosen, the criterion of each number tried; lower is better.
    provenance
        "parameters" holds what was asked for. "applied" holds the smoothing that the evidence
        allowed, the groups of regions that were left unsmoothed, and whether a sweep chose.
    """

    embedding: Embedding
    labels: np.ndarray
    probabilities: np.ndarray
    sweep: pd.DataFrame | None
    provenance: dict[str, Any]
    _markers: list[pd.DataFrame] = field(default_factory=list, init=False)

    def __repr__(self) -> str:
        return f"<Regions: {self.n_clusters} in {len(self.labels):,} pixels>"

    @property
    def features(self) -> Features:
        return self.embedding.features

    @property
    def n_clusters(self) -> int:
        return self.probabilities.shape[1]

    def summary(self) -> str:
        how = "" if self.sweep is None else f", from a sweep up to {self.sweep['n_clusters'].max()}"
        return f"{self.n_clusters} regions{how}.{self._caveat()}"

    def _caveat(self) -> str:
        """A section has a region if it holds a tenth of the share that all sections hold."""
        labels, sections = self.labels, self.features._layout.rows.values()
        overall = np.bincount(labels) / len(labels)
        own = np.array([np.bincount(labels[rows], minlength=len(overall)) for rows in sections])
        is_unshared = (own > 0.1 * overall * own.sum(axis=1, keepdims=True)).mean(axis=0) <= 0.5
        if overall[is_unshared].sum() <= 0.5:
            return ""
        return (
            " Most occur in only some of the sections, so they may follow subjects, groups or "
            "batches rather than anatomy."
        )

    def image(self, section: str | None = None) -> np.ndarray:
        """The labels as an image; 0 where there is no pixel."""
        return self.features._layout.image(self.labels, section)

    def probability_image(self, section: str | None = None) -> np.ndarray:
        """How surely each pixel belongs to its own region; NaN where there is no pixel."""
        return self.features._layout.image(self.probabilities.max(axis=1), section)

    def mean_spectra(self) -> pd.DataFrame:
        """A row per region, a column per m/z."""
        means = group_means(self.features.intensities, self.labels - 1, self.n_clusters)
        clusters = pd.RangeIndex(1, self.n_clusters + 1, name="cluster")
        return pd.DataFrame(means, clusters, pd.Index(self.features.mz, name="mz"))

    def markers(
        self,
        top: int | None = 10,
        *,
        fold_isotopes: bool = False,
        progress: ProgressCallback | None = None,
    ) -> pd.DataFrame:
        """Each region's `top` ions against all other regions, best first; None gives all.

        The columns are cluster, mz, auc, fold_change, mean, mean_elsewhere and isotope_of. The AUC
        is the chance that a pixel of the region has more of the ion than a pixel elsewhere.
        """
        if not self._markers:
            self._markers.append(marker_table(self.features, self.labels, Progress(progress)))
        return self.features._best_ions(self._markers[0], "cluster", top, fold_isotopes)

    def with_clusters(
        self, n_clusters: int, *, progress: ProgressCallback | None = None
    ) -> Regions:
        """The same segmentation with another number of regions: a step along the sweep."""
        other = segment(
            self.embedding,
            n_clusters,
            smoothing=self.provenance["parameters"]["smoothing"],
            random_state=self.provenance["seed"],
            progress=progress,
        )
        return replace(other, sweep=self.sweep)


def _largest_first(probabilities: np.ndarray) -> np.ndarray:
    sizes = np.bincount(probabilities.argmax(axis=1), minlength=probabilities.shape[1])
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
