"""A spectrum for each label, in a table that remembers the features behind it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.groups import group_means
from napari_msi.core.data.pixels.labels import PixelLabels

STATISTICS = ("mean", "sum", "median", "std", "min", "max")
_VALUES_PER_CHUNK = 1 << 24

Source = TypeVar("Source")


@dataclass(frozen=True, eq=False)
class Aggregation(Generic[Source]):
    features: Source
    by: Sequence[PixelLabels]
    how: str

    def rows(self) -> tuple[np.ndarray, pd.Index]:
        """Each pixel's row, or -1. There is one for each combination of labels that occurs."""
        is_labelled = np.all([labels.codes >= 0 for labels in self.by], axis=0)
        shape = [len(labels.names) for labels in self.by]
        combined = np.ravel_multi_index([labels.codes[is_labelled] for labels in self.by], shape)
        group = np.full(len(is_labelled), -1)
        group[is_labelled], present = pd.factorize(combined, sort=True)
        levels = [
            pd.Index(labels.names)[codes]
            for labels, codes in zip(self.by, np.unravel_index(present, shape), strict=True)
        ]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        index.names = [_AxisName.of(labels.title, self) for labels in self.by]
        return group, index

    def table(self, intensities: np.ndarray, mz: np.ndarray) -> pd.DataFrame:
        group, index = self.rows()
        is_labelled = group >= 0
        if self.how in ("mean", "sum"):
            values = group_means(intensities, group, len(index))
            values *= np.bincount(group[is_labelled])[:, None] if self.how == "sum" else 1
        else:
            chunks = row_chunks(len(mz), len(group), _VALUES_PER_CHUNK)
            parts = (pd.DataFrame(intensities[:, one][is_labelled], dtype=float) for one in chunks)
            values = np.hstack([part.groupby(group[is_labelled]).agg(self.how) for part in parts])
        return pd.DataFrame(values, index, pd.Index(mz, name=_AxisName.of("mz", self)))


class _AxisName(str):
    """An axis' name that carries its table's origin. pandas keeps names where it drops `attrs`."""

    aggregation: Aggregation

    @classmethod
    def of(cls, text: str, aggregation: Aggregation) -> Self:
        name = cls(text)
        name.aggregation = aggregation
        return name

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A pickled table does not take all pixels along."""
        return str, (str(self),)


def aggregation_of(table: pd.DataFrame) -> Aggregation | None:
    """How this table was made, or the one that it was computed from."""
    names = (*table.columns.names, *table.index.names)
    return next((name.aggregation for name in names if isinstance(name, _AxisName)), None)


def with_plain_names(table: pd.DataFrame) -> pd.DataFrame:
    """The table without its origin, so that a result does not keep all pixels in memory."""
    index, columns = (
        [str(name) if isinstance(name, _AxisName) else name for name in axis.names]
        for axis in table.axes
    )
    return table.rename_axis(index=index, columns=columns)
