"""The tables and figures that each kind of result gives, under their file names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis.biomarkers import Biomarkers
from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.analysis.trajectory import Trajectory
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features import Features
from napari_msi.core.export import figures
from napari_msi.core.export.drawing import curve_figure, spectra_figure
from napari_msi.core.export.tables import numbered, pixel_table
from napari_msi.core.methods.pca import PCA

Output = tuple[str, pd.DataFrame | Figure]

# All that a run may write. Overwriting removes these, so that no stale picture stays behind.
OUTPUT_NAMES = frozenset(
    """pixels.csv ions.csv embedding.png drivers.csv loss.png loadings.csv clusters.png markers.csv
    region_spectra.csv probability.png sweep.csv sweep.png sources.png sources.csv source_ions.csv
    source_spectra.csv source_spectra.png source_reliability.png trajectory.png
    trajectory_curves.png trajectory_curves.csv trajectory_ranking.csv tests.csv signal_tests.csv
    variance_components.csv
    biomarker_sources.csv biomarker_sources.png biomarker_weights.csv
    contrasts.csv contrasts.png biomarker_maps.png tissue.png drift.png drift.csv mean_spectra.csv
    leave_one_out.csv analysis.h5ad report.html
    """.split()  # noqa: SIM905
)
_TOP = 20


@singledispatch
def outputs_of(result: Any) -> Iterator[Output]:
    raise InputError(f"A {type(result).__name__} is no result. Give what a verb returned.")


@outputs_of.register
def _(embedding: Embedding) -> Iterator[Output]:
    model = embedding.model
    yield "embedding.png", figures.embedding_figure(embedding)
    yield "drivers.csv", embedding.drivers(_TOP)
    if isinstance(model, PCA):
        loadings = numbered("latent", model.components_)
        yield "loadings.csv", pd.DataFrame({"mz": embedding.features.mz, **loadings})
    elif (loss := getattr(model, "loss_curve_", None)) is not None:
        yield "loss.png", curve_figure("Training", np.arange(len(loss)), loss, ("step", "loss"))


@outputs_of.register
def _(regions: Regions) -> Iterator[Output]:
    yield "clusters.png", figures.regions_figure(regions)
    yield "markers.csv", regions.markers(_TOP)
    yield "region_spectra.csv", regions.mean_spectra().T.add_prefix("cluster_")
    yield "probability.png", figures.probability_figure(regions)
    if (sweep := regions.sweep) is not None:
        labels = ("number of regions", "criterion (lower is better)")
        curve = sweep["n_clusters"], sweep["criterion"]
        yield "sweep.csv", sweep
        yield (
            "sweep.png",
            curve_figure("Choosing the number of regions", *curve, labels, regions.n_clusters),
        )


@outputs_of.register
def _(sources: Sources) -> Iterator[Output]:
    spectra = pd.DataFrame(
        numbered("source", sources.spectra), pd.Index(sources.features.mz, name="mz")
    )
    yield "sources.png", figures.sources_figure(sources)
    yield "sources.csv", sources.table
    yield "source_spectra.png", spectra_figure("Source spectra", spectra.T)
    yield "source_spectra.csv", spectra
    yield "source_ions.csv", sources.top_ions(_TOP)
    if hasattr(sources.model, "estimates_"):
        yield "source_reliability.png", figures.reliability_figure(sources.model)


@outputs_of.register
def _(trajectory: Trajectory) -> Iterator[Output]:
    yield "trajectory.png", figures.trajectory_figure(trajectory)
    yield "trajectory_curves.png", figures.responses_figure(trajectory)
    yield "trajectory_curves.csv", trajectory.curves()
    yield "trajectory_ranking.csv", trajectory.top_ions(top=_TOP)


@outputs_of.register
def _(found: Biomarkers) -> Iterator[Output]:
    x_label = "m/z" if found.sources.columns.name == "mz" else "signal"
    sources = found.sources.rename(index="source_{}".format).rename_axis(
        columns=found.sources.columns.name or "signal"
    )
    yield "tests.csv", found.table
    if contrasts := [found.contrast(*pair) for pair in found._default_contrasts()]:
        changes = pd.DataFrame(contrasts).rename_axis(columns=sources.columns.name)
        yield (
            "contrasts.png",
            spectra_figure("Contrasts, from significant sources", changes, x_label),
        )
        yield "contrasts.csv", changes.T
    if found.features is not None and found._significant_sources():
        yield "biomarker_maps.png", figures.biomarker_figure(found)
    yield "signal_tests.csv", found.signals.sort_values("p", kind="stable")
    yield "variance_components.csv", found.variance_components
    yield "biomarker_sources.png", spectra_figure("The tested sources", sources, x_label)
    yield "biomarker_sources.csv", sources.T
    samples = found.weights.index
    weights = found.weights.add_prefix("source_")
    yield "biomarker_weights.csv", weights if all(samples.names) else weights.rename_axis("sample")


def outputs_of_features(features: Features, results: Mapping[str, Any]) -> Iterator[Output]:
    yield "pixels.csv", pixel_table(features, results.values())
    yield "ions.csv", features.ions
    if features.provenance["parameters"]["mask"]:
        yield "tissue.png", figures.mask_figure(features)
    if features.drift is not None:
        yield "drift.png", figures.drift_figure(features.drift)
        yield "drift.csv", features.drift
    if features.design is not None:
        yield "mean_spectra.csv", features.mean_spectra()
