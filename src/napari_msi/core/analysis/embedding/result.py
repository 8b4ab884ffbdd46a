"""`Embedding`: the pixels' scores, their colours, and the ions behind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.applying import features_like, gain_to
from napari_msi.core.analysis.embedding.placing import place
from napari_msi.core.analysis.markers import ion_table
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import (
    Features,
    best_ions,
    layout_of,
    name_of,
    origin_of,
)
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study
from napari_msi.core.methods.reducer import Transformer
from napari_msi.core.methods.rows import map_rows, sample_of
from napari_msi.core.plotting.colours import ColourScale, as_rgba

_DRIVER_VALUES = 10_000_000  # and at least 2,500 pixels, which give r to within 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Embedding(noise.Denoised):
    """Every spectrum as a few numbers. Made by `embed`.

    Attributes
    ----------
    scores
        Pixels × latent axes. Where the signal has fewer dimensions, the last axes are 0.
    mse
        The mean squared reconstruction error over all features, after the transform. None for a
        model without an inverse.
    model
        The fitted model. One that is not ours is None after `load`.
    provenance
        The parameters, seed, package version and source files, as on every result.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> embedding.rgb().shape
    (12, 16, 4)
    """

    features: Features
    model: Transformer | None
    scores: np.ndarray
    mse: float | None
    provenance: Provenance
    _transform: Transform
    _colours: ColourScale
    _fitted_on: Mapping[str, str] = field(init=False)  # files; none unless the model was applied

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_fitted_on", self.provenance.get("fitted_on", {}))

    def __repr__(self) -> str:
        n_pixels, n_axes = self.scores.shape
        return f"<Embedding by {self._method}: {n_pixels:,} pixels × {n_axes} axes>"

    def summary(self) -> str:
        """The model, its error and, for PCA, the variance of each axis, in one line.

        Returns
        -------
        str
            One line of plain words.
        """
        n_pixels, n_ions = self.features.intensities.shape
        parts = [f"{self._method} of {n_ions:,} m/z in {n_pixels:,} pixels"]
        if self.mse is not None:
            parts.append(f"reconstruction error {self.mse:.4g}")
        if (shares := getattr(self.model, "explained_variance_ratio_", None)) is not None:
            parts.append("explained variance " + ", ".join(f"{share:.1%}" for share in shares[:5]))
        return "; ".join(parts) + "." + self._caveat()

    def _caveat(self) -> str:
        count = self._noise.n_axes
        if count is None or count >= self.scores.shape[1]:
            return self._noise.too_few_note()
        if count:
            return (
                f" The signal has only {count} dimension{'s' if count > 1 else ''}. The other axes "
                "would show noise, so they are left blank."
            )
        return (
            f"{noise.NOTHING_SHARED}, so the picture is left blank. If the positions are made up, "
            "turn denoise off."
        )

    def rgb(self, section: str | None = None) -> np.ndarray:
        """The first three axes as colours.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            An RGBA image of uint8; alpha is 0 where there is no pixel.
        """
        return as_rgba(layout_of(self.features).image(pixel_colours(self), section))

    def drivers(self, top: int | None = 10, *, fold_isotopes: bool = False) -> pd.DataFrame:
        """The ions that follow each axis most closely.

        Parameters
        ----------
        top
            How many ions to give for each; None gives all.
        fold_isotopes
            Leave out the probable carbon-13 peaks of other ions.

        Returns
        -------
        pandas.DataFrame
            axis (from 1), mz, correlation and isotope_of.
        """
        rows = budget_sample(self.features.intensities.shape, _DRIVER_VALUES, 2500)
        sample = map_rows(self._transform, self.features.intensities, rows)
        scores = self.scores[rows, : self._noise.n_axes or None]
        correlation = unit_columns(scores).T @ unit_columns(sample)
        table = ion_table(self.features, "axis", correlation=correlation)
        table = table.iloc[np.lexsort((-np.abs(correlation.ravel()), table["axis"]))]
        return best_ions(self.features, table, "axis", top, fold_isotopes)

    def apply(
        self,
        other: Section | Study | Features,
        *,
        mask: Labels | None = None,
        progress: ProgressCallback | None = None,
    ) -> Embedding:
        """Another section on the same m/z axis, through the same model, in the same colours.

        Parameters
        ----------
        other
            A section, a study, or features with the same m/z values.
        mask
            As for `extract_features`.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        Embedding
            Of the other pixels.
        """
        if self.model is None or not hasattr(self.model, "transform"):
            raise InputError(
                f"This embedding's model, {self._method}, cannot place new pixels. "
                "Embed with VAE or PCA."
            )
        report = Progress(progress)
        features = features_like(self.features, other, mask, "embedding", report.part(0, 0.6))
        if origin_of(self.features).batches is not None and origin_of(features).batches is None:
            warn(
                f"{name_of(features)} is not corrected for batches, as the embedding's sections "
                "were, so its colours may mislead. Add it to the study, and embed again."
            )
        ratio = gain_to(self.features, features)
        ours, theirs = (
            np.median(sample_of(f.intensities).sum(axis=1)) for f in (self.features, features)
        )
        if ratio * theirs < 0.3 * ours:
            warn(
                f"{name_of(features)} has {ratio * theirs / ours:.0%} of the usual signal at the "
                "embedding's m/z values, so its colours may mislead. Check its m/z calibration "
                "and polarity."
            )
        transform = replace(self._transform, gain=float(self._transform.gain * ratio))
        scores, mse = place(self.model, features, transform, None, report.part(0.6, 1))
        made = self.provenance | {
            "files": dict(origin_of(features).files),
            "fitted_on": self._fitted_on or dict(origin_of(self.features).files),
        }
        return replace(
            self, features=features, scores=scores, mse=mse, provenance=made, _transform=transform
        )


def fitted_on(embedding: Embedding) -> Mapping[str, str]:
    return embedding._fitted_on


def transform_of(embedding: Embedding) -> Transform:
    return embedding._transform


def pixel_colours(embedding: Embedding, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
    return embedding._colours(embedding.scores[rows])


def unit_columns(table: np.ndarray) -> np.ndarray:
    centred = table - table.mean(axis=0, dtype=np.float64).astype(table.dtype)
    centred /= np.maximum(np.ptp(centred, axis=0), 1e-30)  # keeps the squares within float32
    centred *= np.ptp(centred, axis=0) > 0
    centred /= np.maximum(np.sqrt(np.einsum("ij,ij->j", centred, centred)), 1e-30)
    return centred
