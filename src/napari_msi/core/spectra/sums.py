"""From spectra to numbers on a common axis: window sums, interpolation and binning."""

import numpy as np

from napari_msi.core.base.block import Block, BlockArrays
from napari_msi.core.base.jit import kernel


def sum_windows(block: Block, low: np.ndarray, high: np.ndarray, out: np.ndarray) -> None:
    """Fill spectra × windows with the intensity from `low` to `high`, both included."""
    if block.shared:
        starts, stops = np.searchsorted(block.mz, low), np.searchsorted(block.mz, high, "right")
        _sum_columns(block.table, starts, stops, out)
    else:
        _sum_windows(block.arrays, low, high, out)


def return_strays(
    block: Block, mz: np.ndarray, low: np.ndarray, high: np.ndarray, out: np.ndarray
) -> None:
    """Mend the sums of centroids in windows that touch, round the ions at `mz`.

    An ion gives one centroid. So where one window has none and the next has two, one of them close
    to their border, that one has strayed. Left there, it would make its pixel look like no other.
    """
    pairs = np.flatnonzero(np.abs(low[1:] - high[:-1]) < 1e-9 * mz[1:])
    if len(pairs) and not block.shared:
        _return_strays(block.arrays, pairs, mz, low, high, out)


def sum_boxes(
    block: Block, low: np.ndarray, high: np.ndarray, mobility: np.ndarray, out: np.ndarray
) -> None:
    """As `sum_windows`, of the points in each window's range of `mobility` (windows × 2)."""
    assert block.mobility is not None
    _sum_boxes(block.arrays, block.mobility, low, high, mobility, out)


def highest_in_windows(block: Block, low: np.ndarray, high: np.ndarray, out: np.ndarray) -> None:
    """Fill spectra × windows with the highest point in each, or zero. Windows do not overlap."""
    for row, (mz, values) in enumerate(block):
        starts, stops = np.searchsorted(mz, low), np.searchsorted(mz, high, "right")
        highest = np.maximum.reduceat(np.append(values, 0), np.ravel([starts, stops], "F"))[::2]
        out[row] = np.where(starts < stops, highest, 0).clip(0)


def interpolate(block: Block, axis: np.ndarray, out: np.ndarray) -> None:
    """Fill spectra × axis by linear interpolation, with zero beyond a spectrum's ends."""
    if block.shared and np.array_equal(block.mz, axis):
        out[:] = block.table
    else:
        out[:] = 0
        _interpolate(block.arrays, axis, out)


def add_interpolated(block: Block, axis: np.ndarray, total: np.ndarray) -> None:
    """Add the spectra to `total`, at a cost that follows their points, not the axis's."""
    if block.shared and np.array_equal(block.mz, axis):
        total += block.table.sum(axis=0)
    else:
        _interpolate(block.arrays, axis, total[None])


def average_windows(block: Block, low: np.ndarray, high: np.ndarray, out: np.ndarray) -> None:
    """Fill spectra × windows with the profiles' mean height, so that each peak keeps its area."""
    _average_windows(block.arrays, low, high, out)


