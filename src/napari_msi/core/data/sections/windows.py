"""Each spectrum's intensity round one m/z."""

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.data.sections.mobility import require_mobility
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.data.sections.survey import survey_of

_LEAST_STANDARD = 0.02  # of its usual intensity; dividing by less would only show noise


def window_in_file(
    section: Spectra, mz: float, ppm: float | None, da: float | None, progress: Progress
) -> list[float]:
    """The ends of the window round an m/z on the section's scale, on the file's own scale."""
    section.require_open()
    if ppm is None and da is None:
        ends = np.concatenate(survey_of(section, progress.part(0, 0)).windows(np.array([mz])))
    else:
        ends = mz + np.array([-1, 1]) * float(mz * ppm * 1e-6 if ppm is not None else da or 0)
    return section.warp.inverse(ends).tolist()


def window_sums(
    section: Spectra,
    mz: float,
    ppm: float | None,
    da: float | None,
    progress: Progress,
    mobility: tuple[float, float] | None = None,
) -> np.ndarray:
    """Each spectrum's intensity round an m/z on the section's scale."""
    low, high = window_in_file(section, mz, ppm, da, progress)
    if mobility is not None:
        require_mobility(section, "Leave out the mobility.")
        mobility = mobility[0] / section.mobility_factor, mobility[1] / section.mobility_factor
    return section.reader.sum_window(np.arange(len(section)), low, high, progress, mobility)


def standard_levels(
    section: Spectra, mz: float, ppm: float | None, da: float | None, progress: Progress
) -> np.ndarray:
    """An internal standard's intensity; NaN where it is too weak to divide by."""
    sums = window_sums(section, float(mz), ppm, da, progress)
    if not (sums > 0).any():
        raise InputError(
            f"{section.where} has no signal at m/z {mz:.10g}, which is to be the standard. "
            "Check its m/z and adduct, or widen the tolerance."
        )
    return np.where(sums > _LEAST_STANDARD * np.median(sums[sums > 0]), sums, np.nan)


def norms_of(section: Spectra, method: str | float) -> np.ndarray:
    """Each spectrum's norm: a named one, or the level of an internal standard."""
    if isinstance(method, str):
        return section.norm(method)
    return standard_levels(section, method, None, None, SILENT)
