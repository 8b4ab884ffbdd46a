"""`embed` and `segment` together. Regions rest on the ions, so they need not wait for the VAE."""

from __future__ import annotations

from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.embedding.verb import embed
from napari_msi.core.analysis.regions.finding import Found, Request, find_in_ions
from napari_msi.core.analysis.regions.verb import Regions, regions_of, segment
from napari_msi.core.analysis.transforms import Transform, require_features
from napari_msi.core.base import side
from napari_msi.core.base.parallel import ahead, single_threaded
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features


def embed_and_segment(
    features: Features, embed_options: Options, segment_options: Options, progress: Progress
) -> tuple[Embedding, Regions]:
    """The results of `embed` and `segment`, which overlap if a second process trains the VAE."""
    asked = Request.of(**segment_options)
    if not (asked.uses_ions and side.has_process(side.TRAINING)):
        embedding = embed(features, **embed_options, progress=progress.part(0, 0.5))
        return embedding, segment(embedding, **segment_options, progress=progress.part(0.5, 1))
    require_features(features, "embed", embed_options["model"].n_components)
    transform = Transform.fit(embed_options["transform"], features)
    done = 0.0

    def report(fraction: float, stage: str) -> None:
        """The two overlap, and the bar must not run backwards."""
        nonlocal done
        progress(done := max(done, fraction), stage)

    def find(searching: Progress) -> Found:
        with single_threaded():  # OpenMP's limit holds for one thread only
            return find_in_ions(features, transform, asked, searching)

    # The libraries' threads spin while they wait for each other, which is long if cores are taken.
    with single_threaded(), ahead(find) as search:
        embedding = embed(features, **embed_options, progress=Progress(report, 0, 0.5))
        found = search(Progress(report, 0, 0.9))
    return embedding, regions_of(embedding, asked, progress, lambda: found)
