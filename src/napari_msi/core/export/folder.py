"""A run's tables and figures, written into a folder as a whole."""

import contextlib
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_msi.core.analysis.presenting import Output
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features import Features
from napari_msi.core.export.outputs import output_names
from napari_msi.core.export.report import render, write_page
from napari_msi.core.export.results_file import save
from napari_msi.core.export.tables import export_table


@contextlib.contextmanager
def results_folder(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """A draft folder whose files move into `folder` if all goes well. Checks come first."""
    try:
        earlier = sorted(name for name in output_names() if (folder / name).exists())
        if earlier and not overwrite:
            raise InputError(
                f"{folder} already holds results ({earlier[0]}). Choose another folder, or add "
                "--overwrite to replace them."
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as draft:
            yield Path(draft)
            written = {path.name for path in Path(draft).iterdir()}
            for name in written:
                Path(draft, name).replace(folder / name)
            for name in set(earlier) - written:
                (folder / name).unlink()
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}). Choose another folder."
        ) from error


def write_run(
    folder: Path,
    features: Features | None,
    results: Mapping[str, Any],
    doubts: Sequence[str],
    progress: Progress,
    extras: Sequence[Output] = (),
) -> None:
    """Every table and figure, the report, and the results file if there are features."""
    chapters = render(features, results, progress.part(0, 0.7), extras)
    for name, chapter in zip(["", *results], chapters, strict=True):
        progress(0.7, "Writing the results")
        own = [(output.file, content) for output, content in chapter.outputs if output.file]
        # A second result of one kind goes by its name.
        is_taken = any((folder / file).exists() for file, _ in own)
        prefix = re.sub(r"[^\w-]", "_", f"{name}_") * is_taken
        for file, content in own:
            if isinstance(content, bytes):
                (folder / f"{prefix}{file}").write_bytes(content)
            else:
                export_table(folder / f"{prefix}{file}", content)
    write_page(folder / "report.html", features, chapters, doubts)
    if features is not None:
        save(folder / "analysis.h5ad", features, results, progress=progress.part(0.8, 1))
