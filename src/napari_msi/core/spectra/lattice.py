"""The steps on which m/z values lie: a detector's channels, bins, or rounded decimals."""

from collections.abc import Sequence

import numpy as np

from napari_msi.core.spectra.peaks import Width

GAP = 1.75  # in steps: between neighbouring points (one) and a point left out (two)

_EXPONENTS = (0, 0.5, 1, 1.5, 2)  # bins in Da, time of flight, bins in ppm, Orbitrap, FT-ICR
_ROUND_STEPS = [digit * 10.0**-power for power in range(1, 5) for digit in (10, 5, 2.5, 2)]
_FLOAT32 = 1.2e-7  # the relative error of a difference of two 32-bit values
_SLACK = 0.1  # in steps


def find_lattice(distinct: np.ndarray) -> Width | None:
    """The step of which all gaps between these ascending values are multiples, if there is one."""
    if len(distinct) < 6:  # a few values fit some lattice by chance
        return None
    return _commonest_gap(distinct) or round_step(distinct)


def round_step(distinct: np.ndarray) -> Width | None:
    """The largest decimal step, such as 0.01 or 0.03 Da, that the values were rounded to."""
    for step in _ROUND_STEPS:
        error, steps = _FLOAT32 * distinct[-1] / step, (distinct - distinct[0]) / step
        if error < _SLACK and np.abs(steps - np.rint(steps)).max() <= error:
            return Width(step * max(int(np.gcd.reduce(np.rint(steps).astype(int))), 1), exponent=0)
    return None


def _commonest_gap(distinct: np.ndarray) -> Width | None:
    """On a lattice, the smallest gap recurs, and the next larger ones are its multiples."""
    gaps, middles = np.diff(distinct), (distinct[1:] + distinct[:-1]) / 2
    best, most = None, 2
    for exponent in _EXPONENTS:
        scaled = gaps / middles**exponent
        smallest = scaled[scaled < (1 + _SLACK) * np.quantile(scaled, 0.002, method="lower")]
        step = float(np.median(smallest))
        short = scaled[scaled < 5.5 * step] / step
        is_whole = np.abs(short - np.rint(short).clip(1)) < _SLACK
        # Over a narrow range every exponent nearly fits, so a closer fit counts for more.
        support = np.sum(1 - np.abs(smallest / step - 1) / _SLACK)
        if is_whole.mean() > 0.9 and support > most:
            best, most = Width(step, exponent), support
    return best


def is_even(mz: np.ndarray, reach: int) -> np.ndarray:
    """Whether each point has `reach` evenly spaced neighbours on each side."""
    step, found = np.diff(mz), np.zeros(len(mz), bool)
    if len(mz) > 2 * reach:
        is_same = (np.abs(np.diff(step)) <= 0.2 * step[1:]) & (step[1:] > 0)
        found[reach:-reach] = True
        for shift in range(2 * reach - 1):
            found[reach:-reach] &= is_same[shift : shift + len(mz) - 2 * reach]
    return found


def profile_step(axes: Sequence[np.ndarray]) -> Width:
    """The distance between a profile's points, judged where none are left out."""
    mz = np.concatenate(axes)
    step = np.diff(mz, append=0)
    step[np.cumsum([len(axis) for axis in axes]) - 1] = 0  # from one spectrum to the next
    for reach in (2, 1, 0):
        usable = (step > 0) & (is_even(mz, reach) if reach else True)
        if usable.any():
            break
    else:
        return Width(1.0, exponent=0)  # single points have no step
    order = np.flatnonzero(usable)[np.argsort(mz[usable])]
    # Each step is set against its own m/z: a part may span two peaks that lie far apart.
    parts = np.array_split(order, min(24, len(order)))
    typical = [part[np.argsort(step[part])[len(part) // 3]] for part in parts]
    return Width.fit(mz[typical], step[typical])


def has_gaps(mz: np.ndarray) -> bool:
    """Whether points are left out. Where the sampling merely changes, one neighbour changes too."""
    step = np.diff(mz)
    return bool((step[1:-1] > GAP * np.maximum(step[:-2], step[2:])).any())
