"""`napari-msi info`."""

from __future__ import annotations

from typing import Annotated

import typer

from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown


def info(
    file: flags.File,
    verify: Annotated[bool, typer.Option("--verify", help="Check the .ibd's checksum.")] = False,
    partial: flags.Partial = False,
) -> None:
    """Show what a file is, and every doubt about it."""
    from napari_msi.core.data.describe import describe, harmless_errors
    from napari_msi.core.data.section import open_imzml
    from napari_msi.core.imzml.metadata import verify_checksum

    section = open_imzml(file, partial=partial)
    lines = [*describe(section).items(), *(("Note", note) for note in harmless_errors(section))]
    for name, value in lines:
        typer.echo(f"{name:<12} {value}")
    if verify:
        with progress_shown() as progress:
            reader = section._reader
            algorithm = verify_checksum(reader.metadata, reader.binary.path, progress)
        verdict = f"{algorithm} matches" if algorithm else "none in the header, so not verified"
        typer.echo(f"{'Checksum':<12} {verdict}")
