"""The ions that set groups of pixels apart. Pixels are no replicates, so there are no p-values."""

from __future__ import annotations

import numpy as np
import pandas as pd

from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.groups import group_means
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.features.features import Features, best_ions, name_of, pixels_in
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.methods.auc import group_auc

_RANKED_VALUES = 20_000_000
_LEAST_PER_GROUP = 200


def compare_areas(
    features: Features,
    area: Labels,
    other: Labels | None = None,
    *,
    progress: ProgressCallback | None = None,
) -> pd.DataFrame:
    """Rank the ions of an area against the rest, or against another area.

    Parameters
    ----------
    features
        From `extract_features`.
    area
        Any pixel labels, such as a boolean image of the section's shape. All labelled pixels count.
    other
        Another area. Pixels that lie in both count for the first.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    pandas.DataFrame
        Every ion, the best marker first: mz, auc, fold_change, mean, mean_elsewhere and isotope_of,
        as in `Regions.markers`.

    See Also
    --------
    Regions.markers

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> bright = made.section.tic_image() > features.intensities.sum(axis=1).mean()
    >>> len(msi.compare_areas(features, bright))
    20
    """
    require_features(features, "compare_areas")
    inside = pixels_in(features, area)
    outside = ~inside if other is None else pixels_in(features, other) & ~inside
    if not inside.any() or not outside.any():
        raise InputError(
            f"One side of the comparison has no analysed pixel of {name_of(features)}. "
            "Choose other areas."
        )
    table = marker_table(features, inside + 2 * outside, Progress(progress))
    ranked = best_ions(features, table[table["cluster"] == 1], "cluster", None, False)
    return ranked.drop(columns="cluster")


def marker_table(features: Features, labels: np.ndarray, progress: Progress) -> pd.DataFrame:
    """Every ion for every label from 1, against all other labelled pixels, best first.

    Means use every pixel. In large tables the AUC uses evenly spread pixels of each group.
    """
    table, n_groups = features.intensities, int(labels.max())
    sizes = np.bincount(labels, minlength=n_groups + 1)[1:]
    progress(0, "Ranking ions")
    means = group_means(table, labels - 1, n_groups)
    totals = means * sizes[:, None]
    rest = (totals.sum(axis=0) - totals) / np.maximum(sizes.sum() - sizes, 1)[:, None]
    rest = np.where(np.abs(rest) > 1e-12 * np.abs(means), rest, 0)  # rounding is not signal

    budget = _RANKED_VALUES // table.shape[1]
    per_group = len(labels) if sizes.sum() <= budget else max(budget // n_groups, _LEAST_PER_GROUP)
    members = [np.flatnonzero(labels == label) for label in range(1, n_groups + 1)]
    members = [rows[spread_sample(len(rows), per_group)] for rows in members]
    weight = sizes / np.maximum([len(rows) for rows in members], 1)
    rows = np.sort(np.concatenate(members))
    sample, group = np.asarray(table[rows]), labels[rows].astype(np.int64) - 1
    blocks = map_chunks(
        lambda columns: group_auc(sample[:, columns], group, weight),
        row_chunks(table.shape[1], len(rows)),
        progress.part(0.3, 1),
        "Ranking ions",
    )
    auc = np.hstack(list(blocks))

    with np.errstate(divide="ignore", invalid="ignore"):
        fold_change = np.where(means == rest, 1, means / rest)
    markers = ion_table(
        features, "cluster", auc=auc, fold_change=fold_change, mean=means, mean_elsewhere=rest
    )
    order = np.lexsort((-fold_change.ravel(), -auc.ravel().round(9), markers["cluster"]))
    return markers.iloc[order]


def ion_table(features: Features, group: str, **values: np.ndarray) -> pd.DataFrame:
    """A row for each group, from 1, and each ion. The values are groups × ions."""
    number, column = np.indices(next(iter(values.values())).shape).reshape(2, -1)
    flat = {name: matrix.ravel() for name, matrix in values.items()}
    return pd.DataFrame({group: number + 1, "mz": features.mz[column], **flat})
