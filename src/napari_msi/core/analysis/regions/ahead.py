"""`embed` and `segment` together. Regions rest on the ions, so they need not wait for the VAE."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.embedding.verb import embed
from napari_msi.core.analysis.regions.finding import Found, search_ions
from napari_msi.core.analysis.regions.repeats import begin_repeats
from napari_msi.core.analysis.regions.verb import Regions, regions_of, require_settings, segment
from napari_msi.core.analysis.transforms import Transform, require_features
from napari_msi.core.base import side
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features import Features, layout_of


def embed_and_segment(
    features: Features,
    options: Mapping[str, Any],
    n_clusters: int | None,
    smoothing: float,
    seed: int,
    progress: Progress,
    chores: Sequence[Callable[[], object]] = (),
) -> tuple[Embedding, Regions]:
    """The same results as from the two verbs. `options` are those of `embed`."""
    first, second = progress.split(2)
    if not (smoothing and any(map(side.has_process, (side.TRAINING, side.SEARCH)))):
        embedding = embed(features, **options, progress=first)
        given: Any = {"smoothing": smoothing, "random_state": seed, "progress": second}
        return embedding, segment(embedding, n_clusters, **given)
    require_settings(n_clusters, smoothing)
    require_features(features, "embed", options["model"].n_components)
    transform = Transform.fit(options["transform"], features)
    is_early = side.has_process(side.SEARCH) and len(layout_of(features).rows) == 1
    begun = begin_repeats(features, transform, smoothing, seed) if is_early else []
    done = 0.0

    def report(fraction: float, stage: str) -> None:
        """The two overlap, and the bar must not run backwards."""
        nonlocal done
        progress(done := max(done, fraction), stage)

    @cache
    def search() -> Found:
        share = Progress(report, done, 0.9)
        found = search_ions(features, transform, n_clusters, smoothing, seed, share)
        if (count := found.probabilities.shape[1]) > 1:
            for repeat in begun:
                repeat.aim_at(count)
        return found

    # The libraries' threads spin while they wait for each other, which is long if cores are taken.
    with side.meanwhile(search, *chores), threadpool_limits(1):
        embedding = embed(features, **options, progress=Progress(report, 0, 0.5))
    return embedding, regions_of(embedding, n_clusters, smoothing, seed, search, begun)
