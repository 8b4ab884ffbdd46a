"""Each spectrum's mass error, as a line in ppm over m/z, from the offsets of strong peaks."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from napari_msi.core.base.block import Block, BlockArrays
from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.jit import kernel
from napari_msi.core.base.parallel import map_chunks, steady_rounding
from napari_msi.core.spectra.kind import Sampling
from napari_msi.core.spectra.sums import spectrum_at

Smoother = Callable[[np.ndarray], np.ndarray]  # sums over each spectrum's neighbours, not itself

LEAST_LANDMARKS = 3  # with fewer, a line leaves nothing by which to judge them
_OUTLIER = 4.0  # in deviations: another ion or noise, not the landmark
_LEAST_DEVIATION = 0.02  # ppm, about the rounding of 32-bit values
_FITTED_AT_ONCE = 1 << 18  # offsets
_VAGUE = 100.0**2, 20.0**2  # ppm²: what is known of offset and slope before any peak is seen


class MassErrors(NamedTuple):
    """Spectra × 2, in ppm: the error at mid-range, and how much more it is at the upper end."""

    fitted: np.ndarray
    systematic: np.ndarray  # what time, place and signal predict


def find_tops(block: Block, mz: np.ndarray, reach: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Two tables of spectra × landmarks: the tallest peak's height, and its offset in ppm."""
    out = np.zeros((2, len(block), len(mz)), np.float32)
    kind = (sampling.kind == "profile") + sampling.is_counts
    if block.mobility is not None:  # a peak is spread over many scans, as single counts are
        kind = 2
    _tops(block.arrays, mz, reach, kind, out)
    return out


