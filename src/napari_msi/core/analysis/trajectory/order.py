"""Whether the order of the pixels along a curve means anything."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_msi.core.analysis import noise
from napari_msi.core.methods.nlpca import NLPCA

_BINS = 50
_ENDS = 0.01  # of the pixels lie beyond each end of the stretch that is judged
_THIN = 0.3  # of the density to either side: a gap, and no mere dip
_MOST_GAPS = 0.2  # of the curve's length
_MOST_CROSSING = 0.2  # of the pattern that neighbours share
_MOST_DETOUR = 2.0  # it is at most 1 on a curve that never doubles back
_LEAST_PIXELS = 200  # fewer leave gaps by chance


def judge_order(
    spectra: Callable[[np.ndarray], np.ndarray],
    curve: Callable[[np.ndarray], np.ndarray],
    model: NLPCA,
    positions: np.ndarray,
    partners: np.ndarray,
    chosen: np.ndarray,
) -> dict[str, float]:
    """Three measures, from the `chosen` pixels and their partners.

    `gaps` is the share of the curve's length where hardly a pixel lies. `crossing` is the share of
    what neighbours have in common that lies off the curve. `detour` is how far apart neighbours
    are along the curve, over how far apart their spectra are.
    """
    if len(chosen) < _LEAST_PIXELS:
        return {}
    steps = np.linalg.norm(np.diff(curve(model.positions_), axis=0), axis=1)
    along = np.interp(positions, model.positions_, np.cumsum([0, *steps]))
    # The median of a patch has less noise, which would fill the gaps, and still keeps a border.
    near = np.where(partners[chosen] < 0, chosen[:, None], partners[chosen])
    patches = np.column_stack([along[chosen], along[near]])
    shares = {"gaps": max(_gaps(np.nanmedian(patches, axis=1)), _gaps(along[chosen]))}
    second = near[np.arange(len(near)), np.where(np.arange(len(near)) % 2, 1, 3)]
    is_pair = (second != chosen) & ~np.isnan(along[second])
    if is_pair.sum() < _LEAST_PIXELS / 2:
        return shares
    pair = chosen[is_pair], second[is_pair]
    on_curve = np.stack([curve(positions[rows]) for rows in pair])
    values = np.stack([spectra(rows) for rows in pair])
    off = np.nan_to_num(values - on_curve)
    whole = on_curve + off - (on_curve + off).mean(axis=(0, 1))
    shared, total = np.vdot(*whole), np.vdot(whole, whole) / 2
    if shared < 3 * total / np.sqrt(len(pair[0])):  # no more than chance gives
        return shares
    apart = np.abs(along[pair[0]] - along[pair[1]])
    apart = np.minimum(apart, steps.sum() - apart) if model.circular else apart
    across = np.linalg.norm(whole[0] - whole[1], axis=1)
    shares["crossing"] = float(np.clip(np.vdot(*off) / shared, 0, 1))
    shares["detour"] = float(np.linalg.norm(apart) / (np.linalg.norm(across) or 1))
    return shares


@dataclass(frozen=True)
class Order:
    """The measures of `judge_order`. One that could not be taken is 0."""

    gaps: float = 0
    crossing: float = 0
    detour: float = 0


def order_note(order: Order, record: noise.NoiseRecord) -> str:
    """What a reader must know before trusting the order, or nothing."""
    if record.n_axes == 0:
        return f"{noise.NOTHING_SHARED}, so the curve follows no gradient across the tissue."
    if order.gaps > _MOST_GAPS:
        return (
            f" The curve only threads separate regions: {order.gaps:.0%} of its length holds "
            "hardly a pixel. Its order means nothing, so use regions."
        )
    if order.detour > _MOST_DETOUR:
        return (
            " The curve winds through a gradient that something else crosses: neighbouring pixels "
            "lie on different turns of it. Its order means nothing, so use sources."
        )
    if order.crossing > _MOST_CROSSING:
        return (
            f" Something else crosses this gradient: {order.crossing:.0%} of the tissue's "
            "pattern lies off the curve. Its order may mean nothing, so compare with sources."
        )
    return record.too_few_note()


def _gaps(along: np.ndarray) -> float:
    ends = np.quantile(along, [_ENDS, 1 - _ENDS])
    if ends[1] <= ends[0]:
        return 0.0
    density = ndimage.uniform_filter1d(np.histogram(along, _BINS, tuple(ends))[0].astype(float), 3)
    sides = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return float((density < _THIN * sides).mean())
