"""`napari-msi analyze`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.processes import loading_writers, side_processes
from napari_msi.cli.terminal import progress_shown, steps_shown, warnings
from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import listed
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options


@flags.with_flag_groups
def analyze(
    file: flags.File,
    out: flags.Out,
    modelling: flags.Modelling,
    preprocessing: flags.Preprocessing,
    naming: flags.Naming,
    annotate: flags.Annotate = False,
    seed: flags.Seed = defaults.SEED,
    partial: flags.Partial = False,
    overwrite: flags.Overwrite = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
    profile: flags.Profile = False,
    recalibrate: flags.Recalibrate = True,
    stain: Annotated[
        Path | None, typer.Option(help="A scan of the stained tissue, to lay over the section.")
    ] = None,
    areas: Annotated[
        Path | None, typer.Option(help="Outlines on that scan, as GeoJSON from QuPath.")
    ] = None,
) -> None:
    """Embed and segment one section, and write tables and pictures."""
    with side_processes(modelling):
        section = msi.open_section(
            file, positions=positions, partial=partial, ms_level=ms_level, profile=profile
        )
        options: Options = {"stain": stain, "areas": areas, "annotate": naming.option(annotate)}
        options |= preprocessing.options(section) | {"recalibrate": recalibrate}
        run_analysis(section, out, modelling, seed, options, overwrite=overwrite, naming=naming)


def run_analysis(
    section: msi.Section,
    out: Path,
    modelling: flags.Modelling,
    seed: int,
    options: Options,
    *,
    overwrite: bool,
    naming: flags.Naming | None = None,
) -> dict[str, Result]:
    """Analyse a section into a results folder. `options` are further keywords of `analyze`."""
    from napari_msi.core.export.folder import results_folder, write_run

    options = options | modelling.options(seed)
    with results_folder(out, overwrite=overwrite) as draft, progress_shown() as progress:
        features, results = analysed(section, modelling, options, progress.part(0, 0.9))
        write_run(
            draft,
            features,
            (naming or flags.Naming()).with_sets(results),
            warnings,
            progress.part(0.9, 1),
        )
    announce(features, results, out)
    return results


def announce(features: msi.Features, results: Mapping[str, Result], out: Path) -> None:
    from napari_msi.core.data.features.features import origin_of
    from napari_msi.core.data.sections.describe import inferred_sentence

    typer.echo(inferred_sentence(*origin_of(features).inputs.values()))
    for result in results.values():
        typer.echo(result.summary())
    typer.echo(
        f"Pictures: {out / 'embedding.png'} and {out / 'clusters.png'}.\n"
        f"Report: {out / 'report.html'}"
    )


def analysed(
    source: msi.Section | msi.Study,
    modelling: flags.Modelling,
    options: Options,
    progress: Progress,
) -> tuple[msi.Features, dict[str, Result]]:
    """`analyze`, and then the sources and the trajectory that the flags ask for."""
    traces = modelling.trajectory or modelling.circular or modelling.zeros_missing
    share, seed = 3 / (3 + bool(modelling.sources) + traces), options["random_state"]
    reports = iter(progress.part(share, 1).split(bool(modelling.sources) + traces))
    with steps_shown():
        report = loading_writers(progress.part(0, share))
        features, results = msi.analyze(source, **options, progress=report)
    if modelling.sources:
        model = msi.MetICA(modelling.source_count(), random_state=seed)
        results["sources"] = msi.unmix(
            features, model, denoise=modelling.denoise, progress=next(reports)
        )
    if traces:
        found = results["trajectory"] = msi.trace(
            features,
            msi.NLPCA(circular=modelling.circular, random_state=seed),
            zeros_missing=modelling.zeros_missing,
            denoise=None if modelling.zeros_missing else modelling.denoise,
            progress=next(reports),
        )
        if not found.has_order and isinstance(regions := results["regions"], msi.Regions):
            ordered = found.orders_in(regions.labels).query("has_order")["region"]
            typer.echo(
                f"The regions {listed(ordered)} have an order of their own. Trace one with "
                "napari-msi region."
                if len(ordered)
                else "No region has an order of its own."
            )
    return features, results
