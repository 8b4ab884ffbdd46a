"""`napari-msi study` and `napari-msi biomarkers`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.analyze import analysed
from napari_msi.cli.processes import side_processes
from napari_msi.cli.terminal import progress_shown, warnings
from napari_msi.core.base import defaults
from napari_msi.core.base.cluster import connected

Fixed = Annotated[
    list[str] | None, typer.Option(help="A covariate to test, or a:b. Repeat for more.")
]
Random = Annotated[
    list[str] | None, typer.Option(help="A covariate that groups samples, such as the subject.")
]
TestedSources = Annotated[int, typer.Option(min=1, help="The number of ICA sources to test.")]
Alpha = Annotated[float, typer.Option(help="The significance level, after correction.")]


@flags.with_flag_groups
def study(
    design: Annotated[
        Path, typer.Argument(help="A table with a column named file, or a slide to split.")
    ],
    out: flags.Out,
    modelling: flags.Modelling,
    preprocessing: flags.Preprocessing,
    naming: flags.Naming,
    splitting: flags.Splitting,
    annotate: flags.Annotate = False,
    fixed: Fixed = None,
    random: Random = None,
    tested_sources: TestedSources = defaults.N_SOURCES,
    alpha: Alpha = defaults.ALPHA,
    by_region: Annotated[
        bool,
        typer.Option(
            "--by-region",
            help="Test each section's regions. Region is then a covariate, but is not tested.",
        ),
    ] = False,
    align: Annotated[bool, typer.Option(help="Put the sections on one m/z scale.")] = True,
    reference: Annotated[
        Path | None, typer.Option(help="A list of true m/z values to calibrate to.")
    ] = None,
    max_ppm: Annotated[
        float, typer.Option(help="The largest drift to expect.")
    ] = defaults.MAX_DRIFT_PPM,
    leave_one_out: Annotated[
        bool, typer.Option("--leave-one-out", help="Compare PCA and VAE on unseen sections.")
    ] = False,
    scheduler: flags.Scheduler = None,
    seed: flags.Seed = defaults.SEED,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    ms_level: flags.MsLevel = None,
    profile: flags.Profile = False,
    recalibrate: flags.Recalibrate = True,
    correct_batches: Annotated[
        bool, typer.Option(help="Correct batches for the embedding and the regions.")
    ] = True,
    batch: Annotated[
        str | None,
        typer.Option(help="The batches' column; tests allow for it. By default, one named batch."),
    ] = None,
) -> None:
    """Align a study's sections, analyse their tissue together, and test for biomarkers."""
    opened = None
    if splitting != flags.Splitting():
        opened = splitting.open(design, partial=partial, ms_level=ms_level, profile=profile)
    if not isinstance(opened, msi.Study):
        opened = msi.open_study(design, partial=partial, ms_level=ms_level, profile=profile)
    options = preprocessing.options(opened, default_mask="tissue") | modelling.options(seed)
    options |= {"recalibrate": recalibrate, "align": align, "reference": reference}
    options |= {"max_ppm": max_ppm, "correct_batches": correct_batches, "batch": batch}
    options |= {"annotate": naming.option(annotate)}
    from napari_msi.core.analysis.batches import batch_column
    from napari_msi.core.analysis.biomarkers.design import (
        build_design,
        level_names,
        match_rows,
        parse_terms,
    )
    from napari_msi.core.analysis.presenting import Output
    from napari_msi.core.data.features.features import origin_of
    from napari_msi.core.data.features.gains import uncorrected
    from napari_msi.core.export.folder import results_folder, write_run

    batch = batch_column(opened.design, batch)
    if (fixed or random) and not by_region:  # a faulty model should fail before the long work
        rows = opened.design
        build_design(
            rows,
            parse_terms(fixed, rows, with_parts=True),
            parse_terms(random, rows, with_parts=False),
        )
    named = set(fixed or ()) - ({"region"} - set(opened.design))
    if (fixed or random) and by_region and not named:
        raise msi.InputError(
            "--by-region has nothing to test: regions are made from the spectra, so they would "
            "differ even in noise. Name a covariate of the design with --fixed."
        )
    with (
        results_folder(out, overwrite=overwrite) as draft,
        progress_shown() as progress,
        connected(scheduler),
        side_processes(modelling),
    ):
        shown, results = analysed(opened, modelling, options, progress.part(0, 0.7))
        features = uncorrected(shown) if fixed or random or leave_one_out else shown
        if fixed or random:
            regions = results["regions"]
            spectra = features.mean_spectra(
                regions if by_region and isinstance(regions, msi.Regions) else None
            )
            if by_region:
                design_rows = opened.design.loc[spectra.index.unique(0)]
                region = level_names(match_rows(spectra.index, design_rows))[1]
                fixed = [*(fixed or ()), str(region)]
            found = msi.find_biomarkers(
                spectra,
                opened.design,
                fixed,
                random,
                batch=batch,
                n_components=tested_sources,
                alpha=alpha,
                random_state=seed,
            )
            first = {name: results[name] for name in ("quality", "annotation") if name in results}
            results = first | {"biomarkers": replace(found, features=features)} | results
        extras = []
        if leave_one_out:
            errors = msi.leave_one_out(
                features,
                transform=options["transform"],
                progress=progress.part(0.7, 0.85),
            )
            caption = "Each section's reconstruction error, under a model fitted on the others."
            extras.append(Output("leave_one_out.csv", errors, caption))
        write_run(draft, shown, naming.with_sets(results), warnings, progress.part(0.85, 1), extras)
    origin = origin_of(shown)
    if origin.batches is not None and origin.steps:
        typer.echo(f"{origin.steps[-1]['sentence']} --no-correct-batches turns that off.")
    typer.echo((origin.study or {}).get("summary"))
    for result in results.values():
        typer.echo(result.summary())
    typer.echo(f"Report: {out / 'report.html'}")


def biomarkers(
    table: Annotated[Path, typer.Argument(help="Samples in rows, named in the first column.")],
    design: Annotated[Path, typer.Argument(help="Covariates of the same samples, named alike.")],
    fixed: Fixed = None,
    random: Random = None,
    out: Annotated[Path | None, typer.Option(help="A folder for tables and a report.")] = None,
    tested_sources: TestedSources = defaults.N_SOURCES,
    alpha: Alpha = defaults.ALPHA,
    median_ratio: Annotated[
        bool,
        typer.Option(
            "--median-ratio", help="Normalise so that one huge signal cannot lower the rest."
        ),
    ] = False,
    seed: flags.Seed = defaults.SEED,
    overwrite: flags.Overwrite = False,
) -> None:
    """Test any table of samples × signals for biomarkers."""
    from napari_msi.core.data.tables import read_samples
    from napari_msi.core.export.folder import results_folder, write_run

    spectra, covariates = read_samples(table), read_samples(design)
    try:
        found = msi.find_biomarkers(
            spectra,
            covariates,
            fixed,
            random,
            n_components=tested_sources,
            alpha=alpha,
            median_ratio=median_ratio or None,
            random_state=seed,
        )
    except msi.InputError as error:
        raise msi.InputError(f"{table} with {design}: {error}") from None
    found.provenance["files"] = {"table": str(table.absolute()), "design": str(design.absolute())}
    typer.echo(found.table.to_string(index=False, float_format="{:.3g}".format))
    typer.echo(found.summary())
    if out is not None:
        with results_folder(out, overwrite=overwrite) as draft, progress_shown() as progress:
            write_run(draft, None, {"biomarkers": found}, warnings, progress)
        typer.echo(f"Report: {out / 'report.html'}")
