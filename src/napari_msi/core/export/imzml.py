"""Features as centroided imzML, for Cardinal or METASPACE."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.features import Features
from napari_msi.core.imzml.files import find_binary
from napari_msi.core.imzml.writer import write_imzml


def export_imzml(
    path: str | os.PathLike[str], features: Features, *, progress: ProgressCallback | None = None
) -> list[Path]:
    """Write the features, as normalised, and return the .imzML files.

    A study gives one for each section, with the section's name added to `path`. Peaks and binned
    centroids are marked as a peak table, and so reopen with the same m/z values.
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
    raw = _raw_files(features)
    for target in (file for one in paths for file in (one.with_suffix(".ibd"), one)):
        if os.path.exists(target) and any(map(target.samefile, raw)):  # noqa: PTH110
            raise InputError(f"{target} holds the raw data of these features. Choose another name.")
    reports = Progress(progress).split(len(paths))
    for target, (name, grid), report in zip(paths, layout.grids.items(), reports, strict=True):
        # The standard counts from 1, and readers rely on it.
        coordinates = grid.coordinates + (1 - grid.origin).clip(0)
        source = features.provenance["inputs"][name]
        is_profile = features._recipe.is_grid and "profile" in source["Mode"]
        _, opened_with = features.provenance.get("opened_by", {}).get(name, (None, {}))
        try:
            write_imzml(
                target,
                ((features.mz, row) for row in features.intensities[layout.rows[name]]),
                coordinates,
                continuous=True,
                centroided=not is_profile,
                is_table=not is_profile,
                progress=report,
                pixel_size=grid.pixel_size,
                polarity=source["Polarity"],
                instrument=None if source["Instrument"] == "not given" else source["Instrument"],
                ms_level=opened_with.get("ms_level") or 1,
            )
        except OSError as error:
            raise InputError(
                f"{target} cannot be written ({error.strerror}). Choose another place."
            ) from error
    return paths


def _raw_files(features: Features) -> list[Path]:
    """The imzML pairs behind the features. A table has none, and arrays have only a name."""
    found = []
    for header in (Path(file) for file in features._files.values()):
        if header.suffix.lower() == ".imzml":
            found += [header, header.with_suffix(".ibd")]
            with contextlib.suppress(ValueError, OSError):
                found.append(find_binary(header))  # in any letter case
    return list(filter(os.path.isfile, found))  # which, unlike Path's, takes any text
