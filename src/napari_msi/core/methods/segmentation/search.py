"""Finding regions: distinct groups, the consensus divisions of each, and a mixture for the borders.

How much a division explains hardly changes with the ions, while its stability does. So the share
explained chooses the divisions, and stability can only reject one.
"""

from __future__ import annotations

import numpy as np
from sklearn.preprocessing import PolynomialFeatures

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.segmentation import gaps
from napari_msi.core.methods.segmentation import micro_clusters as micro
from napari_msi.core.methods.segmentation.axes import GROUP_PIXELS, SAMPLE_PIXELS, Axes, pairs_of
from napari_msi.core.methods.segmentation.bootstrap import FEW_CLUSTERS, Bootstrap, exceed_noise
from napari_msi.core.methods.segmentation.potts import fit_potts, occupied

STABLE = 0.5  # halfway from chance to a region that always comes back
_CENTRES = 300  # enough to give a nucleus of 0.2 % of the pixels one of its own
_BROAD_SHARE = 0.1  # of the section's variance; smaller cuts through gradual tissue are arbitrary
# Folded layers add little to that variance, but much to the differences between nearby pixels.
_LAYER_SHARE = 0.013  # of the variance, weighted by the layer's contrast
_LOCAL_SHARE, _LAG = 0.0145, 4  # for each pixel of the lag, with which a border's share grows
_CHANCE_PIXELS = 180  # any few pixels fall into patches, so the least share is this over the pixels
_TREND_DEGREE, _BEYOND_TREND = 4, 0.05  # real tissue leaves over 20 % of its signal beyond it
_STAGE = "Choosing the number of regions"


def search(
    axes: Axes, bootstrap: Bootstrap, strength: float, progress: Progress = SILENT
) -> np.ndarray:
    """Pixels × regions of probabilities, from the largest region. All are stable."""
    progress(0, _STAGE)
    some = axes.smoothed[spread_sample(len(axes), SAMPLE_PIXELS)]
    clusters = micro.quantise(some, _CENTRES, bootstrap.seed, seeks_rare=True)
    centres = micro.means_of(some, clusters)
    total = float(centres[clusters].var(axis=0).sum()) * len(axes)  # without most of the noise
    tasks = [
        lambda: _divided(axes, bootstrap, total),
        lambda: gaps.distinct_groups(axes, micro.nearest(axes.smoothed, centres)),
    ]
    labels = _combined(*map_chunks(lambda task: task(), tasks, progress.part(0.2, 0.7), _STAGE))
    report = progress.part(0.7, 1)
    while True:
        memberships = occupied(fit_potts(axes.points, axes.neighbours, labels, strength, report))
        labels, report = memberships.argmax(axis=1), progress.part(1, 1)
        found = _vetoed(axes, bootstrap, labels, report)
        if found is labels:
            return memberships
        labels = found


def _divided(axes: Axes, bootstrap: Bootstrap, total: float) -> np.ndarray:
    """Labels for the broad parts and the layers among these pixels, and for theirs in turn.

    `total` is the whole section's sum of squares.
    """
    labels, by_chance = np.zeros(len(axes), np.intp), _CHANCE_PIXELS / len(axes)
    finer: list[np.ndarray] = []  # too slight to be broad parts, but they may hold a layer
    for found, gain in bootstrap.partitions(axes) if by_chance < 1 else ():
        share = gain * len(axes) / total
        is_slight = share < _LAYER_SHARE and not finer
        if is_slight or not exceed_noise(micro.means_of(axes.points, found), axes.noise):
            break
        if share >= max(_BROAD_SHARE, by_chance) and not finer:
            labels = found
        elif labels.any() or len(finer := [*finer, found]) == FEW_CLUSTERS - 1:
            break
    if finer:
        labels = _layer(axes, finer, total, max(_LOCAL_SHARE * _LAG, by_chance))
    for rows in micro.members(labels) if labels.any() else ():
        parts = _divided(axes.of_rows(rows), bootstrap, total)
        labels[rows] = np.where(parts, labels.max() + parts, labels[rows])
    return labels


def _layer(axes: Axes, partitions: list[np.ndarray], total: float, least: float) -> np.ndarray:
    """1 for the most distinct cluster that explains enough of the local differences, if any."""
    best, widest = np.zeros(len(axes), np.intp), 0.0
    variance = float(axes.smoothed[spread_sample(len(axes), GROUP_PIXELS)].var(axis=0).sum())
    for sides in ((found == n).astype(np.intp) for found in partitions for n in np.unique(found)):
        gap = float((np.diff(micro.means_of(axes.smoothed, sides), axis=0) ** 2).sum())
        share = gap * sides.var() * len(axes) / total
        if (
            share * gap >= _LAYER_SHARE * variance
            and gap > widest
            and _local_share(axes, sides) >= least
        ):
            best, widest = sides, gap
    return best


def _combined(parts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The parts, with each distinct group set apart in the one that holds most of it."""
    shape = parts.max() + 1, groups.max() + 1
    shared = np.bincount(parts * shape[1] + groups, minlength=np.prod(shape)).reshape(shape)
    kept = np.where(shared.argmax(axis=0)[groups] == parts, groups, shared.argmax(axis=1)[parts])
    return micro.dense(parts * shape[1] + kept)


def _vetoed(axes: Axes, bootstrap: Bootstrap, labels: np.ndarray, progress: Progress) -> np.ndarray:
    """Join each unstable region, and each slice of a gradient, to the most similar region."""
    while labels.any():
        (scores, rivals), rows = bootstrap.stability(axes, labels, progress), micro.members(labels)
        failing = (
            n
            for n in np.argsort(scores, kind="stable")
            if scores[n] < STABLE or _are_slices(axes, rows[n], rows[rivals[n]])
        )
        if (worst := next(failing, None)) is None:
            break
        labels = micro.dense(np.where(labels == worst, rivals[worst], labels))
    return labels


def _local_share(axes: Axes, sides: np.ndarray) -> float:
    """How much of the differences between nearby pixels a division in two explains."""
    here, there = pairs_of(axes.neighbours, lag=_LAG)
    crossing = (sides[there] - sides[here]).astype(np.float32)
    if not crossing.any():
        return 0.0
    steps = axes.smoothed[there] - axes.smoothed[here]
    return float(((crossing @ steps) ** 2).sum() / (crossing @ crossing) / np.vdot(steps, steps))


def _are_slices(axes: Axes, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether a trend surface explains two regions. Slices of a gradient are stable too."""
    both = np.append(first, second)
    pairs = pairs_of(axes.neighbours, both[spread_sample(len(both), GROUP_PIXELS)])
    rows = np.compress(np.isin(pairs[1], both, kind="table"), pairs, axis=1).ravel()
    if not len(rows) or gaps.are_distinct(axes, first, second):
        return False
    points, places = (x[rows] - x[rows].mean(axis=0) for x in (axes.points, axes.positions))
    basis = PolynomialFeatures(_TREND_DEGREE).fit_transform(places / (places.std(axis=0) + 1))
    left = points - basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ points)[0]
    return bool(np.vdot(*np.split(left, 2)) < _BEYOND_TREND * np.vdot(*np.split(points, 2)))
