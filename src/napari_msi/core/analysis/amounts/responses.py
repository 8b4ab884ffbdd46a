"""An ion's response in each pixel, and in small tiles of the labelled pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import (
    Features,
    column_of,
    layout_of,
    name_of,
    recipe_of,
    scales_of,
    subset_of,
)
from napari_msi.core.data.features.gains import uncorrected

# A ratio or a bent curve is biased by one pixel's noise, and by a whole region's variety.
_TILE = 5


@dataclass(frozen=True)
class Measure:
    """How the response is read from features, in the first run and in any other."""

    mz: float
    mobility: float | None
    standard: float | None  # the internal one's m/z
    standard_mobility: float | None
    normalize: str | float | None  # None is raw
    typical_norm: float | None

    @classmethod
    def of(cls, features: Features, mz: float, standard: float | None, is_raw: bool) -> Measure:
        recipe = recipe_of(features)

        def place(value: float) -> tuple[float, float | None]:
            at, mobilities = column_of(features, value), recipe.mobilities
            return float(recipe.mz[at]), None if mobilities is None else float(mobilities[at])

        own, other = place(mz), (None, None) if standard is None else place(standard)
        if own == other:
            raise InputError(f"m/z {mz} is also the internal standard. Give another ion as that.")
        is_raw = is_raw or standard is not None or recipe.options.normalize is None
        return cls(
            own[0],
            own[1],
            other[0],
            other[1],
            None if is_raw else recipe.options.normalize,
            recipe.typical_norm,
        )

    def read(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's signal, and what it is divided by."""
        recipe, divisor = recipe_of(features), np.ones(len(features))
        signal = self._column(features, self.mz, self.mobility)
        if self.standard is not None:
            divisor = self._column(features, self.standard, self.standard_mobility)
        elif self.normalize is not None:
            if recipe.options.normalize != self.normalize:
                raise InputError(
                    f"{name_of(features)} is not normalised as the standards were. Extract it with "
                    f"normalize={self.normalize!r}."
                )
            signal = signal * (self.typical_norm or 1) / (recipe.typical_norm or 1)
        if (scales := scales_of(features)) is not None and recipe.options.normalize is not None:
            # Normalising by an ion lost the signal of the pixels that lack that ion.
            divisor = divisor * ((scales > 0) | isinstance(recipe.options.normalize, str))
        return signal, divisor

    def _column(self, features: Features, mz: float, mobility: float | None) -> np.ndarray:
        own = uncorrected(subset_of(features, None, np.array([column_of(features, mz, mobility)])))
        values, scales = np.asarray(own.intensities[:, 0], float), scales_of(own)
        if scales is None or self.normalize is not None:
            return values
        return values / np.where(scales > 0, scales, 1)


def tiles_of(features: Features, measure: Measure, codes: np.ndarray) -> pd.DataFrame:
    """A row for each label's part of each tile: code, pixels and response."""
    (signal, divisor), pixels = measure.read(features), layout_of(features).table()
    keys = {"code": codes, "section": pixels["section"].cat.codes, "z": pixels["z"]}
    keys |= {"y": pixels["y"] // _TILE, "x": pixels["x"] // _TILE}
    values = {"signal": signal, "divisor": divisor.clip(0), "pixels": 1}
    sums = pd.DataFrame(keys | values)[codes >= 0].groupby(list(keys), sort=False).sum()
    sums = sums[sums["divisor"] > 0].reset_index()
    return sums[["code", "pixels"]].assign(response=sums["signal"] / sums["divisor"])


def means_of(tiles: pd.DataFrame, values: np.ndarray, n_labels: int) -> np.ndarray:
    """Each label's mean over its pixels, and its standard error; NaN if it has no tile."""
    code, pixels = tiles["code"].to_numpy(), tiles["pixels"].to_numpy()
    counts, shares = np.bincount(code, minlength=n_labels), pixels / np.bincount(code, pixels)[code]
    means = np.bincount(code, shares * values, n_labels)
    squares = np.bincount(code, (shares * (values - means[code])) ** 2, n_labels)
    errors = np.sqrt(squares * counts / np.maximum(counts - 1, 1))
    return np.where([counts > 0, counts > 1], [means, errors], np.nan)
