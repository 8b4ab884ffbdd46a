"""`napari-msi quantify`."""

from pathlib import Path
from typing import Annotated

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.terminal import progress_shown, steps_shown, warnings
from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress


def _flag(words: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(help=words, show_default=False)
    return option


@flags.with_flag_groups
def quantify(
    file: Annotated[Path, typer.Argument(help="The run or the design that holds the standards.")],
    out: flags.Out,
    mz: Annotated[float, _flag("The ion to quantify.")],
    amounts: Annotated[Path, _flag("A table with the columns spot and amount.")],
    preprocessing: flags.Preprocessing,
    spots: Annotated[str | None, _flag("Their column. By default, they are found.")] = None,
    unit: Annotated[str | None, _flag("Of the amounts, such as pg or µg/g.")] = None,
    curve: Annotated[str, _flag("auto, linear or saturating.")] = "auto",
    internal_standard: Annotated[float | None, _flag("Its m/z.")] = None,
    without: Annotated[list[str] | None, _flag("A spot to leave out. Repeat for more.")] = None,
    thickness: Annotated[float | None, _flag("The section's, in µm.")] = None,
    density: Annotated[float | None, _flag("The tissue's, in g/cm³.")] = None,
    pixel_size: Annotated[float | None, _flag("In µm, in place of the files' own.")] = None,
    regions: Annotated[str | None, _flag("A column by which to give the amounts.")] = None,
    apply: Annotated[Path | None, _flag("Another run or design to quantify.")] = None,
    response_per: Annotated[
        str | None, _flag("area or pixel, if that run has another pixel size.")
    ] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Turn an ion's intensities into amounts, by calibration standards."""
    from napari_msi.core.export.folder import results_folder, write_run
    from napari_msi.core.pipeline import open_data

    def features_of(path: Path, progress: Progress) -> msi.Features:
        source = open_data(path, pixel_size=pixel_size)
        if isinstance(source, msi.Features):
            raise InputError(f"{path} holds finished features. Give the run itself.")
        return msi.prepare(source, **preprocessing.options(source, "none"), progress=progress)

    with (
        results_folder(out, overwrite=overwrite) as draft,
        progress_shown() as progress,
        steps_shown(),
    ):
        found = msi.quantify(
            features_of(file, progress.part(0, 0.35)),
            mz,
            spots,
            amounts,
            unit,
            curve,
            internal_standard,
            regions=None if apply else regions,
            without=without or (),
            thickness=thickness,
            density=density,
        )
        results: dict[str, Result] = {"amounts": found}
        if apply is not None:
            other = features_of(apply, progress.part(0.35, 0.7))
            results["calibration"] = found
            results["amounts"] = found = found.apply(
                other, response_per=response_per, regions=regions
            )
        write_run(draft, found.features, results, warnings, progress.part(0.7, 1))
    typer.echo(found.table.loc[:, :"result"].to_string(index=False))
    typer.echo(f"{found.summary()}\nTable: {out / 'amounts.csv'}\nReport: {out / 'report.html'}")