def bin_edges(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Windows that share out the m/z scale between an axis's points, each value to one bin."""
    middles = (axis[1:] + axis[:-1]) / 2
    edges = np.concatenate([[2 * axis[0] - middles[0]], middles, [2 * axis[-1] - middles[-1]]])
    return edges[:-1], np.nextafter(edges[1:], 0)


@kernel
def spectrum_at(block: BlockArrays, row: int) -> tuple[np.ndarray, np.ndarray]:
    """One spectrum's m/z values and intensities, inside a compiled loop."""
    mz, mz_starts, intensity, bounds = block
    start, stop = bounds[row], bounds[row + 1]
    return mz[mz_starts[row] : mz_starts[row] + stop - start], intensity[start:stop]


@kernel
def _sum_columns(table: np.ndarray, starts: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(table)):
        for window in range(len(starts)):
            total = 0.0
            for i in range(starts[window], stops[window]):
                total += table[row, i]
            out[row, window] = total


@kernel
def _sum_windows(block: BlockArrays, low: np.ndarray, high: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(block[1])):
        mz, intensity = spectrum_at(block, row)
        first, stop = 0, len(mz)
        for window in range(len(low)):
            while first < stop and mz[first] < low[window]:
                first += 1
            total, i = 0.0, first  # windows may overlap, so `first` stays where it is
            while i < stop and mz[i] <= high[window]:
                total += intensity[i]
                i += 1
            out[row, window] = total


@kernel
def _return_strays(
    block: BlockArrays,
    pairs: np.ndarray,
    centres: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(block[1])):
        mz, intensity = spectrum_at(block, row)
        above = 0
        for left in pairs:
            while above < len(mz) and mz[above] <= high[left]:
                above += 1
            if out[row, left] == 0:
                empty, full, stray, own = left, left + 1, above, above + 1
            else:
                empty, full, stray, own = left + 1, left, above - 1, above - 2
            if out[row, empty] == 0 and 0 <= own < len(mz) and low[full] <= mz[own] <= high[full]:
                off = abs(mz[stray] - centres[full])
                if off > abs(mz[stray] - high[left]) and off > abs(mz[own] - centres[full]):
                    out[row, empty] = intensity[stray]
                    out[row, full] = max(out[row, full] - intensity[stray], intensity[own])


@kernel
def _sum_boxes(
    block: BlockArrays,
    mobility: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    ranges: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(block[1])):
        mz, intensity = spectrum_at(block, row)
        own, i = mobility[block[3][row] :], 0
        for box in range(len(low)):
            while i > 0 and mz[i - 1] >= low[box]:  # boxes overlap in m/z
                i -= 1
            total = 0.0
            while i < len(mz) and mz[i] <= high[box]:
                if mz[i] >= low[box] and ranges[box, 0] <= own[i] <= ranges[box, 1]:
                    total += intensity[i]
                i += 1
            out[row, box] = total


@kernel
def _interpolate(block: BlockArrays, axis: np.ndarray, out: np.ndarray) -> None:
    """Add each spectrum to its row of `out`, or all of them to its only row."""
    for row in range(len(block[1])):
        mz, intensity = spectrum_at(block, row)
        n = len(mz)
        if n < 2:
            continue
        target = out[min(row, len(out) - 1)]
        # Rounding must not cost the axis its first or last point.
        slack = 1e-7 * mz[n - 1]
        i, j = 0, np.searchsorted(axis, mz[0] - slack)
        while j < len(axis) and axis[j] <= mz[n - 1] + slack:
            while i < n - 2 and mz[i + 1] <= axis[j]:
                i += 1
            step = mz[i + 1] - mz[i]
            if intensity[i] == 0 and intensity[i + 1] == 0:
                if j + 2 < len(axis) and axis[j + 2] < mz[i + 1]:  # a long gap
                    j = np.searchsorted(axis, mz[i + 1]) - 1
            elif step > 0:
                share = min(max((axis[j] - mz[i]) / step, 0.0), 1.0)
                target[j] += intensity[i] + share * (intensity[i + 1] - intensity[i])
            j += 1


@kernel
def _average_windows(
    block: BlockArrays, low: np.ndarray, high: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(block[1])):
        mz, intensity = spectrum_at(block, row)
        n, first = len(mz), 0
        for window in range(len(low)):
            while first < n - 1 and mz[first + 1] <= low[window]:
                first += 1
            area, i = 0.0, first
            while i < n - 1 and mz[i] < high[window]:
                start, stop = max(mz[i], low[window]), min(mz[i + 1], high[window])
                if stop > start:
                    share = ((start + stop) / 2 - mz[i]) / (mz[i + 1] - mz[i])
                    height = intensity[i] + share * (intensity[i + 1] - intensity[i])
                    area += (stop - start) * height
                i += 1
            out[row, window] = area / (high[window] - low[window])
