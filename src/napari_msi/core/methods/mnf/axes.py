"""Minimum noise fraction axes (Green et al., 1988, IEEE Trans Geosci Remote Sens 26, 65).

A pixel's partners are those that should share its signal: its neighbours, or for a scattered cell
other cells of its kind. Noise is estimated from the differences between partners.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.mnf.signal import Signal
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.rows import clipped, map_rows
from napari_msi.core.methods.segmentation.axes import neighbours_among
from napari_msi.core.methods.segmentation.axes import pairs_of as neighbour_pairs

# Where partners correlate less, a map is over three quarters noise, and looks like speckle.
VISIBLE = 0.25
FEW_PIXELS = 7  # so many, or RARE of a large section, may be faults of the instrument
RARE = 0.0025
_FEW_PAIRS = 12  # those within a clump of 3 × 3 pixels
_HEADROOM = 0.5  # beyond the range that many pixels reach, so that ordinary tails stay whole
_MOST_AXES = 128
_PIXELS_PER_AXIS = 10  # with fewer, some direction agrees between partners by chance alone
_WIDE = 2.0  # times one ion's noise: independent ions stay below this in any direction
_SHUFFLES = 4
_CHANCE_MARGIN = 1.2  # over the best of those shuffles
_CACHED_VALUES = 1 << 18  # worked on at once, to stay in the processor's cache
_STAGE = "Estimating the noise"


def pairs_of(partners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair that shares an edge, once. The columns are those of `Grid.neighbours`."""
    return neighbour_pairs(partners, np.arange(len(partners)))


