"""Whether two groups of pixels are two regions, or one that was cut in two.

All is judged on the one axis that best tells the groups apart. They are two regions if

- they differ by more than neighbours do, and few pixels lie between them: a border;
- they differ by more than neighbours do, and draw a detailed pattern, which a gradient does not;
- or single spectra tell them apart by many ions, wherever they lie: scattered cells.
"""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.methods.segmentation.axes import RIGHT_AND_DOWN, Axes, right_and_down

_CONTRAST = 2.5  # deviations of the noise; the two halves of pure noise lie 1.6 apart
_VALLEY = 10.0  # how much rarer pixels must be between the groups than in the smaller one
_SHARP = 0.5  # the share of their difference that groups with a border make across three pixels
_ABRUPT = 0.8  # the same share, at which a section's main division needs only a shallow valley
_RAMP = 0.36  # an even slope makes just a third of its three-pixel step in the middle pixel
_STEEP = 4.0  # that step in deviations of the noise; it is 6 where the slope is all the noise
_STARK, _DIP = 6.0, 2.0  # groups of this contrast hardly overlap, so a shallow valley will do
_LEAST_PIXELS = 20  # a smaller speck needs the evidence of many ions
# Detail counts a pattern's independent patches. A gradient or a blob holds a few dozen at any size,
# and smooth random variation in a small field up to 130, at a contrast of up to 5.
_LEAST_DETAIL, _DETAIL_BY_CONTRAST = 70.0, 700.0
_PATCHY = 0.25  # Cohen's kappa between neighbours, below which groups are mingled
_CELL_CONTRAST = 6.0  # deviations within a group, at which hardly a pixel is in doubt
_CELL_IONS = 6.0  # an ion that flickers takes its isotopes and adducts along, but no more
_JUDGED_PIXELS, _LEAST_PAIRS = 3000, 10
_WINDOW = 5  # of the 20 bins between the groups' means


