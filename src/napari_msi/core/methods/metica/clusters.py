"""Clustering the estimates of many ICA runs, and drawing them on a plane.

An estimate is a unit vector in whitened space, so a dot product is Pearson's correlation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import checkpoint
from napari_msi.core.methods.metica.runs import unit

_MAX_DISTINCT = 1200
_DUPLICATE = 0.9999
_SAME_SOURCE = 0.9
_MAP_STEPS = 2000


@dataclass(frozen=True)
class Partition:
    """One cut of the tree. `centrotypes` and `within` have an entry per cluster."""

    labels: np.ndarray
    centrotypes: np.ndarray
    within: np.ndarray
    index: float


@dataclass(frozen=True)
class Clustering:
    """The distinct estimates, how often each was found, and their partitions by cluster count."""

    estimates: np.ndarray
    counts: np.ndarray
    distances: np.ndarray
    partitions: dict[int, Partition]
    chosen: int
    by_rank: bool


def cluster_estimates(
    found: np.ndarray,
    white: np.ndarray,
    n_clusters: int | None,
    least: int = 2,
) -> Clustering:
    """Average linkage on 1 − |Spearman| over the rows of `white`, cut where the index is least.

    A cut that loses a source on which the runs agree is passed over. The ranks of a sparse source
    are mostly those of its background, so that can be true of every cut: Pearson then takes over.
    The index may not choose fewer clusters than `least`.
    """
    n_axes = found.shape[1]
    estimates, counts = _merge_duplicates(found)
    most = min(max(n_axes + max(n_axes // 3, 2), n_clusters or 0), len(estimates))
    full, wanted = min(n_axes, most), min(n_clusters or n_axes, most)

    def tree(vectors: np.ndarray) -> tuple[np.ndarray, dict[int, Partition]]:
        distances = np.clip(1 - np.abs(vectors @ vectors.T), 0, 1)
        np.fill_diagonal(distances, 0)
        cuts = _average_linkage(distances, counts, most)
        return distances, {len(set(cut)): _describe(cut, distances, counts) for cut in cuts}

    linear_distances, linear = tree(estimates)
    candidates = estimates[linear[full].centrotypes]
    similarity = np.abs(found @ candidates.T)
    # A cut must keep each source that most runs find, about as closely as those runs agree.
    found_in_most = np.sort(similarity, axis=0)[-1 - len(found) // (2 * n_axes)]
    is_firm = found_in_most >= _SAME_SOURCE
    firm, required = candidates[is_firm], np.clip(found_in_most[is_firm] - 0.05, _SAME_SOURCE, 1)

    def n_kept(partition: Partition) -> int:
        match = np.abs(firm @ estimates[partition.centrotypes].T).max(axis=1)
        return int((match >= required).sum())

    distances, partitions = tree(profiles(estimates, white, True))
    by_rank = n_kept(partitions[wanted]) >= n_kept(linear[wanted])
    if not by_rank:
        distances, partitions = linear_distances, linear
    if n_clusters is None:
        allowed = [
            n for n in range(full, max(least, 2) - 1, -1) if n_kept(partitions[n]) == len(firm)
        ]
        wanted = min(allowed, key=lambda n: partitions[n].index, default=full)
    return Clustering(estimates, counts, distances, partitions, wanted, by_rank)


def profiles(directions: np.ndarray, rows: np.ndarray, by_rank: bool) -> np.ndarray:
    """Each direction's source, scaled so that dot products are Spearman's or Pearson's r."""
    out = np.empty((len(directions), len(rows)), np.float32)
    for chunk in row_chunks(len(directions), len(rows), 200_000):
        checkpoint()
        sources = directions[chunk] @ rows.T
        if by_rank:  # in single precision, so that equal rows tie
            sources = rankdata(sources.astype(np.float32), axis=1)
        out[chunk] = unit(sources - sources.mean(axis=1, keepdims=True))
    return out


