"""Telling tissue from the background round it.

Background may be darker or brighter than tissue, and a region of tissue may line the outline of
the measured area just as background does. So each kind of spectrum on the outline is tried as
the background, and must then show that it is one: by lacking ions, or by being weaker in most
while it surrounds the rest. If none does, every pixel is tissue.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.cluster import hierarchy

from napari_msi.core.base.chunks import budget_sample, spread_sample
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import encoder
from napari_msi.core.methods.rows import LazyRows, Rows, map_rows

_LEAST_PIXELS = 20
_AXES = 6
_KINDS = 6  # of spectra on the outline
_MOST_COLUMNS = 1500  # of whole spectra, the rest add little but noise and time
_SAMPLE_VALUES = 10_000_000
# The gap between two groups, in the sum of their deviations. Cutting an even ramp gives 1.73.
_FAINT_SEPARATION, _SEPARATION, _CLEAR_SEPARATION = 1.8, 1.9, 2.6
_SLIVER = 6  # times the background's usual distance from its own middle
_FOLD = 3  # an ion this much weaker counts as lacking
_WEAKER = 0.75  # the most that background has of the tissue's typical ion
_FOREIGN = 0.68  # the overlap of two spectra; those of one tissue's regions share more
_LEAST_POVERTY = 0.5  # the share of ions that a group lacks, less the share that the rest lacks


def find_tissue(table: Rows, grid: Grid) -> np.ndarray:
    """Which pixels of one section are tissue: all of them, if it shows no background."""
    totals, neighbours = map_rows(lambda rows: rows.sum(axis=1), table), grid.neighbours()
    is_tissue = totals > 0
    if is_tissue.sum() >= _LEAST_PIXELS:
        on_outline = neighbours[:, :4].min(axis=1) < 0
        own, points = _describe(table, totals, neighbours)
        judge = _Judge(table, grid, totals, on_outline)
        best = max(_candidates(points, on_outline), key=judge, default=None)
        if best is not None and judge(best) > -np.inf:
            is_tissue &= ~best | _slivers(own, best, neighbours)
    return is_tissue if is_tissue.any() else ~is_tissue


def _describe(
    table: Rows, totals: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A few numbers per pixel, as measured and smoothed.

    Bright pixels differ by their composition, and dark ones are all alike.
    """
    dark, some = 0.25 * np.quantile(totals[totals > 0], 0.99), _sample(table)
    if table.shape[1] > _MOST_COLUMNS:
        mean = table[some].mean(axis=0).clip(0)
        strongest = np.sort(np.argsort(-mean)[:_MOST_COLUMNS])
        dark *= mean[strongest].sum() / mean.sum() if mean.any() else 1
        table = LazyRows(table, lambda rows: rows.take(strongest, axis=1))

    def composition(rows: np.ndarray) -> np.ndarray:
        shares = rows.clip(0, np.inf)
        shares /= shares.sum(axis=1, keepdims=True) + dark
        return np.sqrt(shares, out=shares)

    rows = LazyRows(table, composition)
    sample = rows[some]
    points = map_rows(encoder(PCA(min(_AXES, *sample.shape)).fit(sample)), rows)
    # A median over the neighbourhood lowers noise and lone pixels, and keeps edges in place.
    own = np.arange(len(points))[:, None]
    around = np.hstack([own, np.where(neighbours < 0, own, neighbours)])
    return points, np.column_stack([np.sort(axis[around])[:, 4] for axis in points.T.copy()])


