"""Sums over groups of a large table's rows."""

import numpy as np
from scipy import sparse

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks


def group_means(
    table: np.ndarray, group: np.ndarray, n_groups: int, factors: np.ndarray | None = None
) -> np.ndarray:
    """Groups × columns, read in chunks. Rows of a negative group are left out.

    Each row is first multiplied by its factor, if there are any.
    """

    def sum_rows(rows: slice) -> np.ndarray:
        kept = np.flatnonzero(group[rows] >= 0)
        shape = (n_groups, rows.stop - rows.start)
        own = np.ones(len(kept)) if factors is None else factors[rows][kept].astype(float)
        members = sparse.csr_array((own, (group[rows][kept], kept)), shape)
        return members @ np.asarray(table[rows], np.float64)

    sums = sum(map_chunks(sum_rows, row_chunks(*table.shape)), np.zeros((n_groups, table.shape[1])))
    return sums / np.maximum(np.bincount(group[group >= 0], minlength=n_groups), 1)[:, None]
