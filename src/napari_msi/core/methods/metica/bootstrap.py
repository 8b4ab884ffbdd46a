"""The bootstrap stability of sources, as in MetICA (Liu et al., 2016)."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.metica.clusters import profiles
from napari_msi.core.methods.metica.runs import fastica

_REPLACED = 5 / 45  # the paper's share
_STAGE = "Bootstrapping"


def bootstrap_estimates(
    scores: np.ndarray,
    n_axes: int,
    n_tables: int,
    n_starts: int,
    with_skew: bool,
    rng: np.random.Generator,
    progress: Progress,
) -> np.ndarray:
    """Starts × tables × sources × columns of `scores`: the directions found in each table.

    `scores` has more principal components than `n_axes`, and each table picks its own from them.
    An axis that is no stronger than the next one then shows as unstable.
    """
    n_rows = len(scores)
    n_replaced = max(round(_REPLACED * n_rows), 1)

    def resample(own: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        order, table = own.permutation(n_rows), scores.copy()
        table[order[:n_replaced]] = scores[own.choice(order[n_replaced:], n_replaced)]
        table -= table.mean(axis=0)
        variance, axes = np.linalg.eigh(table.T @ table / n_rows)
        floor = 1e-12 * scores[:, 0].var()  # the replaced rows may have held a whole axis
        whitening = (axes / np.sqrt(np.maximum(variance, floor))).T[::-1][:n_axes]
        return whitening, (whitening @ table.T).astype(np.float32)

    drawn = list(map_chunks(resample, rng.spawn(n_tables), progress.part(0, 0.05), _STAGE))
    whitening, white = map(np.stack, zip(*drawn, strict=True))
    starts = np.repeat(rng.normal(size=(n_starts, n_axes, n_axes)), n_tables, axis=0)
    tables = np.tile(np.arange(n_tables), n_starts)
    found = fastica(
        white, starts, tables % 2 == 0, tables, progress.part(0.05, 1), _STAGE, with_skew
    )
    return found.reshape(n_starts, n_tables, n_axes, n_axes) @ whitening


def bootstrap_scores(
    centrotypes: np.ndarray,
    estimates: np.ndarray,
    scores: np.ndarray,
    by_rank: bool,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's H over the number of tables: its median and interquartile range over starts.

    `centrotypes` are `profiles` on the rows of `scores`.
    """

    def score(found: np.ndarray) -> np.ndarray:
        theirs = profiles(found.reshape(-1, found.shape[-1]), scores, by_rank)
        correlation = np.abs(theirs @ centrotypes.T).reshape(*found.shape[:2], -1)
        return np.minimum(correlation.max(axis=1), 1).mean(axis=0, dtype=np.float64)

    by_start = list(map_chunks(score, list(estimates), progress, _STAGE))
    low, median, high = np.quantile(by_start, [0.25, 0.5, 0.75], axis=0)
    return median, high - low
