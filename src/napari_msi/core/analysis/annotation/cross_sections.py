"""What a listed collision cross section says about a match."""

import numpy as np
import pandas as pd

from napari_msi.core.analysis.annotation.calibration import density

_SCATTER = 0.01  # between a measured cross section and a listed one, once their scales agree
_OF_ANY_ION = 0.05  # the scatter of all ions round their trend with m/z
_WRONG = 0.05  # the share of listed values that are simply wrong
_LEAST_MATCHES = 5


def evidence(ratios: np.ndarray) -> np.ndarray:
    """How much likelier each ratio to the listed value is for that ion than for any. NaN: 1."""
    own, usual = (density(np.log(ratios), scatter) for scatter in (_SCATTER, _OF_ANY_ION))
    return np.nan_to_num((1 - _WRONG) * own / usual + _WRONG, nan=1)


def scale_of(pairs: pd.DataFrame) -> float:
    """The usual `ratio`, from the likely formulas for which the list has a single value."""
    each = (
        pairs.dropna(subset="ratio")
        .groupby("feature")
        .agg(n=("ratio", "size"), ratio=("ratio", "first"), score=("score", "sum"))
    )
    sure = each.loc[(each["n"] == 1) & (each["score"] > 0.5), "ratio"]
    return float(sure.median()) if len(sure) >= _LEAST_MATCHES else 1.0
