"""`segment`: tissue regions from an embedding."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_msi.core.analysis.embedding.verb import Embedding
from napari_msi.core.analysis.markers import marker_table
from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, listed, require_count, require_positive, warn
from napari_msi.core.base.groups import group_means
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.data.features import Features, FoundLabels, best_ions, layout_of, name_of
from napari_msi.core.methods.segmentation.markov import smooth_memberships
from napari_msi.core.methods.segmentation.mixture import choose_count, fit_mixture, sweep_mixtures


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
    embedding
        From `embed`.
    n_clusters
        The number of regions. None tries 2 to 19, and chooses.
    smoothing
        How much a pixel listens to its neighbours. 0 is the plain mixture.
    random_state
        The same seed gives the same result. None draws a seed.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Regions
        A label for each pixel.

    See Also
    --------
    embed, compare_areas

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> msi.segment(embedding, 4).n_clusters
    4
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
            f"{name_of(embedding.features)} has {n_distinct:,} distinct pixel(s), too few for "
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
        neighbours = layout_of(embedding.features).neighbours()
        probabilities, mingled, strength = smooth_memberships(
            points, neighbours, probabilities, smoothing, seed, report.part(0.4, 1)
        )
    kept = _largest_first(probabilities)
    probabilities = probabilities[:, kept]
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    speckled = [(np.flatnonzero(np.isin(kept, group)) + 1).tolist() for group in mingled]
    speckled = [numbers for numbers in speckled if len(numbers) > 1]
    doubts = [
        f"{name_of(embedding.features)}: regions {listed(numbers)} are mingled as if by "
        "chance, so they were not smoothed against each other. Unless they are scattered "
        "cells, they are one tissue cut up by noise: ask for fewer clusters."
        for numbers in speckled
    ]
    if probabilities.shape[1] < n_clusters:
        doubts.append(
            f"{name_of(embedding.features)}: only {probabilities.shape[1]} of the {n_clusters} "
            "regions hold any pixel. The data may have no more; less smoothing keeps more."
        )
    for doubt in doubts:
        warn(doubt)
    report(1, "Finding regions")
    labels = (probabilities.argmax(axis=1) + 1).astype(np.int32)
    files = embedding.features.provenance["files"]
    made = record("segment", files, n_clusters=n_clusters, smoothing=smoothing, random_state=seed)
    made["applied"] = {"smoothing": strength, "unsmoothed": speckled, "swept": sweep is not None}
    made["doubts"] = doubts
    return Regions(embedding, labels, probabilities, sweep, made)


@dataclass(frozen=True, eq=False, repr=False)
class Regions(FoundLabels):
    """Groups of pixels with like spectra. Made by `segment`.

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

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> msi.segment(embedding, 3).markers(top=1)["cluster"].tolist()
    [1, 2, 3]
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
        """The features that were embedded."""
        return self.embedding.features

    @property
    def n_clusters(self) -> int:
        """The number of regions."""
        return self.probabilities.shape[1]

    def summary(self) -> str:
        """The number of regions, and any caveat.

        Returns
        -------
        str
            One line of plain words.
        """
        how = "" if self.sweep is None else f", from a sweep up to {self.sweep['n_clusters'].max()}"
        return f"{self.n_clusters} regions{how}.{_caveat(self)}"

    def image(self, section: str | None = None) -> np.ndarray:
        """The labels as an image.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            0 where there is no pixel.
        """
        return layout_of(self.features).image(self.labels, section)

    def probability_image(self, section: str | None = None) -> np.ndarray:
        """How surely each pixel belongs to its own region.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            NaN where there is no pixel.
        """
        return layout_of(self.features).image(self.probabilities.max(axis=1), section)

    def mean_spectra(self) -> pd.DataFrame:
        """Each region's mean spectrum.

        Returns
        -------
        pandas.DataFrame
            A row per region, and a column per m/z.
        """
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
        """Each region's ions against all other regions, the best first.

        Parameters
        ----------
        top
            How many ions to give for each; None gives all.
        fold_isotopes
            Leave out the probable carbon-13 peaks of other ions.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        pandas.DataFrame
            cluster, mz, auc, fold_change, mean, mean_elsewhere and isotope_of. The AUC is the
            chance that a pixel of the region has more of the ion than a pixel elsewhere.
        """
        if not self._markers:
            self._markers.append(marker_table(self.features, self.labels, Progress(progress)))
        return best_ions(self.features, self._markers[0], "cluster", top, fold_isotopes)

    def with_clusters(
        self, n_clusters: int, *, progress: ProgressCallback | None = None
    ) -> Regions:
        """The same segmentation with another number of regions: a step along the sweep.

        Parameters
        ----------
        n_clusters
            The number of regions.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        Regions
            New regions, numbered from the largest.
        """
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


def _caveat(regions: Regions) -> str:
    """A section has a region if it holds a tenth of the share that all sections hold."""
    labels, sections = regions.labels, layout_of(regions.features).rows.values()
    overall = np.bincount(labels) / len(labels)
    own = np.array([np.bincount(labels[rows], minlength=len(overall)) for rows in sections])
    is_unshared = (own > 0.1 * overall * own.sum(axis=1, keepdims=True)).mean(axis=0) <= 0.5
    if overall[is_unshared].sum() <= 0.5:
        return ""
    return (
        " Most occur in only some of the sections, so they may follow subjects, groups or "
        "batches rather than anatomy."
    )
