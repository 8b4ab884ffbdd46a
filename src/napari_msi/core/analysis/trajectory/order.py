"""Whether the order of the pixels along a path means anything."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from napari_msi.core.analysis import noise
from napari_msi.core.base.defaults import ALPHA
from napari_msi.core.methods.mnf.axes import pairs_of
from napari_msi.core.methods.nlpca.start import leading_axes, squared_distances

_BINS, _STOPS = 50, 400
_ENDS = 0.01  # of the pixels lie beyond each end of the stretch that is judged
# Of the density to either side: a gap, and no mere dip. Along a curve, even one gradient changes
# its pace, which a line shows less.
_THIN = {"curve": 0.3, "line": 0.45}
_MOST_GAPS = 0.2  # of the length; simulated gradients have none, and classes over a half
_NOTED_CROSSING = 0.2  # of the pattern that neighbours share
_MOST_RIVAL = 2 / 3  # of unrelated patterns, the second is seldom surely weaker than this
_RIVALS = 16  # directions in which it is sought
_MOST_DETOUR = 2.0  # it is at most 1 on a curve that never doubles back
LEAST_PIXELS = 200  # fewer leave gaps by chance
_MEDIANS = 3  # passes, each of which halves the noise that fills the gaps, and keeps the borders


@dataclass(frozen=True)
class Order:
    """The measures of `Sample.judge`. One that could not be taken is 0."""

    gaps: float = 0  # the share of the path's length where few pixels lie
    crossing: float = 0  # the share of what neighbours have in common that lies off the path
    rival: float = 0  # the strongest single pattern in that, over the pattern along the path
    p: float = 0  # of the hypothesis that the rival is too strong
    detour: float = 0  # how far apart neighbours are along the path, over that of their spectra


@dataclass(frozen=True, eq=False)
class Sample:
    """Some patches of pixels, as they were measured and as the curve is fitted to them."""

    values: np.ndarray  # NaN is missing
    smoothed: np.ndarray
    partners: np.ndarray
    blocks: np.ndarray

    def roughness(self, path: np.ndarray) -> float:
        """How little neighbours agree on their ranks along the path."""
        ranks = stats.rankdata(_placed(self.smoothed, path)[0])
        first, second = pairs_of(self.partners)
        return float(np.mean((ranks[first] - ranks[second]) ** 2))

    def judge(self, path: np.ndarray, is_closed: bool, kind: str = "curve") -> dict[str, float]:
        """The fields of `Order`. Smoothing bridges gaps and noise fills them, so both are tried."""
        if len(self.values) < LEAST_PIXELS:
            return {}
        longer = path if is_closed else _prolonged(path)
        along = patches = _placed(self.values, longer)[0]
        near = np.where(self.partners < 0, np.arange(len(along))[:, None], self.partners)
        for _ in range(_MEDIANS):
            patches = np.median(np.column_stack([patches, patches[near]]), axis=1)
        found = {
            "gaps": max(
                _gaps(one, _THIN[kind])
                for one in (along, patches, _placed(self.smoothed, longer)[0])
            )
        }
        first, second = pairs_of(self.partners)
        along, on_path = _placed(self.smoothed, path)
        off = np.nan_to_num(self.smoothed - on_path)
        whole = on_path + off - (on_path + off).mean(axis=0)
        shared, crossing = (np.vecdot(one[first], one[second]) for one in (whole, off))
        chance = 3 * np.vecdot(whole, whole).mean() * np.sqrt(len(first))
        if len(first) < LEAST_PIXELS / 2 or shared.sum() < chance:
            return found
        apart = np.abs(along[first] - along[second])
        apart = np.minimum(apart, _lengths(path)[-1] - apart) if is_closed else apart
        found["detour"] = float(
            np.linalg.norm(apart) / (np.linalg.norm(whole[first] - whole[second]) or 1)
        )
        found["crossing"] = float(np.clip(crossing.sum() / shared.sum(), 0, 1))
        # A jackknife over blocks of tissue, since neighbouring pixels are no replicates.
        beside, blocks = off @ leading_axes(off, _RIVALS), self.blocks[first]
        own = [blocks == block for block in np.unique(blocks)]
        parts = np.array([beside[first[rows]].T @ beside[second[rows]] for rows in own])
        on_curve = np.array([(shared - crossing)[rows].sum() for rows in own])
        rest, parts = on_curve.sum() - [0, *on_curve], np.concatenate([0 * parts[:1], parts])
        parts = parts.sum(axis=0) - parts
        rival, *without = np.linalg.eigvalsh(parts + parts.mT)[:, -1] / 2 / rest.clip(1e-30)
        error = max(np.sqrt((len(without) - 1) * np.var(without)), 1e-9)
        p = stats.t.sf((_MOST_RIVAL - rival) / error, max(len(without) - 1, 1))
        return found | {"rival": float(rival), "p": float(p)}


def objection(order: Order, record: noise.NoiseRecord) -> str:
    """Why the order means nothing, if that is so."""
    if record.n_axes == 0:
        return f"{noise.NOTHING_SHARED}, so the curve's order means nothing for the tissue."
    if order.gaps > _MOST_GAPS:
        return (
            f" The curve only threads separate regions: {order.gaps:.0%} of its length holds "
            "few pixels. Its order means nothing."
        )
    if order.detour > _MOST_DETOUR:
        return (
            " The curve winds through a gradient that something else crosses: neighbouring pixels "
            "lie on different turns of it. Its order means nothing."
        )
    if order.p > ALPHA:
        return (
            f" No single gradient prevails: another pattern is {order.rival:.0%} as strong, and "
            f"not surely weaker (p = {order.p:.2f}). The curve's order means nothing."
        )
    return ""


def order_note(order: Order, record: noise.NoiseRecord) -> str:
    """What a reader must know before trusting the order, or nothing."""
    if words := objection(order, record):
        return words if record.n_axes == 0 else f"{words} Trace within one region, or use sources."
    if order.crossing > _NOTED_CROSSING:
        return (
            f" Something else crosses this gradient: {order.crossing:.0%} of the tissue's "
            "pattern lies off the curve. Sources show what that is."
        )
    return record.too_few_note()


def _lengths(path: np.ndarray) -> np.ndarray:
    return np.cumsum([0, *np.linalg.norm(np.diff(path, axis=0), axis=1)])


def _prolonged(path: np.ndarray) -> np.ndarray:
    """Or pixels would pile up at its ends, and the stretch beside those would look thin."""
    tips = path[[0, -1]] - path[[len(path) // 10, -1 - len(path) // 10]]
    tips *= _lengths(path)[-1] / 4 / np.linalg.norm(tips, axis=1, keepdims=True).clip(1e-30)
    return np.vstack([path[0] + tips[0], path, path[-1] + tips[1]])


def _placed(values: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The length along the path to each row's nearest point, and that point."""
    along = np.linspace(0, (lengths := _lengths(path))[-1], _STOPS)
    points = np.column_stack([np.interp(along, lengths, column) for column in path.T])
    middle, seen = points.mean(axis=0), 1.0 * ~np.isnan(values)
    distances = squared_distances(np.nan_to_num(values - middle), seen, points - middle)
    return along[best := distances.argmin(axis=1)], points[best]


def _gaps(along: np.ndarray, thin: float) -> float:
    ends = np.quantile(along, [_ENDS, 1 - _ENDS])
    if ends[1] <= ends[0]:
        return 0.0
    density = ndimage.uniform_filter1d(np.histogram(along, _BINS, tuple(ends))[0].astype(float), 3)
    sides = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return float((density < thin * sides).mean())
