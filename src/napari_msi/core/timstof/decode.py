"""Compiled loops that turn a frame's bytes into points.

A TDF point is packed into one word: its digitizer step, then its scan, then its raw intensity.
`shifts` are where the first two begin. Sorting the words by step sorts the points by m/z.
"""

import numpy as np

from napari_msi.core.base.jit import kernel
from napari_msi.core.timstof.calibration import (
    CUBE,
    DELAY,
    HIGHEST,
    LINEAR,
    LOWEST,
    POLYNOMIAL,
    SHIFT,
    SQUARE,
    TIMEBASE,
)

Shifts = tuple[int, int]

_TOGETHER = 32  # frames that are searched at once; their points are then still in the cache
_REACH = 0.015  # of a frame's points, on each side of where a search begins


@kernel
def to_mz(values: np.ndarray, calibration: np.ndarray, expansion: float) -> None:
    """Turn digitizer steps into m/z, in place. Each loop is simple enough to be vectorised."""
    delay, timebase, shift = calibration[DELAY], calibration[TIMEBASE], calibration[SHIFT]
    a = calibration[LINEAR] / np.sqrt(expansion)
    b, c = calibration[SQUARE] / expansion, calibration[CUBE] / expansion
    for i in range(len(values)):  # solve time = a·u + b·u² + c·u³, where u² is the m/z
        time = delay + values[i] * timebase
        u = 2 * time / (a + np.sqrt(a * a + 4 * b * time))
        if c != 0:
            for _ in range(4):  # Newton's method
                u -= (((c * u + b) * u + a) * u - time) / ((3 * c * u + 2 * b) * u + a)
        values[i] = u * u - shift
    lowest, highest, last = calibration[LOWEST], calibration[HIGHEST], len(calibration) - 1
    while last >= POLYNOMIAL and calibration[last] == 0:
        last -= 1
    if last < POLYNOMIAL:
        return
    correction = np.zeros(len(values))
    for coefficient in calibration[last : POLYNOMIAL - 1 : -1]:
        for i in range(len(values)):
            correction[i] = correction[i] * min(max(values[i], lowest), highest) + coefficient
    for i in range(len(values)):
        beyond = max(lowest - values[i], values[i] - highest)
        values[i] -= correction[i] * np.exp(-beyond * beyond) if beyond > 0 else correction[i]


@kernel
def unshuffle(plain: np.ndarray) -> np.ndarray:
    """Words from their four planes of bytes, the lowest first."""
    n = len(plain) // 4
    first, second, third, fourth = plain[:n], plain[n:], plain[2 * n :], plain[3 * n :]
    words = np.empty(n, np.uint32)
    for i in range(n):
        words[i] = first[i] | second[i] << 8 | third[i] << 16 | fourth[i] << 24
    return words


@kernel
def sort_points(
    plain: np.ndarray, n_scans: int, n_steps: int, shifts: Shifts, points: np.ndarray
) -> bool:
    """Pack a TDF frame's points in ascending m/z, and say whether all were possible.

    It is a radix sort in two passes, by the low and by the high half of each step's bits.
    """
    words, n, (step_shift, scan_shift) = unshuffle(plain), len(points), shifts
    half = (64 - step_shift) // 2
    mask = (1 << half) - 1
    low, high = np.zeros(mask + 2, np.uint32), np.zeros(mask + 2, np.uint32)
    pairs, start, all_raw = words[n_scans:], 0, 0
    for scan in range(n_scans):
        stop = start + words[scan + 1] // 2 if scan < n_scans - 1 else n
        if stop > n:
            return False
        step, own, packed = -1, pairs[2 * start :], points[start:stop]
        for i in range(len(packed)):
            step += own[2 * i]
            all_raw |= own[2 * i + 1]
            packed[i] = step << step_shift | scan << scan_shift | own[2 * i + 1]
            low[np.uint64((step & mask) + 1)] += 1
            high[np.uint64((step >> half & mask) + 1)] += 1
        if stop > start and (own[0] == 0 or step > n_steps):
            return False
        start = stop
    if all_raw >> scan_shift:
        return False
    spare = np.empty(n, np.int64)
    _scatter(points, spare, low, step_shift, mask)
    _scatter(spare, points, high, step_shift + half, mask)
    return True


@kernel
def _scatter(
    source: np.ndarray, target: np.ndarray, places: np.ndarray, shift: int, mask: int
) -> None:
    for digit in range(mask):
        places[digit + 1] += places[digit]
    for i in range(len(source)):
        own = np.uint64(source[i] >> shift & mask)  # unsigned, so that numba tests no sign
        place = places[own]
        target[place] = source[i]
        places[own] = place + 1


