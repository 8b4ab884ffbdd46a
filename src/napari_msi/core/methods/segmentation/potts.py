"""A Gaussian mixture with a Potts prior on neighbouring pixels, fitted by mean-field EM.

The components share one covariance, so that a region of thirty pixels is as well described as a
large one. How often each pair of regions lies side by side is learnt from the unsmoothed spectra.
Regions that form patches are then smoothed, and regions that are mingled by chance are not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.jit import kernel
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.segmentation.axes import (
    GROUP_PIXELS,
    SAMPLE_PIXELS,
    Axes,
    noise_of,
    pairs_of,
)

_FREEDOM = 8  # Student's t in place of the Gaussian: neighbours can then overrule an outlier
_COUPLING = 0.5  # neighbours are correlated, so all eight count as three independent ones
_RAREST_CONTACT = 0.02  # of what chance would give: no two regions are forbidden to touch
_SETTLED = 5e-4  # the change in probability, per pixel, at which the sweeps stop
_CHANCE, _CHANCE_RANGE = 3.0, (0.2, 0.45)  # standard errors; clear patches always count
_PAIR_STEPS = 10
_SWEEPS = 12
_STAGE = "Drawing the borders"


@dataclass(frozen=True)
class _Components:
    shares: np.ndarray
    whitener: np.ndarray
    means: np.ndarray  # whitened

    @classmethod
    def fit(
        cls, points: np.ndarray, products: np.ndarray, noise: np.ndarray, memberships: np.ndarray
    ) -> _Components:
        counts = np.full(memberships.shape[1], 1e-9)
        sums = np.zeros((len(counts), points.shape[1]))
        for rows in row_chunks(len(points), 256):
            counts += np.einsum("ij->j", memberships[rows], dtype=np.float64)
            sums += memberships[rows].T @ points[rows]
        means = sums / counts[:, None]
        within = (products - (means.T * counts) @ means) / len(points)
        # A few pixels cannot show a covariance, so it starts out round.
        n_axes, total = len(within), np.trace(products) / len(points) / len(within)
        within += np.eye(n_axes) * (np.trace(within) / len(points) + 1e-4 * total + 1e-12)
        # No region is narrower than the noise, or one noisy ion could split a region.
        size, turn = linalg.eigh(noise, within)
        whitener = (turn / np.sqrt(np.maximum(size, 1))).astype(np.float32)
        return cls(counts / counts.sum(), whitener, (means @ whitener).astype(np.float32))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Regions × pixels: with a few regions, NumPy is far quicker along the pixels."""
        white = self.whitener.T @ points.T
        out = -2 * self.means @ white
        out += np.einsum("ij,ij->j", white, white)
        out += (self.means**2).sum(axis=1, keepdims=True)
        np.log(np.maximum(out, 0, out=out) + _FREEDOM, out=out)
        out *= -(_FREEDOM + points.shape[1]) / 2
        return out

    def log_joint(self, points: np.ndarray) -> np.ndarray:
        """Pixels × regions."""
        log_joint = self.log_density(points) + np.log(self.shares).astype(np.float32)[:, None]
        return np.ascontiguousarray(log_joint.T)


def fit_potts(
    points: np.ndarray,
    neighbours: np.ndarray,
    labels: np.ndarray,
    strength: float,
    progress: Progress = SILENT,
    sweeps: int = _SWEEPS,
    *,
    is_fine: bool = False,
) -> np.ndarray:
    """Pixels × regions of probabilities, by expectation and maximisation from labels 0, 1, …

    `is_fine` allows regions that differ by less than neighbours do, such as glands one pixel wide.
    """
    memberships = np.eye(labels.max() + 1, dtype=np.float32).take(labels, axis=0)
    if memberships.shape[1] == 1:
        return memberships
    fitting = _Fitting(points, neighbours, memberships.shape[1], is_fine)
    for sweep in range(sweeps):
        parts, change = fitting.components(memberships), 0.0
        if sweep % 4 == 0:
            coupling = fitting.coupling(parts, strength)
        for rows in row_chunks(len(points), 256):
            progress((sweep + rows.start / len(points)) / sweeps, _STAGE)
            change += _sweep(
                rows.start, parts.log_joint(points[rows]), neighbours, coupling, memberships
            )
        if change < _SETTLED * len(points):
            break
    return memberships


