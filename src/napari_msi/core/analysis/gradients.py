"""Every ion along a gradient, for trajectories and distance profiles alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, stats

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.data.features.features import Features, best_ions

_CHUNK_VALUES = 1 << 23  # each chunk returns a row for each of its groups


@dataclass(frozen=True, eq=False)
class Gradient:
    """Mean intensities in bins along it."""

    along: np.ndarray  # the mean place of each bin's pixels
    pixels: np.ndarray  # of each bin
    means: np.ndarray  # bins × ions
    reach: np.ndarray  # to either side of those, for 95 %; NaN without replicates
    explained: np.ndarray  # the share of each ion's variance between pixels that the bins explain

    @classmethod
    def of(
        cls,
        features: Features,
        place: np.ndarray,
        bins: np.ndarray,
        units: np.ndarray,
        *,
        are_subjects: bool = False,
        progress: Progress = SILENT,
    ) -> Gradient:
        """A pixel's bin is -1 if it is left out. Subjects count alike, and other units by size."""
        is_used, sizes = bins >= 0, np.bincount(bins + 1)[1:]
        bins = np.append(np.cumsum(sizes > 0) - 1, -1)[bins]
        sizes, shape = sizes[sizes > 0], (np.count_nonzero(sizes), int(units.max()) + 1)
        group = np.where(is_used, bins * shape[1] + units, -1)
        counts = np.bincount(group + 1, minlength=1 + shape[0] * shape[1])[1:].reshape(shape)
        sums, squares = _sums(features.intensities, group, counts.size, progress)
        sums = sums.reshape(*shape, -1)
        plain, overall = sums.sum(axis=1) / sizes[:, None], sums.sum(axis=(0, 1)) / sizes.sum()
        between, total = sizes @ (plain - overall) ** 2, squares - sizes.sum() * overall**2
        chance = (total - between) * (len(sizes) - 1) / max(sizes.sum() - len(sizes), 1)
        varies = total > 1e-5 * squares  # or it is rounding
        explained = np.divide(between - chance, total, out=np.zeros(len(total)), where=varies)
        weights = 1.0 * (counts > 0 if are_subjects else counts)
        means, reach = _with_bands(sums / np.maximum(counts, 1)[..., None], weights)
        along = np.bincount(bins + 1, np.where(is_used, place, 0))[1:] / sizes
        return cls(along, sizes, means, reach, explained.clip(0, 1))

    def ranking(
        self, features: Features, top: int | None, fold_isotopes: bool, **more: np.ndarray
    ) -> pd.DataFrame:
        columns = {"explained": self.explained, "peak": self.along[self.means.argmax(axis=0)]}
        table = pd.DataFrame({"mz": features.mz} | columns | more)
        table = table.sort_values("explained", ascending=False, kind="stable").assign(all=0)
        return best_ions(features, table, "all", top, fold_isotopes).drop(columns="all")

    def heat(self, features: Features, top: int) -> tuple[np.ndarray, np.ndarray]:
        """The best ions in the order of their peaks, and their levels from 0 to 1."""
        mz = self.ranking(features, top, True)["mz"].to_numpy()
        levels = self.means[:, np.searchsorted(features.mz, mz)].T
        levels = levels - levels.min(axis=1, keepdims=True)
        levels /= levels.max(axis=1, keepdims=True).clip(1e-300)
        middle = levels @ np.arange(len(self.along)) / levels.sum(axis=1).clip(1e-300)
        order = np.lexsort((middle, levels.argmax(axis=1)))
        return mz[order], levels[order]


def _sums(
    table: np.ndarray, group: np.ndarray, n_groups: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's sums, and the squares of all, in one pass."""

    def work(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, values = group[rows], np.asarray(table[rows])
        if (is_used := own >= 0).mean() < 0.9:
            own, values = own[is_used], values[is_used]
        present, place = np.unique(own, return_inverse=True)
        members = np.ones(len(own), values.dtype), place, np.arange(len(own) + 1)
        sums = sparse.csc_array(members, (len(present), len(own))) @ values
        # Taking a few rows' squares off again is quicker than a copy without them.
        squares = [np.einsum("ij,ij->j", one, one) for one in (values, values[own < 0])]
        return present[present >= 0], sums[present >= 0], squares[0] - squares[1]

    sums, squares = np.zeros((n_groups, table.shape[1])), np.zeros(table.shape[1])
    chunks = row_chunks(len(table), table.shape[1], _CHUNK_VALUES)
    for present, own, own_squares in map_chunks(work, chunks, progress, "Averaging"):
        sums[present] += own
        squares += own_squares
    return sums, squares


def _with_bands(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted means of bins × units × ions, and their intervals by the jackknife."""
    shares, counts = weights / weights.sum(axis=1, keepdims=True), (weights > 0).sum(axis=1)
    means = np.einsum("bu,bui->bi", shares, values)
    pulls = (shares / (1 - shares).clip(1e-9))[..., None] * (values - means[:, None])
    errors = np.sqrt((pulls**2).sum(axis=1) * ((counts - 1) / counts)[:, None])
    freedom = np.where(counts > 1, (1 / (shares**2).sum(axis=1) - 1).clip(1), np.nan)
    return means, errors * stats.t.ppf(0.975, freedom)[:, None]
