"""`napari-msi classify`: train with --labels, or apply with --model."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, steps_shown, warnings
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.progress import Progress

if TYPE_CHECKING:
    from napari_msi.core.data.pixels.labels import Labels

Saved = TypeVar("Saved")


@flags.with_flag_groups
def classify(
    file: Annotated[Path, typer.Argument(help="A run, a peak table, a design or a results file.")],
    out: flags.Out,
    preprocessing: flags.Preprocessing,
    labels: Annotated[
        str | None,
        typer.Option(
            help="Train on a column of the design or the peak table, a table of x, y and class, or "
            "the regions in a results file."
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
    profile: flags.Profile = False,
    recalibrate: flags.Recalibrate = True,
) -> None:
    """Learn tissue classes and validate them on whole groups, or label new sections."""
    from napari_msi.core.export.folder import results_folder, write_run
    from napari_msi.core.pipeline import open_data

    if (labels is None) == (model is None):
        raise InputError(f"For {file}, give either --labels to train or --model to apply.")
    if model is not None and (groups or not replace(preprocessing, mask=None).are_usual):
        raise InputError(
            f"{model} brings its own preprocessing and validation. Leave out --groups, and all "
            "preprocessing flags but --mask."
        )
    for given in (file, model or Path(labels or "")):
        if given.resolve() == (out / "analysis.h5ad").resolve():
            raise InputError(f"{given} would be replaced. Choose another folder for --out.")
    source = open_data(
        file, positions=positions, partial=partial, ms_level=ms_level, profile=profile
    )
    if isinstance(source, msi.Features) and (align or not preprocessing.are_usual):
        raise InputError(
            f"{file} holds finished features. Leave out --align and the preprocessing flags, or "
            "give the raw data."
        )
    with (
        results_folder(out, overwrite=overwrite) as draft,
        progress_shown() as progress,
        steps_shown(),
    ):
        work = progress.part(0, 0.8)
        if model is None:
            found = _trained(source, str(labels), groups, preprocessing, recalibrate, align, work)
        else:
            found = _applied(
                source, _saved(model, msi.Classifier), preprocessing, recalibrate, align, work
            )
        write_run(draft, found.features, {"classifier": found}, warnings, progress.part(0.8, 1))
    typer.echo(found.summary())
    typer.echo(f"Map: {out / 'classes.png'}\nReport: {out / 'report.html'}")
    if model is None:
        typer.echo(f"To label other sections, give --model {out / 'analysis.h5ad'}")


def _saved(path: Path, kind: type[Saved]) -> Saved:
    found = {name: one for name, one in msi.load(path)[1].items() if isinstance(one, kind)}
    if len(found) != 1:
        held = f"several: {listed(found)}" if found else "none"
        raise InputError(
            f"{path} must hold one result of the kind {kind.__name__}, but holds {held}. Export "
            "the one that you mean as a results file of its own."
        )
    return found.popitem()[1]


def _trained(
    source: msi.Section | msi.Study | msi.Features,
    labels: str,
    groups: str | None,
    preprocessing: flags.Preprocessing,
    recalibrate: bool,
    align: bool | None,
    progress: Progress,
) -> msi.Classifier:
    from napari_msi.core.analysis.classifier.label_table import for_pixels, read_label_table
    from napari_msi.core.pipeline import columns_of

    design, path, table = getattr(source, "design", None), Path(labels), None
    of_design = [] if design is None else list(design)
    columns = [*dict.fromkeys([*of_design, *columns_of(source)])]
    given: Labels = labels
    if labels not in columns and not path.is_file():
        known = f" The columns are {listed(columns, 20)}." if columns else ""
        raise InputError(f"--labels is {labels!r}, which is neither a file nor a column.{known}")
    if labels not in columns and path.suffix.lower() == ".h5ad":
        given = _saved(path, msi.Regions)
    elif labels not in columns:
        table = read_label_table(path, groups)
    if groups is not None and groups not in columns and (table is None or "group" not in table):
        raise InputError(
            f"--groups is {groups!r}, which is a column of neither {labels} nor a design. Check "
            "its spelling, or leave it out."
        )
    if not isinstance(source, msi.Features):
        if align and isinstance(source, msi.Section):
            raise InputError(
                f"{source.path} is a single section, with nothing to agree with. Leave out --align."
            )
        # Labels of single pixels may well include the background; those of sections do not.
        options = preprocessing.options(source, "tissue" if labels in of_design else "none")
        options |= {"recalibrate": recalibrate, "align": align is not False}
        source = msi.prepare(source, **options, progress=progress.part(0, 0.6))
    if table is None:
        return msi.classify(source, given, groups, progress=progress.part(0.6, 1))
    table = for_pixels(path, table, source)
    return msi.classify(
        source, table["class"], table.get("group", groups), progress=progress.part(0.6, 1)
    )


def _applied(
    source: msi.Section | msi.Study | msi.Features,
    classifier: msi.Classifier,
    preprocessing: flags.Preprocessing,
    recalibrate: bool,
    align: bool | None,
    progress: Progress,
) -> msi.Classifier:
    from napari_msi.core.data.features.features import origin_of
    from napari_msi.core.pipeline import calibrated

    if isinstance(source, msi.Features):
        return classifier.apply(source, progress=progress)
    origin, masses = origin_of(classifier.features), classifier.features.mz
    mask = preprocessing.options(source, "tissue" if origin.mask == "tissue" else "none")["mask"]
    spectra, report = origin.parameters.get("spectra"), progress.part(0, 0.3)
    source = calibrated(source, spectra, recalibrate, bool(align), masses, progress=report)
    return classifier.apply(source, mask=mask, progress=progress.part(0.3, 1))
