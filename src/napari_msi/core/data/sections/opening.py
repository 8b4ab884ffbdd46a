"""Opening whatever file a user gives a command, the viewer or a design."""

from pathlib import Path

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.sections.section import Section, open_imzml, opened
from napari_msi.core.imzml import files as imzml_files
from napari_msi.core.tables.files import SUFFIXES

TABLE_SUFFIXES = (*SUFFIXES, ".npz", ".h5ad")
SCAN_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".btf", ".svs")


def content_of(path: Path) -> str | None:
    """At a glance: "imzml", "table", "positions", "design", "results", "faulty" or None."""
    suffix = path.suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        return "imzml" if suffix in imzml_files.SUFFIXES else None
    from napari_msi.core.tables import arrays, spots

    if suffix == ".h5ad":
        return "results" if arrays.is_results_file(path) else "table"
    if suffix == ".npz":
        return "table" if {"mz", "intensities"} & set(arrays.array_names(path)) else None
    try:
        header = spots.header_of(path)
    except InputError:
        return "faulty"
    return None if header is None else "table" if header.values else header.kind


def open_section(
    path: Path,
    *,
    positions: Path | None = None,
    partial: bool = False,
    ms_level: int | None = None,
    progress: ProgressCallback | None = None,
) -> Section:
    """An imzML pair or a peak table, whose positions may lie in a file beside it."""
    path = path.expanduser().absolute()
    if path.suffix.lower() not in TABLE_SUFFIXES:
        if positions is not None:
            raise InputError(f"{path} has its own positions. Leave out {positions}.")
        return open_imzml(path, partial=partial, ms_level=ms_level, progress=progress)
    from napari_msi.core.data.sections.table_section import read_table_file

    options = {"positions": positions and str(positions.expanduser().absolute())}
    return opened(read_table_file(path, options, Progress(progress), looks_beside=True))
