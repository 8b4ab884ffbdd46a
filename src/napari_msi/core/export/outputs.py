"""The tables and figures of features, beside those that each result's presenter gives."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis.batches import before_and_after
from napari_msi.core.analysis.kinds import KINDS, Result, presenter
from napari_msi.core.analysis.presenting import Output
from napari_msi.core.data.features.features import Features, layout_of, origin_of, recipe_of
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.data.features.ion_names import with_mobility
from napari_msi.core.export.tables import ion_table, pixel_table
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.maps import Map

_FILES = """pixels.csv ions.csv tissue.png drift.png drift.csv mean_spectra.csv leave_one_out.csv
    analysis.h5ad report.html batches.png batch_gains.csv"""


def output_names() -> set[str]:
    """All that a run may write. Overwriting removes these, so that no stale picture stays."""
    return set(" ".join([_FILES, *(presenter(kind).FILES for kind in KINDS)]).split())


def outputs_of_features(features: Features, results: Mapping[str, Result]) -> Iterator[Output]:
    yield Output("pixels.csv", pixel_table(features, results))
    yield Output("ions.csv", ion_table(features, results))
    if origin_of(features).mask:
        colours = np.array([[230, 230, 230, 255], label_colours(1)[1]], np.uint8)
        kept = Map("The analysed pixels, in blue", np.ones(len(features), int), colours)
        caption = "Check this first: everything below rests on these pixels."
        yield Output("tissue.png", drawing.map_figure(layout_of(features), [kept]), caption)
    if features.drift is not None:
        caption = "Each dot is a shared ion. After alignment, the dots should lie on zero."
        yield Output("drift.png", _drift_figure(features.drift), caption)
        yield Output("drift.csv", features.drift)
    if features.design is not None:
        yield Output("mean_spectra.csv", uncorrected(features).mean_spectra())
    if (batches := origin_of(features).batches) is not None:
        caption = (
            "Pixels in the colours of their batches, which should mingle after correction. It "
            "served the embedding and the regions; tests used the uncorrected intensities."
        )
        yield Output("batches.png", _batch_figure(features), caption)
        yield Output("batch_gains.csv", with_mobility(recipe_of(features), batches["gains"].T))


def _batch_figure(features: Features) -> Figure:
    figure = drawing.new_figure("Batch correction", 10, 4)
    *clouds, batch = before_and_after(features)
    for axes, cloud, title in zip(figure.subplots(1, 2), clouds, ("before", "after"), strict=True):
        axes.scatter(*cloud.T, 4, label_colours(batch.max() + 1)[batch + 1] / 255)
        axes.set(title=title, xlabel="principal component 1", ylabel="principal component 2")
    return figure


def _drift_figure(drift: pd.DataFrame) -> Figure:
    figure = drawing.new_figure(
        "Offset of each section's landmarks from the common m/z scale", 10, 3.8
    )
    before, after = figure.subplots(1, 2, sharey=True)
    sections = list(drift.groupby("section", sort=False)) if "section" in drift else [("", drift)]
    for (name, rows), colour in zip(sections, label_colours(len(sections))[1:] / 255, strict=True):
        before.plot(rows["mz"], rows["before_ppm"], ".", color=colour, markersize=3)
        after.plot(rows["mz"], rows["after_ppm"], ".", color=colour, markersize=3, label=f" {name}")
    before.set(title="before", xlabel="m/z", ylabel="ppm")
    after.set(title="after", xlabel="m/z")
    if 1 < len(sections) <= 20:
        for text in figure.legend(
            loc="outside right center", fontsize=7, frameon=False, markerscale=3
        ).texts:
            text.set_parse_math(False)
    return figure
