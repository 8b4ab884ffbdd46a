"""The offset that sets each sample apart from the others.

Every animal or core has its own level of each ion. Left in, that makes every sample a region.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.methods.segmentation import micro_clusters as micro
from napari_msi.core.methods.segmentation.axes import GROUP_PIXELS

_CENTRES_EACH, _CENTRES = 30, 1200
_SHRINKAGE = 3.0  # on what partners differ by, which is too little as they are the nearest
_STEPS = 20
_LEAST_MATCH = 0.01  # a sample whose tissues match no better than this is hardly moved
_MISMATCH = 0.5  # of the variance; the tissues of replicates lie closer to their partners
_MANY = 6  # so many samples are replicates, even if they have no anatomy to compare


def find_offsets(points: np.ndarray, samples: np.ndarray) -> np.ndarray | None:
    """Samples × axes. None if the samples are no replicates, as different organs are not.

    Each sample is moved until its tissues lie on their nearest partners in the other samples, as in
    Haghverdi et al. (2018). A tissue with no close partner, such as a lesion, has no weight.
    """
    groups = micro.members(samples)
    most = int(np.clip(_CENTRES // len(groups), 2, _CENTRES_EACH))
    own = [points[rows[spread_sample(len(rows), GROUP_PIXELS)]] for rows in groups]
    clusters = [micro.quantise(one, most, 0) for one in own]
    centres = np.concatenate(list(map(micro.means_of, own, clusters)))
    mass = np.concatenate([np.bincount(one) / len(one) for one in clusters])
    sample = np.repeat(np.arange(len(groups)), [one.max() + 1 for one in clusters])
    means = np.array([one.mean(axis=0) for one in own])
    means -= means.mean(axis=0)
    near, far = (_Match.of(centres, mass, sample, start) for start in (0 * means, means))
    # Starting from equal means bridges large offsets, but would also lay any two pure tissues on
    # each other. So it counts only if the samples' own patterns then match, and far better.
    anatomy = _variance(centres - means[sample], mass)
    match = far if far.typical < _MISMATCH * min(anatomy, near.typical) else near
    variance = _variance(centres - match.offsets[sample], mass)
    if match.closest >= _MISMATCH * variance and len(groups) < _MANY:
        return None
    # Along the axes in which partners still differ, another mix of tissues would pass for an
    # offset. So those are shrunk, as a random effect is.
    mismatch, turn = np.linalg.eigh(match.scatter)
    offsets = match.offsets @ turn
    usual = np.median(offsets.var(axis=0)) + 1e-12
    return (offsets * usual / (usual + _SHRINKAGE * mismatch.clip(0)) @ turn.T).astype(np.float32)


@dataclass(frozen=True)
class _Match:
    offsets: np.ndarray
    closest: float  # the mean squared distance to the closest partner
    typical: float  # and the median one to the partners in all samples
    scatter: np.ndarray  # the covariance of the differences between partners

    @classmethod
    def of(
        cls, centres: np.ndarray, mass: np.ndarray, sample: np.ndarray, offsets: np.ndarray
    ) -> _Match:
        columns = micro.members(sample)
        starts = len(columns) * np.arange(len(sample) + 1)
        for _ in range(_STEPS):
            moved = centres - offsets[sample]
            apart = micro.squared_distances(moved, moved)
            partners = np.column_stack([one[apart[:, one].argmin(axis=1)] for one in columns])
            apart = np.take_along_axis(apart, partners, axis=1)
            apart[np.arange(len(sample)), sample] = np.inf
            closest = apart.min(axis=1)
            weights = mass[:, None] / (1 + apart / (np.median(closest) + 1e-9)) ** 3
            links = sparse.csr_array((weights.ravel(), partners.ravel(), starts), (len(mass),) * 2)
            pulls = weights.sum(axis=1)[:, None] * moved - links @ moved
            steps = [pulls[r].sum(axis=0) / (weights[r].sum() + _LEAST_MATCH) for r in columns]
            # Half of the way, as the partners move too.
            offsets = offsets + np.array(steps, np.float32) / 2
        scatter = moved.T @ (csgraph.laplacian(links + links.T) @ moved) / weights.sum()
        typical = np.median(apart[np.isfinite(apart)])
        return cls(offsets, float(np.average(closest, weights=mass)), float(typical), scatter)


def _variance(points: np.ndarray, mass: np.ndarray) -> float:
    return float(np.average((points - np.average(points, 0, mass)) ** 2, 0, mass).sum())
