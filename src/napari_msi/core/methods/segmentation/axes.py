"""The few dozen directions in which a tissue varies, measured against its noise.

Neighbouring pixels share their signal and not their noise. `neighbours` is pixels × 8 rows, with
-1 for none, in the order left, right, up, down and the corners.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from napari_msi.core.base.chunks import map_chunks, row_chunks, spread_sample, steady_rounding
from napari_msi.core.base.jit import kernel
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.rows import Rows, map_rows

RIGHT_AND_DOWN = [1, 3]  # these meet each pair of neighbours once
_MOST_AXES = 48  # several dozen tissues need about one each
_SAMPLE_PIXELS, _SAMPLE_VALUES = 20_000, 20_000_000
_NOISE_FLOOR = 0.2  # of a typical ion's noise: an ion that is nearly always zero is not precise
_EXACT_IONS, _POWER_STEPS = 1000, 4
_ABOVE_TAIL, _SPARE_AXES = 1.4, 8
_RARE_AXES, _RARE_PIXELS = 12, 10  # an axis of fewer pixels would describe their noise
_OUTLYING, _MOST_OUTLYING = 3.0, 500  # deviations, and pixels
_LEAST_PAIRS = 30  # fewer neighbours say nothing about noise


@dataclass(frozen=True)
class Axes:
    points: np.ndarray  # pixels × axes
    ions: np.ndarray  # axes × ions: how each ion changes along an axis, in units of its noise
    neighbours: np.ndarray
    is_whole: bool = True

    def of_rows(self, rows: np.ndarray) -> Axes:
        place = np.full(len(self.points) + 1, -1, np.int32)  # the last stands for no neighbour
        place[rows] = np.arange(len(rows))
        is_whole = self.is_whole and len(rows) == len(self.points)
        return Axes(self.points[rows], self.ions, place[self.neighbours[rows]], is_whole)


@dataclass(frozen=True)
class Projection:
    """From pixels × ions to their points."""

    centre: np.ndarray
    weights: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return ((rows - self.centre) @ self.weights).astype(np.float32, copy=False)


@steady_rounding()
def find_axes(
    rows: Rows, neighbours: np.ndarray, progress: Progress = SILENT
) -> tuple[Axes, Projection]:
    """The directions in which pixels vary together with their surroundings."""
    stage = "Measuring signal and noise"
    n_chosen = min(_SAMPLE_PIXELS, max(_SAMPLE_VALUES // rows.shape[1], 500))
    chosen = spread_sample(len(rows), n_chosen)
    own, around, noise = _survey(rows, neighbours, chosen, progress, stage)
    centre = own.mean(axis=0, dtype=np.float64).astype(np.float32)
    typical = (noise**2).sum() / noise.sum() if noise.any() else 1.0
    scale = (noise + _NOISE_FLOOR * typical).astype(np.float32) ** -0.5
    for table in (own, around):
        table -= centre
        table *= scale
    basis = _shared_directions(own, around)
    counts = np.count_nonzero(neighbours[chosen] >= 0, axis=1)
    basis = np.hstack([basis, _rare_directions(own, around, counts, basis)])
    rough = Projection(centre, scale[:, None] * basis)
    points = map_rows(rough, rows, None, progress.part(0.6, 1), stage)
    # Ions also share noise. Dividing by all of it would take structures a pixel or two wide for
    # noise too, so we go half of the way.
    size, turn = np.linalg.eigh(
        noise_of(points, neighbours, spread_sample(len(points), _SAMPLE_PIXELS))
    )
    size = np.maximum(size, 1e-3 * size.max() or 1) ** 0.25
    levelling = (turn / size).astype(np.float32)
    axes = Axes(points @ levelling, (basis @ (turn * size)).T, neighbours)
    return axes, Projection(centre, rough.weights @ levelling)


def right_and_down(neighbours: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return neighbours.take(rows, axis=0).take(RIGHT_AND_DOWN, axis=1)


def pairs_of(neighbours: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of the edges that lead right or down from these rows."""
    others = right_and_down(neighbours, rows)
    edges = np.flatnonzero(others >= 0)
    return rows[edges // others.shape[1]], others.take(edges)


def noise_of(points: np.ndarray, neighbours: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Half the covariance of the steps between neighbours; zero if there are none."""
    here, there = pairs_of(neighbours, rows)
    if len(here) < _LEAST_PAIRS:
        return np.zeros((points.shape[1],) * 2)
    steps = (points.take(here, axis=0) - points.take(there, axis=0)).astype(np.float64)
    return steps.T @ steps / (2 * len(steps))


def calmed(points: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Each pixel averaged with its like neighbours: noise falls, and clear borders stay sharp."""
    here, there = pairs_of(neighbours, spread_sample(len(points), _SAMPLE_PIXELS))
    if len(here) < _LEAST_PAIRS:
        return points
    for _ in range(2):
        steps = points.take(here, axis=0) - points.take(there, axis=0)
        usual = np.median(np.einsum("ij,ij->i", steps, steps))
        points = _average_alike(points, neighbours, 1.5 * float(usual) + 1e-12)
    return points


def _shared_directions(own: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Ions × axes, as far as they stand out from noise, and a few more."""
    count = min(_MOST_AXES, *own.shape)
    if own.shape[1] <= _EXACT_IONS:
        shared = own.T @ around
        last = len(shared) - count, len(shared) - 1
        basis = linalg.eigh(shared + shared.T, subset_by_index=last)[1][:, ::-1]
    else:
        basis = np.random.default_rng(0).standard_normal((own.shape[1], count + 16), np.float32)
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(own.T @ (around @ basis) + around.T @ (own @ basis))[0]
        shared = (own @ basis).T @ (around @ basis)
        basis = basis @ np.linalg.eigh(shared + shared.T)[1][:, ::-1][:, :count]
    # Noise gives a flat tail of like values. Leaving it out saves time, and sharpens faint tissue.
    strength = np.einsum("ij,ij->j", own @ basis, around @ basis)
    wanted = np.count_nonzero(strength > _ABOVE_TAIL * strength[-1]) + _SPARE_AXES
    return np.ascontiguousarray(basis[:, :wanted])


def _rare_directions(
    own: np.ndarray, around: np.ndarray, n_neighbours: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Those of small structures, which add too little to the whole section's variance to show.

    Their pixels stand out, since what the basis leaves of each is like what it leaves next door.
    """

    def left(other: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", own, other) - np.einsum("ij,ij->i", placed, other @ basis)

    if basis.shape[1] + _RARE_AXES > len(basis):
        return basis[:, :0]
    placed = own @ basis
    size = np.maximum(left(own), 1e-6)
    alike = ((n_neighbours + 1) * left(around) - size) / size / np.sqrt(np.maximum(n_neighbours, 1))
    alike -= np.median(alike)
    rows = np.flatnonzero(alike > _OUTLYING * 1.48 * np.median(np.abs(alike)) + 1e-6)
    if len(rows) < _RARE_PIXELS:
        return basis[:, :0]
    rest = around[rows[spread_sample(len(rows), _MOST_OUTLYING)]]
    rest -= rest @ basis @ basis.T
    pixels = np.linalg.eigh(rest @ rest.T)[1][:, ::-1][:, :_RARE_AXES]
    return np.linalg.qr(rest.T @ pixels[:, (pixels**4).sum(axis=0) * _RARE_PIXELS < 1])[0]


def _survey(
    rows: Rows, neighbours: np.ndarray, chosen: np.ndarray, progress: Progress, stage: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chosen pixels, the means of their 3 × 3 surroundings, and each ion's noise variance."""
    own, around = np.empty((2, len(chosen), rows.shape[1]), np.float32)

    def read(part: slice) -> list[np.ndarray]:
        block = np.column_stack([chosen[part], neighbours[chosen[part]]])
        is_there = block >= 0
        needed, place = np.unique(np.where(is_there, block, block[:, :1]), return_inverse=True)
        place, values = place.reshape(block.shape), np.asarray(rows[needed], np.float32)
        share = (is_there / is_there.sum(axis=1, keepdims=True)).astype(np.float32)
        mean = sparse.csr_array((share.ravel(), place.ravel(), 9 * np.arange(len(block) + 1)))
        own[part], around[part] = values[place[:, 0]], mean @ values
        steps = (values[place[:, slot + 1]] - own[part] for slot in RIGHT_AND_DOWN)
        return [np.einsum("ij,ij->j", one, one, dtype=np.float64) for one in steps]

    chunks = row_chunks(len(chosen), 3 * rows.shape[1])
    parts = map_chunks(read, chunks, progress.part(0, 0.4), stage)
    squares = sum(itertools.chain.from_iterable(parts), np.zeros(rows.shape[1]))
    n_pairs = np.count_nonzero(right_and_down(neighbours, chosen) >= 0)
    noise = squares / (2 * n_pairs) if n_pairs >= _LEAST_PAIRS else own.var(axis=0, dtype=float)
    return own, around, noise


@kernel
def _average_alike(points: np.ndarray, neighbours: np.ndarray, reach: float) -> np.ndarray:
    out = points.copy()
    for i in range(len(points)):
        total = 1.0
        for other in neighbours[i]:
            if other >= 0:
                distance = np.float32(0)
                for a in range(points.shape[1]):
                    distance += (points[i, a] - points[other, a]) ** 2
                weight = np.float32(np.exp(-min(float(distance / reach) ** 2, 30.0)))
                total += float(weight)
                for a in range(points.shape[1]):
                    out[i, a] += weight * points[other, a]
        for a in range(points.shape[1]):
            out[i, a] /= total
    return out
