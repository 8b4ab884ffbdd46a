"""A list of peaks with their windows, and how peak width varies with m/z."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Width:
    """A width in Da of `at_unit_mz · mz ** exponent`.

    The exponent is 0 for ion traps, near 1 for time of flight, 1.5 for Orbitraps and 2 for FT-ICR.
    """

    at_unit_mz: float
    exponent: float = 1.0

    def __call__(self, mz: np.ndarray) -> np.ndarray:
        return self.at_unit_mz * mz**self.exponent

    def times(self, factor: float) -> Width:
        return Width(self.at_unit_mz * factor, self.exponent)

    def count(self, mz: np.ndarray) -> np.ndarray:
        """The m/z scale in widths: a distance of one is one width, everywhere."""
        power = 1 - self.exponent
        scaled = np.log(mz) if abs(power) < 1e-6 else np.expm1(power * np.log(mz)) / power
        return scaled / self.at_unit_mz

    def at_count(self, count: np.ndarray) -> np.ndarray:
        """The inverse of `count`."""
        power, scaled = 1 - self.exponent, count * self.at_unit_mz
        return np.exp(scaled if abs(power) < 1e-6 else np.log1p(power * scaled) / power)

    @classmethod
    def fit(cls, mz: np.ndarray, widths: np.ndarray) -> Width:
        """A Theil–Sen line through the logarithms, which is robust to merged peaks."""
        x, y = np.log(mz), np.log(widths)
        run, rise = x[:, None] - x, y[:, None] - y
        far = run > 0.1
        exponent = float(np.clip(np.median(rise[far] / run[far]), 0, 2)) if far.sum() > 2 else 1.0
        return cls(float(np.exp(np.median(y - exponent * x))), exponent)


@dataclass(frozen=True)
class Peaks:
    """Ascending m/z values. `tolerance` is how far from one its signal reaches."""

    mz: np.ndarray
    tolerance: np.ndarray
    n_lobes: int = 0  # side lobes that were left out


def separate_windows(mz: np.ndarray, tolerance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper ends of each peak's window, cut so that none overlap."""
    middles = (mz[1:] + mz[:-1]) / 2
    low, high = mz - tolerance, mz + tolerance
    low[1:] = np.maximum(low[1:], middles)
    high[:-1] = np.minimum(high[:-1], np.nextafter(middles, 0))
    return low, high


def nearest(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the index of the closest entry."""
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)
