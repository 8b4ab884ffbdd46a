"""One self-contained HTML page that a colleague can read without napari."""

import base64
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis.kinds import Result, findings_of, presenter_of, with_opening
from napari_msi.core.analysis.presenting import Output
from napari_msi.core.base.atomic import replacing
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.wording import cell_text, column_title
from napari_msi.core.data.features.features import Features, origin_of, recipe_of
from napari_msi.core.data.features.ion_names import with_names
from napari_msi.core.data.features.origin import Origin
from napari_msi.core.data.sections.describe import INFERRED
from napari_msi.core.export import plain_tables
from napari_msi.core.export.codec import Json
from napari_msi.core.export.methods_text import methods_paragraph
from napari_msi.core.export.outputs import outputs_of_features
from napari_msi.core.plotting.png import start_drawing

Rendered = tuple[Output, pd.DataFrame | Callable[[], bytes]]  # a PNG may still be being drawn

_BESIDE_DESIGN = ["Instrument", "Mode", "Spectra", "Grid", "Pixel size"]


@dataclass(frozen=True)
class Chapter:
    name: str
    title: str
    result: Result | None  # None for the chapter on the features, and for a plain table
    outputs: list[Rendered]
    summary: str = ""
    methods: str = ""  # of a plain table


def write_report(
    path: str | os.PathLike[str],
    features: Features | None,
    results: Mapping[str, Result | pd.DataFrame],
    *,
    progress: ProgressCallback | None = None,
) -> None:
    """Write the input, every figure, the top ions and a methods paragraph as one HTML file.

    Parameters
    ----------
    path
        The file, ending in .html.
    features
        From `extract_features`, or None for tests of a plain table.
    results
        Results by name, in the order of their chapters. Tables do too, as that of `compare_areas`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    See Also
    --------
    save

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> msi.write_report("report.html", features, {"pca": embedding})
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} is no name for a report. End it with .html.")
    write_page(Path(path), features, render(features, results, Progress(progress)), ())


def render(
    features: Features | None,
    results: Mapping[str, Result | pd.DataFrame],
    progress: Progress,
    extras: Sequence[Output] = (),
) -> list[Chapter]:
    """Every table, and every figure as PNG."""

    def rendered(
        outputs: Iterable[Output], report: Progress, own: Features | None
    ) -> list[Rendered]:
        done: list[Rendered] = []
        for output in outputs:
            report(len(done) / (len(done) + 4), "Making tables and pictures")
            content = output.content
            if own is not None and not isinstance(content, Figure | bytes):
                content = with_names(recipe_of(own), content)
                if output.excerpt is not None:
                    output = replace(output, excerpt=with_names(recipe_of(own), output.excerpt))
            if isinstance(content, Figure):
                done.append((replace(output, content=Figure()), start_drawing(content)))
            else:
                done.append(
                    (output, partial(bytes, content) if isinstance(content, bytes) else content)
                )
        return done

    given = {
        n: one if isinstance(one, pd.DataFrame) else _beside(one, features)
        for n, one in results.items()
    }
    given = with_opening(features, given)
    proper = {n: one for n, one in given.items() if not isinstance(one, pd.DataFrame)}
    first, *reports = progress.split(1 + len(given))
    own = [] if features is None else outputs_of_features(features, proper)
    chapters = [Chapter("", "", None, rendered([*own, *extras], first, None))]
    for (name, table), report in zip(given.items(), reports, strict=True):
        if isinstance(table, pd.DataFrame):
            outputs = rendered(plain_tables.outputs(table, features), report, features)
            words = plain_tables.summary(table), plain_tables.sentences(table)
            chapters.append(Chapter(name, name, None, outputs, *words))
            continue
        result, kind = proper[name], type(proper[name]).__name__
        title = kind if name.lower() == kind.lower() else f"{kind}: {name}"
        outputs = rendered(presenter_of(result).outputs(result), report, result.features)
        chapters.append(Chapter(name, title, result, outputs, result.summary()))
    return chapters


def _beside(result: Result, features: Features | None) -> Result:
    """The result as it would be loaded from a file with these features, which may complete it."""
    restore = presenter_of(result).STORED[0].restore
    return (
        result
        if features is None or restore is None or result.features
        else restore(result, features)
    )


def write_page(
    path: Path, features: Features | None, chapters: list[Chapter], warnings: Sequence[str]
) -> None:
    results = [chapter.result for chapter in chapters if chapter.result is not None]
    if features is None and not results:
        raise InputError(f"{path} was not written: give the features, or a result, to report on.")
    origin = Origin.of(results[0].provenance) if features is None else origin_of(features)
    study, design = origin.study or {}, None if features is None else features.design
    common, tables = _inputs(origin, design)
    recorded = (text for result in results for text in result.provenance.get("doubts", ()))
    findings = findings_of(results)
    methods, references = methods_paragraph(features, results)
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=study.get("name") or (", ".join(origin.files) if features else chapters[1].title),
        common=common,
        varying=[_cells(table.rename_axis("name")) for table in tables if table.size],
        alignment=study.get("summary"),
        warnings=list(dict.fromkeys([*origin.warnings, *findings, *recorded, *warnings])),
        chapters=chapters,
        block_of=_block,
        methods=" ".join(dict.fromkeys([methods, *(one.methods for one in chapters)])).strip(),
        references=references,
        records=[one.provenance for one in (features, *results) if one is not None],
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", "backslashreplace")


def _inputs(
    origin: Origin, design: pd.DataFrame | None
) -> tuple[dict[str, str], list[pd.DataFrame]]:
    """What holds for every section, and tables of the rest: the design, and what was inferred."""
    inputs = pd.DataFrame(
        [origin.inputs.get(name, {"File": file}) for name, file in origin.files.items()],
        list(origin.files),
    )
    is_common = inputs.nunique(dropna=False) == 1
    common = inputs.loc[:, is_common].iloc[0].to_dict() if len(inputs) else {}
    varying = inputs.loc[:, ~is_common]
    inferred = varying.filter(INFERRED)
    if design is None:
        return common, [varying.drop(columns=inferred.columns), inferred]
    # As typed: rounding would make subjects 10.11 and 10.12 look alike.
    typed = design.astype(object).map(
        lambda cell: f"{cell:.12g}" if isinstance(cell, float) else cell, na_action="ignore"
    )
    return common, [pd.concat([typed, varying.filter(_BESIDE_DESIGN)], axis=1), inferred]


def _block(output: Output, content: pd.DataFrame | Callable[[], bytes]) -> dict[str, Json]:
    if callable(content):
        return {"caption": output.caption, "png": base64.b64encode(content()).decode()}
    shown = content if output.excerpt is None else output.excerpt
    return {"caption": output.caption, "table": _cells(shown)}


def _cells(table: pd.DataFrame) -> dict[str, Json]:
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    return {
        "header": list(map(column_title, table.columns)),
        "rows": [list(map(cell_text, row, table.columns)) for row in table.itertuples(index=False)],
    }
