"""How a quality check is shown, described, replayed and stored."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.analysis.quality.verb import Quality, grids_of_quality, is_of_features
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import colour_range, label_colours
from napari_msi.core.plotting.maps import Map

FILES = """quality.csv quality_findings.csv quality_order.png quality_signal.png quality_peaks.png
    quality_error_ppm.png"""
CITATIONS: dict[str, str] = {}
STORED = (Stored("Quality", Quality, "table findings pixels provenance layout=_layout"),)
MEASURES = {"signal": "total signal", "peaks": "number of peaks", "error_ppm": "mass error, ppm"}
_LEAST_POINTS, _POINTS = 10, 200


def maps(quality: Quality) -> list[Map]:
    layout, found = grids_of_quality(quality), []
    for rank, (column, title) in enumerate(MEASURES.items()):
        if np.isfinite(values := quality.pixels[column].to_numpy()).any():
            colours, limits = "viridis", colour_range(values)
            if column == "error_ppm":  # at least ± 1 ppm, or a steady run would look wild
                reach = max(-limits[0], limits[1], 1)
                colours, limits = "coolwarm", (-reach, reach)
            style = colours, limits, title, "", rank, not rank, layout
            found.append(Map(title.capitalize(), values, *style))
    return found


def columns(quality: Quality) -> Columns:
    return Columns(table=quality.table)


def over_time(quality: Quality, column: str) -> list[pd.Series]:
    """Each section's medians along the run, by the percentage of it that has passed."""
    curves = []
    for rows in grids_of_quality(quality).rows.values():
        values = quality.pixels[column].iloc[rows]
        n_points = int(np.clip(len(values) // 20, min(len(values), _LEAST_POINTS), _POINTS))
        part = np.arange(len(values)) * n_points // len(values)
        curves.append(values.groupby((part + 0.5) * 100 / n_points).median())
    return curves


def outputs(quality: Quality) -> Iterator[Output]:
    caption = "What to look into before you trust the results." if len(quality.findings) else ""
    yield Output("quality_findings.csv", quality.findings, caption)
    caption = (
        "Signal and peaks are medians. Drift is the span of the mass error, and the change is that "
        "of like tissue's signal from the first spectrum to the last."
    )
    yield Output("quality.csv", quality.table, caption)
    shown = dict(zip(MEASURES, maps(quality), strict=False))
    figure = drawing.new_figure("Over the run", 10, 2.8)
    colours = label_colours(len(quality.table))[1:] / 255
    for axes, column in zip(figure.subplots(1, len(shown)), shown, strict=True):
        for curve, colour in zip(over_time(quality, column), colours, strict=True):
            axes.plot(curve, color=colour, linewidth=1)
        axes.set(xlabel="% of the run", ylabel=MEASURES[column])
    caption = "A curve for each section. Anatomy moves these too, as the laser passes over it."
    yield Output("quality_order.png", figure, caption)
    for column, one in shown.items():
        caption = f"The {MEASURES[column].partition(',')[0]} in each pixel, as it was measured."
        figure = drawing.map_figure(grids_of_quality(quality), [one])
        yield Output(f"quality_{column}.png", figure, caption)


def sentences(quality: Quality) -> str:
    drift = "" if is_of_features(quality) else "mass drift, "
    return f"Each run was checked for {drift}fading signal, stripes, and dead and hot pixels."


def call(quality: Quality) -> str:
    subject = "features" if is_of_features(quality) else "data"
    return presenting.call_text("check_quality", subject, **quality.provenance["parameters"])
