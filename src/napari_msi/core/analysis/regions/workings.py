"""The settings of regions, and the axes and resamples that are rebuilt for edits after `load`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_msi.core.analysis.embedding.result import Embedding, transform_of
from napari_msi.core.analysis.regions.finding import latent_axes
from napari_msi.core.analysis.regions.whitened import Whitened
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import Features
from napari_msi.core.methods.segmentation.axes import Axes
from napari_msi.core.methods.segmentation.bootstrap import Bootstrap


@dataclass(frozen=True)
class Settings:
    """How regions were made. Their provenance shows the same, and stores it."""

    basis: str
    smoothing: float
    seed: int
    is_chosen: bool  # whether the search chose their number
    supported: int | None  # the number that it kept
    is_centred: bool
    n_samples: int | None  # None in files whose sections were centred on their means
    edits: Sequence[list[Any]] = ()

    @classmethod
    def of(cls, made: Provenance) -> Settings:
        """Read them from a provenance. Older files hold less of what was applied."""
        applied, smoothing = made.get("applied", {}), float(made["parameters"]["smoothing"])
        basis = applied.get(
            "basis", "ions" if "supported" in applied and smoothing else "embedding"
        )
        counts = bool(applied.get("swept")), applied.get("supported")
        centring = bool(applied.get("centred")), applied.get("samples")
        return cls(basis, smoothing, made["seed"], *counts, *centring, tuple(made.get("edits", ())))


def transform_for(features: Features, embedding: Embedding | None) -> Transform:
    return transform_of(embedding) if embedding else Transform.fit(defaults.TRANSFORM, features)


class Workings:
    """The axes and resamples of one segmentation, which all of its edits share."""

    def __init__(
        self,
        features: Features,
        embedding: Embedding | None,
        settings: Settings,
        whitened: Whitened | None = None,
    ) -> None:
        self._features, self._embedding, self._seed = features, embedding, settings.seed
        self._is_latent, self._whitened = settings.basis == "embedding", whitened
        self._latent: Axes | None = None
        self.smoothing = settings.smoothing

    def axes(self, progress: Progress = SILENT) -> Axes:
        """The pixels on the axes in which the regions were found."""
        if not (self._is_latent and self._embedding):
            return self._ions(progress).axes
        if self._latent is None:
            self._latent = latent_axes(self._embedding)
        return self._latent

    def bootstrap(self) -> Bootstrap:
        """The resamples that suit those axes."""
        if not self._is_latent:
            return self._ions(SILENT).bootstrap
        n_axes = self.axes().points.shape[1]
        return Bootstrap.draw(np.eye(n_axes), np.arange(n_axes), 1, self._seed)

    def stability(self, labels: np.ndarray, progress: Progress = SILENT) -> dict[int, float]:
        """Each region's stability, which is measured in the ions whatever the basis."""
        return self._ions(progress.part(0, 0.5)).stability(labels, progress.part(0.5, 1))

    def _ions(self, progress: Progress) -> Whitened:
        if self._whitened is None:
            transform = transform_for(self._features, self._embedding)
            self._whitened = Whitened.of(self._features, transform, self._seed, progress)
        return self._whitened
