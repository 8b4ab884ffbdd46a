"""One self-contained HTML page that a colleague can read without napari."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis.biomarkers import Biomarkers
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.analysis.trajectory import Trajectory
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.wording import cell_text, column_title
from napari_msi.core.data.features import Features
from napari_msi.core.export import figures
from napari_msi.core.export.atomic import replacing
from napari_msi.core.export.methods_text import methods_paragraph
from napari_msi.core.export.outputs import Output, outputs_of, outputs_of_features

Rendered = tuple[str, pd.DataFrame | bytes]

_CAPTIONS = {
    "tissue.png": "Check this first: everything below rests on these pixels.",
    "drift.png": "Each dot is a shared ion. After alignment, the dots should lie on zero.",
    "leave_one_out.csv": "Each section's reconstruction error, under a model fitted on the others.",
    "embedding.png": "Each pixel's spectrum as a colour. The colours themselves are arbitrary.",
    "drivers.csv": "The ions that follow each axis: 1 is red, 2 green and 3 blue.",
    "loss.png": "The loss should level off.",
    "clusters.png": "Regions of like spectra, numbered from the largest.",
    "markers.csv": "AUC is the chance that a pixel of the region has more of the ion than one "
    "elsewhere. Pixels are no replicates, so there are no p-values.",
    "probability.png": "Dark pixels could belong to another region.",
    "sweep.png": "The dotted line marks the fewest regions that do about as well as the best.",
    "sources.png": "Overlapping chemical patterns. Trust only those above noise.",
    "sources.csv": "Stability is agreement under resampling. Coherence is how alike "
    "neighbouring pixels are.",
    "source_spectra.png": "The ions that make up each source.",
    "source_reliability.png": "A reliable source is a tight spot on the right.",
    "trajectory.png": "Each pixel's position along a gradual change. Its direction is arbitrary.",
    "trajectory_curves.png": "The curve through the pixels, and the ions that change most.",
    "trajectory_ranking.csv": "The ions that change most, at five positions.",
    "tests.csv": "A test for each source and term. Adjusted p allows for the number of sources. "
    "An estimate is a slope, or the difference of two groups that the summary names.",
    "contrasts.png": "The change in each signal. It is flat where no source is significant.",
    "biomarker_maps.png": "The significant sources, with one colour scale for all sections.",
    "signal_tests.csv": "The single signals with the smallest p. q is the false discovery rate.",
    "biomarker_sources.png": "The spectral patterns whose weights were tested.",
    "top_ions.png": "Images of the top ions, each from its 0.5th to its 99.5th percentile.",
}
_ROWS_PER_GROUP, _MOST_ROWS, _MOST_ION_PICTURES = 3, 20, 48
_BESIDE_DESIGN = ["Instrument", "Mode", "Spectra", "Grid", "Pixel size"]
_INFERRED = ["Kind", "Resolving power", "Scatter", "Tolerance", "Baseline", "Side lobes"]


@dataclass(frozen=True)
class Chapter:
    title: str
    result: Any
    outputs: list[Rendered]


def write_report(
    path: str | os.PathLike[str],
    features: Features | None,
    results: Mapping[str, Any],
    *,
    progress: ProgressCallback | None = None,
) -> None:
    """Write the input, every figure, the top ions and a methods paragraph as one HTML file."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} is no name for a report. End it with .html.")
    write_page(Path(path), features, render(features, results, Progress(progress)), ())


def render(
    features: Features | None,
    results: Mapping[str, Any],
    progress: Progress,
    extras: Sequence[Output] = (),
) -> list[Chapter]:
    """Every table, and every figure as PNG."""

    def rendered(outputs: Iterable[Output], report: Progress) -> list[Rendered]:
        done: list[Rendered] = []
        for name, output in outputs:
            report(len(done) / (len(done) + 4), "Making tables and pictures")
            done.append((name, _png(output) if isinstance(output, Figure) else output))
        return done

    first, *reports = progress.split(1 + len(results))
    own = [] if features is None else outputs_of_features(features, results)
    chapters = [Chapter("", None, rendered([*own, *extras], first))]
    for (name, result), report in zip(results.items(), reports, strict=True):
        kind = type(result).__name__
        title = kind if name.lower() == kind.lower() else f"{kind}: {name}"
        outputs = list(outputs_of(result))
        if ions := _top_ions(result):
            place = 1 + max(
                i
                for i, (file, _) in enumerate(outputs[:5])
                if file in _CAPTIONS and file.endswith(".csv")
            )
            outputs.insert(place, ("top_ions.png", _ion_figure(result.features, ions)))
        chapters.append(Chapter(title, result, rendered(outputs, report)))
    return chapters


