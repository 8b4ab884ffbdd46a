"""Messages and progress in a terminal or a log."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator

import typer

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError, warnings_sent_to
from napari_msi.core.base.progress import Progress

warnings: list[str] = []  # of the running command, for its report


def show_warning(message: str) -> None:
    if message not in warnings:
        warnings.append(message)
        print(f"Warning: {message}", file=sys.stderr)  # print follows rich's redirection


def plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Bad input ends in one message and exit status 1, with no traceback."""

    @functools.wraps(command)
    def run(*arguments: object, **options: object) -> None:
        warnings.clear()
        try:
            with warnings_sent_to(show_warning):
                return command(*arguments, **options)
        except (InputError, OSError) as error:
            message = str(error)
        except MemoryError:
            message = "The memory ran out. Narrow the m/z range, or close other programs."
        typer.echo(f"Error: {message}", err=True)
        raise typer.Exit(1)

    return run


@contextlib.contextmanager
def progress_shown() -> Iterator[Progress]:
    """A bar in a terminal; elsewhere, a line for each stage."""
    if not sys.stderr.isatty():
        seen = set()

        def log(fraction: float, stage: str) -> None:
            if stage not in seen:
                seen.add(stage)
                typer.echo(f"[{fraction:4.0%}] {stage}", err=True)

        yield Progress(log)
        return
    from rich import console, progress

    stage = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    with progress.Progress(
        *columns, stage, console=console.Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("Starting", total=1)
        yield Progress(lambda done, stage: bar.update(task, completed=done, description=stage))


@contextlib.contextmanager
def steps_shown() -> Iterator[None]:
    """Print the quality findings and any recalibration as the pipeline reports them."""
    from napari_msi.core.pipeline import steps_sent_to

    def show(name: str, value: object) -> None:
        if name == "recalibrated":
            typer.echo("Every pixel was recalibrated. --no-recalibrate turns that off.")
        elif isinstance(value, msi.Quality):
            show_findings(value)

    with steps_sent_to(show):
        yield


def show_findings(quality: msi.Quality) -> None:
    for finding in quality.findings.itertuples():
        typer.echo(f"{finding.section}, {finding.kind}: {finding.message}")
