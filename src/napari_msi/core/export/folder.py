"""A run's tables and figures, written into a folder as a whole.

The folder is checked before the work, so the libraries that draw load only when they are needed.
"""

from __future__ import annotations

import contextlib
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from napari_msi.core.base.atomic import explaining, hidden_beside, put_in_place, require_replaceable
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.parallel import ahead
from napari_msi.core.base.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

    from napari_msi.core.analysis.kinds import Result
    from napari_msi.core.analysis.presenting import Output
    from napari_msi.core.data.features.features import Features
    from napari_msi.core.export.report import Chapter

_LOCK = ".run.lock"
_MOST_AT_ONCE = 2_000_000  # pixels; more are saved before they are drawn, to spare memory


@contextlib.contextmanager
def results_folder(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """A draft folder whose files move into `folder`, all or none. Checks come first."""
    with explaining(folder), _claimed(folder):
        if (earlier := _results_in(folder)) and not overwrite:
            raise InputError(
                f"{folder} already holds results ({earlier[0].name}). Choose another folder, or "
                "add --overwrite to replace them."
            )
        require_replaceable(earlier)
        draft = hidden_beside(folder / "run", "unfinished")
        draft.mkdir()
        try:
            yield draft
            written = {folder / path.name: path for path in sorted(draft.iterdir())}
            put_in_place(written, _results_in(folder) if overwrite else ())
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out. A killed run loses its lock, and the next deletes its drafts."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing its results to {folder}. Wait for it, or choose another "
            "folder."
        ) from None
    try:
        for draft in folder.glob(".run.*.unfinished"):
            shutil.rmtree(draft, ignore_errors=True)
        yield
    finally:
        with contextlib.suppress(OSError):  # on Windows, releasing it deletes it
            (folder / _LOCK).unlink()
        lock.release()


def _results_in(folder: Path) -> list[Path]:
    if all(path.name == _LOCK for path in folder.iterdir()):
        return []
    from napari_msi.core.export.outputs import output_names

    return [folder / name for name in sorted(output_names()) if (folder / name).exists()]


def write_run(
    folder: Path,
    features: Features | None,
    results: Mapping[str, Result | pd.DataFrame],
    warnings: Sequence[str],
    progress: Progress,
    extras: Sequence[Output] = (),
) -> None:
    """Every table and figure, the report, and the results file if there are features."""
    from napari_msi.core.analysis.kinds import is_result
    from napari_msi.core.export.report import render, write_page
    from napari_msi.core.export.results_file import save

    def write_results(report: Progress) -> None:
        if features is not None:
            proper = {name: one for name, one in results.items() if is_result(one)}
            save(folder / "analysis.h5ad", features, proper, progress=report)

    # Saving mostly waits for the disk, and drawing can use only one core.
    with ahead(write_results) as saved:
        if features is not None and len(features) > _MOST_AT_ONCE:
            saved(progress.part(0, 0.3))
        chapters = render(features, results, progress.part(0.3, 0.7), extras)
        _write_outputs(folder, chapters, progress.part(0.7, 0.8))
        write_page(folder / "report.html", features, chapters, warnings)
        saved(progress.part(0.8, 1))


def _write_outputs(folder: Path, chapters: list[Chapter], progress: Progress) -> None:
    from napari_msi.core.export.tables import export_table

    for chapter in chapters:
        progress(0, "Writing the results")
        own = [(output.file, content) for output, content in chapter.outputs if output.file]
        # A second result of one kind goes by its name.
        is_taken = any((folder / file).exists() for file, _ in own)
        prefix = re.sub(r"[^\w-]", "_", f"{chapter.name}_") if is_taken else ""
        for file, content in own:
            if callable(content):
                (folder / f"{prefix}{file}").write_bytes(content())
            else:
                export_table(folder / f"{prefix}{file}", content)
