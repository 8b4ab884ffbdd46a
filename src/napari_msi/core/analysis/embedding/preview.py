"""Provisional colours while a VAE is fitted: those of a PCA, and then the network's own."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.networks import Layers, run_layers
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import encoder
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.vae.model import VAE, network_inputs

_FIT_VALUES = 1_000_000
_LEAST_SECONDS, _PAUSE = 0.5, 5  # between pictures; and as a multiple of the last one's time


def begin_previews(
    rows: LazyRows, model: VAE, show_scores: Callable[[np.ndarray], object], progress: Progress
) -> Callable[[Layers], None]:
    """Show the PCA's scores. Returns what is to be called with the encoder as it trains."""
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
