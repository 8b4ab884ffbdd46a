"""Features as centroided imzML, for Cardinal or METASPACE."""

from __future__ import annotations

import os
import re
from pathlib import Path

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.features import Features
from napari_msi.core.imzml.writer import write_imzml


def export_imzml(
    path: str | os.PathLike[str], features: Features, *, progress: ProgressCallback | None = None
) -> list[Path]:
    """Write the features, as normalised, and return the .imzML files.

    A study gives one for each section, with the section's name added to `path`.
    """
    path, layout = Path(path).expanduser(), features._layout
    if path.suffix.lower() != ".imzml":
        raise InputError(f"{path} is no name for an imzML file. End it with .imzML.")
    paths = [path]
    if len(layout.grids) > 1:
        names = [re.sub(r"[^\w.-]", "_", name) for name in layout.grids]
        if len({name.casefold() for name in names}) < len(names):
            names = [f"{n}_{name}" for n, name in enumerate(names, 1)]
        paths = [path.with_stem(f"{path.stem}_{name}") for name in names]
    raw = [Path(file).with_suffix(".ibd") for file in features._files.values()]
    for target in (one.with_suffix(".ibd") for one in paths):
        if target.exists() and any(file.exists() and target.samefile(file) for file in raw):
            raise InputError(f"{target} holds the raw data of these features. Choose another name.")
    reports = Progress(progress).split(len(paths))
    for target, (name, grid), report in zip(paths, layout.grids.items(), reports, strict=True):
        # The standard counts from 1, and readers rely on it.
        coordinates = grid.coordinates + (1 - grid.origin).clip(0)
        try:
            write_imzml(
                target,
                ((features.mz, row) for row in features.intensities[layout.rows[name]]),
                coordinates,
                continuous=True,
                centroided=not (
                    features._recipe.is_grid
                    and "profile" in features.provenance["inputs"][name]["Mode"]
                ),
                progress=report,
                pixel_size=grid.pixel_size,
                polarity=features.provenance["inputs"][name]["Polarity"],
            )
        except OSError as error:
            raise InputError(
                f"{target} cannot be written ({error.strerror}). Choose another place."
            ) from error
    return paths
