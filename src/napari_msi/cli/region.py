"""`napari-msi region`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, warnings
from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed


def region(
    file: Annotated[Path, typer.Argument(help="A results file that holds regions.")],
    name: Annotated[str, typer.Argument(help="A region's number or name, or several as in 1,3.")],
    out: flags.Out,
    trajectory: Annotated[bool, typer.Option(help="Trace a gradient within it.")] = True,
    start: Annotated[str | None, typer.Option(help="The region at which that starts.")] = None,
    distance: Annotated[bool, typer.Option(help="Profile the ions by distance from it.")] = True,
    regions: Annotated[bool, typer.Option(help="Embed it, and find regions within it.")] = False,
    sources: Annotated[bool, typer.Option(help="Find sources within it.")] = False,
    seed: flags.Seed = defaults.SEED,
    overwrite: flags.Overwrite = False,
) -> None:
    """Analyse one region of an earlier result: its gradient, and the ions round its border."""
    from napari_msi.core.export.folder import results_folder, write_run

    if file.resolve() == (out / "analysis.h5ad").resolve():
        raise InputError(f"{file} would be replaced. Choose another folder for --out.")
    saved = [one for one in msi.load(file)[1].values() if isinstance(one, msi.Regions)]
    if not saved:
        raise InputError(f"{file} holds no regions. Find them with analyze, or in the viewer.")
    whole, inside = saved[-1].features, _pixels(saved[-1], name, file)
    beginning = None if start is None else _pixels(saved[-1], start, file)
    results: dict[str, Result] = {}
    with results_folder(out, overwrite=overwrite) as draft, progress_shown() as progress:
        reports = iter(progress.split(1 + trajectory + distance + regions + sources))
        if trajectory:
            model = msi.NLPCA(random_state=seed)
            results["trajectory"] = msi.trace(
                whole, model, within=inside, start=beginning, progress=next(reports)
            )
        if distance:
            results["profile"] = msi.distance_profile(whole, inside, progress=next(reports))
        if regions:
            embedding = results["embedding"] = msi.embed(
                whole, msi.VAE(random_state=seed), within=inside, progress=next(reports)
            )
            results["regions"] = msi.segment(embedding, basis="ions", random_state=seed)
        if sources:
            ica = msi.MetICA(random_state=seed)
            results["sources"] = msi.unmix(whole, ica, within=inside, progress=next(reports))
        write_run(draft, whole, results, warnings, next(reports))
    for result in results.values():
        typer.echo(result.summary())
    typer.echo(f"Report: {out / 'report.html'}")


def _pixels(regions: msi.Regions, typed: str, file: Path) -> np.ndarray:
    names, numbers = regions.names, []
    for word in [typed] if typed in names.values() else map(str.strip, typed.split(",")):
        if not (own := [number for number, name in names.items() if word in (name, str(number))]):
            raise InputError(
                f"{file} has no region {word!r}. Name one of {listed(names.values())}."
            )
        numbers += own
    return np.isin(regions.labels, numbers)
