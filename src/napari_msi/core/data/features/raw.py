"""Features as they were before normalising, or before correcting batches."""

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.spectra.norms import norms


class RawRows:
    """Rows with their normalisation undone, computed when they are read."""

    def __init__(self, table: np.ndarray, scales: np.ndarray | None, rows: slice = slice(None)):
        self._table = table[rows]
        self._scales = None if scales is None else scales[rows]
        self.shape = self._table.shape

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        table = np.asarray(self._table[rows])
        if self._scales is None:
            return table
        return table / np.where((scales := self._scales[rows, None]) > 0, scales, 1)


def norm_keeping_scales(
    rows: np.ndarray, factors: np.ndarray, method: str | float | None
) -> np.ndarray:
    """What gives each row its norm back, after its ions were multiplied by the factors."""
    if not isinstance(method, str):
        return np.ones(len(rows))
    old, new = (norms(Block.on_axis(factors, one), method) for one in (rows, rows * factors))
    return np.divide(old, new, out=np.ones(len(new)), where=new > 0)
