"""Work on whole profiles: restoring their zeros, smoothing them and removing their baseline."""

import numpy as np
from scipy import ndimage

from napari_msi.core.base.block import Block, BlockArrays
from napari_msi.core.base.jit import kernel
from napari_msi.core.spectra.lattice import GAP
from napari_msi.core.spectra.peaks import Width
from napari_msi.core.spectra.sums import spectrum_at

SMOOTHING_WIDTHS = 0.2  # the filter's deviation: it broadens a peak by a tenth, and keeps its area
CELL_WIDTHS = 2  # the baseline is followed in cells of this many peak widths
_REACH_CELLS = 5  # to each side: beyond any cluster of peaks, and within the baseline's bends
_NOISE_CEILING = 3  # in the noise's usual heights above its bottom; higher cells hold peaks


def with_zeros(block: Block, step: Width, reach: int) -> Block:
    """Trimmed profiles with up to `reach` zeros put back on each side of every run of points."""
    if block.shared:
        row = Block(block.mz, np.arange(1.0, len(block.mz) + 1), np.array([0, len(block.mz)]))
        placed = with_zeros(row, step, reach)
        table = np.zeros((len(block), len(placed.mz)))
        table[:, placed.intensity > 0] = block.table
        return Block.on_axis(placed.mz, table)
    steps = step(block.mz)
    missing = np.diff(block.mz, append=np.inf) / steps
    ends = block.bounds[1:][np.diff(block.bounds) > 0]
    missing[ends - 1] = np.inf
    # The zeros after each point. After a spectrum's last, half of them go before its first.
    added = np.where(missing > GAP, np.minimum(np.rint(missing) - 1, 2 * reach), 0).astype(np.int64)
    bounds = np.concatenate([[0], np.cumsum(added + 1)])[block.bounds]
    mz, intensity = np.empty(bounds[-1]), np.zeros(bounds[-1])
    _spread(block.mz, block.intensity, block.bounds, steps, added, reach, mz, intensity)
    return Block(mz, intensity, bounds)


def smoothed(block: Block, points_per_width: float) -> Block:
    sigma = SMOOTHING_WIDTHS * points_per_width
    if block.shared:
        return Block.on_axis(block.mz, ndimage.gaussian_filter1d(block.table, sigma))
    return Block.of([(mz, ndimage.gaussian_filter1d(v, sigma) if len(v) else v) for mz, v in block])


def without_baseline(block: Block, cell_edges: np.ndarray) -> Block:
    """The baseline is a morphological opening, lifted from the noise's bottom to its middle."""
    intensity = np.empty(len(block.intensity))
    _subtract_baselines(block.arrays, cell_edges, intensity)
    return Block(block.mz, intensity, block.bounds, block.shared)


@kernel
def _spread(
    mz: np.ndarray,
    intensity: np.ndarray,
    bounds: np.ndarray,
    steps: np.ndarray,
    added: np.ndarray,
    reach: int,
    out_mz: np.ndarray,
    out_intensity: np.ndarray,
) -> None:
    at = 0
    for row in range(len(bounds) - 1):
        first, last = bounds[row], bounds[row + 1] - 1
        for i in range(first, last + 1):
            for k in range(reach if i == first else added[i - 1] // 2, 0, -1):
                out_mz[at] = mz[i] - k * steps[i]
                at += 1
            out_mz[at], out_intensity[at] = mz[i], intensity[i]
            at += 1
            for k in range(1, added[i] - added[i] // 2 + 1):
                out_mz[at] = mz[i] + k * steps[i]
                at += 1


@kernel
def _subtract_baselines(block: BlockArrays, edges: np.ndarray, all_out: np.ndarray) -> None:
    bounds = block[3]
    for row in range(len(bounds) - 1):
        mz, intensity = spectrum_at(block, row)
        out, n = all_out[bounds[row] : bounds[row + 1]], len(intensity)
        means, middles, n_cells, start, edge = np.empty(n), np.empty(n), 0, 0, 0
        while start < n:
            while edge < len(edges) and edges[edge] <= mz[start]:
                edge += 1
            stop, total = start, 0.0
            while stop < n and (edge == len(edges) or mz[stop] < edges[edge]):
                total += intensity[stop]
                stop += 1
            means[n_cells], middles[n_cells] = total / (stop - start), (start + stop - 1) / 2
            n_cells, start = n_cells + 1, stop
        if n_cells:
            floor, i = _floor(means[:n_cells]), 0
            for cell in range(n_cells):
                last = max(cell - 1, 0)
                slope = (floor[cell] - floor[last]) / max(middles[cell] - middles[last], 1.0)
                while i < n and (i <= middles[cell] or cell == n_cells - 1):
                    out[i] = intensity[i] - floor[cell] - slope * (i - middles[cell])
                    i += 1


@kernel
def _floor(means: np.ndarray) -> np.ndarray:
    # On a slope an opening climbs into the peaks, so a second one works on what the first left.
    opened = _opened(means)
    _continue_slope(opened, means)
    floor = _rolling_mean(opened, _REACH_CELLS)
    floor += _rolling_mean(_opened(means - floor), _REACH_CELLS)
    above = means - floor
    # Noise lies about twice its lower quartile above its bottom, even if peaks fill most cells.
    sample = np.sort(above[:: len(above) // 256 + 1])
    is_noise = 1.0 * (above <= _NOISE_CEILING * 2 * max(sample[len(sample) // 4], 0.0))
    lift = _rolling_mean(above * is_noise, 2 * _REACH_CELLS)
    return floor + lift / np.maximum(_rolling_mean(is_noise, 2 * _REACH_CELLS), 1e-9)


@kernel
def _opened(values: np.ndarray) -> np.ndarray:
    """A morphological opening, which removes peaks narrower than the window."""
    return -_rolling_least(-_rolling_least(values))


@kernel
def _continue_slope(opened: np.ndarray, values: np.ndarray) -> None:
    """An opening levels off at a spectrum's start, which is where baselines are steepest."""
    if len(values) > 2 * _REACH_CELLS:
        rise = (opened[_REACH_CELLS] - opened[2 * _REACH_CELLS]) / _REACH_CELLS
        for i in range(_REACH_CELLS):
            line = opened[_REACH_CELLS] + rise * (_REACH_CELLS - i)
            opened[i] = max(opened[i], min(values[i], line))


@kernel
def _rolling_least(values: np.ndarray) -> np.ndarray:
    out = values.copy()
    for shift in range(1, _REACH_CELLS + 1):
        before, after = values[:-shift], values[shift:]
        early, late = out[:-shift], out[shift:]
        for i in range(len(before)):
            early[i] = min(early[i], after[i])
        for i in range(len(before)):
            late[i] = min(late[i], before[i])
    return out


@kernel
def _rolling_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """The window narrows towards the ends, so that it stays centred and keeps a slope."""
    running, out = np.zeros(len(values) + 1), np.empty(len(values))
    for i in range(len(values)):
        running[i + 1] = running[i] + values[i]
    for i in range(len(values)):
        half = min(reach, i, len(values) - 1 - i)
        out[i] = (running[i + half + 1] - running[i - half]) / (2 * half + 1)
    return out
