"""The directions in which partners agree, with each ion measured against its own noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.pca import PCA, fitted_axes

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
_STAGE = "Estimating the noise"


@dataclass(frozen=True)
class Signal:
    """Axes, those above noise first and the strongest of them first, and the pixels they came from.

    A score of 1 is about the size of one ion's noise.
    """

    mean: np.ndarray
    limits: np.ndarray  # 2 × ions: values beyond these are cut off
    filters: np.ndarray  # axes × ions: from centred intensities to scores
    patterns: np.ndarray  # and back
    strength: np.ndarray  # each axis' covariance between partners
    n_axes: int  # above noise
    n_useful: int  # those that partners share at all, and those of noise that many ions share
    rows: np.ndarray  # of the whole table
    partners: np.ndarray  # as indices into `rows`; -1 where there is none
    scores: np.ndarray  # of those rows
    loadings: np.ndarray  # axes × ions: the covariance of the scores with the intensities
    total_variance: float  # of the intensities

    def reducer(self, count: int, n_blank: int = 0) -> PCA:
        """The first axes as a fitted model, followed by `n_blank` that are always 0."""
        parts = (self.filters, self.patterns, self.scores.T)
        filters, patterns, scores = (np.pad(p[:count], ((0, n_blank), (0, 0))) for p in parts)
        return self._as_model(filters, patterns, scores.T)

    def uncorrelated(self, count: int) -> PCA:
        """The same space, on axes that do not correlate and whose variance is their strength."""
        scores = self.scores[:, :count].astype(np.float64)
        whiten = np.linalg.inv(np.linalg.cholesky(scores.T @ scores / len(scores)))
        # Falling, so that whoever picks axes by their variance keeps our order.
        size = np.sqrt(np.minimum.accumulate(self.strength[:count].clip(1e-3)))[:, None]
        size *= 0.99 ** np.arange(len(size))[:, None]
        turn, patterns = size * whiten, whiten @ self.loadings[:count] / size
        return self._as_model(turn @ self.filters[:count], patterns, scores @ turn.T)

    def _as_model(self, filters: np.ndarray, patterns: np.ndarray, scores: np.ndarray) -> PCA:
        variance = scores.var(axis=0, dtype=np.float64)
        shares = variance * (patterns.astype(np.float64) ** 2).sum(axis=1) / self.total_variance
        return fitted_axes(self.mean, self.limits, filters, patterns, variance, shares)


def pairs_of(partners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair that shares an edge, once. The columns are those of `Grid.neighbours`."""
    following = partners[:, [1, 3]]
    first, side = np.nonzero(following >= 0)
    return first, following[first, side]


def among(partners: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """The partners of the rows that are kept, as indices into those."""
    index = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)
    return index[partners[is_kept]]


