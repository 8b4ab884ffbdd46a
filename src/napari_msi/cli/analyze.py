"""`napari-msi analyze`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.annotate import annotated
from napari_msi.cli.check import checked
from napari_msi.cli.processes import side_processes
from napari_msi.cli.terminal import progress_shown, warnings
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress

_WRITERS = "napari_msi.core.export.report", "napari_msi.core.export.results_file", "anndata"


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
    recalibrate: flags.Recalibrate = True,
    stain: Annotated[
        Path | None, typer.Option(help="A scan of the stained tissue, to lay over the section.")
    ] = None,
    areas: Annotated[
        Path | None, typer.Option(help="Outlines on that scan, as GeoJSON from QuPath.")
    ] = None,
) -> None:
    """Embed and segment one section, and write tables and pictures."""
    if areas is not None and stain is None:
        raise msi.InputError(f"{areas} needs the scan on which it was drawn. Add --stain.")
    with side_processes(modelling):
        from napari_msi.core.data.sections.opening import open_section

        section = open_section(file, positions=positions, partial=partial, ms_level=ms_level)
        run_analysis(
            section,
            out,
            modelling,
            preprocessing,
            seed,
            overwrite=overwrite,
            recalibrate=recalibrate,
            stain=stain,
            areas=areas,
            name_ions=lambda features, progress: annotated(features, naming, annotate, progress),
        )


def run_analysis(
    section: Any,
    out: Path,
    modelling: flags.Modelling,
    preprocessing: flags.Preprocessing,
    seed: int,
    *,
    overwrite: bool = False,
    recalibrate: bool = True,
    stain: Path | None = None,
    areas: Path | None = None,
    name_ions: Callable[[Any, Progress], dict[str, Any]] = lambda *_: {},
) -> dict[str, Any]:
    feature_options = preprocessing.options(section)
    embedding_options = modelling.embedding_options(seed)
    from napari_msi.core.export.folder import results_folder, write_run

    with results_folder(out, overwrite=overwrite) as draft, progress_shown() as progress:
        section, quality = checked(
            section, feature_options["spectra"], recalibrate, progress.part(0, 0.1)
        )
        features = msi.extract_features(
            section, **feature_options, progress=progress.part(0.1, 0.2)
        )
        placed = None
        if stain is not None:  # first, so that a faulty file fails before the long work
            placed = msi.register(features, stain, progress=progress.part(0.2, 0.3))
            placed = placed if areas is None else placed.with_outlines(areas)
        results = {"quality": quality} | name_ions(features, progress.part(0.3, 0.32))
        results |= run_verbs(features, modelling, embedding_options, seed, progress.part(0.32, 0.9))
        if placed is not None:
            results["histology"] = placed.with_regions(results["regions"])
        write_run(draft, features, results, warnings, progress.part(0.9, 1))
    announce(section, results, out)
    return results


def announce(section: Any, results: dict[str, Any], out: Path) -> None:
    from napari_msi.core.data.sections.describe import inferred_sentence

    typer.echo(inferred_sentence(results["regions"].features.provenance["inputs"][section.name]))
    for result in results.values():
        typer.echo(result.summary())
    typer.echo(
        f"Pictures: {out / 'embedding.png'} and {out / 'clusters.png'}.\n"
        f"Report: {out / 'report.html'}"
    )


def run_verbs(
    features: Any,
    modelling: flags.Modelling,
    embedding_options: dict[str, Any],
    seed: int,
    progress: Progress,
) -> dict[str, Any]:
    from napari_msi.core.analysis.regions.ahead import embed_and_segment

    traces = modelling.trajectory or modelling.circular or modelling.zeros_missing
    share = 2 / (2 + bool(modelling.sources) + traces)
    reports = iter(progress.part(share, 1).split(bool(modelling.sources) + traces))
    loading = [functools.partial(import_module, name) for name in _WRITERS]
    embedding, regions = embed_and_segment(
        features,
        embedding_options,
        modelling.clusters,
        modelling.basis and modelling.basis.lower(),
        modelling.smoothing,
        seed,
        progress.part(0, share),
        chores=[*loading, lambda: features.ions],
    )
    results: dict[str, Any] = {"embedding": embedding, "regions": regions}
    if modelling.sources:
        model = msi.MetICA(modelling.source_count(), random_state=seed)
        results["sources"] = msi.unmix(
            features, model, denoise=modelling.denoise, progress=next(reports)
        )
    if traces:
        results["trajectory"] = msi.trace(
            features,
            msi.NLPCA(circular=modelling.circular, random_state=seed),
            zeros_missing=modelling.zeros_missing,
            denoise=None if modelling.zeros_missing else modelling.denoise,
            progress=next(reports),
        )
    return results
