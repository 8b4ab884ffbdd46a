"""Telling an aligned peak table without its zeros from centroids whose m/z values merely recur."""

import numpy as np
from scipy import sparse

from napari_msi.core.spectra.lattice import GAP
from napari_msi.core.spectra.peaks import Width
from napari_msi.core.spectra.scatter import PooledCentroids

_NEAR = 100e-6  # relative; values this close, or one step apart, could be one ion
_LEAST_MEETINGS = 3  # two values that chance would join less often prove nothing by keeping apart
_UNRELATED = 7  # places apart in the list of values


def mostly_recur(counts: np.ndarray) -> bool:
    """Noise peaks and scatter give values that occur once. A table has few of them."""
    return bool(len(counts) and np.mean(counts == 1) < 0.5)


def are_columns(pool: PooledCentroids, step: Width | None) -> bool:
    """Whether each m/z value is an ion of its own."""
    is_new = np.diff(pool.mz, prepend=0) > 0
    mz, column = pool.mz[is_new], np.cumsum(is_new) - 1
    count = np.bincount(column)
    if not mostly_recur(count):
        return False
    seen = sparse.csc_array((np.ones(len(column)), (pool.spectrum, column)))
    is_adjacent = np.diff(mz) < (GAP * step(mz[1:]) if step else 0)
    # Ion mobility repeats a value in one spectrum. Noise and scatter fill step after step.
    if seen.max() > 1 or is_adjacent.sum() > len(mz) / 3:
        return False

    def meetings(first: np.ndarray, apart: int) -> tuple[np.ndarray, np.ndarray]:
        together = seen[:, first].multiply(seen[:, first + apart]).sum(axis=0)
        return together, count[first] * count[first + apart] / pool.n_spectra

    def share_avoiding(together: np.ndarray, by_chance: np.ndarray) -> float:
        is_telling = by_chance > _LEAST_MEETINGS
        return float((together < by_chance / 2)[is_telling].sum() / max(is_telling.sum(), 1))

    # The m/z values of one ion exclude each other. So do ions of different regions, near or not.
    near = meetings(np.flatnonzero(is_adjacent | (np.diff(mz) < _NEAR * mz[1:])), 1)
    unrelated = meetings(np.arange(len(mz) - _UNRELATED), _UNRELATED)
    do_meet = near[0].sum() >= near[1].sum() / 2
    return bool(do_meet and share_avoiding(*near) <= 2 * share_avoiding(*unrelated))
