"""Maps through pairs of points: affine, or a thin-plate spline that passes through all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import RBFInterpolator

from napari_msi.core.methods.registration.pictures import affine, moved, scale_of

LEAST_PAIRS, LEAST_TO_WARP = 3, 5  # a spline through four is hardly more than affine
_FLATTEST = 0.02  # width over length of points that still count as more than a line
_NUDGE = 1e-3


@dataclass(frozen=True, eq=False)
class PlaneMap:
    """From the section to the scan. `pairs` is pairs × (section, scan) × (row, column)."""

    matrix: np.ndarray
    pairs: np.ndarray | None = None
    warps: bool = False

    @classmethod
    def through(cls, pairs: np.ndarray, warps: bool) -> PlaneMap:
        source = np.c_[pairs[:, 0], np.ones(len(pairs))]
        fitted = np.linalg.lstsq(source, pairs[:, 1])[0].T
        return cls(affine(fitted[:, :2], fitted[:, 2]), pairs, warps)

    @cached_property
    def _spline(self) -> RBFInterpolator:
        assert self.pairs is not None
        return RBFInterpolator(self.pairs[:, 0], self.pairs[:, 1], kernel="thin_plate_spline")

    def forwards(self, points: np.ndarray) -> np.ndarray:
        return self._spline(points) if self.warps and len(points) else moved(self.matrix, points)

    def backwards(self, points: np.ndarray) -> np.ndarray:
        """A spline has no inverse of its own kind, so Newton's method finds each point's."""
        found = moved(np.linalg.inv(self.matrix), points)
        for _ in range(30 * self.warps):
            miss = points - self.forwards(found)
            if not (np.abs(miss) > 1e-6 * scale_of(self.matrix)).any():
                break
            found = found + np.linalg.solve(self._slopes(found), miss[..., None])[..., 0]
        return found

    def folds(self, points: np.ndarray) -> bool:
        return bool((np.linalg.det(self._slopes(points)) * np.linalg.det(self.matrix) <= 0).any())

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """In the section's pixels: each pair's miss, and its miss under the other pairs' map.

        Three pairs always fit exactly, as all do in a warp, so only the second says much there.
        """
        assert self.pairs is not None
        misses = self.pairs[:, 1] - self.forwards(self.pairs[:, 0])
        left_out = [
            pair[1] - self._without(place).forwards(pair[:1])[0]
            for place, pair in enumerate(self.pairs)
        ]
        back = np.linalg.inv(self.matrix[:2, :2]).T
        return np.linalg.norm(misses @ back, axis=1), np.linalg.norm(left_out @ back, axis=1)

    def _without(self, place: int) -> PlaneMap:
        assert self.pairs is not None
        rest = np.delete(self.pairs, place, axis=0)
        if not lie_in_line(rest[:, 0]):
            return PlaneMap.through(rest, self.warps)
        # Points on a line fix only a turn and a scale, which is a complex factor.
        mirror = np.array([1, np.sign(np.linalg.det(self.matrix))])
        centres = rest.mean(axis=0)
        source, target = ((rest - centres) * [mirror, [1, 1]] @ [1, 1j]).T
        factor = np.vdot(source, target) / np.vdot(source, source)
        linear = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]]) * mirror
        return PlaneMap(affine(linear, centres[1] - linear @ centres[0]))

    def _slopes(self, points: np.ndarray) -> np.ndarray:
        here = self.forwards(points)
        return np.stack([self.forwards(points + _NUDGE * e) - here for e in np.eye(2)], 2) / _NUDGE


def lie_in_line(points: np.ndarray) -> bool:
    length, width = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(width <= _FLATTEST * length)
