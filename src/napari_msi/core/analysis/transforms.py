"""How intensities are transformed before a model sees them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.errors import InputError, require_choice, warn
from napari_msi.core.base.jit import kernel
from napari_msi.core.data.features.features import Features, name_of
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.methods.rows import LazyRows

_FLOOR_QUANTILE = 0.25
_LEAST_LOGISTIC = 0.5  # smaller intensities all land within 0.1 of a half
_SAMPLE_VALUES = 4_000_000


@dataclass(frozen=True)
class Transform:
    name: str
    floor: float = 1.0
    gain: float = 1.0  # from these features' normalised scale to the one that was fitted

    @classmethod
    def fit(cls, name: str, features: Features) -> Transform:
        require_choice("transform", name, defaults.TRANSFORMS)
        sample = _sample(features)
        positive = sample[sample > 0]
        if name == "logistic" and len(positive) and np.quantile(positive, 0.99) < _LEAST_LOGISTIC:
            warn(
                f"{name_of(features)} has intensities far below 1, which the logistic transform "
                'makes nearly constant. Use transform="log", to which the unit does not matter.'
            )
        if name != "log" or not len(positive):
            return cls(name)
        return cls(name, float(np.quantile(positive, _FLOOR_QUANTILE)))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self.name == "none":
            return rows if self.gain == 1 else rows * self.gain
        if self.name == "logistic":
            return _logistic(np.ascontiguousarray(rows if self.gain == 1 else rows * self.gain))
        logged = rows.clip(0, np.inf)  # with only one bound, NumPy takes twice as long
        logged *= self.gain / self.floor
        logged += 1
        return np.log(logged, out=logged)  # on most processors, log1p takes ten times as long

    def rows(self, features: Features) -> LazyRows:
        return LazyRows(features.intensities, self)


def _logistic(rows: np.ndarray) -> np.ndarray:
    """The logistic function of log(1 + x), less the median of a row's positive logarithms.

    With y = 1 + x and m = exp(median), that is y / (y + m), which needs no logarithm.
    """
    is_positive = rows > np.finfo(rows.dtype).eps / 2  # less is lost in 1 + x
    counts = is_positive.view(np.uint8).sum(axis=1, dtype=np.uint32)
    middles, out = np.ones(len(rows), rows.dtype), np.empty_like(rows)
    for count in np.unique(counts[counts > 0]).tolist():
        # NumPy selects one rank with vector instructions, but not the two that a median needs.
        split, at = rows[counts == count], rows.shape[1] - (count + 1) // 2
        split.partition(at, axis=1)
        lower = split[:, at] if count % 2 else split[:, :at].max(axis=1)
        middles[counts == count] = np.sqrt(1 + lower) * np.sqrt(1 + split[:, at])
    _shares(rows, middles, out)
    return out


@kernel
def _shares(rows: np.ndarray, middles: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            y = max(rows[row, i], np.float32(0)) + np.float32(1)
            out[row, i] = y / (y + middles[row])


def require_features(features: Features, verb: str, n_components: int = 1) -> None:
    """Refuse what no model can describe, in terms of pixels and ions."""
    if not isinstance(features, Features):
        raise InputError(
            f"{verb} takes Features, not a {type(features).__name__}. Call extract_features first."
        )
    n_pixels, n_ions = features.intensities.shape
    if n_pixels <= n_components or n_ions < n_components:
        raise InputError(
            f"{name_of(features)} has {n_pixels:,} pixel(s) and {n_ions:,} ion(s), too few for "
            f"{n_components} component(s). Ask for fewer, or keep more pixels and ions."
        )
    sample = _sample(features)
    if np.ptp(sample, axis=0).max() <= 1e-6 * np.abs(sample).max():
        raise InputError(
            f"{name_of(features)} has the same spectrum in every pixel, so there is nothing to "
            "find. Check the file's export, or try normalize=None."
        )


def _sample(features: Features) -> np.ndarray:
    table = features.intensities
    return np.asarray(table[budget_sample(table.shape, _SAMPLE_VALUES, 100)])


def limited_to(features: Features, within: Labels | None) -> Features:
    """Anything but features is left for `require_features` to refuse."""
    return (
        features
        if within is None or not isinstance(features, Features)
        else features.subset(within)
    )
