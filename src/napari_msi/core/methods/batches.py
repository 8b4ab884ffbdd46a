"""Each ion's gain in each batch, from the tissues that batches share.

A gain multiplies an ion in all of a batch's tissues alike. So in logarithms, the mean spectra of a
batch's tissues are those of another batch plus one shift, which is chosen to superimpose most
of them. Tissues that only one batch has play no part, whatever their size.
"""

import numpy as np
from sklearn.metrics import euclidean_distances

from napari_msi.core.base.groups import group_means
from napari_msi.core.base.parallel import single_threaded
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.segmentation.micro_clusters import k_means

_CLUSTERS = 24  # more than the tissues, so that few clusters mix two
_LEAST_PIXELS = 8  # of a cluster in a batch, for its mean to count
_FLOOR = 0.05  # of an ion's mean in the batch; keeps absent ions from dominating the logarithms
_MOST_GAIN = np.log(30)  # an ion that a batch lacks cannot be brought back
_ROUNDS = 2


def cluster_profiles(sample: np.ndarray, _: Progress) -> np.ndarray:
    """The logarithms of a batch's tissues' mean spectra: clusters × ions."""
    labels = _clusters(sample)
    means = group_means(sample, labels, labels.max() + 1)
    is_large = np.bincount(labels) >= min(_LEAST_PIXELS, np.bincount(labels).max())
    return _centred(np.log(means[is_large] + _floor(sample)))


def find_gains(
    samples: list[np.ndarray], profiles: list[np.ndarray], progress: Progress
) -> np.ndarray:
    """Batches × ions, with a geometric mean of one over the batches."""
    logged = _superimposed(profiles)
    batch = np.repeat(np.arange(len(samples)), list(map(len, samples)))
    pooled = np.concatenate(samples)
    for done in range(_ROUNDS):
        progress(done / _ROUNDS, "Comparing batches")
        logged = np.clip(logged - logged.mean(axis=0), -_MOST_GAIN, _MOST_GAIN)
        corrected = pooled / np.exp(logged, dtype=np.float32)[batch]
        change, variance = _differences(corrected, _clusters(corrected), batch)
        logged = _centred(logged + change)
    logged -= logged.mean(axis=0)
    # Where the gains are no larger than their errors, correcting would only add noise.
    spread = max(np.mean(logged**2) - np.median(variance), 0)
    return np.exp(np.clip(logged * spread / (spread + variance + 1e-12), -_MOST_GAIN, _MOST_GAIN))


def _floor(sample: np.ndarray) -> np.ndarray:
    means = sample.mean(axis=0, dtype=np.float64)
    return _FLOOR * np.maximum(means, 1e-3 * means.mean() + 1e-30)


def _centred(logged: np.ndarray) -> np.ndarray:
    """Remove the mean over the ions, which normalisation accounts for."""
    return logged - logged.mean(axis=1, keepdims=True)


def _clusters(sample: np.ndarray) -> np.ndarray:
    if (count := min(_CLUSTERS, len(sample) // (3 * _LEAST_PIXELS))) < 2:
        return np.zeros(len(sample), int)
    logged = _centred(np.log1p(sample / (4 * _floor(sample)).astype(np.float32)))
    with single_threaded():  # a last digit can move a cluster, and with it the gains
        return k_means(PCA(min(30, *logged.shape)).fit_transform(logged), count, 0)


def _superimposed(profiles: list[np.ndarray]) -> np.ndarray:
    """Each batch's shift onto those before it, beginning with the most varied."""
    order = np.argsort([-own.var(axis=0).sum() for own in profiles])
    shifts, atlas = np.zeros((len(order), profiles[0].shape[1])), profiles[order[0]]
    for batch in order[1:]:
        own = profiles[batch]
        shifts[batch] = _shift(own, atlas)
        atlas = np.concatenate([atlas, own - shifts[batch]])[: 8 * _CLUSTERS]
    return shifts


def _shift(own: np.ndarray, atlas: np.ndarray) -> np.ndarray:
    """Every pair of clusters proposes a shift. The best leaves the others nearest to a partner."""
    among = euclidean_distances(own, squared=True)
    if len(own) < 2 or not among.any():
        return own.mean(axis=0) - atlas.mean(axis=0)
    # Similar clusters share their weight, so that a large tissue does not dominate.
    width = among.mean() / 8
    votes = 1 / np.exp(-among / width).sum(axis=1)
    products, apart = own @ atlas.T, euclidean_distances(atlas, squared=True)
    sizes, best, most = euclidean_distances(own, atlas, squared=True), (0, 0), -np.inf
    for i in range(len(own)):
        # |(own[k] - own[i]) - (atlas[l] - atlas[j])|², for every j, k and l
        relative = products - products[i]
        cross = relative[None] - relative.T[:, :, None]
        left = (among[i][None, :, None] + apart[:, None] - 2 * cross).min(axis=2).clip(0)
        # Clusters close to the anchor fit any shift, so only the distant ones are evidence.
        support = (np.exp(-left / width) * -np.expm1(-among[i] / width)) @ votes
        # Gains alone shift less than gains and a difference between tissues do.
        support -= sizes[i] / (sizes.min() + width)
        if support.max() > most:
            best, most = (i, int(support.argmax())), support.max()
    shift = own[best[0]] - atlas[best[1]]
    distances = euclidean_distances(own - shift, atlas, squared=True)
    weights = np.exp(-distances.min(axis=1) / width)
    return np.average(own - atlas[distances.argmin(axis=1)], axis=0, weights=weights)


def _differences(
    pooled: np.ndarray, labels: np.ndarray, batch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log gains that remain within shared clusters, and their variances."""
    shape, floor = (labels.max() + 1, batch.max() + 1), _floor(pooled)
    cell, n_cells = labels * shape[1] + batch, shape[0] * shape[1]
    counts = np.bincount(cell, minlength=n_cells).reshape(*shape, 1)
    means = group_means(pooled, cell, n_cells).reshape(*shape, -1)
    squares = group_means(pooled**2, cell, n_cells).reshape(*shape, -1)
    # A cluster's spread is taken over all batches, so that none gains weight by chance.
    total = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    spread = (counts * (squares - means**2).clip(0)).sum(axis=1, keepdims=True) / total
    level = (counts * means).sum(axis=1, keepdims=True) / total + floor
    weights = counts * (counts >= _LEAST_PIXELS) / (spread / level**2 + 0.01)
    weights *= (counts >= _LEAST_PIXELS).sum(axis=1, keepdims=True) > 1
    logged, gains, trust = np.log(means + floor), np.zeros((shape[1], len(floor))), 1.0
    for _ in range(12):
        used = weights * trust + 1e-12
        residual = logged - np.average(logged - gains, 1, used, keepdims=True) - gains
        residual -= np.average(residual, 2, used, keepdims=True)
        gains += np.average(residual, 0, used)
        # A cluster that differs between batches by more than the gains gets less weight.
        misfit = (weights * (residual - np.average(residual, 0, used)) ** 2).mean(axis=2)
        usual = np.median(misfit[misfit > 0]) if misfit.any() else 1.0
        trust = 1 / (1 + misfit[..., None] / (2 * usual)) ** 2
    return gains, max(usual, 1.0) / (weights.sum(axis=0) + 1.0)