def _slivers(points: np.ndarray, is_background: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Tissue that is too thin for the smoothing: neighbours that are plainly no background."""
    distance = np.linalg.norm(points - np.median(points[is_background], axis=0), axis=1)
    noise, tissue = np.median(distance[is_background]), np.median(distance[~is_background])
    is_far = distance > max(_SLIVER * noise, (noise + tissue) / 2)
    return is_far & (is_far[neighbours] & (neighbours >= 0)).any(axis=1)


def _sample(table: Rows) -> np.ndarray:
    return budget_sample(table.shape, _SAMPLE_VALUES, 1000)


def _candidates(points: np.ndarray, on_outline: np.ndarray) -> Iterator[np.ndarray]:
    """For each kind of spectrum on the outline, the pixels like it, if they stand apart."""
    outline = points[on_outline][spread_sample(int(on_outline.sum()), 1000)]
    kinds = hierarchy.fcluster(hierarchy.ward(outline), _KINDS, "maxclust")
    for kind in np.flatnonzero(np.bincount(kinds) >= 0.03 * len(kinds)):
        members = outline[kinds == kind]
        start = np.linalg.norm(points - np.median(members, axis=0), axis=1)
        for _ in range(2):  # the second time from the middle of the group, not from its rim
            distance = np.linalg.norm(points - np.median(members, axis=0), axis=1)
            cut, separation, gap = _split(distance)
            # The widest gap may lie between two regions of tissue, beyond the background's.
            while (inner := _split(distance[distance <= cut]))[1] > _CLEAR_SEPARATION:
                if inner[2] < 0.25 * gap or (distance[on_outline] <= inner[0]).mean() < 0.03:
                    break
                cut, separation, _ = inner
            members = points[distance <= cut]
        if separation > _SEPARATION:
            yield distance <= cut
            continue
        # Faint tissue with bright spots has a long tail, which logarithms draw in.
        logged = np.log(start + np.median(start[on_outline]) + 1e-3)
        cut, separation, _ = _split(logged)
        if separation > _FAINT_SEPARATION:
            yield logged <= cut


def _split(values: np.ndarray) -> tuple[float, float, float]:
    """Otsu's threshold, how well it separates, and the gap between the two means."""
    values = np.sort(values).astype(np.float64)
    if len(values) < _LEAST_PIXELS or values[-1] - values[0] < 0.02:
        return float(values[-1]), 0.0, 0.0
    below, sums = np.arange(1, len(values)), np.cumsum(values)
    above = len(values) - below
    gaps = (sums[-1] - sums[:-1]) / above - sums[:-1] / below
    best = int(np.argmax(below * above * gaps**2))
    low, high = values[: best + 1], values[best + 1 :]
    separation = gaps[best] / (low.std() + high.std() + 0.005)
    is_stray = len(high) < 0.005 * len(values)
    return float(low[-1]), 0.0 if is_stray else float(separation), float(gaps[best])


class _Judge:
    """How much a group of pixels looks like background; minus infinity if not enough."""

    def __init__(self, table: Rows, grid: Grid, totals: np.ndarray, on_outline: np.ndarray) -> None:
        self._rows = _sample(table)
        self._table = np.maximum(table[self._rows], 0)
        self._totals, self._on_outline = totals, on_outline
        # Any other outline was drawn by hand, and may follow the tissue's own outer layer.
        self._is_rectangle = len(grid) >= 0.95 * math.prod(grid.shape)

    def __call__(self, group: np.ndarray) -> float:
        inside = group[self._rows]
        if inside.all() or not inside.any():
            return -np.inf
        own, rest = (self._table[part].mean(axis=0, dtype=float) for part in (inside, ~inside))
        if not rest.any():
            return -np.inf
        floor = 0.01 * np.median((own + rest)[own + rest > 0])
        scaled = own * rest.sum() / (own.sum() or 1)
        # Dark background lacks ions outright; bright matrix lacks them for its total.
        poverty = max(
            np.mean(rest + floor > _FOLD * (mean + floor))
            - np.mean(mean + floor > _FOLD * (rest + floor))
            for mean in (own, scaled)
        )
        lined = group[self._on_outline].mean()
        overlap = np.sqrt(scaled * rest).sum() / rest.sum()  # Bhattacharyya's coefficient
        is_foreign = overlap < _FOREIGN
        excess = lined - group.mean()
        # Tissue may surround tissue too. It then has more of some ions and less of others.
        weaker = min(np.median((mean + floor) / (rest + floor)) for mean in (own, scaled))
        # Where most columns are noise, it is the few that differ which must nearly all be weaker.
        change = (own - rest) ** 2
        is_weaker = weaker < _WEAKER or change[own < rest / _FOLD].sum() > 0.95 * change.sum()
        is_ring = lined > (0.8 if self._is_rectangle else 0.9 if overlap < 0.8 else 1)
        surrounds = excess > 0 and ((is_foreign and lined > 0.5) or (is_ring and is_weaker))
        chance = min(1.5 / math.sqrt(len(own)), 0.9)  # a few ions prove little
        is_poor = poverty > max(_LEAST_POVERTY * (0.4 if is_foreign else 1), chance)
        if not surrounds and (not is_poor or excess < -0.15):
            return -np.inf
        # Empty spectra are dropped anyway, and must not hide matrix that surrounds the tissue.
        is_empty = np.mean(self._totals[group] > 0) < 0.1
        return float(poverty + excess + 2 * (surrounds and not is_empty))
