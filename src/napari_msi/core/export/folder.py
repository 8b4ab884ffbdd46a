"""A run's tables and figures, written into a folder as a whole."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features import Features
from napari_msi.core.export import figures, tables
from napari_msi.core.methods.pca import PCA

Output = tuple[str, pd.DataFrame | Figure]

# All that a run may write. Overwriting removes these, so that no stale picture stays behind.
OUTPUT_NAMES = frozenset(
    """pixels.csv ions.csv embedding.png drivers.csv loss.png loadings.csv clusters.png markers.csv
    region_spectra.csv probability.png sweep.csv sweep.png""".split()  # noqa: SIM905
)


@contextlib.contextmanager
def results_folder(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """A draft folder whose files move into `folder` if all goes well. Checks come first."""
    try:
        earlier = sorted(name for name in OUTPUT_NAMES if (folder / name).exists())
        if earlier and not overwrite:
            raise InputError(
                f"{folder} already holds results ({earlier[0]}). Choose another folder, or add "
                "--overwrite to replace them."
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as draft:
            yield Path(draft)
            written = {path.name for path in Path(draft).iterdir()}
            for name in written:
                Path(draft, name).replace(folder / name)
            for name in set(earlier) - written:
                (folder / name).unlink()
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}). Choose another folder."
        ) from error


def write_outputs(
    folder: Path, features: Features, results: Mapping[str, Any], progress: Progress
) -> None:
    pixels = features.pixels
    for result in results.values():
        pixels = pixels.assign(**tables.pixel_columns(result))
    outputs: list[Output] = [("pixels.csv", pixels), ("ions.csv", features.ions)]
    for result, report in zip(
        results.values(), progress.part(0, 0.5).split(len(results)), strict=True
    ):
        report(0, "Making tables and pictures")
        outputs += outputs_of(result)
    for done, (name, output) in enumerate(outputs):
        progress(0.5 + 0.5 * done / len(outputs), "Writing the results")
        if isinstance(output, Figure):
            output.savefig(folder / name, bbox_inches="tight")
        else:
            tables.write_csv(folder / name, output)


def outputs_of(result: Embedding | Regions) -> Iterator[Output]:
    yield from _of_regions(result) if isinstance(result, Regions) else _of_embedding(result)


def _of_embedding(embedding: Embedding) -> Iterator[Output]:
    model = embedding.model
    yield "embedding.png", figures.embedding_figure(embedding)
    yield "drivers.csv", embedding.drivers(20)
    if isinstance(model, PCA):
        loadings = {f"latent_{axis}": row for axis, row in enumerate(model.components_, 1)}
        yield "loadings.csv", pd.DataFrame({"mz": embedding.features.mz, **loadings})
    elif (loss := getattr(model, "loss_curve_", None)) is not None:
        yield (
            "loss.png",
            figures.curve_figure("Training", np.arange(len(loss)), loss, ("step", "loss")),
        )


def _of_regions(regions: Regions) -> Iterator[Output]:
    yield "clusters.png", figures.regions_figure(regions)
    yield "markers.csv", regions.markers(20)
    yield "region_spectra.csv", regions.mean_spectra().T.add_prefix("cluster_")
    yield "probability.png", figures.probability_figure(regions)
    if (sweep := regions.sweep) is not None:
        labels = ("number of regions", "criterion (lower is better)")
        curve = sweep["n_clusters"], sweep["criterion"]
        yield "sweep.csv", sweep
        yield (
            "sweep.png",
            figures.curve_figure(
                "Choosing the number of regions", *curve, labels, regions.n_clusters
            ),
        )
