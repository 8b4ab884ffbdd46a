"""A section's noise, as `embed`, `unmix` and `trace` all estimate it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.parallel import steady_rounding
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.methods.mnf.axes import find_signal, pairs_of, whiten
from napari_msi.core.methods.mnf.cells import find_cells, with_cells
from napari_msi.core.methods.mnf.signal import Signal
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.segmentation.axes import neighbours_among

_SAMPLE_PIXELS, _SAMPLE_VALUES, _LEAST_SAMPLE = 30_000, 20_000_000, 1000
_TILE = 4  # pixels are sampled in squares of this side, so that they keep most of their partners
_LEAST_PAIRS = 100  # fewer leave a correlation uncertain by more than 0.1

# The share of the noise common to many ions that is cancelled for `unmix` and `trace`, whose models
# cannot learn to cancel it as a VAE does. A larger share loses glands that are one pixel wide.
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
    rows = np.flatnonzero(layout.tiles(size, _TILE))
    partners = neighbours_among(partners_of(layout), rows)
    if len(pairs_of(partners)[0]) < _LEAST_PAIRS:
        return None

    def table(convert: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return map_rows(convert, LazyRows(features.intensities), rows)

    # Cells are always sought on the log scale, where noise has the shortest tails.
    logged = transform if transform.name == "log" else Transform.fit("log", features)
    whitened = whiten(table(logged), partners, least_axes, progress.part(0, 0.5))
    cells = []
    if whitened is not None:
        cells = [np.flatnonzero(whitened.is_kept)[kind] for kind in find_cells(whitened)]
    if cells or transform is not logged:
        partners = with_cells(partners, cells) if cells else partners
        whitened = whiten(table(transform), partners, least_axes, progress.part(0.5, 1))
    if whitened is None:
        return None
    return Estimate(find_signal(whitened, rows, cancel), [rows[kind] for kind in cells])


def signal_of(estimate: Estimate | None) -> Signal | None:
    """The signal, if any direction is above noise."""
    return estimate.signal if estimate and estimate.signal.n_axes else None


def noise_entry(estimate: Estimate | None) -> Provenance:
    """What a result's provenance holds under "noise". `axes` is None if the estimate failed."""
    if estimate is None:
        return {"axes": None, "cells": []}
    return {"axes": estimate.signal.n_axes, "cells": [len(rows) for rows in estimate.cells]}


@dataclass(frozen=True)
class NoiseRecord:
    """What a result's noise estimate found. The provenance shows and stores the same."""

    is_asked: bool  # whether `denoise` was on
    n_axes: int | None  # above noise; None without an estimate
    n_cell_kinds: int
    cell_sources: Sequence[int]  # the numbers of the sources that mark scattered cells

    @classmethod
    def of(cls, made: Provenance) -> NoiseRecord:
        entry = made.get("noise", {})
        cells = len(entry.get("cells", ())), entry.get("cell_sources", ())
        return cls("noise" in made, entry.get("axes"), *cells)

    def too_few_note(self) -> str:
        return _TOO_FEW if self.is_asked and self.n_axes is None else ""

    def sentence(self, smoothing: float = 0) -> str:
        """For the methods paragraph."""
        if self.n_axes is None:
            return self.too_few_note()
        if self.n_axes == 0:
            return f"{NOTHING_SHARED}, so noise was not weighed."
        text = (
            " Its input was the directions of greatest covariance between neighbouring pixels, "
            "relative to the noise estimated from their differences"
        )
        if self.n_cell_kinds:
            text += f", with {self.n_cell_kinds} kind(s) of scattered cell counted as signal"
        if smoothing:
            return f"{text}, and smoothed by a Gaussian of {smoothing:g} pixel(s)."
        return f"{text}; no image was smoothed."


class Denoised:
    """A result of `embed`, `unmix` or `trace`. These attributes are set once, when it is made."""

    provenance: Provenance
    _method: str  # the name of the model's class
    _noise: NoiseRecord

    def __post_init__(self) -> None:
        object.__setattr__(self, "_method", str(self.provenance["parameters"]["model"]))
        object.__setattr__(self, "_noise", NoiseRecord.of(self.provenance))


def noise_of(result: Denoised) -> NoiseRecord:
    return result._noise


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