def shared_covariance(scores: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    products = (scores[first].T @ scores[second]).astype(np.float64)
    return (products + products.T) / (2 * len(first))


@dataclass(frozen=True)
class Weighed:
    """A table in units of each ion's noise, without its extreme pixels, and its components."""

    values: np.ndarray  # centred
    is_kept: np.ndarray
    partners: np.ndarray
    mean: np.ndarray
    limits: np.ndarray
    noise: np.ndarray  # 0 for an ion that says nothing
    axes: np.ndarray  # components × ions
    deviation: np.ndarray
    white: np.ndarray  # pixels × components, of variance 1
    agreement: np.ndarray  # between partners, along each column of `turn`
    turn: np.ndarray


def weigh(
    table: np.ndarray, partners: np.ndarray, least_axes: int, progress: Progress
) -> Weighed | None:
    """None if no ion varies, but for a few pixels."""
    progress(0, _STAGE)
    first, second = pairs_of(partners)
    values = np.empty(table.shape, np.float32)
    limits, noise = np.empty((2, table.shape[1]), np.float32), np.empty(table.shape[1])

    def cut_off(ions: slice) -> np.ndarray:
        images = np.ascontiguousarray(table[:, ions].T)
        limits[:, ions] = limits_of(images, first, second)
        cut = images.clip(*limits[:, ions, None])
        steps = (cut[:, first] - cut[:, second]).astype(np.float64)
        # An image without noise must not get an endless weight.
        noise[ions] = np.sqrt(np.vecdot(steps, steps) / (2 * len(first)))
        noise[ions] = np.maximum(noise[ions], 0.01 * cut.std(axis=1, dtype=np.float64))
        noise[ions] *= np.ptp(cut, axis=1) > 1e-5 * np.abs(cut).max(axis=1)  # or it is rounding
        values[:, ions] = cut.T
        return (((images - cut) * _inverse(noise[ions])[:, None]) ** 2).sum(axis=0)

    chunks = row_chunks(table.shape[1], len(table))
    excess = sum(map_chunks(cut_off, chunks, progress.part(0, 0.4), _STAGE), np.zeros(len(table)))
    # A few pixels are left out, if what was cut off them exceeds a whole spectrum's noise.
    few = min(max(_FEW_PAIRS, int(RARE * len(table))), len(table) - 1)
    is_kept = excess <= max(np.count_nonzero(noise), np.sort(excess)[-1 - few])
    partners = among(partners, is_kept)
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
    varies = deviation > 1e-2  # a hundredth of the noise: normalisation ties the ions so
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
    return Weighed(
        values, is_kept, partners, mean, limits, noise, axes, deviation, white, agreement, turn
    )


def find_signal(weighed: Weighed, rows: np.ndarray, cancel: float) -> Signal:
    """Rank directions by the covariance between partners, over the noise.

    With `cancel` at 0, each ion's noise counts as its own. At 1, what ions share of it counts too,
    and is cancelled: that is the minimum noise fraction. It takes a structure one pixel wide for
    noise, and puts any faint, smooth shading first.
    """
    first, second = pairs_of(weighed.partners)
    white, turn, deviation = weighed.white, weighed.turn, weighed.deviation
    unshared = (turn * (1 - weighed.agreement).clip(0)) @ turn.T
    metric = cancel * unshared + (1 - cancel) * np.diag(deviation.astype(np.float64) ** -2)
    strength, to_scores = linalg.eigh(shared_covariance(white, first, second), metric)
    chance, variance = _chance(white, first, second), (to_scores**2).sum(axis=0)
    # A wide direction of noise has some strength by chance. Those follow, the widest first.
    is_shared = strength > chance * variance
    order = np.lexsort((-np.where(is_shared, strength, variance), ~is_shared))
    patterns = np.linalg.inv(to_scores)[order] * deviation @ weighed.axes
    signs = np.sign(patterns[np.arange(len(order)), np.abs(patterns).argmax(axis=1)])
    to_scores, patterns = to_scores[:, order] * signs, patterns * signs[:, None]
    noise = weighed.noise
    squares = np.einsum("ij,ij->j", weighed.values, weighed.values) / len(white)
    return Signal(
        weighed.mean,
        weighed.limits,
        (to_scores.T / weighed.deviation) @ weighed.axes * _inverse(noise),
        patterns * noise,
        strength[order],
        int((weighed.agreement > max(VISIBLE, chance)).sum()),
        int((is_shared | (variance > _WIDE)).sum()),
        rows[weighed.is_kept],
        weighed.partners,
        white @ to_scores.astype(np.float32),
        (to_scores.T * weighed.deviation) @ weighed.axes * noise,
        float(squares @ noise**2),
    )


def _chance(white: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The agreement that the best direction reaches when the pixels are shuffled."""
    rng = np.random.default_rng(0)
    orders = (rng.permutation(len(white)) for _ in range(_SHUFFLES))
    best = (np.linalg.eigvalsh(shared_covariance(white, o[first], o[second]))[-1] for o in orders)
    return _CHANCE_MARGIN * float(max(best))


def limits_of(images: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """2 × ions: somewhat beyond what many pixels reach, or a patch of them."""
    n_pixels = images.shape[1]
    few = max(min(FEW_PIXELS, n_pixels // 100), int(RARE * n_pixels))
    few_pairs = min(_FEW_PAIRS, len(first) // 100)
    low, middle, high = np.sort(images, axis=1)[:, [few, n_pixels // 2, -1 - few]].T
    ours, theirs = images[:, first], images[:, second]
    low = np.minimum(low, np.sort(np.maximum(ours, theirs), axis=1)[:, few_pairs])
    high = np.maximum(high, np.sort(np.minimum(ours, theirs), axis=1)[:, -1 - few_pairs])
    reach = _HEADROOM * np.maximum(high - middle, middle - low)
    return np.array([low - reach, high + reach])


def _inverse(noise: np.ndarray) -> np.ndarray:
    return (1 / np.where(noise > 0, noise, np.inf)).astype(np.float32)
