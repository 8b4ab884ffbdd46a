"""`napari-msi compare`."""

from pathlib import Path
from typing import Annotated

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, show_findings, steps_shown, warnings
from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed

_COLUMN = "A column of the design or the peak table, or regions."


@flags.with_flag_groups
def compare(
    file: Annotated[
        Path, typer.Argument(help="A design, a slide with several samples, or a results file.")
    ],
    out: flags.Out,
    groups: Annotated[str, typer.Option(help=f"What to compare. {_COLUMN}", show_default=False)],
    splitting: flags.Splitting,
    preprocessing: flags.Preprocessing,
    naming: flags.Naming,
    within: Annotated[str | None, typer.Option(help=f"Test each part by itself. {_COLUMN}")] = None,
    subjects: Annotated[
        str | None,
        typer.Option(help="The column of the subjects. By default, each section is one."),
    ] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(help="A column to allow for. Repeat for more.")
    ] = None,
    control: Annotated[
        str | None, typer.Option(help="Compare the others with this group, and not every pair.")
    ] = None,
    moderated: Annotated[bool, typer.Option(help="Share variances between the ions.")] = True,
    median_ratio: Annotated[
        bool | None,
        typer.Option(help="Normalise the samples robustly. By default, in place of the TIC."),
    ] = None,
    annotate: flags.Annotate = False,
    seed: flags.Seed = defaults.SEED,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
    profile: flags.Profile = False,
    recalibrate: flags.Recalibrate = True,
) -> None:
    """Test each ion for a difference between groups of subjects."""
    from napari_msi.core.data.sections.opening import content_of
    from napari_msi.core.export.folder import results_folder, write_run
    from napari_msi.core.pipeline import columns_of

    results: dict[str, Result] = {}
    if file.resolve() == (out / "analysis.h5ad").resolve():
        raise InputError(f"{file} would be replaced. Choose another folder for --out.")
    source: msi.Section | msi.Study | msi.Features
    if content_of(file) == "results":
        if splitting != flags.Splitting() or not preprocessing.are_usual:
            raise InputError(
                f"{file} holds finished features. Leave out the flags for samples and for "
                "preprocessing, or give the raw data."
            )
        source, results = msi.load(file)
    else:
        source = splitting.open(
            file, positions=positions, partial=partial, ms_level=ms_level, profile=profile
        )
    columns = [*columns_of(source), "section"]
    named = [("--groups", groups), ("--within", within), ("--subjects", subjects)]
    for flag, name in [*named, *(("--covariate", name) for name in covariate or ())]:
        if name not in (*columns, None, "regions" if flag in ("--groups", "--within") else None):
            raise InputError(
                f"{flag} is {name!r}, but {file} has only the columns {listed(columns, 20)}. "
                "Correct it, or give the samples' groups with --design."
            )
    with (
        results_folder(out, overwrite=overwrite) as draft,
        progress_shown() as progress,
        steps_shown(),
    ):
        if not isinstance(source, msi.Features):
            options = preprocessing.options(
                source, "tissue" if isinstance(source, msi.Study) else "none"
            )
            quality = msi.check_quality(
                source, spectra=options["spectra"], progress=progress.part(0, 0.2)
            )
            show_findings(quality)
            results["quality"], report = quality, progress.part(0.2, 0.5)
            source = msi.prepare(source, recalibrate=recalibrate, **options, progress=report)
        if naming.option(annotate):
            results["annotation"] = msi.annotate(source, **naming.options())
        regions = next((one for one in results.values() if isinstance(one, msi.Regions)), None)
        wants_regions = "regions" in (groups, within) and "regions" not in columns
        if wants_regions and regions is None:
            report = progress.part(0.5, 0.65)
            regions = results["regions"] = msi.segment(source, random_state=seed, progress=report)
        stand_in = {"regions": regions} if wants_regions and regions is not None else {}
        found = msi.compare_groups(
            source,
            stand_in.get(groups, groups),
            within and stand_in.get(within, within),
            subjects,
            covariate or (),
            control=control,
            moderated=moderated,
            median_ratio=median_ratio,
            progress=progress.part(0.65, 0.7),
        )
        results.pop("comparison", None)
        write_run(
            draft,
            source,
            naming.with_sets({"comparison": found} | results),
            warnings,
            progress.part(0.7, 1),
        )
    typer.echo(f"{found.summary()}\nTable: {out / 'comparison.csv'}\nReport: {out / 'report.html'}")
