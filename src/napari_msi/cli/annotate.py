"""`napari-msi annotate`, and the same step within the analyses."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.check import checked
from napari_msi.cli.terminal import progress_shown, warnings
from napari_msi.core.base.progress import Progress


@flags.with_flag_groups
def annotate(
    file: Annotated[
        Path, typer.Argument(help="An .imzML file, a peak table, a design or a results file.")
    ],
    naming: flags.Naming,
    preprocessing: flags.Preprocessing,
    out: Annotated[Path | None, typer.Option(help="A folder for tables and a report.")] = None,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
    recalibrate: flags.Recalibrate = True,
) -> None:
    """Give the ions putative names, from our own list of molecules or from yours."""
    from napari_msi.core.data.sections.opening import content_of, open_section
    from napari_msi.core.export.folder import results_folder, write_run

    options: Any = {"partial": partial, "ms_level": ms_level}
    content, results = content_of(file), dict[str, Any]()
    with progress_shown() as progress:
        if content == "results":
            features, results = msi.load(file, progress=progress.part(0, 0.5))
        else:
            is_study = content == "design"
            source: Any = (
                msi.open_study(file, **options)
                if is_study
                else open_section(file, positions=positions, **options)
            )
            chosen = preprocessing.options(source)
            source, results["quality"] = checked(
                source, chosen["spectra"], recalibrate, progress.part(0, 0.2)
            )
            source = msi.align(source, spectra=chosen["spectra"]) if is_study else source
            features = msi.extract_features(source, **chosen, progress=progress.part(0.2, 0.5))
        results |= annotated(features, naming, True, progress.part(0.5, 0.7))
        if out is not None:
            with results_folder(out, overwrite=overwrite) as draft:
                write_run(draft, features, results, warnings, progress.part(0.7, 1))
    found = results["annotation"]
    if len(shown := found.table[["mz", "name", "formula", "adduct", "ppm", "q"]]):
        typer.echo(shown.round({"mz": 4, "ppm": 1, "q": 3}).to_string(index=False))
    typer.echo(found.summary())
    if out is not None:
        typer.echo(f"Report: {out / 'report.html'}")


def annotated(
    features: Any, naming: flags.Naming, is_wanted: bool, progress: Progress
) -> dict[str, Any]:
    """Any of its flags asks for it too."""
    if not is_wanted and naming == flags.Naming():
        return {}
    options: Any = vars(naming) | {"polarity": naming.polarity and naming.polarity.lower()}
    return {"annotation": msi.annotate(features, **options, progress=progress)}
