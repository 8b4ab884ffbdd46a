"""`napari-msi classify`: train with --labels, or apply with --model."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, warnings
from napari_msi.core.analysis.kinds import kind_of
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.progress import Progress


@flags.with_flag_groups
def classify(
    file: Annotated[
        Path, typer.Argument(help="An .imzML file, a peak table, a design or a results file.")
    ],
    out: flags.Out,
    preprocessing: flags.Preprocessing,
    labels: Annotated[
        str | None,
        typer.Option(
            help="Train on a column of the design, a table of x, y and class, or the regions in a "
            "results file."
        ),
    ] = None,
    groups: Annotated[
        str | None,
        typer.Option(help="The column, of the table or the design, that says what to hold out."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="Apply the classifier in this results file instead.")
    ] = None,
    align: Annotated[
        bool | None,
        typer.Option(
            "--align/--no-align",
            help="Put the sections on one m/z scale, or with --model on the classifier's. "
            "By default, only a design's for training.",
            show_default=False,
        ),
    ] = None,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
) -> None:
    """Learn tissue classes and validate them on whole groups, or label new sections."""
    from napari_msi.core.export.folder import results_folder, write_run

    if (labels is None) == (model is None):
        raise InputError(f"For {file}, give either --labels to train or --model to apply.")
    if model is not None and (
        groups or preprocessing != flags.Preprocessing(mask=preprocessing.mask)
    ):
        raise InputError(
            f"{model} brings its own preprocessing and validation. Leave out --groups, and all "
            "preprocessing flags but --mask."
        )
    for given in (file, model or Path(labels or "")):
        if given.resolve() == (out / "analysis.h5ad").resolve():
            raise InputError(f"{given} would be replaced. Choose another folder for --out.")
    source = _opened(file, positions, partial=partial, ms_level=ms_level)
    if kind_of(source) == "Features" and (align or preprocessing != flags.Preprocessing()):
        raise InputError(
            f"{file} holds finished features. Leave out --align and the preprocessing flags, or "
            "give the raw data."
        )
    with results_folder(out, overwrite=overwrite) as draft, progress_shown() as progress:
        work = progress.part(0, 0.8)
        if model is None:
            found = _trained(source, str(labels), groups, preprocessing, align, work)
        else:
            found = _applied(source, _saved(model, "Classifier"), preprocessing, align, work)
        write_run(draft, found.features, {"classifier": found}, warnings, progress.part(0.8, 1))
    typer.echo(found.summary())
    typer.echo(f"Map: {out / 'classes.png'}\nReport: {out / 'report.html'}")
    if model is None:
        typer.echo(f"To label other sections, give --model {out / 'analysis.h5ad'}")


def _opened(file: Path, positions: Path | None, **options: Any) -> Any:
    from napari_msi.core.data.sections.opening import content_of, open_section

    if (content := content_of(file)) == "results":
        return msi.load(file)[0]
    if content == "design":
        return msi.open_study(file, **options)
    return open_section(file, positions=positions, **options)


def _saved(path: Path, kind: str) -> Any:
    found = {name: one for name, one in msi.load(path)[1].items() if kind_of(one) == kind}
    if len(found) != 1:
        held = f"several: {listed(found)}" if found else "none"
        raise InputError(
            f"{path} must hold one result of the kind {kind}, but holds {held}. Export the one "
            "that you mean as a results file of its own."
        )
    return found.popitem()[1]


def _trained(
    source: Any,
    labels: str,
    groups: Any,
    preprocessing: flags.Preprocessing,
    align: bool | None,
    progress: Progress,
) -> Any:
    from napari_msi.core.analysis.classifier.label_table import for_pixels, read_label_table

    design, path, table = getattr(source, "design", None), Path(labels), None
    columns = [] if design is None else list(design)
    given: Any = labels
    if labels not in columns and not path.is_file():
        known = f" The design has {listed(columns, 20)}." * bool(columns)
        raise InputError(f"--labels is {labels!r}, which is neither a file nor a column.{known}")
    if labels not in columns and path.suffix.lower() == ".h5ad":
        given = _saved(path, "Regions")
    elif labels not in columns:
        table = read_label_table(path, groups)
    if groups is not None and groups not in columns and (table is None or "group" not in table):
        raise InputError(
            f"--groups is {groups!r}, which is a column of neither {labels} nor a design. Check "
            "its spelling, or leave it out."
        )
    features, is_study = source, kind_of(source) == "Study"
    if kind_of(source) != "Features":
        # Labels of single pixels may well include the background; those of sections do not.
        options = preprocessing.options(source, "tissue" if labels in columns else "none")
        if align or (align is None and is_study and len(source) > 1):
            source = msi.align(source, spectra=options["spectra"], progress=progress.part(0, 0.2))
        features = msi.extract_features(source, **options, progress=progress.part(0.2, 0.6))
    if table is not None:
        table = for_pixels(path, table, features)
        given, groups = table["class"], table.get("group", groups)
    return msi.classify(features, given, groups, progress=progress.part(0.6, 1))


def _applied(
    source: Any,
    classifier: Any,
    preprocessing: flags.Preprocessing,
    align: bool | None,
    progress: Progress,
) -> Any:
    if kind_of(source) == "Features":
        return classifier.apply(source, progress=progress)
    was_masked = classifier.features.provenance["parameters"]["mask"] == "tissue"
    mask = preprocessing.options(source, "tissue" if was_masked else "none")["mask"]
    if align:
        source = msi.align(source, classifier.features.mz, progress=progress.part(0, 0.3))
    return classifier.apply(source, mask=mask, progress=progress.part(0.3, 1))
