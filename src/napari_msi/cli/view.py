"""`napari-msi view` and `napari-msi demo`."""

from __future__ import annotations

import importlib.util
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_msi import core as msi
from napari_msi.cli import flags
from napari_msi.cli.analyze import announce, run_analysis
from napari_msi.cli.terminal import progress_shown, warnings
from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT
from napari_msi.plugin.splash import Splash

if TYPE_CHECKING:
    from napari_msi.plugin.layers import LayerData

_QT_BINDINGS = ("PyQt6", "PySide6", "PyQt5")
OptionalFile = Annotated[
    Path | None,
    typer.Argument(help="A run, or a peak table. By default, the sample."),
]


def view(
    file: Annotated[
        Path | None, typer.Argument(help="A run, a peak table, a results file or a design.")
    ] = None,
    partial: flags.Partial = False,
    positions: flags.Positions = None,
    ms_level: flags.MsLevel = None,
    profile: flags.Profile = False,
) -> None:
    """Open napari with the plugin's panels, and a file if one is given."""
    obstacle = _why_no_viewer()
    with closing(Splash(is_wanted=bool(file) and not obstacle)) as splash:
        shown = (
            []
            if file is None
            else _layers(
                file,
                splash,
                positions=positions,
                partial=partial,
                ms_level=ms_level,
                profile=profile,
            )
        )
        if obstacle:
            raise InputError(obstacle)
        _launch(shown, splash)


def _layers(file: Path, splash: Splash, **options: Any) -> list[LayerData]:
    from napari_msi.core.data.sections.opening import content_of
    from napari_msi.core.pipeline import open_data

    if content_of(file) == "results":
        from napari_msi.plugin import workspace

        return workspace.opened(file.expanduser(), SILENT)
    if isinstance(data := open_data(file, **options), msi.Section):
        splash.show(data, "opening the viewer")
    from napari_msi.plugin.layers import layers_of  # only now, since it loads numba

    return layers_of(data)


def demo(
    file: OptionalFile = None,
    out: flags.Out = Path("napari-msi-demo"),
    viewer: Annotated[bool, typer.Option(help="Open the viewer where there is a display.")] = True,
) -> None:
    """Analyse a simulated mouse brain, and show its regions and their molecules on its stain."""
    from napari_msi.core.simulate.samples import sample_section_path

    is_ours = (out / ".napari-msi-demo").exists()  # only the demo's own results are replaced
    obstacle = _why_no_viewer()
    with closing(Splash(is_wanted=viewer and not obstacle)) as splash:
        section = msi.open_section(file or sample_section_path())
        splash.show(section, "finding its regions")
        if file is None:
            section, results = _run_sample(out, overwrite=is_ours)
        else:
            results = run_analysis(
                section, out, flags.Modelling(), defaults.SEED, {}, overwrite=is_ours
            )
        (out / ".napari-msi-demo").touch()
        if viewer and obstacle:
            typer.echo(f"The viewer was not opened. {obstacle}")
        elif viewer:
            from napari_msi.plugin.layers import layers_of, sample_layers

            _launch((layers_of if file else sample_layers)(section, *results.values()), splash)


def _run_sample(out: Path, *, overwrite: bool) -> tuple[msi.Section, dict[str, Result]]:
    from napari_msi.core.export.folder import results_folder, write_run
    from napari_msi.core.sample import analyse_sample
    from napari_msi.core.simulate.samples import sample_section_path

    typer.echo("The sample is a simulated mouse brain with a tumour, and a simulated stain.")
    with results_folder(out, overwrite=overwrite) as draft, progress_shown() as progress:
        section, features, results = analyse_sample(progress.part(0, 0.6))
        write_run(draft, features, results, warnings, progress.part(0.6, 1))
    typer.echo(f"The sample's files are in {sample_section_path().parent}")
    announce(features, results, out)
    return section, results


def _why_no_viewer() -> str | None:
    if not any(map(importlib.util.find_spec, _QT_BINDINGS)):
        return 'The viewer needs Qt. Install the qt extra, or run: pip install "PyQt6>=6.7"'
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not has_display:
        return "There is no display. Run it on a desktop, or use `napari-msi analyze`."
    return None


def _launch(shown: list[LayerData], splash: Splash) -> None:
    if sys.platform == "win32":
        import torch  # noqa: F401  (reported to fail there when it loads after Qt)
    import napari

    from napari_msi.plugin.launch import open_viewer

    viewer = open_viewer(shown, on_drawn=splash.close)  # noqa: F841  (keeps the window alive)
    napari.run()
