"""The area under the ROC curve of every column, for each group against the rest."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.jit import kernel


def group_auc(table: np.ndarray, group: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Groups × columns. Each row of group `g` stands for `weight[g]` rows; ties count half."""
    columns = np.ascontiguousarray(table.T)
    wins = np.zeros((len(weight), len(columns)))
    _count_wins(columns, np.argsort(columns, axis=1), group, weight, wins)
    size = weight * np.bincount(group, minlength=len(weight))
    pairs = (size * (size.sum() - size))[:, None]
    # Rows of one group beat each other in half of their pairs.
    excess = wins - 0.5 * size[:, None] ** 2
    return np.divide(excess, pairs, out=np.full(wins.shape, 0.5), where=pairs > 0).clip(0, 1)


@kernel
def _count_wins(
    columns: np.ndarray, order: np.ndarray, group: np.ndarray, weight: np.ndarray, wins: np.ndarray
) -> None:
    for column in range(len(columns)):
        values, rows = columns[column], order[column]
        start, below = 0, 0.0
        while start < len(rows):
            stop, tied = start, 0.0
            while stop < len(rows) and (stop == start or values[rows[stop]] == values[rows[start]]):
                tied += weight[group[rows[stop]]]
                stop += 1
            for i in range(start, stop):
                wins[group[rows[i]], column] += weight[group[rows[i]]] * (below + tied / 2)
            start, below = stop, below + tied
