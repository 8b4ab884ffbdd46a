"""A correction of the m/z scale."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Warp:
    """Takes `before` to `after`, both in log m/z. Beyond them the shift in ppm stays as it is.

    Without any points it changes nothing, to the last bit.
    """

    before: np.ndarray = field(default_factory=lambda: np.zeros(0))
    after: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __call__(self, mz: np.ndarray) -> np.ndarray:
        return _shifted(mz, self.before, self.after)

    def inverse(self, mz: np.ndarray) -> np.ndarray:
        return _shifted(mz, self.after, self.before)

    def then(self, other: Warp) -> Warp:
        before = np.union1d(self.before, np.log(self.inverse(np.exp(other.before))))
        return Warp(before, np.log(other(self(np.exp(before)))))


def _shifted(mz: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    if not len(source):
        return mz
    return mz * np.exp(np.interp(np.log(np.maximum(mz, 1e-9)), source, target - source))
