"""A plain table in a report, such as that of `compare_areas`."""

from collections.abc import Iterator

import pandas as pd

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.presenting import Output
from napari_msi.core.data.features.features import Features
from napari_msi.core.plotting.sets import dot_figure, is_of_sets

_OF_AREAS = {"mz", "auc", "fold_change", "mean", "mean_elsewhere"}
_MOST_ROWS, _IMAGES = 200, 6
_AREAS = (
    "Ions were ranked by the area under the ROC curve between the pixels of two areas. Pixels are "
    "no replicates, so this describes these areas, and is no test."
)
_SETS = (
    "Each set of molecules was compared with all other measured ions by Wilcoxon's rank-sum test, "
    "with Benjamini and Hochberg's correction. A molecule counted once, by its strongest ion."
)


def _is_of_areas(table: pd.DataFrame) -> bool:
    return set(table) >= _OF_AREAS and "cluster" not in table


def sentences(table: pd.DataFrame) -> str:
    return _SETS if is_of_sets(table) else _AREAS if _is_of_areas(table) else ""


def summary(table: pd.DataFrame) -> str:
    return sentences(table) or f"A table of {len(table):,} rows."


def outputs(table: pd.DataFrame, features: Features | None) -> Iterator[Output]:
    if is_of_sets(table) and len(table):
        caption = "An enrichment of 1 means that the whole set is at the top of the ranking."
        yield Output("sets.csv", table, caption, table.head(presenting.TOP))
        yield Output("sets.png", dot_figure(table), "A black rim marks q < 0.05.")
        return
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
