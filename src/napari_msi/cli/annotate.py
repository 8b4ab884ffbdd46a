"""`napari-msi annotate`."""

from pathlib import Path
from typing import Annotated

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, show_findings, steps_shown, warnings
from napari_msi.core.analysis.kinds import Result


@flags.with_flag_groups
def annotate(
    file: Annotated[Path, typer.Argument(help="A run, a peak table, a design or a results file.")],
    naming: flags.Naming,
    preprocessing: flags.Preprocessing,
    out: Annotated[Path | None, typer.Option(help="A folder for tables and a report.")] = None,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
    profile: flags.Profile = False,
    recalibrate: flags.Recalibrate = True,
) -> None:
    """Give the ions putative names, from our own list of molecules or from yours."""
    from napari_msi.core.data.sections.opening import content_of
    from napari_msi.core.export.folder import results_folder, write_run
    from napari_msi.core.pipeline import open_data

    results: dict[str, Result] = {}
    with progress_shown() as progress, steps_shown():
        if content_of(file) == "results":
            features, results = msi.load(file, progress=progress.part(0, 0.5))
        else:
            source = open_data(
                file, positions=positions, partial=partial, ms_level=ms_level, profile=profile
            )
            assert not isinstance(source, msi.Features)
            options = preprocessing.options(source)
            quality = msi.check_quality(
                source, spectra=options["spectra"], progress=progress.part(0, 0.2)
            )
            show_findings(quality)
            results["quality"], report = quality, progress.part(0.2, 0.5)
            features = msi.prepare(source, recalibrate=recalibrate, **options, progress=report)
        found = msi.annotate(features, **naming.options(), progress=progress.part(0.5, 0.7))
        results["annotation"] = found
        if out is not None:
            with results_folder(out, overwrite=overwrite) as draft:
                written = naming.with_sets(results)
                write_run(draft, features, written, warnings, progress.part(0.7, 1))
    shown = found.table.filter(["mz", "mobility", "name", "formula", "adduct", "ppm", "q"])
    if len(shown):
        typer.echo(shown.round({"mz": 4, "mobility": 3, "ppm": 1, "q": 3}).to_string(index=False))
    typer.echo(found.summary())
    if out is not None:
        typer.echo(f"Report: {out / 'report.html'}")
