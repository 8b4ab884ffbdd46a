"""The VAE paper's validation: how well a model describes a section that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from napari_msi.core.analysis.embedding import embed, make_model
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.features import Features


def leave_one_out(
    features: Features,
    models: Mapping[str, Any] | None = None,
    *,
    transform: str = defaults.TRANSFORM,
    progress: ProgressCallback | None = None,
) -> pd.DataFrame:
    """Each section's reconstruction error under models that were fitted on all the others.

    A row per section, and a column per model: "pca" and "vae", unless `models` names others.
    """
    require_features(features, "leave_one_out")
    names = list(features._layout.grids)
    if len(names) < 2:
        raise InputError(f"{features._name} is one section. Leaving one out needs a study.")
    if models is None:
        models = {m: make_model(m, defaults.N_COMPONENTS, defaults.SEED) for m in ("pca", "vae")}
    errors = []
    for name, report in zip(names, Progress(progress).split(len(names)), strict=True):
        is_unseen = (features.pixels["section"] == name).to_numpy()
        rest, unseen = features._of_pixels(~is_unseen), features._of_pixels(is_unseen)
        fits = (
            embed(rest, model, transform=transform, progress=part)
            for model, part in zip(models.values(), report.split(len(models)), strict=True)
        )
        errors.append([fit.apply(unseen).mse for fit in fits])
    return pd.DataFrame(errors, pd.Index(names, name="section"), list(models), float)