def write_page(
    path: Path, features: Features | None, chapters: list[Chapter], doubts: Sequence[str]
) -> None:
    results = [chapter.result for chapter in chapters[1:]]
    made = results[0].provenance if features is None else features.provenance
    study, design = made.get("study", {}), None if features is None else features.design
    common, tables = _inputs(made, design)
    doubted = (d for one in (made, *(r.provenance for r in results)) for d in one.get("doubts", ()))
    methods, references = methods_paragraph(features, results)
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=study.get("name") or (", ".join(made["files"]) if features else "Biomarkers"),
            common=common,
            varying=[_cells(table.rename_axis("name")) for table in tables if table.size],
            alignment=study.get("summary"),
            doubts=list(dict.fromkeys([*doubted, *doubts])),
            chapters=[
                {
                    "title": chapter.title,
                    "summary": chapter.result.summary() if chapter.result else "",
                    "blocks": [
                        _block(name, output)
                        for name, output in chapter.outputs
                        if name in _CAPTIONS
                    ],
                }
                for chapter in chapters
            ],
            methods=methods,
            references=references,
            records=[one.provenance for one in (features, *results) if one is not None],
        )
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", "backslashreplace")


def _inputs(
    made: Mapping[str, Any], design: pd.DataFrame | None
) -> tuple[dict[str, str], list[pd.DataFrame]]:
    """What holds for every section, and tables of the rest: the design, and what was inferred."""
    described = made.get("inputs", {})  # also of sections that a later mask has left out
    inputs = pd.DataFrame(
        [described.get(name, {"File": file}) for name, file in made["files"].items()],
        list(made["files"]),
    )
    is_common = inputs.nunique(dropna=False) == 1
    common = inputs.loc[:, is_common].iloc[0].to_dict() if len(inputs) else {}
    varying = inputs.loc[:, ~is_common]
    inferred = varying.filter(_INFERRED)
    if design is None:
        return common, [varying.drop(columns=inferred.columns), inferred]
    # As typed: rounding would make subjects 10.11 and 10.12 look alike.
    typed = design.astype(object).map(
        lambda cell: f"{cell:.12g}" if isinstance(cell, float) else cell, na_action="ignore"
    )
    return common, [pd.concat([typed, varying.filter(_BESIDE_DESIGN)], axis=1), inferred]


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _top_ions(result: Any) -> dict[str, float]:
    """Titles and m/z values of the ions to show beside a result."""
    if isinstance(result, Regions):
        best = result.markers(1, fold_isotopes=True)
        return {f"m/z {row.mz:.4f}\nregion {row.cluster}": row.mz for row in best.itertuples()}
    if isinstance(result, Sources):
        best = result.top_ions(1, fold_isotopes=True)
        return {f"m/z {row.mz:.4f}\nsource {row.source}": row.mz for row in best.itertuples()}
    if isinstance(result, Trajectory):
        return {f"m/z {mz:.4f}": mz for mz in result._most_changing(6)}
    if isinstance(result, Biomarkers) and result.features is not None:
        best = result.signals[result.signals["significant"]].nsmallest(6, "p")
        return {f"m/z {mz:.4f}": mz for mz in best["signal"]}
    return {}


def _ion_figure(features: Features, ions: dict[str, float]) -> Figure:
    room = max(_MOST_ION_PICTURES // len(features._layout.grids), 1)
    maps = {
        title: np.asarray(features.intensities[:, np.searchsorted(features.mz, mz)])
        for title, mz in list(ions.items())[:room]
    }
    return figures.maps_figure("Top ions", features._layout, maps, "viridis")


def _block(name: str, output: pd.DataFrame | bytes) -> dict[str, Any]:
    if isinstance(output, bytes):
        return {"caption": _CAPTIONS[name], "png": base64.b64encode(output).decode()}
    if "isotope_of" in output:  # a ranking of ions, by its first column
        output = output[output["isotope_of"].isna()]
        output = output.groupby(output.columns[0]).head(_ROWS_PER_GROUP).drop(columns="isotope_of")
    elif name == "signal_tests.csv":
        output = output.head(_MOST_ROWS)
    return {"caption": _CAPTIONS[name], "table": _cells(output)}


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)

    def text(cell: Any, column: Any) -> str:
        return "" if pd.isna(cell) is True else cell_text(cell, column)

    return {
        "header": list(map(column_title, table.columns)),
        "rows": [list(map(text, row, table.columns)) for row in table.itertuples(index=False)],
    }
