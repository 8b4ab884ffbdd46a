"""How an embedding is shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from napari_msi.core.analysis import noise, presenting
from napari_msi.core.analysis.embedding.result import Embedding, fitted_on, pixel_colours
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.vae import VAE
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import ColourScale
from napari_msi.core.plotting.maps import Map

FILES = "embedding.png drivers.csv loss.png loadings.csv"
CITATIONS = {
    "Inglese et al.": "Inglese P, Alexander JL, Mroz A, Takats Z, Glen R. Variational autoencoders "
    "for tissue heterogeneity exploration from (almost) no preprocessed mass spectrometry imaging "
    "data."
}
_KEYS = "features model scores mse provenance transform=_transform colours=_colours"
STORED = (
    Stored("Embedding", Embedding, _KEYS),
    Stored("Transform", Transform, "name floor gain"),
    Stored("ColourScale", ColourScale, "scores levels"),
    Stored(
        "PCA",
        PCA,
        "mean_ components_ explained_variance_ explained_variance_ratio_ filters_ limits_",
    ),
    Stored("VAE", VAE, "pca_ scale_ encoder_ decoder_ loss_curve_"),
)


def maps(embedding: Embedding) -> list[Map]:
    method = embedding.provenance["parameters"]["model"]
    heading = f"{method} embedding: like colours, like spectra"
    return [Map(method, pixel_colours(embedding), None, heading=heading)]


def columns(embedding: Embedding) -> Columns:
    return Columns({"latent": embedding.scores})


def outputs(embedding: Embedding) -> Iterator[Output]:
    figure = drawing.map_figure(layout_of(embedding.features), maps(embedding))
    caption = "Each pixel's spectrum as a colour. The colours themselves are arbitrary."
    yield Output("embedding.png", figure, caption)
    drivers, model = embedding.drivers(presenting.TOP), embedding.model
    caption = "The ions that follow each axis: 1 is red, 2 green and 3 blue."
    yield Output("drivers.csv", drivers, caption, presenting.best_of(drivers))
    if isinstance(model, PCA):
        loadings = presenting.numbered("latent", model.components_)
        yield Output("loadings.csv", pd.DataFrame({"mz": embedding.features.mz, **loadings}))
    elif (loss := getattr(model, "loss_curve_", None)) is not None:
        figure = drawing.curve_figure("Training", np.arange(len(loss)), loss, ("step", "loss"))
        yield Output("loss.png", figure, "The loss should level off.")


def sentences(embedding: Embedding) -> str:
    given, record = embedding.provenance["parameters"], noise.noise_of(embedding)
    count = record.n_axes
    if (how := given["model"]) == "VAE":
        axes = "directions" if count else "principal components"
        inputs = f"up to {given['n_pcs']} {axes}" if given["n_pcs"] else "all features"
        how = (
            f"{'a guided' if given['guided'] else 'a'} variational autoencoder after Inglese et "
            f"al. ({inputs}; layers of {', '.join(map(str, given['hidden']))} units; "
            f"{given['likelihood'].title()} likelihood; seed {given['random_state']})"
        )
    size = f" in {given['n_components']} dimensions" if given.get("n_components") else ""
    text = f"The {presenting.TRANSFORMED[given['transform']]} intensities were embedded{size}"
    text += f" by {how}.{record.sentence()}"
    if count and given["model"] == "VAE":
        text += (
            " The decoder was trained to predict the mean of each pixel and its like neighbours."
        )
    if count and count < given["n_components"]:
        text += f" Only {count} dimension(s) were above noise, and only those are shown."
    if files := fitted_on(embedding):
        text += f" That model had been fitted on {', '.join(files)}."
    return text


def call(embedding: Embedding) -> str:
    if fitted_on(embedding):
        raise InputError(presenting.NO_SCRIPT)
    return presenting.fitting_call(embedding.provenance, embedding.model, "transform", "denoise")
