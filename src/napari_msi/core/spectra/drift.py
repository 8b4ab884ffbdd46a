"""Joining the peaks into which one ion splits when its measured m/z jumps."""

import numpy as np

from napari_msi.core.spectra.peaks import Peaks

_MOST_JUMP = 300e-6  # relative, or five windows if those are wider
_MOST_HOP = 3e-6  # a centroid may hop between two points of the instrument's own axis
_LEAST_SPECTRA = 20
_VOTERS = 60
_LEAST_PAIRS = 4


def join_split_peaks(peaks: Peaks, table: np.ndarray, *, is_profile: bool) -> Peaks:
    """`table` is spectra × peaks, for a sample of the section.

    Two neighbours that never share a pixel may be two ions of different regions. They count as
    one only if they are a hair apart, or if most strong peaks have a twin at the same distance.
    """
    is_shared = ((table[:, 1:] > 0) & (table[:, :-1] > 0)).any(axis=0)
    is_hop = ~is_shared & (np.diff(peaks.mz) < _MOST_HOP * peaks.mz[1:])
    peaks, table = _join(peaks, table, is_hop)
    if len(table) < _LEAST_SPECTRA:
        return peaks
    if is_profile:
        table = np.maximum(table - np.quantile(table, 0.05, axis=0), 0)  # less any baseline
    for _ in range(3):  # there may be several jumps, of different sizes
        peaks, table = _join(peaks, table, _twins(peaks, table, is_profile))
    return peaks


def _join(peaks: Peaks, table: np.ndarray, is_twin: np.ndarray) -> tuple[Peaks, np.ndarray]:
    if not is_twin.any():
        return peaks, table
    starts = np.flatnonzero(np.append(True, ~is_twin))
    weight = np.abs(table.sum(axis=0, dtype=np.float64)) + 1e-30
    mz = np.add.reduceat(peaks.mz * weight, starts) / np.add.reduceat(weight, starts)
    low = np.minimum.reduceat(peaks.mz - peaks.tolerance, starts)
    high = np.maximum.reduceat(peaks.mz + peaks.tolerance, starts)
    return Peaks(mz, np.maximum(mz - low, high - mz)), np.add.reduceat(table, starts, axis=1)


def _twins(peaks: Peaks, table: np.ndarray, is_profile: bool) -> np.ndarray:
    """For each peak but the last, whether the next is the same ion."""
    total = table.sum(axis=0, dtype=np.float64)
    power = np.einsum("ij,ij->j", table, table, dtype=np.float64) + 1e-60
    shared = np.einsum("ij,ij->j", table[:, 1:], table[:, :-1], dtype=np.float64)
    overlap = shared / np.sqrt(power[1:] * power[:-1])
    level = np.log(power / (total + 1e-30))  # the height where the ion is present
    gap = np.diff(peaks.mz) / peaks.mz[1:]
    is_near = gap < np.maximum(5 * peaks.tolerance[1:] / peaks.mz[1:], _MOST_JUMP)
    # Two centroids in one spectrum are two ions. A few such spectra may be due to noise.
    seen = table > 0
    together, alone = (seen[:, 1:] & seen[:, :-1]).sum(axis=0), seen.sum(axis=0)
    is_apart = is_profile | (together <= 0.1 * np.minimum(alone[1:], alone[:-1]))
    is_pair = is_apart & is_near & (overlap < 0.5) & (np.abs(np.diff(level)) < np.log(4))
    is_strong = np.zeros(len(total), bool)
    is_strong[np.argsort(-total)[:_VOTERS]] = True
    votes = np.flatnonzero(is_pair & (is_strong[1:] | is_strong[:-1]))
    if len(votes) >= _LEAST_PAIRS:
        agree = np.abs(np.log(gap[votes, None] / gap[votes])) < 0.3
        votes = votes[agree[agree.sum(axis=1).argmax()]]
    covered = is_strong[np.union1d(votes, votes + 1)].sum()
    if len(votes) < _LEAST_PAIRS or covered < 0.4 * is_strong.sum():
        return np.zeros(len(gap), bool)
    # Noise makes a weak ion's two peaks overlap, so only a clear similarity keeps them apart.
    both = np.flatnonzero(np.abs(np.log(gap / np.median(gap[votes]))) < 0.5)
    is_twin = np.zeros(len(gap), bool)
    n = len(table)
    spread = np.sqrt(np.maximum(power - total**2 / n, 1e-60))
    correlation = (shared - total[1:] * total[:-1] / n) / (spread[1:] * spread[:-1])
    is_twin[both] = (overlap[both] < 0.5) | (correlation[both] < 0)
    return is_twin & is_apart
