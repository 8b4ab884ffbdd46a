"""The offset that sets each sample apart from the others.

Every animal or core has its own level of each ion. Left in, that makes every sample a region.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.methods.segmentation import micro_clusters as micro
from napari_msi.core.methods.segmentation.axes import GROUP_PIXELS

_CENTRES_EACH, _CENTRES = 30, 1200
_SHRINKAGE = 3.0  # on what partners differ by, which is too little as they are the nearest
_STEPS = 30
_LEAST_MATCH = 0.01  # a sample whose tissues match no better than this is hardly moved
_MISMATCH = 0.5  # of the variance; the tissues of replicates lie closer to their partners
_MANY = 6  # so many samples are replicates, even if they have no anatomy to compare


def find_offsets(points: np.ndarray, samples: np.ndarray) -> np.ndarray | None:
    """Samples × axes. None if the samples are no replicates, as different organs are not.

    Each sample is moved until its tissues lie on their nearest partners in the other samples, as in
    Haghverdi et al. (2018). A tissue with no close partner, such as a lesion, does not pull.
    """
    groups = micro.members(samples)
    most = int(np.clip(_CENTRES // len(groups), 2, _CENTRES_EACH))
    own = [points[rows[spread_sample(len(rows), GROUP_PIXELS)]] for rows in groups]
    clusters = [micro.quantise(one, most, 0) for one in own]
    centres = np.concatenate(list(map(micro.means_of, own, clusters)))
    mass = np.concatenate([np.bincount(one) / len(one) for one in clusters])
    sample = np.repeat(np.arange(len(groups)), [one.max() + 1 for one in clusters])
    columns, offsets = micro.members(sample), np.zeros((len(groups), points.shape[1]), np.float32)
    within = centres - np.array([mass[one] @ centres[one] for one in columns])[sample]
    anatomy = float(mass @ np.vecdot(within, within)) / len(groups)
    for left in np.linspace(1, -1, _STEPS).clip(0):
        moved = centres - offsets[sample]
        apart = micro.squared_distances(moved, moved)
        partners = np.column_stack([one[apart[:, one].argmin(axis=1)] for one in columns])
        apart = np.take_along_axis(apart, partners, axis=1)
        apart[np.arange(len(sample)), sample] = np.inf
        closest = apart.min(axis=1)
        # At first, all is close that is closer than a sample's own tissues are to each other.
        reach = max(left * anatomy, np.median(closest)) + 1e-9
        weights = mass[:, None] / (1 + apart / reach) ** 3
        starts = len(groups) * np.arange(len(sample) + 1)
        pulled = sparse.csr_array((weights.ravel(), partners.ravel(), starts), (len(sample),) * 2)
        pulls = weights.sum(axis=1)[:, None] * moved - pulled @ moved
        steps = [pulls[rows].sum(axis=0) / (weights[rows].sum() + _LEAST_MATCH) for rows in columns]
        offsets += np.array(steps) / 2  # half of the way, as the partners move too
    variance = np.average((moved - np.average(moved, 0, mass)) ** 2, 0, mass).sum()
    is_shared = np.average(closest, weights=mass) < _MISMATCH * variance
    if not is_shared and len(groups) < _MANY:
        return None
    # Along the axes in which partners still differ, another mix of tissues would pass for an
    # offset. So those are shrunk, as a random effect is.
    scatter = moved.T @ (csgraph.laplacian(pulled + pulled.T) @ moved)
    mismatch, turn = np.linalg.eigh(scatter / weights.sum())
    own = offsets @ turn
    usual = np.median(own.var(axis=0)) + 1e-12
    return (own * (usual / (usual + _SHRINKAGE * mismatch.clip(0))) @ turn.T).astype(np.float32)
