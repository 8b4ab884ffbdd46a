"""The preprocessing options and their defaults, for Python, the forms and the flags alike."""

import numbers
from dataclasses import dataclass

import numpy as np

from napari_msi.core.base.defaults import NORMALIZATIONS, SPECTRUM_KINDS
from napari_msi.core.base.errors import InputError, require_choice, require_positive

_MOST_AXIS_POINTS = 10_000_000


@dataclass(frozen=True)
class FeatureOptions:
    """See `extract_features` for the meaning of each."""

    normalize: str | float | None = "auto"  # a recipe holds what that came to
    mz_range: tuple[float, float] | None = None
    ppm: float | None = None
    da: float | None = None
    snr: float = 7.0
    min_frequency: float = 0.004
    baseline: bool | None = None
    smooth: bool = False
    spectra: str | None = None
    side_lobes: bool = False
    drop_uninformative: bool = False
    sum_mobility: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.normalize, str) and self.normalize == "auto"):
            require_normalization(self.normalize)
        require_choice("spectra", self.spectra, (*SPECTRUM_KINDS, None))
        require_positive("snr", self.snr)
        require_positive("min_frequency", self.min_frequency, or_zero=True)
        if self.min_frequency > 1:
            raise InputError(
                f"min_frequency is {self.min_frequency}. Give a share of the pixels, from 0 to 1."
            )
        if self.ppm is not None and self.da is not None:
            raise InputError("Both ppm and da are given. Give the tolerance as one of them.")
        for name in ("ppm", "da"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        if self.mz_range is not None and not is_range(self.mz_range):
            raise InputError(f"mz_range is {self.mz_range!r}. Give a lower and a higher m/z.")


def require_normalization(value: object) -> None:
    is_mz = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (0 < value < np.inf if is_mz else value is None or str(value) in NORMALIZATIONS):  # type: ignore[operator]
        raise InputError(
            f"normalize is {value!r}. Choose 'tic', 'rms', 'median' or None, or give the m/z of an "
            "internal standard as a number."
        )


def norm_title(normalize: str | float | None) -> str:
    if normalize is None or isinstance(normalize, str):
        return normalize.upper() if normalize else "raw"
    return f"over m/z {normalize:.10g}"


def intensity_title(normalize: str | float | None) -> str:
    """For a colour bar or an axis."""
    if isinstance(normalize, str):
        return f"intensity, {norm_title(normalize).replace('MEDIAN', 'median')}-normalised"
    return f"intensity {norm_title(normalize)}" if normalize else "intensity"


def is_range(ends: tuple[float, float]) -> bool:
    try:
        low, high = ends
        return bool(-np.inf <= low < high)
    except (TypeError, ValueError):
        return False


def regular_axis(first: float, last: float, step: float) -> np.ndarray:
    """The m/z grid that a form or a flag describes, with both ends."""
    if not (0 < first < last and 0 < step <= last - first < step * _MOST_AXIS_POINTS):
        raise InputError(
            f"An axis from {first:g} to {last:g} in steps of {step:g} is not usable. Give a first "
            f"m/z, a higher last one, and a step that makes 2 to {_MOST_AXIS_POINTS:,} points."
        )
    return first + step * np.arange(int((last - first) / step + 1e-6) + 1)
