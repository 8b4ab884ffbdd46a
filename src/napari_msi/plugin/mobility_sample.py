"""What the mobility plots draw: the points of a sample of the spectra. No Qt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, recipe_of
from napari_msi.core.data.sections.mobility import mobility_axis, on_axis, sampled_points
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.data.sections.survey import survey_of
from napari_msi.plugin.layers import Source, sections_of

_POINTS = 2_000_000  # few enough to bin again while the wheel turns
_MOST_COLUMNS, _FEATURE_ROWS = 400, 100


@dataclass(frozen=True)
class MobilitySample:
    mz: np.ndarray  # ascending
    mobility: np.ndarray
    intensity: np.ndarray
    axis: np.ndarray  # even steps of 1/K0
    finest: float  # a column of the map, relative to m/z; narrower ones would show detector steps

    @classmethod
    def of(cls, source: Source, progress: Progress) -> MobilitySample | None:
        """None without mobility. A study is shown by its first section."""
        if isinstance(source, Features):
            if (recipe := recipe_of(source)).mobility is None:
                return None
            axis = np.linspace(recipe.mobility.min(), recipe.mobility.max(), _FEATURE_ROWS)
            finest = float(np.median((recipe.high - recipe.low) / recipe.mz))
            mean = source.mean_spectra().mean().to_numpy()
            return cls(recipe.mz, recipe.mobility[:, 0], mean, axis, finest)
        first, *others = map(spectra_of, sections_of(source).values())
        if not all(one.has_mobility for one in (first, *others)):
            return None
        if (spread := survey_of(first).spread) is None:
            return None
        mz, mobility, intensity = sampled_points(first, _POINTS, progress)
        finest = float(spread.mz(mz[:1]).sum() / mz[:1].sum()) if len(mz) else 1.0
        return cls(mz, mobility, intensity, mobility_axis(first), finest)

    def heat(self, low: float, high: float) -> np.ndarray:
        """m/z × mobility, as the logarithm of the intensity over that of a usual cell."""
        own, n_rows = slice(*np.searchsorted(self.mz, [low, high])), len(self.axis)
        n_columns = int(np.clip((high - low) / (self.finest * max(high, 1)), 1, _MOST_COLUMNS))
        column = ((self.mz[own] - low) * (n_columns / (high - low))).astype(int)
        row = ((self.mobility[own] - self.axis[0]) / (self.axis[1] - self.axis[0])).clip(
            0, n_rows - 1
        )
        # The columns are laid end to end, as one long axis.
        places = column.clip(max=n_columns - 1) * n_rows + row
        sums = on_axis(np.arange(n_columns * n_rows), places, self.intensity[own]).clip(0)
        usual = np.median(sums[sums > 0]) if sums.any() else 1
        return np.log1p(sums / usual).reshape(n_columns, n_rows)

    def mobilogram(self, low: float, high: float) -> np.ndarray:
        own = slice(*np.searchsorted(self.mz, [low, high]))
        return on_axis(self.axis, self.mobility[own], self.intensity[own])
