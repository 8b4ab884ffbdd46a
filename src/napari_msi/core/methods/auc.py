"""The area under the ROC curve of every column, for each group against the rest."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.jit import kernel

_GROUP_BITS = 0xFFFFFFFF


def group_auc(table: np.ndarray, group: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Groups × columns. Each row of group `g` stands for `weight[g]` rows; ties count half."""
    # Sorting is three times as quick as `argsort`, so one integer holds a value and its group.
    bits = np.ascontiguousarray(table.T, np.float32).view(np.int32)
    keys = np.where(bits < 0, -(bits & 0x7FFFFFFF), bits).astype(np.int64)
    keys <<= 32
    keys |= group
    keys.sort(axis=1)
    _count_wins(keys, weight, wins := np.zeros((len(weight), len(keys))))
    size = weight * np.bincount(group, minlength=len(weight))
    pairs = (size * (size.sum() - size))[:, None]
    # Rows of one group beat each other in half of their pairs.
    excess = wins - 0.5 * size[:, None] ** 2
    return np.divide(excess, pairs, out=np.full(wins.shape, 0.5), where=pairs > 0).clip(0, 1)


@kernel
def _count_wins(keys: np.ndarray, weight: np.ndarray, wins: np.ndarray) -> None:
    for column in range(len(keys)):
        own, start, below = keys[column], 0, 0.0
        while start < len(own):
            stop, tied = start, 0.0
            while stop < len(own) and own[stop] >> 32 == own[start] >> 32:
                tied += weight[own[stop] & _GROUP_BITS]
                stop += 1
            for i in range(start, stop):
                group = own[i] & _GROUP_BITS
                wins[group, column] += weight[group] * (below + tied / 2)
            start, below = stop, below + tied
