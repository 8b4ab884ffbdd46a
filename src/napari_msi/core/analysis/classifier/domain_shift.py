"""Domain shift: whether a new section was measured unlike the classifier's training data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.extraction.integration import as_sections
from napari_msi.core.data.features.features import Features, layout_of, origin_of, recipe_of
from napari_msi.core.data.sections.picking import find_peaks
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study
from napari_msi.core.spectra.peaks import nearest

_MOST_AFFECTED = 0.25  # of the ions; a few are always absent, or have a neighbour
_FAINT = 0.2  # an ion is missing if even its brightest pixels have less of its usual level
_OFF_CENTRE = 0.6  # of a window's half-width; there, a peak begins to lose signal
_SEARCH_PPM, _SEARCH_WINDOWS = 100, 5  # a peak beyond both is another ion


def shifted_scales(
    features: Features, source: Section | Study, progress: Progress
) -> Iterator[str]:
    """`features` are the source's, on the classifier's axis. A grid has no peaks to compare."""
    recipe = recipe_of(features)
    if recipe.is_grid:
        return
    sections = as_sections(source, recipe.options.spectra).values()
    reach = np.maximum(recipe.high - recipe.mz, recipe.mz - recipe.low)
    search = np.maximum(1e-6 * _SEARCH_PPM * recipe.mz, _SEARCH_WINDOWS * reach)
    for section, report in zip(sections, progress.split(len(sections)), strict=True):
        if not len(mz := find_peaks(section, np.arange(len(section)), recipe.options, report).mz):
            continue
        offset = np.abs(mz[nearest(mz, recipe.mz)] - recipe.mz)
        is_off = (offset > _OFF_CENTRE * reach) & (offset < search)
        if is_off.mean() > _MOST_AFFECTED:
            ppm = np.median((1e6 * offset / recipe.mz)[is_off])
            yield (
                f"{section.where} is on another mass scale: {is_off.mean():.0%} of the "
                f"classifier's m/z values lie about {ppm:.0f} ppm from its peaks, so its classes "
                "may be wrong. Calibrate it first: align(section, classifier.features.mz) in "
                "Python, --align on the command line, or Align first in the viewer."
            )


def missing_ions(features: Features, medians: np.ndarray) -> Iterator[str]:
    """Warnings for sections that lack many ions, even of the class that they match best."""
    is_usual = medians > 0
    for name, rows in layout_of(features).rows.items():
        table = features.intensities[rows]
        top = np.quantile(table[budget_sample(table.shape, 2_000_000, 200)], 0.99, axis=0)
        sizes, lacking = is_usual.sum(axis=1), (is_usual & (top < _FAINT * medians)).sum(axis=1)
        # A class with few ions, such as bare slide, would suit any section.
        is_rich = (sizes > 0) & (sizes >= sizes.max() / 2)
        if is_rich.any() and (share := np.min(lacking[is_rich] / sizes[is_rich])) > _MOST_AFFECTED:
            yield (
                f"In {origin_of(features).files[name]}, {share:.0%} of the classifier's ions "
                "are missing, so its classes may be wrong. Check its polarity, m/z range and "
                "calibration."
            )
