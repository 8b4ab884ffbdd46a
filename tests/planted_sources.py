"""Mixtures of known sources."""

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

MAP_KINDS = ("blobs", "discs", "spots", "textures", "stripes")
NOISE_KINDS = ("lognormal", "exponential", "counts")


def maps(kind, rng, shape=(50, 60), n_maps=5):
    """Pixels × maps, from 0 to 1. They lie at random, so they overlap and correlate a little."""
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))

    def distance():
        return np.hypot(y - rng.uniform(0.1, 0.9), x - rng.uniform(0.1, 0.9))

    def draw():
        if kind == "blobs":
            return sum(np.exp(-0.5 * (distance() / 0.06) ** 2) for _ in range(3))
        if kind == "discs":
            return 1.0 * (distance() < rng.uniform(0.15, 0.3))
        if kind == "spots":
            return 1.0 * (distance() < 0.05)
        if kind == "textures":
            field = ndimage.gaussian_filter(rng.normal(size=shape), min(shape) / 30)
            return np.maximum(field - 0.5 * field.std(), 0)
        angle = rng.uniform(0, np.pi)
        return 1 + np.sin(rng.uniform(15, 40) * (x * np.cos(angle) + y * np.sin(angle)))

    found = []
    while len(found) < n_maps:
        new = draw().ravel()
        # Independent components are uncorrelated, so they cannot match maps that correlate more.
        if all(abs(np.corrcoef(new, old)[0, 1]) < 0.25 for old in found):
            found.append(new / new.max())
    return np.column_stack(found)


def counts(truth, rng, n_ions=80):
    """Poisson counts of the maps over an even background, and each map's spectrum."""
    spectra = 100 * rng.gamma(0.5, size=(truth.shape[1], n_ions))
    return rng.poisson(truth @ spectra + rng.uniform(20, 60, n_ions)).astype(np.float32), spectra


def laplace_among_gaussians(rng, n_rows=1500):
    """A table of six mixed sources, and the two of them that are not Gaussian."""
    truth = np.column_stack([rng.laplace(size=(n_rows, 2)), rng.normal(size=(n_rows, 4))])
    return truth @ rng.normal(size=(6, 40)) + 0.05 * rng.normal(size=(n_rows, 40)), truth[:, :2]


def skewed_noise(kind, rng, size):
    if kind == "counts":
        return rng.poisson(rng.lognormal(0, 1, size[1]), size).astype(np.float32)
    return getattr(rng, kind)(size=size).astype(np.float32)


def recovery(truth, found):
    """Each true column's |r| with a found column of its own; 0 where none is left."""
    r = np.abs(np.corrcoef(truth.T, found.T)[: truth.shape[1], truth.shape[1] :])
    rows, columns = linear_sum_assignment(-r)
    return np.bincount(rows, r[rows, columns], truth.shape[1])


def sets_apart(weights, is_member):
    """Whether on some source all the members lie beyond all the others."""
    ours, others = weights[is_member], weights[~is_member]
    return bool(((ours.min(0) > others.max(0)) | (ours.max(0) < others.min(0))).any())