def plane_map(distances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Curvilinear component analysis (Demartines and Hérault, 1997): points × 2.

    It keeps short distances at the cost of long ones.
    """
    target = np.sqrt(distances)  # spreads the tight clusters enough to be seen
    centred = distances - distances.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = rng.normal(size=(len(target), 2))
    for _ in range(10):  # a start near classical scaling
        axes = unit((centred @ axes.astype(centred.dtype)).T).T
        axes[:, 1] -= (axes[:, 0] @ axes[:, 1]) * axes[:, 0]
    points = (unit(axes.T).T @ np.array([1, 1j])) * 0.4 * len(target) ** 0.5
    rates, reaches = np.geomspace(0.5, 0.02, _MAP_STEPS), np.geomspace(2, 0.3, _MAP_STEPS)
    pins = rng.integers(len(target), size=_MAP_STEPS)
    for pin, rate, reach in zip(pins, rates, reaches, strict=True):
        checkpoint()
        offsets = points - points[pin]
        apart = np.abs(offsets) + 1e-9
        points += offsets * (rate * np.exp(-apart / reach) * (target[pin] / apart - 1))
    return np.column_stack([points.real, points.imag])


def _merge_duplicates(found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct estimates and their counts. Beyond a limit, each counts towards its nearest."""
    found32 = found.astype(np.float32)
    similarity, nearest = np.full(len(found), -1, np.float32), np.zeros(len(found), int)
    kept: list[int] = []
    for i in range(len(found)):
        if similarity[i] < _DUPLICATE and len(kept) < _MAX_DISTINCT:
            checkpoint()
            to_this = np.abs(found32 @ found32[i])
            nearest[to_this > similarity] = len(kept)
            np.maximum(similarity, to_this, out=similarity)
            kept.append(i)
    counts = np.bincount(nearest, minlength=len(kept))
    return found[kept][counts > 0], counts[counts > 0]


def _average_linkage(distances: np.ndarray, counts: np.ndarray, most: int) -> list[np.ndarray]:
    """Labels for `most` clusters down to one, as if each point were there `counts` times.

    SciPy's linkage takes no weights. This follows chains of nearest neighbours, as it does.
    """
    between, sizes = distances.astype(np.float64), counts.astype(np.float64)
    np.fill_diagonal(between, np.inf)
    merges: list[tuple[float, int, int]] = []
    chain: list[int] = []
    while len(merges) < len(sizes) - 1:
        checkpoint()
        chain = chain or [int(sizes.argmax())]
        a, b = chain[-1], int(between[chain[-1]].argmin())
        if len(chain) == 1 or between[a, b] < between[a, chain[-2]]:
            chain.append(b)
            continue
        a, b = chain.pop(), chain.pop()
        merges.append((between[a, b], a, b))
        mean = (sizes[a] * between[a] + sizes[b] * between[b]) / (sizes[a] + sizes[b])
        between[a] = between[:, a] = mean
        between[b] = between[:, b] = np.inf
        sizes[a], sizes[b] = sizes[a] + sizes[b], 0
    labels = np.arange(len(sizes))
    cuts = [labels.copy()] if len(sizes) <= most else []
    for done, (_, a, b) in enumerate(sorted(merges), 1):
        labels[labels == labels[b]] = labels[a]
        if len(sizes) - done <= most:
            cuts.append(np.unique(labels, return_inverse=True)[1])
    return cuts


def _describe(labels: np.ndarray, distances: np.ndarray, counts: np.ndarray) -> Partition:
    is_member = labels[:, None] == np.arange(labels.max() + 1)
    shares = is_member * counts[:, None] / np.bincount(labels, counts)
    shares = shares.astype(distances.dtype)
    # 1 − |r| grows as an angle's square, which would let stray runs pull the centrotype.
    centrotypes = np.where(is_member, np.sqrt(distances) @ shares, np.inf).argmin(axis=0)
    between = (shares.T @ distances @ shares).astype(np.float64)
    within = between.diagonal().copy()
    np.fill_diagonal(between, np.inf)
    ratios = within / np.maximum(between.min(axis=1), 1e-12)
    return Partition(labels, centrotypes, within, ratios.mean() if len(ratios) > 1 else np.nan)
