"""`DistanceProfile`: what `distance_profile` returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_msi.core.analysis.gradients import Gradient
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.base.wording import readable
from napari_msi.core.data.features.features import Features, layout_of, name_of
from napari_msi.core.data.pixels.labels import PixelLabels

_FITS = 0.95  # of a curve's variance, which an exponential must explain
_LEAST_BINS = 5


@dataclass(frozen=True, eq=False, repr=False)
class DistanceProfile:
    """Each ion against the distance from an origin. Made by `distance_profile`.

    Attributes
    ----------
    distance
        For every pixel of the features. It is positive outside the origin and negative inside it,
        and NaN in a section without the origin.
    unit
        "µm", or "pixels" where their size is unknown.
    provenance
        The parameters, the package's version, the source files and the warnings (`doubts`).

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> msi.distance_profile(features, features.pixels["x"] <= 4).unit
    'µm'
    """

    features: Features
    distance: np.ndarray
    unit: str
    provenance: Provenance
    _gradient: Gradient
    _replicates: str  # as in "8 blocks"
    _areas: dict[str, dict[str, np.ndarray]]  # the images of origin and within, by section
    _subjects: PixelLabels | None  # unless a column names them

    def __repr__(self) -> str:
        return f"<DistanceProfile of {name_of(self.features)}>"

    def image(self, section: str | None = None) -> np.ndarray:
        """Each pixel's distance.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            NaN where there is no pixel.
        """
        return layout_of(self.features).image(self.distance, section)

    def curves(self) -> pd.DataFrame:
        """Every ion's mean intensity by distance.

        Returns
        -------
        pandas.DataFrame
            A row per bin, at the mean distance of its pixels, and a column per m/z.
        """
        index = pd.Index(self._gradient.along, name="distance")
        return pd.DataFrame(self._gradient.means, index, pd.Index(self.features.mz, name="mz"))

    def bands(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The 95 % interval of each point of `curves`, from the replicates and never from pixels.

        Returns
        -------
        tuple of pandas.DataFrame
            Its low and its high ends. They are NaN where a bin has only one replicate.
        """
        return self.curves() - self._gradient.reach, self.curves() + self._gradient.reach

    def top_ions(self, top: int | None = 10, *, fold_isotopes: bool = False) -> pd.DataFrame:
        """The ions that the distance explains best.

        Parameters
        ----------
        top
            How many to give; None gives all.
        fold_isotopes
            Leave out the probable isotopes of other ions.

        Returns
        -------
        pandas.DataFrame
            mz; the share of its variance that is `explained`; the distance of its `peak`; its
            `decay_length` outside the origin, if an exponential fits; and isotope_of.
        """
        lengths = _decay_lengths(self._gradient)
        return self._gradient.ranking(self.features, top, fold_isotopes, decay_length=lengths)

    def summary(self) -> str:
        """The distances that are covered, the best ion, and what the bands come from.

        Returns
        -------
        str
            A few sentences of plain words.
        """
        gradient, best = self._gradient, self._gradient.explained.argmax()
        first, last = (readable(float(end)) for end in gradient.along[[0, -1]])
        text = (
            f"The profile covers {gradient.pixels.sum():,} pixels, from {first} to {last} "
            f"{self.unit}; a negative distance is inside the origin. It explains "
            f"{gradient.explained[best]:.0%} of the variance of the best ion, m/z "
            f"{self.features.mz[best]:.4f}. The bands come from {self._replicates}"
        )
        if self._replicates.endswith("blocks"):
            return f"{text} of the tissue, so they say nothing about other subjects."
        return f"{text}."


def _decay_lengths(gradient: Gradient) -> np.ndarray:
    """Of a + b exp(−distance / length), where that fits and levels off within the profile."""
    is_outside = gradient.along > 0
    along, means = gradient.along[is_outside], gradient.means[is_outside]
    if len(along) < _LEAST_BINS:
        return np.full(means.shape[1], np.nan)
    lengths = np.geomspace(np.diff(along).min() / 4, 2 * np.ptp(along), 1000)
    shapes = np.exp(-(along - along[0]) / lengths[:, None])
    shapes, means = shapes - shapes.mean(axis=1, keepdims=True), means - means.mean(axis=0)
    fits = (shapes / np.linalg.norm(shapes, axis=1, keepdims=True) @ means) ** 2
    best = lengths[fits.argmax(axis=0)]
    is_good = fits.max(axis=0) > _FITS * (means**2).sum(axis=0)
    return np.where(is_good & (lengths[0] < best) & (best < np.ptp(along)), best, np.nan)


def gradient_of(profile: DistanceProfile) -> Gradient:
    return profile._gradient


def areas_of(profile: DistanceProfile) -> dict[str, dict[str, np.ndarray]]:
    return profile._areas


def subjects_of(profile: DistanceProfile) -> PixelLabels | None:
    return profile._subjects