def occupied(memberships: np.ndarray) -> np.ndarray:
    """The columns that win a pixel, from the largest."""
    sizes = np.bincount(memberships.argmax(axis=1), minlength=memberships.shape[1])
    kept = memberships[:, np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    kept /= kept.sum(axis=1, keepdims=True)
    return kept


@dataclass(frozen=True)
class PottsMixture:
    """What `fit_potts` has learnt on some pixels, with which others are labelled."""

    parts: _Components
    coupling: np.ndarray

    @classmethod
    def fit(
        cls, axes: Axes, memberships: np.ndarray, strength: float, *, is_fine: bool
    ) -> PottsMixture:
        fitting = _Fitting(axes.points, axes.neighbours, memberships.shape[1], is_fine)
        parts = fitting.components(memberships)
        return cls(parts, fitting.coupling(parts, strength))

    def smoothed(
        self, log_joint: np.ndarray, neighbours: np.ndarray, progress: Progress
    ) -> np.ndarray:
        memberships = special.softmax(log_joint, axis=1)
        for sweep in range(_SWEEPS):
            change = 0.0
            for rows in row_chunks(len(log_joint), 32):
                progress((sweep + rows.start / len(log_joint)) / _SWEEPS, _STAGE)
                change += _sweep(
                    rows.start, log_joint[rows].copy(), neighbours, self.coupling, memberships
                )
            if change < _SETTLED * len(log_joint):
                break
        return memberships


class _Fitting:
    """What does not change from sweep to sweep."""

    def __init__(
        self, points: np.ndarray, neighbours: np.ndarray, count: int, is_fine: bool
    ) -> None:
        parts = (points[rows].astype(np.float64) for rows in row_chunks(len(points), 256))
        self._points, self._products = points, np.asarray(sum(part.T @ part for part in parts))
        some = spread_sample(len(points), min(SAMPLE_PIXELS, GROUP_PIXELS * count) // 2)
        self._pairs = [points.take(ends, axis=0) for ends in pairs_of(neighbours, some)]
        self._noise = noise_of(points, neighbours) * (not is_fine)

    def components(self, memberships: np.ndarray) -> _Components:
        return _Components.fit(self._points, self._products, self._noise, memberships)

    def coupling(self, parts: _Components, strength: float) -> np.ndarray:
        return (_COUPLING * strength * _affinity(parts, *self._pairs)).astype(np.float32)


def _affinity(parts: _Components, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The log of how much more often than by chance each two regions are neighbours."""
    joint = np.outer(parts.shares, parts.shares)
    if not len(here):
        return np.zeros_like(joint)
    a, b = (parts.log_density(x) for x in (here, there))
    a, b = (np.exp(np.maximum(x - x.max(axis=0), -20)) for x in (a, b))
    for _ in range(_PAIR_STEPS):
        likelihood = np.einsum("ij,ij->j", joint.astype(np.float32) @ a, b)
        counts = joint * (a @ (b / likelihood).T)
        joint = (counts + counts.T) / (2 * len(here)) + 1e-12
    # Each eigenvalue says how patchy one contrast between regions is. The axes were chosen for
    # their patches, so even noise has some, which smoothing would enlarge.
    root = np.sqrt(np.outer(joint.sum(axis=0), joint.sum(axis=0)))
    patchiness, contrasts = np.linalg.eigh(joint / root)
    chance = np.clip(_CHANCE * np.sqrt(here.shape[1] / len(here)), *_CHANCE_RANGE)
    patchiness *= np.clip(patchiness / chance - 1, 0, 1)
    joint = np.maximum(root * ((contrasts * patchiness) @ contrasts.T), 0)
    # So that a region with few pixels in the sample gets no strong coupling.
    pseudocount = 0.1 / len(here)
    return np.log((joint + pseudocount) / (root**2 + pseudocount) + _RAREST_CONTACT)


@kernel
def _sweep(
    first: int,
    log_joint: np.ndarray,
    neighbours: np.ndarray,
    coupling: np.ndarray,
    memberships: np.ndarray,
) -> float:
    """One mean-field step, in place, for the rows from `first`. Corners count half."""
    n_regions = len(coupling)
    around, change = np.empty(n_regions, np.float32), 0.0
    for i in range(len(log_joint)):
        own, row = log_joint[i], first + i
        around[:] = 0
        for slot in range(neighbours.shape[1]):
            other, weight = neighbours[row, slot], np.float32(1 if slot < 4 else 0.5)
            if other >= 0:
                for k in range(n_regions):
                    around[k] += weight * memberships[other, k]
        for other in range(n_regions):
            if around[other] > 1e-3:
                for k in range(n_regions):
                    own[k] += around[other] * coupling[other, k]
        top, total = own[0], 0.0
        for k in range(n_regions):  # `max()` would double the time to compile
            top = max(top, own[k])
        for k in range(n_regions):
            own[k] = np.exp(own[k] - top) if own[k] > top - 20 else 0
            total += own[k]
        for k in range(n_regions):
            change += abs(own[k] / total - memberships[row, k])
            memberships[row, k] = own[k] / total
    return change
