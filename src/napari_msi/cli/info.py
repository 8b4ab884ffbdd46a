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
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
    profile: flags.Profile = False,
) -> None:
    """Show what a file is, what was inferred from its spectra, and every warning about it."""
    from napari_msi.core.data.sections.describe import describe, harmless_errors, inferred
    from napari_msi.core.data.sections.opening import open_section
    from napari_msi.core.data.sections.section import spectra_of
    from napari_msi.core.data.sections.survey import survey_of
    from napari_msi.core.imzml.metadata import verify_checksum
    from napari_msi.core.imzml.reader import ImzmlReader

    section = spectra_of(
        open_section(file, positions=positions, partial=partial, ms_level=ms_level, profile=profile)
    )
    facts = describe(section) | inferred(survey_of(section))
    for name, value in [*facts.items(), *(("Note", note) for note in harmless_errors(section))]:
        _show(name, value)
    if verify:
        reader, algorithm = section.reader, None
        if isinstance(reader, ImzmlReader):
            with progress_shown() as progress:
                algorithm = verify_checksum(reader.metadata, reader.binary.path, progress)
        _show("Checksum", f"{algorithm} matches" if algorithm else "none given, so not verified")


def _show(name: str, value: str) -> None:
    typer.echo(f"{name:<16} {value}")