def evidence(
    axes: Axes,
    calm: np.ndarray,
    labels: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    bar: float = 0,
) -> float:
    """The evidence as a multiple of what is needed. The groups are the rows of two labels.

    With a `bar`, the answer says only on which side of it the evidence lies, which is quicker.
    """
    sizes = np.array([len(first), len(second)])
    judged = _JUDGED_PIXELS // 3 if 0 < bar < 1 else _JUDGED_PIXELS  # those are no close calls
    sides = [rows[spread_sample(len(rows), judged)] for rows in (first, second)]
    counts = [len(side) for side in sides]
    rows, weight = np.concatenate(sides), np.repeat(sizes / counts, counts)
    raw, smooth = axes.points.take(rows, axis=0), calm.take(rows, axis=0)
    start = _mean(raw[: counts[0]])
    gap = _mean(raw[counts[0] :]) - start
    if not gap.any():
        return 0.0
    direction = _discriminant(np.split(smooth, counts[:1]), sizes, gap)
    origin = start @ direction
    place = raw @ direction - origin  # the means lie at 0 and 1
    spread = np.sqrt(max(place[: counts[0]].var(), place[counts[0] :].var())) + 1e-9
    cells = min(1 / spread / _CELL_CONTRAST, _valley(place, weight) / _VALLEY)
    # Not by the gap, which also holds the ions of any gradient that the groups lie on.
    change = (direction @ axes.ions) ** 2
    ions = change.sum() ** 2 / (change**2).sum() / _CELL_IONS
    if 0 < bar <= min(cells, ions):
        return bar

    def steps(others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For pairs within the two groups: half the squared step, the weight, and who crosses."""
        theirs = labels.take(others)
        pairs = np.flatnonzero(
            (others >= 0) & ((theirs == labels[first[0]]) | (theirs == labels[second[0]]))
        )
        at = pairs // others.shape[1]
        step = axes.points.take(others.take(pairs), axis=0) @ direction - origin - place[at]
        return step**2 / 2, weight[at], theirs.take(pairs) != labels[rows[at]]

    near = right_and_down(axes.neighbours, rows)
    close, close_weight, crosses = steps(near)
    if len(close) < _LEAST_PAIRS:
        return float(cells)
    cells = min(cells, ions)

    mixing = 2 * sizes.prod() / sizes.sum() ** 2  # the share of pairs that chance would cross
    patchy = 1 - np.average(crosses, weights=close_weight) / mixing
    noise = np.average(close, weights=close_weight) + 1e-12
    # Among many axes, a few pixels always find one on which they stand out.
    luck = 2 * len(gap) * (1 / sizes).sum()
    contrast = np.sqrt(max(1 / noise - luck, 0))
    needed = min(contrast / _CONTRAST, patchy / _PATCHY, sizes.min() / _LEAST_PIXELS)
    if needed < max(bar, cells):  # the rest could not change the verdict
        return float(max(needed, cells))

    far, detail = near, 0.0
    for _ in range(2):
        far = np.where(
            far >= 0, axes.neighbours.take(axes.neighbours.shape[1] * far + RIGHT_AND_DOWN), -1
        )
    apart, apart_weight, _ = steps(far)
    if len(apart) >= _LEAST_PAIRS:
        # Noise is the same one and three pixels away, so what the steps gain is pattern.
        doubt = 2 * np.sqrt((apart_weight**2 * (apart - noise) ** 2).sum()) / apart_weight.sum()
        gained = np.average(apart, weights=apart_weight) - noise - doubt
        share = weight / weight.sum()
        signal = max(share @ (place - share @ place) ** 2 / (1 - share @ share) - noise, mixing / 2)
        detail = 2 * mixing * sizes.sum() * gained / signal
    pattern = min(detail / _LEAST_DETAIL, detail * contrast / _DETAIL_BY_CONTRAST)

    valley = _valley(smooth @ direction - origin, weight)
    narrow, sharp = _border_steps(axes, labels, sides, direction)
    # Thin slices of a gradient that is steeper than the noise pass every other test.
    if 0 < narrow < _RAMP * sharp and sharp * contrast > _STEEP:
        return float(narrow / (_RAMP * sharp))
    is_main = axes.is_whole and sizes.sum() == len(labels)
    clear = max(
        valley / _VALLEY, min(max(contrast / _STARK, is_main * sharp / _ABRUPT), valley / _DIP)
    )
    border = min(clear, sharp / _SHARP, sharp * contrast / _CONTRAST)
    return float(max(min(needed, max(border, pattern)), cells))


def _mean(points: np.ndarray) -> np.ndarray:
    """As a product, which is several times quicker than `mean` on so few columns."""
    return np.ones(len(points), points.dtype) @ points / len(points)


def _discriminant(samples: list[np.ndarray], sizes: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Fisher's direction, which looks past what varies within the groups."""
    within = np.zeros((len(gap), len(gap)))
    for sample, share in zip(samples, sizes / sizes.sum(), strict=True):
        centred = sample - _mean(sample)
        within += share / len(sample) * (centred.T @ centred)
    ridge = np.trace(within) * (0.02 / len(gap) + 5 / sum(map(len, samples))) + 1e-9 * (gap @ gap)
    direction = np.linalg.solve(within + ridge * np.eye(len(gap)), gap)
    return (direction / (direction @ gap)).astype(np.float32)


def _valley(place: np.ndarray, weight: np.ndarray) -> float:
    """The lower of the two peaks' counts, over the lowest count between them."""
    bins = (20 * np.clip(place + 1, -0.01, 3) + 1).astype(np.intp)
    counts = np.convolve(np.bincount(bins, weight, 62)[1:61], np.ones(_WINDOW), "same")
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return float((peaks / (counts + 1))[20:40].max())


def _border_steps(
    axes: Axes, labels: np.ndarray, sides: list[np.ndarray], direction: np.ndarray
) -> tuple[float, float]:
    """The share of the groups' difference that is made where they touch; 1 if they never do.

    First between the touching pixels, and then from a pixel further back on either side. The
    second is the fairer, since noise decided on which side the touching pixels fell.
    """
    near, steps = axes.neighbours, []

    def step(here: np.ndarray, there: np.ndarray) -> np.ndarray:
        return (axes.points.take(there, axis=0) - axes.points.take(here, axis=0)) @ direction

    def behind(rows: np.ndarray, slots: np.ndarray) -> np.ndarray:
        beyond = near[rows, slots]
        return np.where((beyond >= 0) & (labels[beyond] == labels[rows]), beyond, rows)

    for sign, own, other in ((1, sides[0], sides[1]), (-1, sides[1], sides[0])):
        across = near.take(own, axis=0)[:, :4]
        at, forth = np.nonzero((across >= 0) & (labels.take(across) == labels[other[0]]))
        here, there, back = own[at], across[at, forth], forth ^ 1
        steps.append(
            [sign * step(here, there), sign * step(behind(here, back), behind(there, forth))]
        )
    found = np.hstack(steps)
    narrow, wide = found.mean(axis=1).tolist() if found.size else (1.0, 1.0)
    return narrow, wide
