"""The principal components in which ICA searches, for either direction of independence."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_msi.core.base.chunks import budget_sample, spread_sample
from napari_msi.core.base.errors import InputError, require_count, warn
from napari_msi.core.base.parallel import checkpoint, run_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.mnf.signal import Signal
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import encoder
from napari_msi.core.methods.rows import LazyRows, Rows, map_rows

_USUAL_SHARE = 0.9  # the paper's
_MOST_FOR_A_SHARE = 30
_MOST_BY_EVIDENCE = 10  # the search slows as the square, and runs agree less on more
SPARE_AXES = 10  # for the bootstrap to choose among
_SAMPLE_VALUES = 20_000_000
_STAGE = "Finding principal components"


@dataclass(frozen=True)
class Reduction:
    """The table divided by `scale`, as observations × components. ICA uses the first `n_axes`."""

    scores: np.ndarray
    pca: PCA
    scale: float
    n_axes: int
    searched: np.ndarray | None = None  # the rows to search in, if not all may be


def require_count_or_share(n_components: float | None) -> None:
    if isinstance(n_components, numbers.Integral):
        require_count("n_components", n_components)
    elif n_components is not None and not (
        isinstance(n_components, numbers.Real) and 0 < float(n_components) < 1
    ):
        raise InputError(
            f"n_components is {n_components!r}. Give a whole number, or a share of the variance "
            "between 0 and 1."
        )


def reduce_to_signal(
    X: Rows, signal: Signal, n_components: float | None, progress: Progress
) -> Reduction:
    """Project on the MNF axes. A share refers to the signal; None keeps all axes above noise."""
    if n_components is None:
        wanted = min(signal.n_axes, _MOST_BY_EVIDENCE)
    elif n_components < 1:
        strength = np.cumsum(signal.strength[: signal.n_axes].clip(0))
        wanted = int(np.searchsorted(strength, n_components * strength[-1])) + 1
        wanted = min(wanted, _MOST_FOR_A_SHARE)
    else:
        wanted = _at_most(int(n_components), len(signal.strength))
    axes = signal.uncorrelated(wanted + SPARE_AXES)
    scores = map_rows(encoder(axes), X, None, progress, "Projecting").astype(np.float64)
    return Reduction(scores, axes, 1.0, wanted, signal.rows)


def reduce_table(
    X: Rows, n_components: float | None, transposed: bool, progress: Progress
) -> Reduction:
    n_components = _USUAL_SHARE if n_components is None else n_components
    n_observations = X.shape[1] if transposed else len(X)
    if n_observations < 2:
        raise InputError(
            f"There are {len(X)} sample(s) and {X.shape[1]} feature(s). Independent "
            f"{'features' if transposed else 'samples'} need at least two of them."
        )
    probe = X[spread_sample(len(X), 256)]
    scale = float(np.abs(probe).max()) or 1.0  # keeps squares within float32, whatever the unit
    table: Rows = LazyRows(X, lambda block: block / scale)
    if transposed:
        rows = budget_sample(X.shape, _SAMPLE_VALUES, 200)
        table = map_rows(lambda block: block, table, rows, progress.part(0, 0.2), _STAGE).T
    is_share = n_components < 1
    wanted = _MOST_FOR_A_SHARE if is_share else int(n_components)
    pca = PCA(min(wanted + SPARE_AXES, *table.shape))
    run_chunks(partial(pca.fit, progress=checkpoint), [table], progress.part(0.2, 0.7), _STAGE)
    scores = map_rows(encoder(pca), table, None, progress.part(0.7, 1), _STAGE).astype(np.float64)
    scores -= scores.mean(axis=0)
    deviation = scores.std(axis=0)
    rounding = 8 * np.finfo(pca.mean_.dtype).eps * np.linalg.norm(pca.mean_)
    rank = int(np.cumprod(deviation > max(1e-5 * deviation[0], rounding)).sum())
    if rank == 0:
        same = "Every spectrum is flat" if transposed else "Every sample has the same spectrum"
        raise InputError(f"{same}, so there are no sources to find. Check the input.")
    if is_share:
        shares = np.cumsum(pca.explained_variance_ratio_[:rank])
        needed = min(int(np.searchsorted(shares, n_components)) + 1, rank)
        if needed > wanted:
            warn(
                f"{n_components:.0%} of the variance needs more than {wanted} components, so the "
                f"first {wanted} are used, with {shares[wanted - 1]:.0%}. Give a count for more."
            )
        wanted = min(needed, wanted)
    return Reduction(scores[:, :rank], pca, scale, _at_most(wanted, rank))


def _at_most(wanted: int, rank: int) -> int:
    if rank < wanted:
        warn(
            f"The data vary in only {rank} direction(s), so {rank} component(s) are used, not "
            f"{wanted}. Ask for {rank} or fewer."
        )
    return min(wanted, rank)
