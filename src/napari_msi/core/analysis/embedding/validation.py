"""The VAE paper's validation: how well a model describes a section that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from napari_msi.core.analysis.embedding.verb import embed, make_model
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.features.features import Features, layout_of, name_of, subset_of
from napari_msi.core.methods.reducer import Transformer


def leave_one_out(
    features: Features,
    models: Mapping[str, Transformer] | None = None,
    *,
    transform: str = defaults.TRANSFORM,
    progress: ProgressCallback | None = None,
) -> pd.DataFrame:
    """Test models on each section of a study, after fitting them on all the others.

    Parameters
    ----------
    features
        From `extract_features`.
    models
        Models by name. The default is "pca" and "vae".
    transform
        "log", "logistic" (the VAE paper's) or "none".
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    pandas.DataFrame
        The reconstruction errors: a row per section, and a column per model.

    See Also
    --------
    embed

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(8, 10), n_ions=40)
    >>> study = msi.open_study(made.design_path)
    >>> features = msi.extract_features(msi.align(study))
    >>> msi.leave_one_out(features, {"pca": msi.PCA()}).shape
    (8, 1)
    """
    require_features(features, "leave_one_out")
    names = list(layout_of(features).grids)
    if len(names) < 2:
        raise InputError(f"{name_of(features)} is one section. Leaving one out needs a study.")
    if models is None:
        models = {m: make_model(m, defaults.N_COMPONENTS, defaults.SEED) for m in ("pca", "vae")}
    errors = []
    for name, report in zip(names, Progress(progress).split(len(names)), strict=True):
        is_unseen = (features.pixels["section"] == name).to_numpy()
        rest, unseen = subset_of(features, ~is_unseen), subset_of(features, is_unseen)
        fits = (
            embed(rest, model, transform=transform, progress=part)
            for model, part in zip(models.values(), report.split(len(models)), strict=True)
        )
        errors.append([fit.apply(unseen).mse for fit in fits])
    return pd.DataFrame(errors, pd.Index(names, name="section"), list(models), float)
