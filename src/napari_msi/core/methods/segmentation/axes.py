"""The few dozen directions in which a tissue varies, in units of its noise.

Neighbouring pixels share their signal and not their noise, as in the minimum noise fraction (Green
et al., 1988). `neighbours` is pixels × 8 rows, with -1 for none, in the order left, right, up, down
and the corners.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.extmath import randomized_svd

from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.jit import kernel
from napari_msi.core.base.parallel import map_chunks, run_chunks, steady_rounding
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.methods.rows import Rows, map_rows

SAMPLE_PIXELS, GROUP_PIXELS = 20_000, 2000  # that stand in for a section, and for one region
_RIGHT_AND_DOWN = [1, 3]  # these meet each pair of neighbours once
_AXES = 48  # several dozen tissues need about one each
_SAMPLE_VALUES = 20_000_000  # bounds the memory for very many ions
_NOISE_FLOOR = 0.2  # of a typical ion's noise: an ion that is nearly always zero is not precise
_EXACT_IONS = 1000  # for more, the randomised method is far quicker
_LEAST_PAIRS = 30  # fewer neighbours say nothing about noise
_BILATERAL_WIDTH = 1.5  # usual squared steps between neighbours; a larger step is a border


@dataclass(frozen=True)
class Axes:
    """The pixels' whitened scores, with their positions and neighbours."""

    points: np.ndarray  # pixels × axes
    smoothed: np.ndarray
    neighbours: np.ndarray
    positions: np.ndarray  # pixels × (x, y)
    samples: np.ndarray  # each pixel's, from 0; all are 0 unless they are replicates
    between_samples: float = 0.0  # the usual squared distance between two samples' offsets

    @classmethod
    def of(cls, points: np.ndarray, neighbours: np.ndarray, positions: np.ndarray) -> Axes:
        samples = np.zeros(len(points), np.intp)
        return cls(points, smooth(points, neighbours), neighbours, positions, samples)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def noise(self) -> np.ndarray:
        return noise_of(self.points, self.neighbours)

    def of_rows(self, rows: np.ndarray) -> Axes:
        if len(rows) == len(self):
            return self
        near = neighbours_among(self.neighbours, rows)
        places = self.positions[rows], self.samples[rows], self.between_samples
        return Axes(self.points[rows], self.smoothed[rows], near, *places)

    def without_offsets(self, offsets: np.ndarray, samples: np.ndarray) -> Axes:
        """These axes with each sample's offset removed. `offsets` has a row for each pixel."""
        between = 2 * float(np.vecdot(offsets, offsets)[offsets.any(axis=1)].mean())
        places = self.neighbours, self.positions, samples, between
        return Axes(self.points - offsets, self.smoothed - offsets, *places)


@dataclass(frozen=True)
class Projection:
    """From pixels × ions to their points."""

    centre: np.ndarray
    weights: np.ndarray
    loadings: np.ndarray  # ions × axes, orthonormal

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return ((rows - self.centre) @ self.weights).astype(np.float32, copy=False)


