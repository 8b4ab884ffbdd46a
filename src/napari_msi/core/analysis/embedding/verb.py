"""`embed`: every spectrum as a few numbers, and the section as a colour picture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.applying import features_like, gain_to
from napari_msi.core.analysis.embedding.preview import begin_previews
from napari_msi.core.analysis.transforms import Transform, require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import budget_sample, row_chunks, spread_sample
from napari_msi.core.base.errors import InputError, require_choice, require_count, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.seeds import seeded
from napari_msi.core.data.features import Features, best_ions, layout_of, name_of
from napari_msi.core.data.masks import Mask
from napari_msi.core.data.section import Section
from napari_msi.core.data.shares import map_pixels
from napari_msi.core.data.study import Study
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import decoder, encoder
from napari_msi.core.methods.rows import LazyRows, map_rows
from napari_msi.core.methods.vae import VAE
from napari_msi.core.methods.vae.model import can_learn_signal, fit_to_signal
from napari_msi.core.plotting.colours import ColourScale, as_rgba

_SAMPLE_VALUES = 50_000_000  # what is held in memory at once: 200 MB
_PLACING = "Placing the pixels"


def make_model(method: str, n_components: int, seed: int, **vae_options: Any) -> PCA | VAE:
    """The model behind a choice in a form or a flag. Options that are None keep their default."""
    require_choice("method", method, defaults.METHODS)
    if method == "pca":
        return PCA(n_components, random_state=seed)
    given = {name: value for name, value in vae_options.items() if value is not None}
    model = VAE.paper() if method == "vae-paper" else VAE()
    return model.set_params(n_components=n_components, random_state=seed, **given)


def transform_for(model: PCA | VAE) -> str:
    """The transform to use where a form or a flag names none."""
    needs_unit_range = getattr(model, "likelihood", None) == "bernoulli"
    return "logistic" if needs_unit_range else defaults.TRANSFORM


def embed(
    features: Features,
    model: Any = None,
    *,
    transform: str = defaults.TRANSFORM,
    denoise: bool | None = None,
    progress: ProgressCallback | None = None,
    on_loss: Callable[[np.ndarray], object] | None = None,
) -> Embedding:
    """Fit a copy of `model` to the features, and place every pixel.

    Parameters
    ----------
    features
        From `extract_features`.
    model
        `VAE`, `PCA` or any scikit-learn transformer. The default is `VAE(random_state=0)`.
    transform
        "log", "logistic" (the VAE paper's) or "none".
    denoise
        Estimate the noise from neighbouring pixels, and spend the axes on signal. A pixel's scores
        still follow from its own spectrum alone. None does so for the default `VAE`, but not for
        `PCA`, `VAE.paper()` or the logistic transform.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.
    on_loss
        Called with a VAE's loss curve while it trains.

    Returns
    -------
    Embedding
        Each pixel's scores, and their colours.

    See Also
    --------
    segment, VAE, PCA

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> embedding.scores.shape[1]
    3
    """
    model = VAE(random_state=defaults.SEED) if model is None else model
    return embed_watched(features, model, transform, denoise, Progress(progress), on_loss)


def embed_watched(
    features: Features,
    model: Any,
    transform: str,
    denoise: bool | None,
    report: Progress,
    on_loss: Callable[[np.ndarray], object] | None,
    on_colours: Callable[[np.ndarray], object] | None = None,
) -> Embedding:
    """`on_colours` gets the pixels' provisional colours while a VAE is fitted."""
    if isinstance(model, type) or not hasattr(model, "fit_transform"):
        raise InputError(f"The model is {model!r}. Give VAE(), PCA() or another transformer.")
    wanted = getattr(model, "n_components", 1)
    require_features(features, "embed", wanted if isinstance(wanted, int) else 1)
    model = seeded(clone(model, safe=False))
    fitted = Transform.fit(transform, features)
    rows, scores, estimate = fitted.rows(features), None, None
    denoise, on_encoder = _denoises(model, transform, denoise), None
    if on_colours is not None and isinstance(model, VAE):
        on_encoder = begin_previews(features, rows, model, on_colours, report.part(0, 0))
    if denoise:
        estimate = noise.estimate_signal(features, fitted, wanted, report.part(0, 0.15))
        report = report.part(0.15, 1)
    if estimate is not None and estimate.signal.n_axes:
        if isinstance(model, VAE):
            fit_to_signal(model, rows, estimate.signal, report.part(0, 0.85), on_loss, on_encoder)
        else:
            count = min(wanted, estimate.signal.n_axes)
            axes = estimate.signal.reducer(count, wanted - count)
            model = axes.set_params(**model.get_params())
    elif isinstance(model, VAE):
        model.fit(rows, progress=report.part(0, 0.85), on_loss=on_loss)
    elif isinstance(model, PCA):
        model.fit(rows, progress=report.part(0, 0.85))
    else:
        report(0, "Fitting the model")
        if hasattr(model, "transform") and features.intensities.size > _SAMPLE_VALUES:
            model.fit(_sample(rows))
        else:
            scores = np.asarray(model.fit_transform(rows[:]))
    scores, mse = _place(model, features, fitted, scores, report.part(0.85, 1))
    made = record(
        "embed", features.provenance["files"], model, transform=transform, denoise=denoise
    )
    if denoise:
        made["noise"] = noise.noise_record(estimate)
    colours = ColourScale.fit(
        scores[:, : noise.signal_axes(made)], layout_of(features).neighbours()
    )
    return Embedding(features, model, scores, mse, made, fitted, colours)


def _denoises(model: Any, transform: str, asked: bool | None) -> bool:
    is_usual = isinstance(model, VAE) and can_learn_signal(model)
    if asked and not (is_usual or isinstance(model, PCA)):
        raise InputError(
            "denoise=True needs PCA, or a guided VAE with n_pcs and the Gaussian likelihood. "
            "Leave it out for this model."
        )
    denoise = is_usual and transform != "logistic" if asked is None else bool(asked)
    if denoise:
        require_count("n_components", model.n_components)
    return denoise


@dataclass(frozen=True, eq=False, repr=False)
class Embedding:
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
    model: Any
    scores: np.ndarray
    mse: float | None
    provenance: dict[str, Any]
    _transform: Transform
    _colours: ColourScale

    def __repr__(self) -> str:
        n_pixels, n_axes = self.scores.shape
        return f"<Embedding by {self._method}: {n_pixels:,} pixels × {n_axes} axes>"

    @property
    def _method(self) -> str:
        return str(self.provenance["parameters"]["model"])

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
        count = noise.signal_axes(self.provenance)
        if count is None or count >= self.scores.shape[1]:
            return noise.too_few_note(self.provenance)
        if count:
            return (
                f" The signal has only {count} dimension{'s' * (count > 1)}. The other axes would "
                "show noise, so they are left blank."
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
        sample = _sample(self._transform.rows(self.features))
        scores = self.scores[spread_sample(len(self.scores), len(sample))]
        scores = scores[:, : noise.signal_axes(self.provenance) or None]
        correlation = unit_columns(scores).T @ unit_columns(sample)
        axis, column = np.indices(correlation.shape).reshape(2, -1)
        table = pd.DataFrame(
            {"axis": axis + 1, "mz": self.features.mz[column], "correlation": correlation.ravel()}
        )
        table = table.iloc[np.lexsort((-np.abs(correlation.ravel()), axis))]
        return best_ions(self.features, table, "axis", top, fold_isotopes)

    def apply(
        self,
        other: Section | Study | Features,
        *,
        mask: Mask = None,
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
        if not hasattr(self.model, "transform"):
            raise InputError(
                f"This embedding's model, {self._method}, cannot place new pixels. "
                "Embed with VAE or PCA."
            )
        report = Progress(progress)
        features = features_like(self.features, other, mask, "embedding", report.part(0, 0.6))
        if "batches" in self.features.provenance and "batches" not in features.provenance:
            warn(
                f"{name_of(features)} is not corrected for batches, as the embedding's sections "
                "were, so its colours may mislead. Add it to the study, and embed again."
            )
        ratio = gain_to(self.features, features)
        ours, theirs = (
            np.median(_sample(f.intensities).sum(axis=1)) for f in (self.features, features)
        )
        if ratio * theirs < 0.3 * ours:
            warn(
                f"{name_of(features)} has {ratio * theirs / ours:.0%} of the usual signal at the "
                "embedding's m/z values, so its colours may mislead. Check its m/z calibration "
                "and polarity."
            )
        transform = replace(self._transform, gain=float(self._transform.gain * ratio))
        scores, mse = _place(self.model, features, transform, None, report.part(0.6, 1))
        fitted_on = self.provenance.get("fitted_on", self.provenance["files"])
        made = self.provenance | {
            "files": dict(features.provenance["files"]),
            "fitted_on": fitted_on,
        }
        return replace(
            self, features=features, scores=scores, mse=mse, provenance=made, _transform=transform
        )


def transform_of(embedding: Embedding) -> Transform:
    return embedding._transform


def pixel_colours(embedding: Embedding, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
    return embedding._colours(embedding.scores[rows])


def _sample(rows: np.ndarray | LazyRows) -> np.ndarray:
    chosen = budget_sample(rows.shape, _SAMPLE_VALUES, 500)
    return map_rows(lambda block: block, rows, chosen)


def unit_columns(table: np.ndarray) -> np.ndarray:
    centred = table - table.mean(axis=0, dtype=np.float64).astype(table.dtype)
    centred /= np.maximum(np.ptp(centred, axis=0), 1e-30)  # keeps the squares within float32
    centred *= np.ptp(centred, axis=0) > 0
    centred /= np.maximum(np.sqrt(np.einsum("ij,ij->j", centred, centred)), 1e-30)
    return centred


def _placed(
    model: PCA | VAE, transform: Transform, table: np.ndarray, progress: Progress
) -> tuple[np.ndarray, float]:
    """The rows' scores, and the sum of their errors."""

    def scores_and_error(block: np.ndarray) -> np.ndarray:
        placed = encoder(model)(block)
        return np.column_stack([placed, _row_errors(decoder(model)(placed), block)])

    found = map_rows(scores_and_error, LazyRows(table, transform), None, progress, _PLACING)
    return found[:, :-1].astype(np.float32), float(found[:, -1].sum())


def _place(
    model: Any,
    features: Features,
    transform: Transform,
    scores: np.ndarray | None,
    progress: Progress,
) -> tuple[np.ndarray, float | None]:
    """Every row's scores, unless the fit gave them, and the mean reconstruction error."""
    stage, rows = _PLACING, transform.rows(features)
    if isinstance(model, PCA | VAE):
        runs = map_pixels(partial(_placed, model, transform), features, progress, stage)
        return np.concatenate([run[0] for run in runs]), sum(run[1] for run in runs) / len(rows)
    # Others' transformers may not be thread-safe.
    chunks = row_chunks(*rows.shape)
    placed, error = [], 0.0
    for chunk in chunks:
        progress(chunk.start / len(rows), stage)
        block = rows[chunk]
        placed.append(np.asarray(model.transform(block)) if scores is None else scores[chunk])
        if hasattr(model, "inverse_transform"):
            try:
                error += _row_errors(np.array(model.inverse_transform(placed[-1])), block).sum()
            except (AttributeError, NotImplementedError, ValueError):  # an inverse in name only
                error = np.nan
    progress(1, stage)
    has_inverse = hasattr(model, "inverse_transform") and not np.isnan(error)
    return np.concatenate(placed), float(error / len(rows)) if has_inverse else None


def _row_errors(rebuilt: np.ndarray, rows: np.ndarray) -> np.ndarray:
    rebuilt -= rows
    return np.einsum("ij,ij->i", rebuilt, rebuilt).astype(np.float64) / rows.shape[1]
