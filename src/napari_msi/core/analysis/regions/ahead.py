"""`embed` and `segment` together. Regions rest on the ions, so they need not wait for the VAE."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.embedding.verb import embed
from napari_msi.core.analysis.regions.finding import Found, find_in_ions
from napari_msi.core.analysis.regions.verb import (
    Regions,
    basis_for,
    regions_of,
    require_settings,
    segment,
)
from napari_msi.core.analysis.transforms import Transform, require_features
from napari_msi.core.base import side
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features


def embed_and_segment(
    features: Features,
    options: Mapping[str, Any],
    n_clusters: int | None,
    basis: str | None,
    smoothing: float,
    seed: int,
    progress: Progress,
    chores: Sequence[Callable[[], object]] = (),
) -> tuple[Embedding, Regions]:
    """The same results as from the two verbs. `options` are those of `embed`."""
    first, second = progress.split(2)
    if basis_for(basis, smoothing) != "ions" or not side.has_process(side.TRAINING):
        embedding = embed(features, **options, progress=first)
        return embedding, segment(
            embedding,
            n_clusters,
            basis=basis,
            smoothing=smoothing,
            random_state=seed,
            progress=second,
        )
    require_settings(n_clusters, basis, smoothing)
    require_features(features, "embed", options["model"].n_components)
    transform = Transform.fit(options["transform"], features)
    done = 0.0

    def report(fraction: float, stage: str) -> None:
        """The two overlap, and the bar must not run backwards."""
        nonlocal done
        progress(done := max(done, fraction), stage)

    @cache
    def search() -> Found:
        share = Progress(report, done, 0.9)
        return find_in_ions(features, transform, n_clusters, smoothing, seed, share)

    # The libraries' threads spin while they wait for each other, which is long if cores are taken.
    with side.meanwhile(search, *chores), threadpool_limits(1):
        embedding = embed(features, **options, progress=Progress(report, 0, 0.5))
    return embedding, regions_of(embedding, n_clusters, basis, smoothing, seed, search)
