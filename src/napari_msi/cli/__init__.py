"""The `napari-msi` command. Libraries load inside the commands, so that help is quick."""

from __future__ import annotations

import io
import sys
from typing import Annotated

import typer

from napari_msi import __version__
from napari_msi.cli import (
    analyze,
    annotate,
    check,
    classify,
    compare,
    info,
    quantify,
    region,
    study,
    view,
)
from napari_msi.cli.processes import claim_process
from napari_msi.cli.terminal import plain_errors

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    view.view,
    info.info,
    check.check,
    analyze.analyze,
    annotate.annotate,
    study.study,
    region.region,
    compare.compare,
    quantify.quantify,
    study.biomarkers,
    classify.classify,
    view.demo,
):
    app.command()(plain_errors(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"napari-msi {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Mass spectrometry imaging: from an imzML file to tissue regions and their ions."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal has µ and ×
        sys.stdout.reconfigure(errors="replace")
    claim_process()
    app(prog_name="napari-msi")
