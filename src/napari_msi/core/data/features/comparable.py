"""Mean spectra that can be compared between samples.

A pixel's total is a poor norm for that, as one huge ion lowers all others. Each sample is divided
by its median ratio to a reference spectrum instead: the probabilistic quotient normalisation of
Dieterle et al. (2006).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from napari_msi.core.base.defaults import LARGEST_PANEL
from napari_msi.core.base.errors import listed, warn
from napari_msi.core.base.groups import group_means
from napari_msi.core.data.features.features import Features, recipe_of, scales_of

_LEAST_ROWS = 4
_FAINTEST = 0.02  # of an ion's usual share
# An odd spectrum is this many times as far from the others as is usual, or as the least distance,
# which is a mean difference of logarithms that healthy subjects have.
_FAR, _LEAST_DISTANCE = 3.0, 0.15
_TOTAL_FOLD, _TOTAL_P = 1.2, 0.01  # a smaller or less sure difference of totals is not mentioned


def takes_median_ratio(features: Features, wanted: bool | None) -> bool:
    """By default it replaces a norm of the whole spectrum, given enough ions for a median."""
    is_by_spectrum = isinstance(recipe_of(features).options.normalize, str)
    return is_by_spectrum and len(features.mz) > LARGEST_PANEL if wanted is None else wanted


def median_ratios(spectra: np.ndarray) -> np.ndarray:
    """Each row's factor, from the ions that it has and that most rows have."""
    logs = np.ma.log(spectra[:, (spectra > 0).sum(axis=0) > (spectra > 0).any(axis=1).sum() / 2])
    if not logs.size:
        return np.ones(len(spectra))
    # The reference is the median pattern, once the rows are roughly on one level.
    levelled = logs - np.ma.median(logs - logs.mean(axis=0), axis=1)[:, None]
    return np.exp(np.ma.median(logs - np.ma.median(levelled, axis=0), axis=1).filled(0))


def unlike_the_rest(spectra: np.ndarray) -> np.ndarray:
    """Which rows have a pattern of ions that is far from nearly all others, as a blank has."""
    if len(spectra) < _LEAST_ROWS or spectra.shape[1] <= LARGEST_PANEL:
        return np.zeros(len(spectra), bool)
    shares = spectra.clip(0) / np.maximum(spectra.clip(0).sum(axis=1, keepdims=True), 1e-300)
    # Ions that most rows lack say little, and an ion that one lacks must not count without end.
    usual = np.median(shares, axis=0)
    logs = np.log(shares[:, usual > 0] / usual[usual > 0] + _FAINTEST)
    if not logs.size:
        return np.zeros(len(spectra), bool)
    logs -= np.median(logs, axis=1, keepdims=True)
    # Two blanks are like each other, so among enough rows the second nearest counts.
    nearest = np.sort(squareform(pdist(logs, "cityblock")))[:, 2 if len(logs) > 7 else 1]
    typical = max(np.median(nearest), _LEAST_DISTANCE * logs.shape[1])
    return (nearest > _FAR * typical) | ~shares.any(axis=1)


def warn_of_odd(names: Iterable[object], where: str) -> None:
    if names := list(dict.fromkeys(names)):
        warn(
            f"In {where}, the spectra of {listed(names)} are unlike all others, as a blank or "
            "failed section's are. One such section can hide every difference. Look at it, and "
            "leave it out if so: study.without in Python, --without on the command line, or Leave "
            "out in the Study step."
        )


def warn_of_totals(totals: np.ndarray, groups: np.ndarray, where: str) -> None:
    """`totals` has the samples' totals as measured, and may have those over their median ratio."""
    names, code = np.unique(groups.astype(str), return_inverse=True)
    if not 2 <= len(names) < len(groups) or not (totals > 0).all():
        return
    logs = np.log(totals)
    means = group_means(logs, code, len(names))
    between = np.bincount(code) @ (means - logs.mean(axis=0)) ** 2 / (len(names) - 1)
    within = ((logs - means[code]) ** 2).sum(axis=0) / (len(logs) - len(names))
    p = stats.f.sf(between / np.maximum(within, 1e-300), len(names) - 1, len(logs) - len(names))
    folds = np.exp(np.ptp(means, axis=0))
    if not len(differing := np.flatnonzero((p < _TOTAL_P) & (folds > _TOTAL_FOLD))):
        return
    at = differing[-1]
    meaning = (
        "A few strong ions cause that, so normalising by the total would make all others seem to "
        "change. The median ratio, which resists this, was used."
        if at
        else "Normalising removes a change that all ions share. If that change is real, compare "
        "raw intensities, or use an internal standard."
    )
    high, low = (str(names[end(means[:, at])]) for end in (np.argmax, np.argmin))
    warn(
        f"In {where}, the total ion count of {high!r} is {folds[at]:.2f} times that of {low!r}. "
        f"{meaning}"
    )


@dataclass(frozen=True, eq=False)
class SampleMeans:
    spectra: np.ndarray  # samples × ions
    ratios: np.ndarray  # by which each was divided
    totals: np.ndarray | None  # for `warn_of_totals`

    @classmethod
    def of(
        cls, features: Features, sample: np.ndarray, region: np.ndarray, by_median_ratio: bool
    ) -> SampleMeans:
        """`sample` numbers the pixels, and `region` the samples. Regions are normalised apart."""
        count, scales, ratios = len(region), scales_of(features), np.ones(len(region))
        norms = None if scales is None else np.divide(1, scales, out=0 * scales, where=scales > 0)
        spectra = group_means(
            features.intensities, sample, count, norms if by_median_ratio else None
        )
        for code in np.unique(region) if by_median_ratio else ():
            ratios[region == code] = median_ratios(spectra[region == code])
        totals = None
        if norms is not None and isinstance(recipe_of(features).options.normalize, str):
            totals = group_means(norms[:, None], sample, count)
            totals = np.column_stack([totals, totals[:, 0] / ratios]) if by_median_ratio else totals
        return cls(spectra / ratios[:, None], ratios, totals)
