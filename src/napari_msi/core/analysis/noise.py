"""A section's noise, as `embed`, `unmix` and `trace` all estimate it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.parallel import steady_rounding
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.signal.axes import Signal, among, find_signal, pairs_of, weigh
from napari_msi.core.methods.signal.cells import find_cells, with_cells

_SAMPLE_PIXELS, _SAMPLE_VALUES, _LEAST_SAMPLE = 30_000, 20_000_000, 1000
_TILE = 4  # pixels are sampled in squares of this side, so that they keep most of their partners
_LEAST_PAIRS = 100  # fewer leave a correlation uncertain by more than 0.1

# Of the noise that ions share, for a model that cannot learn to cancel it as a VAE does. More than
# this loses glands that are one pixel wide.
CANCELLED = 0.3

NOTHING_SHARED = " Neighbouring pixels share no pattern above their noise"
_TOO_FEW = " Too few pixels have neighbours to tell signal from noise, so noise was not weighed."


@dataclass(frozen=True)
class Estimate:
    signal: Signal
    cells: list[np.ndarray]  # the sampled rows of each kind of scattered cell


@steady_rounding()
def estimate_signal(
    features: Features, transform: Transform, least_axes: int, progress: Progress, cancel: float = 0
) -> Estimate | None:
    """The signal in the transformed intensities. None where the pixels are too few to tell."""
    layout = layout_of(features)
    size = min(_SAMPLE_PIXELS, max(_SAMPLE_VALUES // len(features.mz), _LEAST_SAMPLE))
    everyones = partners_of(layout)
    is_sampled = layout.tiles(size, _TILE)
    rows, partners = np.flatnonzero(is_sampled), among(everyones, is_sampled)
    if len(pairs_of(partners)[0]) < _LEAST_PAIRS:
        return None

    def table(convert: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return map_rows(convert, LazyRows(features.intensities), rows)

    # Cells are always sought on the log scale, where noise has the shortest tails.
    logged = transform if transform.name == "log" else Transform.fit("log", features)
    weighed = weigh(table(logged), partners, least_axes, progress.part(0, 0.5))
    cells = []
    if weighed is not None:
        cells = [np.flatnonzero(weighed.is_kept)[kind] for kind in find_cells(weighed)]
    if cells or transform is not logged:
        partners = with_cells(partners, cells) if cells else partners
        weighed = weigh(table(transform), partners, least_axes, progress.part(0.5, 1))
    if weighed is None:
        return None
    return Estimate(find_signal(weighed, rows, cancel), [rows[kind] for kind in cells])


def noise_record(estimate: Estimate | None) -> dict[str, Any]:
    """For the provenance of a result whose noise was to be weighed. `axes` is None if it failed."""
    if estimate is None:
        return {"axes": None, "cells": []}
    return {"axes": estimate.signal.n_axes, "cells": [len(rows) for rows in estimate.cells]}


def signal_axes(provenance: Mapping[str, Any]) -> int | None:
    """How many directions are above noise. None for a result that does not know."""
    return provenance.get("noise", {}).get("axes")


def too_few_note(provenance: Mapping[str, Any]) -> str:
    return _TOO_FEW * ("noise" in provenance and signal_axes(provenance) is None)


def noise_sentence(provenance: Mapping[str, Any]) -> str:
    """For the methods paragraph."""
    if signal_axes(provenance) == 0:
        return f"{NOTHING_SHARED}, so noise was not weighed."
    if not signal_axes(provenance):
        return too_few_note(provenance)
    kinds = len(provenance["noise"]["cells"])
    return (
        " Its input was the directions of greatest covariance between neighbouring pixels, "
        "relative to the noise estimated from their differences"
        + f", with {kinds} kind(s) of scattered cell counted as signal" * bool(kinds)
        + "; no image was smoothed."
    )


def partners_of(layout: Pixels) -> np.ndarray:
    """As `Pixels.neighbours`. In a plane where most pixels touch none, the nearest stand in."""
    partners = layout.neighbours()
    for name, grid in layout.grids.items():
        own = np.arange(layout.rows[name].start, layout.rows[name].stop)
        is_alone = partners[own, :4].max(axis=1) < 0
        for plane in np.unique(grid.coordinates[is_alone, 2]):
            here = np.flatnonzero(grid.coordinates[:, 2] == plane)
            if len(here) > 4 and is_alone[here].mean() > 0.5:
                places = grid.coordinates[here, :2]
                # The two nearest go into the columns that pairs are taken from.
                nearest = KDTree(places).query(places, 5)[1][:, [3, 1, 4, 2]]
                nearest = np.where(nearest == np.arange(len(here))[:, None], -1, here[nearest])
                partners[own[here]] = -1
                partners[own[here], :4] = np.where(nearest < 0, -1, own[nearest])
    return partners
