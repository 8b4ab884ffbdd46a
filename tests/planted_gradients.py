"""Simulated tissue with one gradient, with separate classes, and with no order at all."""

import numpy as np
from scipy import ndimage

from napari_msi import core as msi

SHAPE, N_IONS = (50, 60), 50
Y, X = np.indices(SHAPE).reshape(2, -1)


def measured(rng, effects):
    """Features from log fold changes, with noise that ions share and a detection limit."""
    common = rng.normal(size=(len(effects), 3)) @ (rng.random((3, N_IONS)) < 0.3)
    counts = rng.poisson(rng.lognormal(3.5, 0.8, N_IONS) * np.exp(effects + 0.3 * common))
    mz = np.linspace(300, 900, N_IONS)
    return msi.extract_features(
        msi.from_table(counts * (counts > 7), mz=mz, x=X, y=Y, pixel_size=20)
    )


def fields(rng, count, width):
    """Pixels × smooth random images."""
    values = ndimage.gaussian_filter(rng.normal(size=(*SHAPE, count)), (width, width, 0))
    return (values - values.mean(axis=(0, 1))).reshape(-1, count) / values.std(axis=(0, 1))


def bumps(rng, place):
    return np.exp(-0.5 * ((place[:, None] - rng.random(N_IONS)) / 0.2) ** 2)


def gradient(seed):
    """Each ion peaks at its own distance from a point. Returns the features and that distance."""
    rng = np.random.default_rng(seed)
    place = np.hypot(Y - rng.uniform(0, 50), X - rng.uniform(0, 60))
    return measured(rng, rng.uniform(0.3, 1.5) * bumps(rng, place / place.max())), place


def classes(seed):
    """Two to six, in patches, from faint to strong."""
    rng = np.random.default_rng(seed)
    labels = fields(rng, count := rng.integers(2, 7), rng.uniform(4, 8)).argmax(axis=1)
    return measured(rng, rng.uniform(0.1, 0.6) * rng.normal(size=(count, N_IONS))[labels])


def shuffled(seed):
    """The spectra of a gradient, dealt to the pixels at random."""
    rng = np.random.default_rng(seed)
    return measured(rng, rng.uniform(0, 1.5) * bumps(rng, rng.random(len(X))))


def patchy(seed):
    """Three to six smooth patterns that have nothing to do with each other."""
    rng = np.random.default_rng(seed)
    patterns = fields(rng, count := rng.integers(3, 7), rng.uniform(2, 6))
    return measured(rng, rng.uniform(0.05, 0.3) * patterns @ rng.normal(size=(count, N_IONS)))


UNORDERED = {"Separate classes": classes, "Shuffled pixels": shuffled, "Unrelated patterns": patchy}


def flat_coverage(area, rng, n_ions=300):
    """How often a profile's bands hold a flat truth, under noise that is two pixels wide."""
    noise = ndimage.gaussian_filter(rng.normal(size=(*area.shape, n_ions)), (1, 1, 0))
    y, x = np.indices(area.shape).reshape(2, -1)
    table, mz = 100 + 30 * noise.reshape(-1, n_ions), np.linspace(300, 900, n_ions)
    features = msi.extract_features(msi.from_table(table, mz=mz, x=x, y=y), normalize=None)
    low, high = (one.dropna() for one in msi.distance_profile(features, area).bands())
    return ((low <= 100) & (high >= 100)).mean(axis=None)


def gradient_beside_classes(seed=0):
    """A gradient down the left half, and two flat classes on the right. Also each pixel's part."""
    rng, part = np.random.default_rng(seed), np.where(X < 30, 0, 1 + (Y < 25))
    effects = 0.8 * rng.normal(size=(3, N_IONS))[part]
    return measured(rng, effects + (part == 0)[:, None] * bumps(rng, Y / Y.max())), part
