"""`napari-msi check`, and the check with which the analyses begin."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, warnings
from napari_msi.core.base.cluster import connected
from napari_msi.core.base.progress import Progress


def check(
    file: Annotated[Path, typer.Argument(help="An .imzML file, a peak table or a design.")],
    out: Annotated[Path | None, typer.Option(help="A folder for maps and a report.")] = None,
    scheduler: flags.Scheduler = None,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
) -> None:
    """Look for what went wrong while a section, or each of a study's, was measured."""
    from napari_msi.core.data.sections.opening import content_of, open_section

    options: Any = {"partial": partial, "ms_level": ms_level}
    is_design = content_of(file) == "design"
    source = (
        msi.open_study(file, **options)
        if is_design
        else open_section(file, positions=positions, **options)
    )
    with progress_shown() as progress, connected(scheduler):
        quality = msi.check_quality(source, progress=progress)
    typer.echo(quality.table.to_string(float_format="{:,.1f}".format, na_rep=""))
    show_findings(quality)
    typer.echo(quality.summary())
    if out is not None:
        from napari_msi.core.export.folder import results_folder, write_run

        with results_folder(out, overwrite=overwrite) as draft, progress_shown() as progress:
            write_run(draft, None, {"quality": quality}, warnings, progress)
        typer.echo(f"Report: {out / 'report.html'}")


def show_findings(quality: Any) -> None:
    for finding in quality.findings.itertuples():
        typer.echo(f"{finding.section}, {finding.kind}: {finding.message}")


def checked(
    source: Any, spectra: str | None, recalibrates: bool, progress: Progress
) -> tuple[Any, Any]:
    """The data, recalibrated if they drift and that is wanted, and their quality as measured."""
    from napari_msi.core.analysis.quality.verb import has_drift

    quality = msi.check_quality(source, spectra=spectra, progress=progress)
    show_findings(quality)
    if recalibrates and has_drift(quality):
        source = msi.recalibrate(source, spectra=spectra)
        typer.echo("Every pixel was recalibrated. --no-recalibrate turns that off.")
    return source, quality
