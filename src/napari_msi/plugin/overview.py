"""What the spectrum panel draws, for a section, a study or saved features. No Qt."""

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, layout_of, recipe_of
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.plugin.layers import Source, sections_of

_SAMPLE_VALUES = 5_000_000


def mean_spectrum(source: Source, progress: Progress) -> tuple[np.ndarray, np.ndarray, bool]:
    """m/z, intensity, and whether it is a profile. A study is shown by its first section."""
    if isinstance(source, Features):
        return source.mz, source.mean_spectra().mean().to_numpy(), recipe_of(source).is_grid
    section = next(iter(sections_of(source).values()))
    return *section.mean_spectrum(progress=progress), section.is_profile


def pixel_spectrum(source: Source, section: str, row: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(source, Features):
        return source.mz, source.intensities[layout_of(source).rows[section]][row]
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
