"""How many peaks each spectrum has, without picking them."""

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.jit import kernel

_SAMPLED_STEPS = 200
_LEAST_RISE = 10  # times the usual step between points
_SURE_RISE = 0.05  # of the tallest point, which is a peak however rough the profile is


def count_peaks(block: Block, is_profile: bool) -> np.ndarray:
    """In a profile, a peak rises from the last valley by many times the usual step."""
    counts = np.zeros(len(block), np.int32)
    if not len(block.intensity):
        return counts
    usual = _usual_steps(block) if is_profile else np.zeros(len(block))
    _count(block.intensity, block.bounds, is_profile, usual, counts)
    return counts


def _usual_steps(block: Block) -> np.ndarray:
    """The median of evenly spread steps. numba would take seconds to compile a median."""
    lengths = np.diff(block.bounds)[:, None]
    places = np.arange(min(_SAMPLED_STEPS, lengths.max())) * (lengths // _SAMPLED_STEPS + 1)
    is_inside, first = places < lengths - 1, block.bounds[:-1, None] + places
    here, there = (block.intensity.take(at, mode="clip") for at in (first, first + 1))
    steps = np.sort(np.where(is_inside, np.abs(there - here), np.inf), axis=1)
    rows, n_steps = np.arange(len(block)), is_inside.sum(axis=1)
    return (steps[rows, (n_steps - 1) // 2] + steps[rows, n_steps // 2]) / 2


@kernel
def _count(
    intensity: np.ndarray, bounds: np.ndarray, is_profile: bool, usual: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        values, count = intensity[bounds[row] : bounds[row + 1]], 0
        if not is_profile or len(values) < 2:
            for value in values:
                count += value > 0
        else:
            tallest = turn = values[0]
            for value in values:
                tallest = value if value > tallest else tallest
            needed, is_up = min(_LEAST_RISE * usual[row], _SURE_RISE * tallest), False
            for value in values:
                if (value < turn - needed) if is_up else (value > turn + needed):
                    is_up, turn = not is_up, value
                    count += is_up
                turn = max(turn, value) if is_up else min(turn, value)
        out[row] = count
