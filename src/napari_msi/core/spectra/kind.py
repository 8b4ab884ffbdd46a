"""What kind of spectra a section holds, judged from the data: headers often get it wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_msi.core.spectra import lattice
from napari_msi.core.spectra.peaks import Width

Spectra = Sequence[tuple[np.ndarray, np.ndarray]]

# Correlations between neighbouring points. A peak two points wide at half height gives 0.7.
_BROAD = 0.4
_BROADER_THAN_ISOTOPES = 0.8
_FLANK = 0.4  # beside a top, two points to a peak width give 0.5 or more, and a side lobe 0.22
_UNIT_STEP = 0.5  # Da; from here on, a step may be a nominal mass
_COARSEST_STEP = 2e-3  # relative: the broadest peaks of linear time of flight need this at least
_MOST_ISOTOPES = 8  # to each side of the tallest
_EVEN_ENOUGH = 0.3  # of the signal: far more than centroids reach by chance
_SINGLES = 0.25  # of the points: measured heights almost never tie for the least
_LEAST_BROAD_MZ = 1000  # below this, no instrument's peaks are several Da wide


@dataclass(frozen=True)
class Sampling:
    """How a section's spectra were stored.

    A "profile" has several points across each peak, and a "centroid" spectrum has one at the m/z
    where it was measured. In a "table", the peaks of all spectra share their m/z values.
    """

    kind: str
    step: Width | None = None  # between a profile's points, or what m/z values were rounded to
    is_trimmed: bool = False  # a profile without its zeros
    is_counts: bool = False  # a profile of single ions, too few to outline a peak in one spectrum


def find_sampling(
    spectra: Spectra, is_shared: bool, declared: str | None, given: str | None = None
) -> Sampling:
    """`is_shared` says that all spectra have one axis. A `given` kind is not questioned."""
    spectra = [(mz, values) for mz, values in spectra if len(mz)]
    if not spectra:
        return Sampling(given or "centroid")
    pooled = _Pooled(spectra, is_shared)
    kind = given or _judge(spectra, pooled, is_shared, declared)
    if kind != "profile":
        return Sampling(kind, pooled.step)
    axes = [mz for mz, _ in spectra[: 1 if is_shared else None]]
    is_counts = _are_counts(spectra)
    step = pooled.step if is_counts and pooled.step else lattice.profile_step(axes)
    return Sampling(kind, step, any(map(lattice.has_gaps, axes)), is_counts)


class _Pooled:
    """The sum of the spectra, at each m/z value that occurs."""

    def __init__(self, spectra: Spectra, is_shared: bool) -> None:
        if is_shared:
            spectra = [(spectra[0][0], np.sum([values for _, values in spectra], axis=0))]
        mz, values = (np.concatenate(arrays) for arrays in zip(*spectra, strict=True))
        self.mz, place = np.unique(mz, return_inverse=True)
        self.total = np.bincount(place, values)
        self.step = lattice.find_lattice(self.mz)
        weight = np.cumsum(np.abs(self.total))
        self.middle = self.mz[np.searchsorted(weight, weight[-1] / 2)]

    def breadth(self) -> float:
        """The correlation between neighbouring points of the lattice, stored or not."""
        assert self.step is not None
        steps = np.diff(self.step.count(self.mz))
        mean, n_points = self.total.sum() / (steps.sum() + 1), steps.sum() + 1
        shared = (self.total[1:] * self.total[:-1])[steps < lattice.GAP].sum()
        spread = self.total @ self.total - n_points * mean**2
        return float((shared - n_points * mean**2) / spread) if spread > 0 else 0.0


def _judge(spectra: Spectra, pooled: _Pooled, is_shared: bool, declared: str | None) -> str:
    """The declaration decides only where the data could be either."""
    step = pooled.step
    if step is not None and step.exponent == 0 and step.at_unit_mz >= _UNIT_STEP:
        if pooled.middle < _LEAST_BROAD_MZ:
            return "table"
        is_next = np.concatenate([np.diff(mz) < lattice.GAP * step.at_unit_mz for mz, _ in spectra])
        if is_next.sum() > len(is_next) / 2 or _are_counts(spectra):  # channels, not centroids
            return "profile" if pooled.breadth() > _BROADER_THAN_ISOTOPES else "table"
    if step is not None and _are_counts(spectra) and pooled.breadth() > _BROAD:
        return "profile"
    is_broad = np.median([_breadth(values) for _, values in spectra]) > _BROAD
    # Peaks on a full grid of bins, among zeros, are centroids that were binned.
    is_sparse = np.mean([np.mean(values == 0) for _, values in spectra]) > 0.5
    in_threes, in_fives = _even_shares(spectra, is_shared)
    is_grid = in_fives > 0.5
    if is_grid and is_broad and (declared != "centroid" or _have_flanks(spectra)):
        return "profile"
    if is_grid and is_sparse and any(values.any() for _, values in spectra):
        return "centroid"
    if declared != "centroid" and in_threes > _EVEN_ENOUGH:
        return "profile"
    return "table" if is_shared else "centroid"


def _even_shares(spectra: Spectra, is_shared: bool) -> tuple[float, float]:
    """The share of the signal at points that are sampled evenly, and finely enough for a peak.

    First for points with one such neighbour on each side, then for points with two.
    """
    spectra = [(mz, np.abs(values)) for mz, values in spectra if len(mz) > 4]
    if not spectra:
        return 0.0, 0.0
    if is_shared:
        spectra = [(spectra[0][0], np.sum([values for _, values in spectra], axis=0))]
    mz, weight = (np.concatenate(arrays, dtype=float) for arrays in zip(*spectra, strict=True))
    step, weight = np.gradient(mz), weight + 1e-30
    # Isotopes are evenly spaced too, but far apart, and only for a few peaks in a row.
    is_fine = step < np.where(mz < _LEAST_BROAD_MZ, _UNIT_STEP, _COARSEST_STEP * mz)
    is_fine &= (np.abs(step - 1) > 0.01) | lattice.is_even(mz, _MOST_ISOTOPES)
    one, two = (weight[is_fine & lattice.is_even(mz, n)].sum() / weight.sum() for n in (1, 2))
    return one, two


def _have_flanks(spectra: Spectra) -> bool:
    """The centroids of side lobes are evenly spaced too, but far lower than their peak."""
    shares = []
    for _, values in spectra:
        top = int(values.argmax())
        if 0 < top < len(values) - 1 and values[top] > 0:
            shares.append(max(values[top - 1], values[top + 1]) / values[top])
    return not shares or bool(np.median(shares) > _FLANK)


def _breadth(values: np.ndarray) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0


def _are_counts(spectra: Spectra) -> bool:
    """Whether many points hold one ion: the least value recurs, whatever it was scaled by."""
    positive = [values[values > 0] for _, values in spectra]
    shares = [np.mean(values < 1.02 * values.min()) for values in positive if len(values) > 4]
    return bool(shares) and bool(np.median(shares) > _SINGLES)