def fit_errors(
    offsets: np.ndarray, along: np.ndarray, signal: np.ndarray, smoothers: Sequence[Smoother]
) -> MassErrors:
    """`offsets` is NaN where a landmark is absent, and `along` runs from -1 to 1 over the range.

    The errors average zero, since the landmarks' true masses are not known.
    """
    n_spectra, sample = len(offsets), offsets[spread_sample(len(offsets), 2000)]
    is_seen = np.isfinite(sample).sum(axis=0) >= 3
    if is_seen.sum() < LEAST_LANDMARKS:
        return MassErrors(np.zeros((n_spectra, 2)), np.zeros((n_spectra, 2)))
    centres, deviations = _landmarks(sample, along, is_seen)

    def lines(prior: np.ndarray, spread: np.ndarray, is_first: bool) -> np.ndarray:
        def of_rows(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            return _lines(offsets[rows], centres, deviations, along, prior[rows], spread, is_first)

        return np.hstack(
            list(map_chunks(of_rows, row_chunks(n_spectra, len(along), _FITTED_AT_ONCE)))
        )

    own, variance = lines(np.zeros((n_spectra, 2)), np.array(_VAGUE), True)
    if not (is_measured := np.isfinite(variance[:, 0])).any():
        return MassErrors(np.zeros((n_spectra, 2)), np.zeros((n_spectra, 2)))
    with steady_rounding():
        both = map_chunks(
            lambda i: _predicted(own[:, i], variance[:, i], signal, smoothers), (0, 1)
        )
        predicted, spreads = zip(*both, strict=True)
    prior = np.column_stack(predicted)
    fitted = lines(prior, np.array(spreads), False)[0]
    middle = fitted[is_measured].mean(axis=0)
    return MassErrors(fitted - middle, prior - middle)


def _landmarks(
    sample: np.ndarray, along: np.ndarray, is_seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each landmark's usual offset, and its scatter about the spectra's lines."""
    inflation = 1.483 * np.sqrt(is_seen.sum() / (is_seen.sum() - 2))  # a line takes up two values
    vague = np.zeros((len(sample), 2)), np.array(_VAGUE), True
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty slices
        explained = np.nanmedian(sample - np.nanmedian(sample, axis=0), axis=1, keepdims=True)
        for _ in range(6):
            centres = np.nanmedian(sample - explained, axis=0)
            deviations = inflation * np.nanmedian(np.abs(sample - explained - centres), axis=0)
            # The line follows the best landmark, which would then look better still.
            least = max(0.5 * np.nanmedian(deviations[is_seen]), _LEAST_DEVIATION)
            deviations = np.where(is_seen, np.maximum(deviations, least), np.nan)
            centres = centres.astype(np.float64)  # or the loop is compiled for a second type
            lines = _lines(sample, centres, deviations, along, *vague)[0]
            explained = lines[:, :1] + lines[:, 1:] * along
    return centres, deviations


def _predicted(
    values: np.ndarray, variance: np.ndarray, signal: np.ndarray, smoothers: Sequence[Smoother]
) -> tuple[np.ndarray, float]:
    """Each spectrum's value as the others predict it, and the variance that this leaves.

    A regression weighs the neighbourhoods. In a steady run it finds nothing, and predicts zero.
    """
    is_measured = np.isfinite(variance)
    usual = np.median(variance[is_measured])
    weights = np.where(is_measured, usual / (variance + usual), 0)
    level = signal.clip(*np.quantile(signal[is_measured], [0.001, 0.999])) / (signal.mean() or 1)
    known = np.column_stack([values, level, np.log(level + 1e-3)])
    known -= np.average(known, axis=0, weights=weights)
    weighted = np.column_stack([known * weights[:, None], weights])
    beside, of_signal, mean = [], [known[:, 1:]], np.zeros_like(known)
    for smooth in smoothers:  # from wide to narrow; each falls back on the last where it is empty
        sums = smooth(weighted)
        mean = (sums[:, :3] + 0.05 * mean) / (sums[:, 3:] + 0.05)
        beside.append(mean[:, :1])
        of_signal.append(mean[:, 1:])
    # A mean without oneself falls as one's own value rises, so weights may not be negative.
    table = np.hstack([*beside, *of_signal, *(-columns for columns in of_signal)])
    rows = np.flatnonzero(is_measured)[spread_sample(int(is_measured.sum()), 20_000)]
    share, target = weights[rows] / weights[rows].sum(), known[rows, 0]
    products = table[rows].T @ (share[:, None] * table[rows])
    root = np.linalg.cholesky(products + np.diag(np.diag(products) / len(rows) + 1e-12))
    wanted = np.linalg.solve(root, table[rows].T @ (share * target))
    predicted = table @ optimize.nnls(root.T, wanted, maxiter=1000)[0]
    left, gained = share @ (target - predicted[rows]) ** 2, share @ predicted[rows] ** 2
    n_terms = len(beside) + 2 * len(of_signal)
    is_testable = gained > 0 and len(rows) > 2 * n_terms
    by_chance = 3 * left * n_terms / max(len(rows) - n_terms, 1)
    predicted *= max(1 - (by_chance / gained) ** 2, 0) if is_testable else 0
    noise = share @ variance[rows]
    unexplained = max(share @ (target - predicted[rows]) ** 2 - noise, 0.01 * noise)
    return predicted + np.average(values, weights=weights), float(unexplained)


@kernel
def _median(values: np.ndarray, count: int, ordered: np.ndarray) -> float:
    """Of the first few values, by their ranks. numba takes seconds to compile its own."""
    for i in range(count):
        rank = 0
        for j in range(count):  # without a branch, several are compared at once
            rank += (values[j] < values[i]) | ((values[j] == values[i]) & (j < i))
        ordered[rank] = values[i]
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2


@kernel
def _lines(
    offsets: np.ndarray,
    centres: np.ndarray,
    deviations: np.ndarray,
    along: np.ndarray,
    prior: np.ndarray,
    spread: np.ndarray,
    is_first: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Robust lines about a prior, and their variances: infinite with too few landmarks."""
    lines, variances = prior.copy(), np.full(prior.shape, np.inf)
    place, own = np.empty(len(along)), np.empty(len(along))
    residual, ordered = np.empty(len(along)), np.empty(len(along))
    for row in range(len(offsets)):
        n = 0
        for k in range(len(along)):
            if np.isfinite(offsets[row, k]) and np.isfinite(deviations[k]):
                place[n], own[n] = along[k], deviations[k] ** 2
                residual[n] = (
                    offsets[row, k] - centres[k] - prior[row, 0] - prior[row, 1] * along[k]
                )
                n += 1
        if n == 0:
            continue
        # A lone peak may be noise, so it has to agree with the prior.
        a = _median(residual, n, ordered) if is_first or n >= LEAST_LANDMARKS else 0.0
        b, uncertainty = 0.0, spread[1] + (0.0 if is_first or n >= LEAST_LANDMARKS else spread[0])
        for _ in range(5):
            aa, ab, bb, ya, yb, n_near = 1 / spread[0], 0.0, 1 / spread[1], 0.0, 0.0, 0
            for i in range(n):
                u, variance = place[i], own[i]
                far = (residual[i] - a - b * u) ** 2 / ((variance + uncertainty) * _OUTLIER**2)
                weight = max(1 - far, 0.0) ** 2 / variance  # Tukey's
                aa, ab, bb = aa + weight, ab + weight * u, bb + weight * u * u
                ya, yb = ya + weight * residual[i], yb + weight * u * residual[i]
                n_near += far < 1
            determinant = aa * bb - ab * ab
            a, b = (bb * ya - ab * yb) / determinant, (aa * yb - ab * ya) / determinant
            uncertainty /= 12
        lines[row, 0] += a
        lines[row, 1] += b
        if n_near >= LEAST_LANDMARKS and 2 * n_near > n:
            variances[row, 0], variances[row, 1] = bb / determinant, aa / determinant
    return lines, variances


@kernel
def _tops(
    block: BlockArrays, landmarks: np.ndarray, reach: np.ndarray, kind: int, out: np.ndarray
) -> None:
    for row in range(out.shape[1]):
        mz, values = spectrum_at(block, row)
        for k in range(len(landmarks)):
            start = stop = top = np.searchsorted(mz, landmarks[k] - reach[k])
            while stop < len(mz) and mz[stop] <= landmarks[k] + reach[k]:
                top = stop if values[stop] > values[top] else top
                stop += 1
            if start == stop:
                continue
            height, centre = values[top], mz[top]
            if kind == 2 and height > 0:  # single counts, whose tallest means little
                height = moment = 0.0
                for i in range(start, stop):
                    height += values[i]
                    moment += values[i] * (mz[i] - centre)
                centre += moment / height
            elif kind == 1:  # the centre of what rises above a third of the peak
                lowest = height
                for i in range(start, stop):
                    lowest = min(lowest, values[i])
                height -= max(lowest, 0.0)
                cut, total, moment = values[top] - 2 * height / 3, 0.0, 0.0
                for direction in (-1, 1):
                    i = top + max(direction, 0)
                    while start <= i < stop and values[i] > cut:
                        total += values[i] - cut
                        moment += (values[i] - cut) * (mz[i] - mz[top])
                        i += direction
                centre += moment / total if total > 0 else 0.0
            out[0, row, k], out[1, row, k] = height, 1e6 * (centre / landmarks[k] - 1)