def shared_covariance(scores: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The symmetric cross-covariance of centred scores over pairs of pixels."""
    products = np.zeros((scores.shape[1],) * 2)
    for pairs in row_chunks(len(first), scores.shape[1], _CACHED_VALUES):
        products += scores.take(first[pairs], axis=0).T @ scores.take(second[pairs], axis=0)
    return (products + products.T) / (2 * max(len(first), 1))


@dataclass(frozen=True)
class Whitened:
    """A table in units of each ion's noise, without its extreme pixels, and its components."""

    values: np.ndarray  # centred
    is_kept: np.ndarray
    partners: np.ndarray
    mean: np.ndarray
    limits: np.ndarray
    noise: np.ndarray  # 0 for a constant ion
    axes: np.ndarray  # components × ions
    deviation: np.ndarray
    white: np.ndarray  # pixels × components, of variance 1
    agreement: np.ndarray  # between partners, along each column of `turn`
    turn: np.ndarray


def whiten(
    table: np.ndarray, partners: np.ndarray, least_axes: int, progress: Progress
) -> Whitened | None:
    """Clip outliers, divide each ion by its noise, and whiten by PCA. None if no ion varies."""
    progress(0, _STAGE)
    first, second = pairs_of(partners)

    def limits_among(ions: slice) -> np.ndarray:
        return limits_of(np.ascontiguousarray(table[:, ions].T), first, second).astype(np.float32)

    chunks = row_chunks(table.shape[1], len(table), _CACHED_VALUES)
    limits = np.hstack(list(map_chunks(limits_among, chunks, progress.part(0, 0.3), _STAGE)))
    values = map_rows(lambda rows: clipped(rows, limits).astype(np.float32, copy=False), table)
    noise = _noise_of(values, first, second)

    def cut_off(rows: slice) -> np.ndarray:
        beyond = (table[rows] - values[rows]) * _inverse(noise)
        return np.vecdot(beyond, beyond)

    chunks = row_chunks(len(table), len(noise), _CACHED_VALUES)
    excess = np.concatenate(list(map_chunks(cut_off, chunks)))
    # A few pixels are left out, if what was cut off them exceeds a whole spectrum's noise.
    few = min(max(_FEW_PAIRS, int(RARE * len(table))), len(table) - 1)
    is_kept = excess <= max(np.count_nonzero(noise), np.sort(excess)[-1 - few])
    partners = neighbours_among(partners, np.flatnonzero(is_kept))
    first, second = pairs_of(partners)
    if not noise.any() or not len(first):
        return None
    values = values if is_kept.all() else values[is_kept]
    mean = values.mean(axis=0, dtype=np.float64).astype(np.float32)
    values -= mean
    values *= _inverse(noise)
    count = max(min(_MOST_AXES, len(values) // _PIXELS_PER_AXIS), least_axes)
    pca = PCA(min(count, len(values), len(noise))).fit(values, progress=progress.part(0.4, 0.9))
    deviation = np.sqrt(pca.explained_variance_)
    varies = deviation > 1e-2  # of the noise; normalisation leaves one axis nearly constant
    if not varies.any():
        return None
    axes, deviation = pca.components_[varies], deviation[varies]
    white = values @ (axes.T / deviation).astype(np.float32)
    # From differences, which unlike products cannot exceed 1 where some pixels have no partner.
    steps = white[first] - white[second]
    unshared, turn = np.linalg.eigh((steps.T @ steps).astype(np.float64) / (2 * len(first)))
    paired = np.bincount(np.append(first, second), minlength=len(white)) / (2 * len(first))
    variance = paired @ (white @ turn.astype(np.float32)) ** 2
    agreement = 1 - unshared / np.maximum(variance, 1e-12)
    progress(1, _STAGE)
    return Whitened(
        values, is_kept, partners, mean, limits, noise, axes, deviation, white, agreement, turn
    )


def find_signal(whitened: Whitened, rows: np.ndarray, cancel: float) -> Signal:
    """Rank directions by the covariance between partners, over the noise.

    With `cancel` at 0, each ion's noise counts as its own. At 1, what ions share of it counts too,
    and is cancelled: that is the minimum noise fraction. It takes a structure one pixel wide for
    noise, and puts any faint, smooth shading first.
    """
    first, second = pairs_of(whitened.partners)
    white, turn, deviation = whitened.white, whitened.turn, whitened.deviation
    unshared = (turn * (1 - whitened.agreement).clip(0)) @ turn.T
    metric = cancel * unshared + (1 - cancel) * np.diag(deviation.astype(np.float64) ** -2)
    strength, to_scores = linalg.eigh(shared_covariance(white, first, second), metric)
    chance, variance = _chance(white, first, second), (to_scores**2).sum(axis=0)
    # A wide direction of noise has some strength by chance. Those follow, the widest first.
    is_shared = strength > chance * variance
    order = np.lexsort((-np.where(is_shared, strength, variance), ~is_shared))
    patterns = np.linalg.inv(to_scores)[order] * deviation @ whitened.axes
    signs = np.sign(patterns[np.arange(len(order)), np.abs(patterns).argmax(axis=1)])
    to_scores, patterns = to_scores[:, order] * signs, patterns * signs[:, None]
    noise = whitened.noise
    squares = np.einsum("ij,ij->j", whitened.values, whitened.values) / len(white)
    return Signal(
        whitened.mean,
        whitened.limits,
        (to_scores.T / whitened.deviation) @ whitened.axes * _inverse(noise),
        patterns * noise,
        strength[order],
        int((whitened.agreement > max(VISIBLE, chance)).sum()),
        int((is_shared | (variance > _WIDE)).sum()),
        rows[whitened.is_kept],
        whitened.partners,
        white @ to_scores.astype(np.float32),
        (to_scores.T * whitened.deviation) @ whitened.axes * noise,
        float(squares @ noise**2),
    )


def _chance(white: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The agreement that the best direction reaches when the pixels are shuffled."""
    rng = np.random.default_rng(0)
    orders = [rng.permutation(len(white)) for _ in range(_SHUFFLES)]
    covariances = map_chunks(lambda o: shared_covariance(white, o[first], o[second]), orders)
    best = (np.linalg.eigvalsh(one)[-1] for one in covariances)
    return _CHANCE_MARGIN * float(max(best))


def limits_of(images: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """2 × ions: somewhat beyond what many pixels reach, or a patch of them."""
    n_pixels = images.shape[1]
    few = max(min(FEW_PIXELS, n_pixels // 100), int(RARE * n_pixels))
    few_pairs = min(_FEW_PAIRS, len(first) // 100)
    low, middle, high = np.sort(images, axis=1)[:, [few, n_pixels // 2, -1 - few]].T
    ours, theirs = images.take(first, axis=1), images.take(second, axis=1)
    upper, lower = np.maximum(ours, theirs), np.minimum(ours, theirs, out=ours)
    upper.partition(few_pairs)
    lower.partition(-1 - few_pairs)
    low, high = np.minimum(low, upper[:, few_pairs]), np.maximum(high, lower[:, -1 - few_pairs])
    reach = _HEADROOM * np.maximum(high - middle, middle - low)
    return np.array([low - reach, high + reach])


def _noise_of(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each ion's deviation from its signal. It is 0 for an ion that varies only by rounding."""
    low, high = values.min(axis=0), values.max(axis=0)
    unit = np.where(high > low, high - low, 1)  # so that no square overflows

    def mean_square(apart: Callable[[slice], np.ndarray], n_rows: int) -> np.ndarray:
        def squares(rows: slice) -> np.ndarray:
            return np.einsum("ij,ij->j", *[apart(rows) / unit] * 2)

        chunks = row_chunks(n_rows, len(unit), _CACHED_VALUES)
        return sum(map_chunks(squares, chunks), np.zeros(len(unit))) / n_rows

    mean = values.mean(axis=0)
    noise = mean_square(lambda pairs: values[first[pairs]] - values[second[pairs]], len(first)) / 2
    # An image without noise must not get an infinite weight.
    noise = np.maximum(noise, 1e-4 * mean_square(lambda rows: values[rows] - mean, len(values)))
    return np.sqrt(noise) * unit * (high - low > 1e-5 * np.maximum(high, -low))


def _inverse(noise: np.ndarray) -> np.ndarray:
    return (1 / np.where(noise > 0, noise, np.inf)).astype(np.float32)
