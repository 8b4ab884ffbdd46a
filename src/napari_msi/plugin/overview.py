"""What the spectrum panel draws, for a section, a study or saved features. No Qt."""

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import budget_sample, row_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, layout_of, raw_rows, recipe_of
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.plugin.layers import Source, sections_of

_SAMPLE_VALUES = 5_000_000


def mean_spectrum(source: Source, progress: Progress) -> tuple[np.ndarray, np.ndarray, bool]:
    """m/z, intensity, and whether it is a profile. A study is shown by its first section.

    Features are shown as they were before normalisation, as raw spectra are.
    """
    if isinstance(source, Features):
        raw = raw_rows(source, next(iter(layout_of(source).rows.values())))
        total = sum(raw[rows].sum(axis=0, dtype=float) for rows in row_chunks(*raw.shape))
        return source.mz, np.divide(total, len(raw)), recipe_of(source).is_grid
    section = next(iter(sections_of(source).values()))
    return *section.mean_spectrum(progress=progress), section.is_profile


def pixel_spectrum(source: Source, section: str, row: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(source, Features):
        return source.mz, raw_rows(source, layout_of(source).rows[section])[row : row + 1][0]
    mz, intensity = (own := sections_of(source)[section]).spectrum(row)
    if spectra_of(own).has_mobility:  # summed over its scans, as the mean spectrum is
        mz, place = np.unique(mz, return_inverse=True)
        intensity = np.bincount(place, intensity, len(mz))
    return mz, intensity


class Overview:
    """The picked peaks' heights in a mean spectrum, and which of them have similar images."""

    def __init__(self, features: Features, mz: np.ndarray, intensity: np.ndarray) -> None:
        from napari_msi.core.analysis.embedding.result import unit_columns

        self.features = features
        starts = np.searchsorted(mz, recipe_of(features).low)
        stops = np.searchsorted(mz, recipe_of(features).high, "right")
        self.heights = np.array(
            [intensity[a:b].max(initial=0) for a, b in zip(starts, stops, strict=True)]
        )
        rows = budget_sample(features.intensities.shape, _SAMPLE_VALUES, 300)
        self._columns = unit_columns(np.asarray(features.intensities[rows]))

    def similar(
        self, mz: float, mobility: tuple[float, float] | None = None, top: int = 20
    ) -> pd.DataFrame:
        """Empty if `mz` is no picked peak, or stands for several isomers."""
        recipe = recipe_of(self.features)
        own = recipe.columns_at(mz, None if mobility is None else sum(mobility) / 2)
        own = own[:1] if recipe.mobility is None or len(own) == 1 else own[:0]
        table = pd.DataFrame(
            {"mz": recipe.mz, "correlation": self._columns[:, own].sum(axis=1) @ self._columns}
        )
        return table.drop(index=own).nlargest(top * len(own), "correlation")
