"""`embed`: every spectrum as a few numbers, and the section as a colour picture."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from sklearn.base import BaseEstimator, clone

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.embedding.placing import place
from napari_msi.core.analysis.embedding.preview import begin_previews
from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.previews import previewer
from napari_msi.core.analysis.transforms import Transform, limited_to, require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, require_choice, require_count
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.seeds import seeded
from napari_msi.core.data.features.features import Features, layout_of, origin_of
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import Transformer
from napari_msi.core.methods.rows import SAMPLE_VALUES, sample_of
from napari_msi.core.methods.vae import VAE
from napari_msi.core.methods.vae.model import can_learn_signal, fit_to_signal
from napari_msi.core.plotting.colours import ColourScale


def make_model(method: str, n_components: int, seed: int, **vae_options: object) -> PCA | VAE:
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
    model: Transformer | None = None,
    *,
    transform: str = defaults.TRANSFORM,
    denoise: bool | None = None,
    within: Labels | None = None,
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
        Estimate the noise from neighbouring pixels, and fit the axes to the signal. A pixel's
        scores still follow from its own spectrum alone. None does so for the default `VAE`, but not
        for `PCA`, `VAE.paper()` or the logistic transform.
    within
        Any pixel labels, such as `regions.labels == 2`. Only those pixels are analysed.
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
    report = Progress(progress)
    if isinstance(model, type) or not hasattr(model, "fit_transform"):
        raise InputError(f"The model is {model!r}. Give VAE(), PCA() or another transformer.")
    wanted = getattr(model, "n_components", 1)
    features = limited_to(features, within)
    require_features(features, "embed", wanted if isinstance(wanted, int) else 1)
    model = seeded(clone(model, safe=False))
    fitted = Transform.fit(transform, features)
    rows, scores, estimate = fitted.rows(features), None, None
    denoise, on_encoder = _denoises(model, transform, denoise), None
    if isinstance(model, VAE) and (show := previewer(features)):
        on_encoder = begin_previews(rows, model, show, report.part(0, 0))
    if denoise:
        estimate = noise.estimate_signal(features, fitted, wanted, report.part(0, 0.15))
        report = report.part(0.15, 1)
    signal, fitting = noise.signal_of(estimate), report.part(0, 0.85)
    if isinstance(model, VAE) and signal:
        fit_to_signal(model, rows, signal, fitting, on_loss, on_encoder)
    elif isinstance(model, VAE):
        model.fit(rows, progress=fitting, on_loss=on_loss)
    elif isinstance(model, PCA) and signal:
        count = min(wanted, signal.n_axes)
        model = signal.reducer(count, wanted - count).set_params(**model.get_params())
    elif isinstance(model, PCA):
        model.fit(rows, progress=fitting)
    else:
        report(0, "Fitting the model")
        is_large = features.intensities.size > SAMPLE_VALUES
        if is_large and hasattr(model, "fit") and hasattr(model, "transform"):
            model.fit(sample_of(rows))
        else:
            scores = np.asarray(model.fit_transform(rows[:]))
    scores, mse = place(model, features, fitted, scores, report.part(0.85, 1))
    made = record("embed", origin_of(features).files, model, transform=transform, denoise=denoise)
    if denoise:
        made["noise"] = noise.noise_entry(estimate)
    colours = ColourScale.fit(
        scores[:, : noise.NoiseRecord.of(made).n_axes], layout_of(features).neighbours()
    )
    return Embedding(features, model, scores, mse, made, fitted, colours)


def _denoises(model: BaseEstimator, transform: str, asked: bool | None) -> bool:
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
