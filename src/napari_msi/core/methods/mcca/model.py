"""Rising maps that put several runs on one scale."""

from __future__ import annotations

import numbers
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from napari_msi.core.base.errors import InputError, listed, require_positive
from napari_msi.core.base.parallel import single_threaded
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.methods.mcca.start import row_medians
from napari_msi.core.methods.mcca.warp import N_KNOTS, RisingMap, fit_warp

FEWEST_LANDMARKS = 3


class MonotoneCCA(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Non-negative multiple CCA, after Fischer, Roth and Buhmann (2007), BMC Bioinformatics 8:S4.

    Each run's map is a sum of tanh steps with non-negative weights, so it rises. The maps minimise
    Huber's loss between all pairs of runs, one run at a time, by reweighted non-negative least
    squares.

    Departures from the paper:

    - The basis has a linear term, and beyond the landmarks a map continues with slope one.
    - The common scale is the mean of the runs' own scales, not one of unit variance.
    - The steps have a fixed width. Leave-one-out cross-validation chooses a roughness penalty
      instead, for each run.
    - The runs join one by one, the best connected first, before all are refitted.
    - Once Huber's weights have settled, pairs that are far off lose their weight altogether. With
      few landmarks, several starts compete.

    Parameters
    ----------
    reference
        The position of a run, such as a column of known masses, whose scale is the common one.

    Attributes
    ----------
    knots_, common_
        Runs × knots. A run's map is the linear interpolation from its row of the first to its row
        of the second, with slope one outside.
    n_landmarks_
        How many landmarks each run shares with any other.

    See Also
    --------
    align

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> times = np.linspace(0, 100, 30)
    >>> model = msi.MonotoneCCA().fit(np.column_stack([times, times + 2]))
    >>> model.map([50], source=0, target=1).round().tolist()
    [52.0]
    """

    def __init__(self, *, reference: int | None = None) -> None:
        self.reference = reference

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(
        self,
        landmarks: ArrayLike,
        y: ArrayLike | None = None,
        *,
        progress: ProgressCallback | None = None,
    ) -> MonotoneCCA:
        """Learn each run's map.

        Parameters
        ----------
        landmarks
            Landmarks × runs, with NaN where a run did not see a landmark.
        y
            Ignored.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        MonotoneCCA
            The fitted model itself.
        """
        values = self._checked(landmarks, reset=True)
        n_runs = values.shape[1]
        names = list(getattr(landmarks, "columns", range(n_runs)))
        reference = None if self.reference is None else _run("reference", self.reference, n_runs)
        values = values[(~np.isnan(values)).sum(axis=1) > 1]
        order = _joining_order(values, names)
        with single_threaded():
            warps = _fit_runs(values, order, reference, Progress(progress))
        self.knots_ = np.array([warp.knots for warp in warps])
        self.common_ = np.array([warp.images for warp in warps])
        self.n_landmarks_ = (~np.isnan(values)).sum(axis=0)
        return self

    def map(self, values: ArrayLike, source: int | None, target: int | None = None) -> np.ndarray:
        """Carry values from one run's scale to another's.

        Parameters
        ----------
        values
            On the source's scale.
        source
            The position of a run. None is the common scale.
        target
            Likewise.

        Returns
        -------
        numpy.ndarray
            The values on the target's scale.
        """
        check_is_fitted(self)
        mapped = np.array(values, np.float64)
        if source is not None:
            mapped = self._warp("source", source)(mapped)
        if target is not None:
            mapped = self._warp("target", target).inverse()(mapped)
        return mapped

    def transform(self, landmarks: ArrayLike) -> np.ndarray:
        """Every column on the common scale.

        Parameters
        ----------
        landmarks
            Landmarks × runs, with NaN where a run did not see a landmark.

        Returns
        -------
        numpy.ndarray
            Landmarks × runs.
        """
        check_is_fitted(self)
        values = self._checked(landmarks, reset=False)
        return np.column_stack([self.map(column, run) for run, column in enumerate(values.T)])

    def match(
        self,
        source_peaks: ArrayLike,
        target_peaks: ArrayLike,
        source: int | None,
        target: int | None,
        window: float,
    ) -> np.ndarray:
        """Find each source peak's nearest target peak. Two may get the same one.

        Parameters
        ----------
        source_peaks
            On the source's scale.
        target_peaks
            On the target's scale.
        source
            The position of a run. None is the common scale.
        target
            Likewise.
        window
            The largest distance, on the target's scale.

        Returns
        -------
        numpy.ndarray
            For each source peak, an index into the target peaks, or -1.
        """
        require_positive("window", window, or_zero=True)
        expected = self.map(source_peaks, source, target)
        peaks = np.asarray(target_peaks, np.float64).ravel()
        order = np.argsort(peaks)[: np.count_nonzero(~np.isnan(peaks))]
        if not len(order):
            return np.full(expected.shape, -1)
        ordered = peaks[order]
        nearest = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, expected)]
        return np.where(np.abs(peaks[nearest] - expected) <= window, nearest, -1)

    def _warp(self, role: str, run: int) -> RisingMap:
        run = _run(role, run, len(self.knots_))
        return RisingMap(self.knots_[run], self.common_[run])

    def _checked(self, landmarks: ArrayLike, *, reset: bool) -> np.ndarray:
        try:
            return validate_data(
                self,
                landmarks,
                reset=reset,
                dtype=np.float64,
                ensure_all_finite="allow-nan",
                ensure_min_samples=1 + reset,
                ensure_min_features=1 + reset,
            )
        except ValueError as error:
            raise InputError(
                f"The landmarks cannot be used: {error} Give landmarks × runs: a column of numbers "
                "for each of two runs or more, NaN where one was not seen, and names in the index."
            ) from error


def _run(role: str, run: int, n_runs: int) -> int:
    if (
        isinstance(run, bool)
        or not isinstance(run, numbers.Integral)
        or not -n_runs <= int(run) < n_runs
    ):
        raise InputError(f"{role} is {run!r}. Give a run's position, from 0 to {n_runs - 1}.")
    return int(run) % n_runs


def _n_distinct(values: np.ndarray) -> np.ndarray:
    """In each column, NaN aside."""
    return (np.diff(np.sort(values, axis=0), axis=0, prepend=-np.inf) > 0).sum(axis=0)


def _joining_order(values: np.ndarray, names: list[Hashable]) -> list[int]:
    """An order in which each run shares enough landmarks with those before it."""
    poor = np.flatnonzero(_n_distinct(values) < FEWEST_LANDMARKS)
    if len(poor):
        raise InputError(
            f"Too few landmarks are shared with other runs by {listed(names[i] for i in poor)}: "
            f"a run needs {FEWEST_LANDMARKS} different ones. Add landmarks, or leave out such runs."
        )
    seen = ~np.isnan(values)
    # Ties are broken by the values, so that the columns' order does not change the result.
    ranked = np.lexsort((np.nansum(values, axis=0), -(seen.sum(axis=1) @ seen))).tolist()

    def grow(first: int, among: list[int]) -> list[int]:
        group = [first]
        while waiting := [run for run in among if run not in group]:
            links = _n_distinct(values[np.ix_(seen[:, group].any(axis=1), waiting)])
            if links.max() < FEWEST_LANDMARKS:
                break
            group.append(waiting[links.argmax()])
        return group

    for first in ranked:
        if len(order := grow(first, ranked)) == len(ranked):
            return order
    groups = []
    while ranked:
        groups.append(sorted(grow(ranked[0], ranked)))
        ranked = [run for run in ranked if run not in groups[-1]]
    described = "; ".join(listed(names[run] for run in group) for group in sorted(groups))
    raise InputError(
        f"The runs form {len(groups)} groups with too few landmarks in common: {described}. "
        f"Add {FEWEST_LANDMARKS} or more landmarks that link them, or align each group by itself."
    )


def _fit_runs(
    values: np.ndarray, order: list[int], reference: int | None, report: Progress
) -> list[RisingMap]:
    values = values[:, order]
    n_runs, first = len(order), values[:, 0]
    # With two runs the first fit is the whole answer, and many runs settle in one sweep.
    n_sweeps = 0 if n_runs == 2 else 2 if n_runs < 10 else 1
    visits = [*range(1, n_runs), *list(range(n_runs)) * n_sweeps]
    knots = np.linspace(np.nanmin(first), np.nanmax(first), N_KNOTS)
    warps, placed = {0: RisingMap(knots, knots)}, np.full_like(values, np.nan)
    placed[:, 0] = first
    for done, run in enumerate(visits):
        report(done / len(visits), "Aligning the runs")
        others = np.delete(placed[:, : len(warps)], [run] if run in warps else [], axis=1)
        warps[run] = fit_warp(values[:, run], others, warps.get(run))
        placed[:, run] = warps[run](values[:, run])

    known = None if reference is None else order.index(reference)
    pin = _consensus([warp for run, warp in warps.items() if run != known], row_medians(placed))
    warps = {run: _composed(warp, pin) for run, warp in warps.items()}
    if known is not None:
        # Fitted to the consensus, a few known masses do not pass on the first run's curvature.
        pin = fit_warp(values[:, known], pin(np.delete(placed, known, axis=1))).inverse()
        warps = {run: _composed(warp, pin) for run, warp in warps.items()}
        warps[known] = RisingMap(warps[known].knots, warps[known].knots)
    report(1, "Aligning the runs")
    return [warps[order.index(run)] for run in range(n_runs)]


def _consensus(warps: list[RisingMap], places: np.ndarray) -> RisingMap:
    """From the working scale to the mean of the runs' own."""
    grid = np.linspace(places.min(), places.max(), 4 * N_KNOTS)
    return RisingMap(grid, np.mean([warp.inverse()(grid) for warp in warps], axis=0))


def _composed(first: RisingMap, then: RisingMap) -> RisingMap:
    ends = np.append(first.knots[[0, -1]], first.inverse()(then.knots[[0, -1]]))
    knots = np.linspace(ends.min(), ends.max(), N_KNOTS)
    return RisingMap(knots, then(first(knots)))