@steady_rounding()
def find_axes(
    rows: Rows, neighbours: np.ndarray, progress: Progress = SILENT
) -> tuple[np.ndarray, Projection]:
    """Each pixel's place along the directions in which local means vary most."""
    stage = "Measuring signal and noise"
    chosen = spread_sample(len(rows), min(SAMPLE_PIXELS, max(_SAMPLE_VALUES // rows.shape[1], 500)))
    around, noise = _local_means_and_noise(rows, neighbours, chosen, progress, stage)
    centre = around.mean(axis=0, dtype=np.float64).astype(np.float32)
    typical = (noise**2).sum() / noise.sum() if noise.any() else 1.0
    scale = (noise + _NOISE_FLOOR * typical).astype(np.float32) ** -0.5
    around -= centre
    around *= scale
    basis = _leading_directions(around)
    rough = Projection(centre, scale[:, None] * basis, basis)
    points = map_rows(rough, rows, None, progress.part(0.6, 1), stage)
    # Ions also share noise. Dividing by all of it would take structures a pixel or two wide for
    # noise too, so we go half of the way.
    size, turn = np.linalg.eigh(noise_of(points, neighbours))
    usual = np.median(size) if np.median(size) > 0 else 1.0
    levelling = (turn / (np.maximum(size, usual) * usual) ** 0.25).astype(np.float32)
    return points @ levelling, Projection(centre, rough.weights @ levelling, basis @ turn)


def pairs_of(
    neighbours: np.ndarray, rows: np.ndarray | None = None, lag: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Pixels, and those `lag` steps right or down. By default, from a sample of the rows."""
    rows = spread_sample(len(neighbours), SAMPLE_PIXELS) if rows is None else rows
    here, slots = np.repeat(rows, 2), np.tile(_RIGHT_AND_DOWN, len(rows))
    there = here
    for _ in range(lag):
        there = np.where(there >= 0, neighbours[there, slots], -1)
    return here[there >= 0], there[there >= 0]


def neighbours_among(neighbours: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The neighbours of some rows, as indices into those."""
    place = np.full(len(neighbours) + 1, -1, np.int32)  # the last stands for no neighbour
    place[rows] = np.arange(len(rows))
    return place[neighbours[rows]]


def noise_of(points: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Half the covariance of the steps between neighbours; zero if there are none."""
    here, there = pairs_of(neighbours)
    if len(here) < _LEAST_PAIRS:
        return np.zeros((points.shape[1],) * 2)
    steps = points.take(here, axis=0) - points.take(there, axis=0)
    return (steps.T @ steps).astype(np.float64) / (2 * len(steps))


def smooth(points: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Two passes of a bilateral filter: noise falls, and clear borders stay sharp."""
    here, there = pairs_of(neighbours)
    if len(here) < _LEAST_PAIRS:
        return points
    for _ in range(2):
        steps = points.take(here, axis=0) - points.take(there, axis=0)
        width = _BILATERAL_WIDTH * float(np.median(np.vecdot(steps, steps))) + 1e-12
        out = np.empty_like(points)
        run_chunks(partial(_filter_rows, points, neighbours, width, out), row_chunks(*out.shape))
        points = out
    return points


def _filter_rows(
    points: np.ndarray, neighbours: np.ndarray, width: float, out: np.ndarray, rows: slice
) -> None:
    _bilateral(points, rows.start, neighbours[rows], width, out[rows])


def _leading_directions(table: np.ndarray) -> np.ndarray:
    """Ions × axes: the principal components of a centred table."""
    count = min(_AXES, *table.shape)
    if table.shape[1] <= _EXACT_IONS:
        last = table.shape[1] - count, table.shape[1] - 1
        return np.ascontiguousarray(linalg.eigh(table.T @ table, subset_by_index=last)[1])
    return np.ascontiguousarray(randomized_svd(table, count, n_iter=4, random_state=0)[2].T)


def _local_means_and_noise(
    rows: Rows, neighbours: np.ndarray, chosen: np.ndarray, progress: Progress, stage: str
) -> tuple[np.ndarray, np.ndarray]:
    """The means of the chosen pixels' 3 × 3 surroundings, and each ion's noise variance."""
    around = np.empty((len(chosen), rows.shape[1]), np.float32)

    def read(part: slice) -> np.ndarray:
        block = np.column_stack([chosen[part], neighbours[chosen[part]]])
        is_there = block >= 0
        needed, place = np.unique(np.where(is_there, block, block[:, :1]), return_inverse=True)
        place, values = place.reshape(block.shape), np.asarray(rows[needed], np.float32)
        share = (is_there / is_there.sum(axis=1, keepdims=True)).astype(np.float32)
        mean = sparse.csr_array((share.ravel(), place.ravel(), 9 * np.arange(len(block) + 1)))
        around[part], own = mean @ values, values[place[:, 0]]
        steps = (values[place[:, slot + 1]] - own for slot in _RIGHT_AND_DOWN)
        return np.sum([np.einsum("ij,ij->j", one, one, dtype=np.float64) for one in steps], axis=0)

    chunks = row_chunks(len(chosen), 3 * rows.shape[1])
    squares = sum(map_chunks(read, chunks, progress.part(0, 0.4), stage), np.zeros(rows.shape[1]))
    n_pairs = len(pairs_of(neighbours, chosen)[0])
    noise = squares / (2 * n_pairs) if n_pairs >= _LEAST_PAIRS else around.var(axis=0, dtype=float)
    return around, noise


@kernel
def _bilateral(
    points: np.ndarray, first: int, neighbours: np.ndarray, width: float, out: np.ndarray
) -> None:
    for i in range(len(out)):
        own, total = points[first + i], 1.0
        for a in range(len(own)):
            out[i, a] = own[a]
        for other in neighbours[i]:
            if other >= 0:
                distance = np.float32(0)
                for a in range(len(own)):
                    distance += (own[a] - points[other, a]) ** 2
                weight = np.float32(np.exp(-min(float(distance / width) ** 2, 30.0)))
                total += float(weight)
                for a in range(len(own)):
                    out[i, a] += weight * points[other, a]
        for a in range(len(own)):
            out[i, a] /= np.float32(total)
