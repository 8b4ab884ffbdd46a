"""Lists of ions with an m/z and a mobility: their windows, and the same ion in several lists."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_msi.core.spectra.peaks import Peaks

# Features go by their m/z, which is shown to four decimals. So no two may round to one value.
_LEAST_GAP = 1.01e-4
_MOST_SHIFT = 0.05  # relative; a run's mobility scale moves with the gas pressure, by about 1 %
_LEAST_LANDMARKS, _MOST_LANDMARKS = 3, 300


class Ions(NamedTuple):
    """In ascending m/z. An ion's signal lies within `tolerance` in m/z, and `reach` in 1/K0."""

    mz: np.ndarray
    mobility: np.ndarray
    tolerance: np.ndarray
    reach: np.ndarray
    intensity: np.ndarray  # in the mean spectrum

    @property
    def is_unresolved(self) -> bool:
        """Whether mobility told no ion apart, so that each takes in all of its range."""
        return bool(len(self.mz) and (self.reach > self.mobility).all())

    def take(self, chosen: np.ndarray) -> Ions:
        return Ions(*(column[chosen] for column in self))

    def scaled(self, factor: float) -> Ions:
        return self._replace(mobility=factor * self.mobility)

    def summed(self) -> Peaks:
        """The peaks that are left without mobility. Each takes in the weaker ions in its window."""
        is_kept = np.ones(len(self.mz), bool)
        ends = np.searchsorted(self.mz, [self.mz - self.tolerance, self.mz + self.tolerance])
        for ion in np.argsort(-self.intensity, kind="stable"):
            if is_kept[ion]:
                own = slice(*ends[:, ion])
                is_kept[own] &= self.intensity[own] > self.intensity[ion]
                is_kept[ion] = True
        return Peaks(self.mz[is_kept], self.tolerance[is_kept])

    def distinct_mz(self) -> np.ndarray:
        """The m/z values, each moved up by the least that makes it differ in four decimals."""
        steps = _LEAST_GAP * np.arange(len(self.mz))
        lowest = np.maximum.accumulate(self.mz - steps)
        return np.where(lowest > self.mz - steps, lowest + steps, self.mz)

    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper corners of each ion's box, as ions × (m/z, 1/K0).

        Boxes that overlap are cut halfway, along the axis on which the ions lie further apart.
        """
        centres, halves = np.column_stack(self[:2]), np.column_stack(self[2:4])
        low, high = centres - halves, centres + halves
        stops = np.searchsorted(self.mz, high[:, 0] + self.tolerance * 4)
        for one, stop in enumerate(stops):
            for other in range(one + 1, stop):
                apart = (centres[other] - centres[one]) / (halves[other] + halves[one])
                if abs(apart[axis := np.abs(apart).argmax()]) <= 1:
                    lower, upper = (one, other) if apart[axis] > 0 else (other, one)
                    middle = (centres[one, axis] + centres[other, axis]) / 2
                    high[lower, axis] = min(high[lower, axis], np.nextafter(middle, 0))
                    low[upper, axis] = max(low[upper, axis], middle)
        return low, high


def merge_ions(lists: Sequence[Ions]) -> Ions:
    """Every ion once, with a box that covers it in each list."""
    merged, members = lists[0], [(lists[0], np.arange(len(lists[0].mz)))]
    for ions in lists[1:]:
        place = _partners(ions, merged)
        is_new = place < 0
        place[is_new] = len(merged.mz) + np.arange(is_new.sum())
        merged = Ions(*map(np.append, merged, ions.take(is_new)))
        members.append((ions, place))
    seen = np.full((len(lists), len(merged), len(merged.mz)), np.nan)
    for own, (ions, place) in zip(seen, members, strict=True):
        own[:, place] = ions
    usual = np.nanmedian(seen, axis=0)
    usual[2:4] += np.nanmax(np.abs(seen[:, :2] - usual[:2]), axis=0, initial=0)
    return Ions(*usual).take(np.argsort(usual[0]))


def _partners(ions: Ions, others: Ions) -> np.ndarray:
    """For each ion, the other whose box holds it if each is the other's nearest, or else -1."""
    if not len(ions.mz) or not len(others.mz):
        return np.full(len(ions.mz), -1)
    unit = np.median(np.column_stack(others[2:4]) / np.column_stack(others[:2]), axis=0)
    ours, theirs = (np.log(np.column_stack(one[:2])) / unit for one in (ions, others))
    forth, back = KDTree(theirs).query(ours)[1], KDTree(ours).query(theirs)[1]
    near = others.take(forth)
    is_same = np.abs(ions.mz - near.mz) <= np.maximum(ions.tolerance, near.tolerance)
    is_same &= np.abs(ions.mobility - near.mobility) <= np.maximum(ions.reach, near.reach)
    return np.where(is_same & (back[forth] == np.arange(len(forth))), forth, -1)


def matters(shift: float, ions: Ions) -> bool:
    """Whether this relative shift in mobility would cost the ions some of their signal."""
    return bool(len(ions.mz)) and abs(shift) > np.median(ions.reach / ions.mobility) / 3


def mobility_factors(lists: Sequence[Ions]) -> np.ndarray:
    """What brings each list's mobilities to their common scale. The m/z scales must agree.

    It is the median ratio to the richest list, over strong ions that have one partner there.
    """
    richest, factors = max(lists, key=lambda ions: len(ions.mz)), np.ones(len(lists))
    for number, ions in enumerate(lists):
        strong = ions.take(np.argsort(-ions.intensity)[:_MOST_LANDMARKS])
        ratios = richest.mobility / strong.mobility[:, None]
        is_near = np.abs(richest.mz - strong.mz[:, None]) <= strong.tolerance[:, None]
        is_near &= np.abs(ratios - 1) < _MOST_SHIFT
        is_near &= is_near.sum(axis=1, keepdims=True) == 1
        if is_near.sum() >= _LEAST_LANDMARKS:
            factors[number] = np.median(ratios[is_near])
    return factors / np.median(factors)
