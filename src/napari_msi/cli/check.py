"""`napari-msi check`."""

from pathlib import Path
from typing import Annotated

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, show_findings, warnings
from napari_msi.core.base.cluster import connected


def check(
    file: Annotated[Path, typer.Argument(help="A run, a peak table or a design.")],
    out: Annotated[Path | None, typer.Option(help="A folder for maps and a report.")] = None,
    scheduler: flags.Scheduler = None,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
    profile: flags.Profile = False,
) -> None:
    """Look for what went wrong while a section, or each of a study's, was measured."""
    from napari_msi.core.pipeline import open_data

    source = open_data(
        file, positions=positions, partial=partial, ms_level=ms_level, profile=profile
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