@kernel
def _intensity(point: int, scan_shift: int, accumulation_ms: float) -> float:
    """As Bruker's library gives it: scaled to an accumulation of 100 ms, and rounded."""
    raw = np.uint32(point & (1 << scan_shift) - 1)  # unlike 64 bits, 32 convert in vectors
    return np.floor(raw * 100.0 / accumulation_ms + 0.5)


@kernel
def _scan(point: int, shifts: Shifts) -> np.uint64:
    return np.uint64((point & (1 << shifts[0]) - 1) >> shifts[1])


@kernel
def unpack_points(
    points: np.ndarray,
    shifts: Shifts,
    mobilities: np.ndarray,
    accumulation_ms: float,
    values: np.ndarray,
    start: int,
) -> None:
    """Put steps, intensities and 1/K0 into the three rows of `values`, from `start` on."""
    steps, intensity, mobility = values[0, start:], values[1, start:], values[2, start:]
    for i in range(len(points)):
        steps[i] = np.int32(points[i] >> shifts[0])
    for i in range(len(points)):
        intensity[i] = _intensity(points[i], shifts[1], accumulation_ms)
    for i in range(len(points)):
        mobility[i] = mobilities[_scan(points[i], shifts)]


@kernel
def first_steps(
    mz: np.ndarray, calibrations: np.ndarray, own: np.ndarray, expansion: np.ndarray, n_steps: int
) -> np.ndarray:
    """For each frame, the first digitizer step that reaches its m/z."""
    steps, pair, step = np.empty(len(mz), np.int64), np.empty(2), 0
    for i in range(len(mz)):
        if not i or (mz[i], own[i], expansion[i]) != (mz[i - 1], own[i - 1], expansion[i - 1]):
            low, high = 0, n_steps + 1
            while low < high:  # a bisection that starts at the last answer, which mostly holds
                pair[0], pair[1] = step - 1, step
                to_mz(pair, calibrations[own[i]], expansion[i])
                if pair[1] < mz[i]:
                    low = min(step + 1, high)
                elif pair[0] >= mz[i]:
                    high = max(step - 1, low)
                else:
                    low = high = step
                step = (low + high) // 2
        steps[i] = step
    return steps


@kernel
def _search(
    values: np.ndarray, starts: np.ndarray, stops: np.ndarray, wanted: np.ndarray, share: float
) -> tuple[np.ndarray, float]:
    """`searchsorted` in a few frames, and how far through them it found the places.

    Waiting for memory is most of the work, so the frames take turns and their waits overlap.
    Neighbours are alike, so each first tries the stretch round the `share` that the last had.
    """
    found, left = starts.copy(), stops - starts
    for i in range(len(found)):
        if left[i]:
            low = starts[i] + int(max(share - _REACH, 0) * (left[i] - 1))
            high = starts[i] + int(min(share + _REACH, 1) * (left[i] - 1))
            found[i] += (values[low] < wanted[i]) * (low - starts[i])
            left[i] = stops[i] - found[i] - (values[high] >= wanted[i]) * (stops[i] - high)
    while left.max() > 0:
        for i in range(len(found)):
            if left[i]:
                is_below = values[found[i] + left[i] // 2] < wanted[i]
                found[i] += is_below * (left[i] - left[i] // 2)
                left[i] //= 2
    return found, (found - starts).sum() / max((stops - starts).sum(), 1)


@kernel
def sum_points(
    points: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    ends: np.ndarray,
    shifts: Shifts,
    is_wanted: np.ndarray,
    own: np.ndarray,
    accumulation_ms: np.ndarray,
) -> np.ndarray:
    """Each frame's intensity between its two packed `ends`, in the scans that it wants."""
    sums, share = np.zeros(len(starts)), 0.5
    for first in range(0, len(starts), _TOGETHER):
        some = slice(first, first + _TOGETHER)
        found, share = _search(points, starts[some], stops[some], ends[0, some], share)
        for frame, start in enumerate(found, first):
            scans, end, total = is_wanted[own[frame]], ends[1, frame], 0.0
            for point in points[start : stops[frame]]:
                if point >= end:
                    break
                value = _intensity(point, shifts[1], accumulation_ms[frame])
                total += scans[_scan(point, shifts)] * value
            sums[frame] = total
    return sums


@kernel
def sum_peaks(
    mz: np.ndarray, intensity: np.ndarray, starts: np.ndarray, stops: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Each spectrum's intensity from the m/z `ends[0]` to below `ends[1]`."""
    sums, share = np.zeros(len(starts)), 0.5
    for first in range(0, len(starts), _TOGETHER):
        some = slice(first, first + _TOGETHER)
        found, share = _search(mz, starts[some], stops[some], ends[0, some], share)
        for frame, start in enumerate(found, first):
            for i in range(start, stops[frame]):
                if mz[i] >= ends[1, frame]:
                    break
                sums[frame] += intensity[i]
    return sums
