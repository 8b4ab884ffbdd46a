"""Sums over groups of a large table's rows."""

import numpy as np

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.jit import kernel
from napari_msi.core.base.parallel import map_chunks


def group_means(
    table: np.ndarray, group: np.ndarray, n_groups: int, factors: np.ndarray | None = None
) -> np.ndarray:
    """Groups × columns, read in chunks. Rows of a negative group are left out.

    Each row is first multiplied by its factor, if there are any.
    """

    def sum_rows(rows: slice) -> np.ndarray:
        block, sums = table[rows], np.zeros((n_groups, table.shape[1]))
        block = np.ascontiguousarray(block, np.result_type(block, np.float32))
        own = np.ones(len(block)) if factors is None else factors[rows].astype(float)
        _add_rows(block, group[rows].astype(np.intp), own, sums)
        return sums

    sums = sum(map_chunks(sum_rows, row_chunks(*table.shape)), np.zeros((n_groups, table.shape[1])))
    return sums / np.maximum(np.bincount(group[group >= 0], minlength=n_groups), 1)[:, None]


@kernel
def _add_rows(block: np.ndarray, group: np.ndarray, factors: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(block)):
        if 0 <= group[row] < len(sums):
            own, factor = sums[group[row]], factors[row]
            for column in range(len(own)):
                own[column] += factor * block[row, column]
