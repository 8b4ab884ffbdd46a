"""A plain table in a report, such as that of `compare_areas`."""

from collections.abc import Iterator

import pandas as pd

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.presenting import Output
from napari_msi.core.data.features.features import Features

_OF_AREAS = {"mz", "auc", "fold_change", "mean", "mean_elsewhere"}
_MOST_ROWS, _IMAGES = 200, 6
_AREAS = (
    "Ions were ranked by the area under the ROC curve between the pixels of two areas. Pixels are "
    "no replicates, so this describes these areas, and is no test."
)


def _is_of_areas(table: pd.DataFrame) -> bool:
    return set(table) >= _OF_AREAS and "cluster" not in table


def sentences(table: pd.DataFrame) -> str:
    return _AREAS if _is_of_areas(table) else ""


def summary(table: pd.DataFrame) -> str:
    return sentences(table) or f"A table of {len(table):,} rows."


def outputs(table: pd.DataFrame, features: Features | None) -> Iterator[Output]:
    if not _is_of_areas(table):
        cut = f"The first {_MOST_ROWS} rows." if len(table) > _MOST_ROWS else "All rows."
        yield Output("", table, cut, table.head(_MOST_ROWS))
        return
    best = table.head(presenting.TOP)
    caption = (
        "The area's best markers. An AUC of 1 parts it from the other fully, and 0.5 not at all."
    )
    yield Output("", table, caption, best)
    if features is not None and len(own := best["mz"][best["mz"].isin(features.mz)]):
        yield presenting.ion_images(features, own.head(_IMAGES))
