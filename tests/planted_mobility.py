"""Simulated runs with ion mobility, as imzML, whose ions and amounts are known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_msi.core.imzml.writer import write_imzml


@dataclass
class Planted:
    path: Path
    mz: np.ndarray
    mobility: np.ndarray
    amounts: np.ndarray  # pixels × ions
    is_left: np.ndarray  # an image

    def columns(self, features, ppm=10, reach=0.008):
        """For each planted ion its one feature, or -1."""
        ions = features.ions
        is_near = np.abs(ions["mz"].to_numpy() / self.mz[:, None] - 1) < 1e-6 * ppm
        is_near &= np.abs(ions["mobility"].to_numpy() - self.mobility[:, None]) < reach
        return np.where(is_near.sum(axis=1) == 1, is_near.argmax(axis=1), -1)


def lipids(n_others=12):
    """Two isomers of PC 34:1 with their isotopes, then other ions, and an isomer of every third."""
    rng = np.random.default_rng(0)
    others = np.linspace(400, 1100, n_others) + rng.random(n_others)
    along = 0.6 + others / 1000
    mz = np.r_[760.5851, 760.5851, 761.5884, 761.5884, 762.5913, 762.5913, others, others[::3]]
    return mz, np.r_[1.38, 1.46, 1.381, 1.461, 1.382, 1.462, along, along[::3] + 0.06]


def run(
    path,
    seed=0,
    ions=None,
    *,
    shape=(12, 16),
    centroids=False,
    ppm=8.0,
    width=0.01,
    scan=0.004,
    noise=100,
    counts=40,
    stretch=1.0,
    gain=1.0,
    copies=1,
):
    """Even ions are stronger on the left, and odd ones on the right. `gain` is the first isomer's.

    A point is one ion that hit the detector, on its steps of 5 ppm and in a scan. Or else each ion
    has one centroid. `ppm` and `width` are their deviations, and `stretch` scales the mobilities.
    """
    rng, (mz, mobility) = np.random.default_rng(seed), ions or lipids()
    y, x = np.indices(shape).reshape(2, -1)
    is_left, number = x < shape[1] / 2, np.arange(len(mz))
    level = counts * np.random.default_rng(1).lognormal(0, 0.7, len(mz))
    level[:6] = counts * np.outer([4, 1.88, 0.5], [gain, 1]).ravel()
    amounts = rng.poisson(level * np.where(is_left[:, None] == (number % 2 == 0), 1, 0.15))
    spectra = []
    for own in amounts:
        ion = np.flatnonzero(own) if centroids else np.repeat(number, own)
        stray = rng.uniform(390, 1110, noise)
        at = np.r_[mz[ion] * (1 + 1e-6 * ppm * rng.normal(size=len(ion))), stray]
        k = np.r_[rng.normal(mobility[ion], width), rng.normal(0.6 + stray / 1000, 0.05)] * stretch
        if not centroids:
            at, k = np.exp(np.rint(np.log(at) / 5e-6) * 5e-6), np.rint(k / scan) * scan
        heights = np.r_[own[ion] if centroids else np.ones(len(ion)), np.ones(noise)]
        spectra.append((at, 100 * heights, k))
    spectra = [spectra[row - row % copies] for row in range(len(spectra))]
    amounts = amounts[np.arange(len(amounts)) // copies * copies]
    described = {"centroided": True, "polarity": "positive", "pixel_size": (20, 20)}
    write_imzml(path, spectra, np.c_[x, y] + 1, continuous=False, has_mobility=True, **described)
    return Planted(path, mz, mobility, 100 * amounts, is_left.reshape(shape))
