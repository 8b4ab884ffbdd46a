"""From features, or from an embedding's axes, to each pixel's probabilities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.regions.whitened import Convert, Whitened
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import require_choice, require_count, require_positive
from napari_msi.core.base.parallel import steady_rounding
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.methods.segmentation import tree
from napari_msi.core.methods.segmentation.axes import Axes
from napari_msi.core.methods.segmentation.mixture import fit_mixture
from napari_msi.core.methods.segmentation.potts import fit_potts, occupied
from napari_msi.core.methods.segmentation.search import search
from napari_msi.core.methods.segmentation.splitting import divided
from napari_msi.core.methods.segmentation.sweep import sweep

_PRESENT = 0.1  # of a region's overall share, from which a section counts as having it


@dataclass(frozen=True)
class Request:
    """The checked arguments of `segment`."""

    n_clusters: int | None
    basis: str | None
    smoothing: float
    seed: int

    @classmethod
    def of(
        cls, n_clusters: int | None, basis: str | None, smoothing: float, random_state: int | None
    ) -> Request:
        require_positive("smoothing", smoothing, or_zero=True)
        if basis is not None:
            require_choice("basis", basis, defaults.BASES)
        if n_clusters is not None:
            require_count("n_clusters", n_clusters)
        return cls(n_clusters, basis, smoothing, as_seed(random_state))

    @property
    def uses_ions(self) -> bool:
        """Whether the regions of an embedding are found in the ions, and not in its axes."""
        return self.basis == "ions" if self.basis else self.smoothing > 0


@dataclass(frozen=True)
class Found:
    probabilities: np.ndarray
    whitened: Whitened | None = None
    supported: int | None = None  # the number of regions that the search kept
    sweep: pd.DataFrame | None = None


def follows_sections(features: Features, labels: np.ndarray) -> bool:
    """Whether most pixels lie in regions that at most half of the sections have."""
    overall = np.bincount(labels) / len(labels)
    sections = layout_of(features).rows.values()
    own = np.array([np.bincount(labels[rows], minlength=len(overall)) for rows in sections])
    has = own > _PRESENT * overall * own.sum(axis=1, keepdims=True)
    return bool(overall[has.mean(axis=0) <= 0.5].sum() > 0.5)


@steady_rounding()
def find_in_ions(features: Features, convert: Convert, asked: Request, progress: Progress) -> Found:
    count, smoothing = asked.n_clusters, asked.smoothing
    whitened = Whitened.of(features, convert, asked.seed, progress.part(0, 0.25))
    axes, bootstrap = whitened.searched, whitened.bootstrap
    end = 0.8 if whitened.is_whole else 0.5
    own = search(axes, bootstrap, smoothing, progress.part(0.25, end))
    labels, supported, curve = own.argmax(axis=1), own.shape[1], None
    report, is_fine = progress.part(end, end + 0.15), (count or 0) > supported
    if count is None:
        curve = sweep(axes, bootstrap, labels, smoothing, report)
    elif is_fine:
        own = divided(axes, bootstrap, labels, count, smoothing, report)
    probabilities = whitened.extended(own, smoothing, progress.part(end + 0.15, 1), is_fine=is_fine)
    if count is not None and count < probabilities.shape[1]:
        probabilities = _joined(whitened.axes, probabilities, count)
    return Found(probabilities, whitened, supported, curve)


def find_in_embedding(
    embedding: Embedding, count: int, asked: Request, progress: Progress
) -> np.ndarray:
    """The VAE paper's mixture, whose borders are then redrawn if smoothing is asked for."""
    points, smoothing = _scaled(embedding.scores), asked.smoothing
    share = 0.7 if smoothing else 1
    probabilities = occupied(fit_mixture(points, count, asked.seed, progress.part(0, share)))
    if not smoothing:
        return probabilities
    neighbours, labels = layout_of(embedding.features).neighbours(), probabilities.argmax(axis=1)
    with steady_rounding():
        report = progress.part(share, 1)
        return occupied(fit_potts(points.astype(np.float32), neighbours, labels, smoothing, report))


def latent_axes(embedding: Embedding) -> Axes:
    points = _scaled(embedding.scores).astype(np.float32)
    return Axes.of(points, layout_of(embedding.features).neighbours(), np.zeros(len(points)))


def _scaled(scores: np.ndarray) -> np.ndarray:
    points = np.array(scores, np.float64)
    points -= points.mean(axis=0)
    points /= points.std() or 1
    return points


def _joined(axes: Axes, probabilities: np.ndarray, count: int) -> np.ndarray:
    """Merge regions along their tree until `count` are left. No border moves."""
    groups = tree.Centres.of(axes.points, probabilities.argmax(axis=1)).cuts()[count - 1]
    return occupied(np.column_stack([probabilities[:, one].sum(axis=1) for one in groups]))
