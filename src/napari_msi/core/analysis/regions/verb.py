"""`segment`: tissue regions from an embedding."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.regions.editing import Workings, new_family
from napari_msi.core.analysis.regions.finding import Found, find
from napari_msi.core.analysis.regions.repeats import Repeat
from napari_msi.core.analysis.regions.result import Regions as Regions
from napari_msi.core.analysis.regions.result import share_workings
from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, listed, require_count, require_positive, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.data.features import name_of
from napari_msi.core.methods.segmentation.tree import mingled_groups


def segment(
    embedding: Embedding,
    n_clusters: int | None = None,
    *,
    smoothing: float = defaults.SMOOTHING,
    random_state: int | None = defaults.SEED,
    progress: ProgressCallback | None = None,
) -> Regions:
    """Divide the pixels into regions of like spectra, with a Gaussian mixture.

    Parameters
    ----------
    embedding
        From `embed`. The regions rest on all of its features, under its transform.
    n_clusters
        The number of regions. None chooses it from the evidence, from one to several dozen.
    smoothing
        A factor on the smoothing that is learnt from the data. 0 is the VAE paper's plain mixture
        on the embedding's latent axes.
    random_state
        The same seed gives the same result. None draws a seed.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Regions
        A label for each pixel.

    See Also
    --------
    embed, compare_areas

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> msi.segment(embedding, 4).n_clusters
    4
    """
    if not isinstance(embedding, Embedding):
        raise InputError(
            f"segment takes an Embedding, not a {type(embedding).__name__}. Call embed first."
        )
    require_settings(n_clusters, smoothing)
    seed, report = as_seed(random_state), Progress(progress)
    search = partial(find, embedding, n_clusters, smoothing, seed, report)
    regions = regions_of(embedding, n_clusters, smoothing, seed, search)
    report(1, "Finding regions")
    return regions


def require_settings(n_clusters: int | None, smoothing: float) -> None:
    require_positive("smoothing", smoothing, or_zero=True)
    if n_clusters is not None:
        require_count("n_clusters", n_clusters)


def regions_of(
    embedding: Embedding,
    n_clusters: int | None,
    smoothing: float,
    seed: int,
    search: Callable[[], Found],
    begun: list[Repeat] | None = None,
) -> Regions:
    points = embedding.scores
    n_distinct = len(np.unique(points[spread_sample(len(points), 20_000)], axis=0))
    if n_distinct < (n_clusters or 2) or len(points) < 2:
        raise InputError(
            f"{name_of(embedding.features)} has {n_distinct:,} distinct pixel(s), too few for "
            f"{n_clusters or 2} clusters. Ask for fewer clusters."
        )
    found = search()
    probabilities, n_clusters = found.probabilities, n_clusters or found.supported or 1
    labels = (probabilities.argmax(axis=1) + 1).astype(np.int32)
    is_forced = smoothing and n_clusters > (found.supported or 0)
    speckled = mingled_groups(labels, found.axes.neighbours) if is_forced else []
    doubts = [
        f"{name_of(embedding.features)}: regions {listed(numbers)} are mingled as if by "
        "chance. Unless they are scattered cells, they are one tissue cut up by noise: ask for "
        "fewer clusters."
        for numbers in speckled
    ]
    if probabilities.shape[1] < n_clusters:
        doubts.append(
            f"{name_of(embedding.features)}: only {probabilities.shape[1]} of the {n_clusters} "
            "regions hold any pixel. The data may have no more."
        )
    for doubt in doubts:
        warn(doubt)
    files = embedding.features.provenance["files"]
    made = record("segment", files, n_clusters=n_clusters, smoothing=smoothing, random_state=seed)
    has_patches = (found.axes.neighbours >= 0).any() and [n_clusters] != list(map(len, speckled))
    made["applied"] = {
        "smoothing": float(smoothing) if has_patches else 0.0,
        "unsmoothed": speckled,
        "swept": found.sweep is not None,
        "supported": found.supported,
        "centred": found.is_centred,
    }
    made["doubts"] = doubts
    family = new_family(found.axes, labels)
    regions = Regions(embedding, labels, probabilities, found.sweep, made, family)
    return share_workings(regions, Workings(found.axes, begun))
