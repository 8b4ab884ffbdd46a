"""Provisional colours while a VAE is fitted: those of a PCA, and then the network's own."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.methods.networks import Layers, run_layers
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import encoder
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.vae.model import VAE, network_inputs
from napari_msi.core.plotting.colours import ColourScale

_MOST_VALUES = 500_000_000  # beyond this, one more pass over the features is too long a wait
_MOST_PIXELS = 1_000_000  # whose inputs are held while the network trains
_FIT_VALUES = 1_000_000
_LEAST_SECONDS, _PAUSE = 0.5, 5  # between pictures; and as a multiple of the last one's time


def begin_previews(
    features: Features,
    rows: LazyRows,
    model: VAE,
    show: Callable[[np.ndarray], object],
    progress: Progress,
) -> Callable[[Layers], None] | None:
    """Show the PCA's colours. Returns what is to be called with the encoder as it trains."""
    if features.intensities.size > _MOST_VALUES or len(features) > _MOST_PIXELS:
        return None
    neighbours = layout_of(features).neighbours()

    def show_scores(scores: np.ndarray) -> None:
        show(ColourScale.fit(scores, neighbours)(scores))

    sample = rows[budget_sample(rows.shape, _FIT_VALUES, 100)]
    pca = PCA(min(model.n_components, 3, *sample.shape)).fit(sample)
    show_scores(map_rows(encoder(pca), rows, None, progress, "Making a first picture"))
    inputs, due = cache(lambda: map_rows(partial(network_inputs, model), rows)), 0.0

    def on_encoder(layers: Layers) -> None:
        nonlocal due
        if time.monotonic() > due:
            table, start = inputs(), time.monotonic()
            outputs = map_rows(partial(run_layers, layers, activation=model.activation), table)
            show_scores(outputs[:, : min(outputs.shape[1] // 2, 3)])  # the rest are variances
            due = (now := time.monotonic()) + max(_LEAST_SECONDS, _PAUSE * (now - start))

    return on_encoder
