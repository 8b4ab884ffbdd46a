"""Whether a source's map shows anything but noise."""

from __future__ import annotations

import numpy as np

from napari_msi.core.analysis.noise import partners_of
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, layout_of, name_of
from napari_msi.core.methods.metica.noise import standardised
from napari_msi.core.methods.mnf.axes import VISIBLE, limits_of, pairs_of

_SHUFFLES_PER_SOURCE = 40  # chance then favours some source in 1 section of 40
_SURE_PAIRS = 20_000  # with more, no shuffle comes near a coherence that can be seen
_CELLS_APART = 3.0  # deviations of the other pixels, for cells to be seen on a map
_STAGE = "Testing spatial coherence"


def judge_maps(
    weights: np.ndarray, features: Features, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Each map's Moran's I over edge neighbours, and whether it is both large and significant.

    A few extreme pixels are cut off first, since they would decide it alone. Chance is judged by
    shuffles, because the usual normal approximation fails for the heavy tails that ICA seeks.
    """
    n_sources, (first, second) = weights.shape[1], pairs_of(partners_of(layout_of(features)))
    if not len(first):
        warn(
            f"No two pixels of {name_of(features)} touch, so no map can be shown to be above "
            "noise. The model's own above_noise_ does not depend on positions."
        )
        progress(1, _STAGE)
        return np.full(n_sources, np.nan), np.zeros(n_sources, bool)

    def moran(maps: np.ndarray) -> np.ndarray:
        ours, theirs = maps.take(first, axis=0), maps.take(second, axis=0)
        squares = np.einsum("ij,ij->j", ours, ours) + np.einsum("ij,ij->j", theirs, theirs)
        return 2 * np.einsum("ij,ij->j", ours, theirs) / np.maximum(squares, 1e-30)

    maps = standardised(weights.clip(*limits_of(weights.T, first, second)))
    observed, rng = moran(maps), np.random.default_rng(defaults.SEED)
    is_coherent = observed > VISIBLE
    n_shuffles = _SHUFFLES_PER_SOURCE * n_sources if len(first) < _SURE_PAIRS else 0
    for done in range(n_shuffles):
        progress(done / n_shuffles, _STAGE)
        is_coherent &= observed > moran(maps.take(rng.permutation(len(maps)), axis=0)) + 1e-9
    progress(1, _STAGE)
    return observed, is_coherent


def marks_cells(weights: np.ndarray, cells: list[np.ndarray]) -> np.ndarray:
    """Whether each map is the one on which some kind of scattered cell stands out most."""
    marks = np.zeros(weights.shape[1], bool)
    for rows in cells:
        others = np.delete(weights, rows, axis=0)
        apart = np.abs(np.median(weights[rows], axis=0) - others.mean(axis=0))
        apart /= np.maximum(others.std(axis=0), 1e-30)
        marks[apart.argmax()] |= apart.max() > _CELLS_APART
    return marks
