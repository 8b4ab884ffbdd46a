"""Telling tissue from the background round it."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import warn
from napari_msi.core.data.features import Features
from napari_msi.core.methods.mixture import Mixture, fit_mixture
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.rows import LazyRows, map_rows

_COMPONENTS = 8
_SEPARATION = 2.2  # the gap between two groups, in the sum of their deviations
_LEAST_OUTLINE_SHARE = 0.3


def find_tissue(features: Features) -> np.ndarray:
    """Which pixels of one section's raw features are tissue.

    Background may be darker or brighter than tissue, so brightness cannot decide. It is the group
    of like spectra that lines the outline of the measured area and stands clear of the others.
    """
    totals = map_rows(lambda rows: rows.sum(axis=1), features.intensities)
    filled = np.flatnonzero(totals > 0)
    neighbours = features._layout.neighbours()
    is_tissue = totals > 0
    on_outline = neighbours[:, :4].min(axis=1) < 0
    if len(filled) >= 20 and is_tissue[on_outline].mean() > 0.5:
        groups = _distinct_groups(_describe(features, filled, totals))
        shares = np.bincount(groups[on_outline[filled]], minlength=groups.max() + 1)
        lining = np.flatnonzero(shares >= _LEAST_OUTLINE_SHARE * shares.sum())
        if len(lining) and len(np.unique(groups)) > 1:
            # Tissue that runs off the edge lines it too. Then the darker is the background.
            background = min(lining, key=lambda group: np.median(totals[filled[groups == group]]))
            is_tissue[filled[groups == background]] = False
    if is_tissue.all() or not is_tissue.any():
        warn(
            f"{features._name} shows no background round its tissue, so every pixel was kept. "
            "If it has some, give a mask."
        )
        return np.ones(len(totals), bool)
    # A lone pixel follows its surroundings.
    agrees = (is_tissue[neighbours] == is_tissue[:, None]) & (neighbours >= 0)
    is_lone = ~agrees.any(axis=1) & (neighbours >= 0).any(axis=1)
    return (is_tissue ^ is_lone) & (totals > 0)


def _describe(features: Features, filled: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """A few numbers per pixel: its composition, and its brightness."""

    def composition(rows: np.ndarray) -> np.ndarray:
        rows = np.maximum(rows, 0)
        return np.sqrt(rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-30))

    rows = LazyRows(features.intensities, composition)
    sample = rows[filled[spread_sample(len(filled), max(20_000_000 // rows.shape[1], 500))]]
    pca = PCA(min(3, *sample.shape)).fit(sample)
    scores = map_rows(pca._encode, rows, filled).astype(np.float64)
    brightness = np.log(totals[filled], dtype=np.float64)
    parts = (part - part.mean(axis=0) for part in (scores, brightness[:, None]))
    return np.hstack([part / max(part.std(), 1e-3) for part in parts])


def _distinct_groups(points: np.ndarray) -> np.ndarray:
    """Labels of the clusters that remain when overlapping mixture components are joined."""
    mixture = fit_mixture(
        points[spread_sample(len(points), 5000)], min(_COMPONENTS, len(points) // 10), 0
    )
    group = connected_components(_separations(mixture) < _SEPARATION)[1]
    return group[mixture.probabilities(points).argmax(axis=1)]


def _separations(mixture: Mixture) -> np.ndarray:
    """For each pair, the gap along Fisher's direction over the sum of the two deviations."""
    covariances = mixture.covariances
    gap = mixture.means[:, None] - mixture.means
    direction = np.linalg.solve(covariances[:, None] + covariances, gap[..., None])[..., 0]
    spread = np.sqrt(np.einsum("ija,iab,ijb->ij", direction, covariances, direction))
    separations = (direction * gap).sum(axis=2) / np.maximum(spread + spread.T, 1e-12)
    # A few stray pixels must not bridge two groups.
    is_stray = mixture.weights < 0.01
    stray_links = np.full_like(separations, np.inf)
    solid = np.where(is_stray, np.inf, separations)
    stray_links[np.arange(len(solid)), solid.argmin(axis=1)] = solid.min(axis=1)
    return np.where(is_stray[:, None], stray_links, solid)
