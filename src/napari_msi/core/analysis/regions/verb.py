"""`segment`: tissue regions from features or an embedding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.regions.editing import new_family
from napari_msi.core.analysis.regions.finding import Found, Request, find_in_embedding, find_in_ions
from napari_msi.core.analysis.regions.result import Regions as Regions
from napari_msi.core.analysis.regions.result import share_workings
from napari_msi.core.analysis.regions.workings import Settings, Workings, transform_for
from napari_msi.core.analysis.transforms import limited_to, require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.data.features.features import Features, name_of, origin_of
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.methods.segmentation.tree import mingled_groups


def segment(
    embedding: Features | Embedding,
    n_clusters: int | None = None,
    *,
    basis: str | None = None,
    smoothing: float = defaults.SMOOTHING,
    random_state: int | None = defaults.SEED,
    within: Labels | None = None,
    progress: ProgressCallback | None = None,
) -> Regions:
    """Divide the pixels into regions of similar spectra, with a Gaussian mixture.

    Parameters
    ----------
    embedding
        Features, whose logarithms are used, or an embedding, whose transform is used.
    n_clusters
        The number of regions. None keeps those that come back when the ions are resampled, and
        the samples too if there are several.
    basis
        What the regions are found in: all "ions", or the "embedding"'s axes. None means all ions,
        except for an embedding with `smoothing=0`, which gives the VAE paper's plain mixture.
    smoothing
        A factor on the smoothing that is learnt from the data.
    random_state
        The same seed gives the same result. None draws a seed.
    within
        Any pixel labels, such as `regions.labels == 2`. Only those pixels are divided.
        An embedding must itself be made within them.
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
    >>> msi.segment(features, 4).n_clusters
    4
    """
    if within is not None:
        if isinstance(embedding, Embedding):
            raise InputError(
                f"The embedding is of all of {name_of(embedding.features)}. Give within to embed, "
                "or give segment the features."
            )
        embedding = limited_to(embedding, within)
    if not isinstance(embedding, Features | Embedding):
        raise InputError(
            f"segment takes Features or an Embedding, not a {type(embedding).__name__}. Call "
            "extract_features first."
        )
    asked, report = Request.of(n_clusters, basis, smoothing, random_state), Progress(progress)
    regions = regions_of(embedding, asked, report)
    report(1, "Finding regions")
    return regions


def regions_of(
    source: Features | Embedding,
    asked: Request,
    progress: Progress,
    search: Callable[[], Found] | None = None,
) -> Regions:
    """`search` gives the regions in place of a new search, where one was begun ahead."""
    embedding = source if isinstance(source, Embedding) else None
    features = source.features if isinstance(source, Embedding) else source
    _require_pixels(features, embedding, asked.n_clusters, asked.basis)
    found = search() if search else _find(features, embedding, asked, progress)
    probabilities, whitened = found.probabilities, found.whitened
    n_clusters = asked.n_clusters or found.supported or 1
    labels = (probabilities.argmax(axis=1) + 1).astype(np.int32)
    uses_ions = embedding is None or asked.uses_ions
    settings = Settings(
        basis="ions" if uses_ions else "embedding",
        smoothing=float(asked.smoothing),
        seed=asked.seed,
        is_chosen=found.sweep is not None,
        supported=found.supported,
        is_centred=bool(whitened and uses_ions and whitened.offsets.any()),
        n_samples=int(whitened.searched.samples.max()) + 1 if whitened else 1,
    )
    workings = Workings(features, embedding, settings, whitened)
    axes = workings.axes()
    is_forced = asked.smoothing and n_clusters > (found.supported or 0)
    speckled = mingled_groups(labels, axes.neighbours) if is_forced else []
    has_patches = (axes.neighbours >= 0).any() and [n_clusters] != list(map(len, speckled))
    given = {"n_clusters": n_clusters} | ({} if asked.basis is None else {"basis": asked.basis})
    files = origin_of(features).files
    made = record("segment", files, **given, smoothing=asked.smoothing, random_state=asked.seed)
    made["applied"] = {
        "basis": settings.basis,
        "smoothing": settings.smoothing if has_patches else 0.0,
        "unsmoothed": speckled,
        "swept": settings.is_chosen,
        "supported": settings.supported,
        "centred": settings.is_centred,
        "samples": settings.n_samples,
    }
    made["doubts"] = _warnings(features, speckled, probabilities.shape[1], n_clusters)
    for message in made["doubts"]:
        warn(message)
    own = None if embedding else features
    rest = new_family(axes, labels), own, whitened.stability(labels) if whitened else None
    regions = Regions(embedding, labels, probabilities, found.sweep, made, *rest)
    return share_workings(regions, workings)


def _find(
    features: Features, embedding: Embedding | None, asked: Request, progress: Progress
) -> Found:
    in_ions = partial(find_in_ions, features, transform_for(features, embedding))
    if embedding is None or asked.uses_ions:
        return in_ions(asked, progress)
    if asked.n_clusters is not None:
        return Found(find_in_embedding(embedding, asked.n_clusters, asked, progress))
    # A few axes cannot be resampled, so the ions choose the number.
    found = in_ions(replace(asked, smoothing=defaults.SMOOTHING), progress.part(0, 0.7))
    count, report = found.probabilities.shape[1], progress.part(0.7, 1)
    return replace(found, probabilities=find_in_embedding(embedding, count, asked, report))


def _require_pixels(
    features: Features, embedding: Embedding | None, n_clusters: int | None, basis: str | None
) -> None:
    if embedding is None and basis == "embedding":
        raise InputError(
            f'basis is "embedding", but {name_of(features)} was given as features. Give the '
            "result of embed."
        )
    points = features.intensities if embedding is None else embedding.scores
    n_distinct = len(np.unique(points[budget_sample(points.shape, 60_000, 1000)], axis=0))
    if n_distinct < (n_clusters or 2) or len(points) < 2:
        raise InputError(
            f"{name_of(features)} has {n_distinct:,} distinct pixel(s), too few for "
            f"{n_clusters or 2} clusters. Ask for fewer clusters."
        )
    if embedding is None:
        require_features(features, "segment")


def _warnings(features: Features, mingled: list[list[int]], found: int, asked: int) -> list[str]:
    messages = [
        f"{name_of(features)}: regions {listed(numbers)} are mingled as if by chance. Unless they "
        "are scattered cells, they are one tissue cut up by noise: ask for fewer clusters."
        for numbers in mingled
    ]
    if found < asked:
        messages.append(
            f"{name_of(features)}: only {found} of the {asked} regions hold any pixel. The data "
            "may have no more."
        )
    return messages
