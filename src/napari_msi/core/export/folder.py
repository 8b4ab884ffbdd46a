"""A run's tables and figures, written into a folder as a whole."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features import Features
from napari_msi.core.export import tables
from napari_msi.core.export.outputs import OUTPUT_NAMES, Output, outputs_of, pixel_table


@contextlib.contextmanager
def results_folder(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """A draft folder whose files move into `folder` if all goes well. Checks come first."""
    try:
        earlier = sorted(name for name in OUTPUT_NAMES if (folder / name).exists())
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


def write_outputs(
    folder: Path, features: Features, results: Mapping[str, Any], progress: Progress
) -> None:
    outputs: list[Output] = [
        ("pixels.csv", pixel_table(features, results.values())),
        ("ions.csv", features.ions),
    ]
    for result, report in zip(
        results.values(), progress.part(0, 0.5).split(len(results)), strict=True
    ):
        report(0, "Making tables and pictures")
        outputs += outputs_of(result)
    for done, (name, output) in enumerate(outputs):
        progress(0.5 + 0.5 * done / len(outputs), "Writing the results")
        if isinstance(output, Figure):
            output.savefig(folder / name, bbox_inches="tight")
        else:
            tables.write_csv(folder / name, output)
