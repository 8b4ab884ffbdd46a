"""The reader of peak tables: text, workbooks, .npz and AnnData."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.readers.protocol import ReadOptions
from napari_msi.core.data.readers.table import TableReader
from napari_msi.core.imzml.files import SUFFIXES as IMZML_SUFFIXES
from napari_msi.core.tables import arrays, files, spots
from napari_msi.core.tables.peak_table import PeakTable
from napari_msi.core.tables.wide import read_wide

SUFFIXES = (*files.SUFFIXES, ".npz", ".h5ad")


def content(path: Path) -> str | None:
    """It is a "section", or else "results", "positions", a "design", "faulty" or None."""
    if path.suffix.lower() == ".h5ad":
        return "results" if arrays.is_results_file(path) else "section"
    if path.suffix.lower() == ".npz":
        return "section" if {"mz", "intensities"} & set(arrays.array_names(path)) else None
    try:
        header = spots.header_of(path)
    except InputError:
        return "faulty"
    return None if header is None else "section" if header.values else header.kind


def open(path: Path, options: ReadOptions, progress: Progress) -> TableReader:
    """Read a table. If it has no positions, look for them in a file beside it."""
    given: Options = {"positions": options.positions and str(options.positions)}
    given["pixel_size"] = options.pixel_size
    return read_table_file(path, given, progress, looks_beside=True)


def read_table_file(
    path: Path, options: Options, progress: Progress, *, looks_beside: bool = False
) -> TableReader:
    """`options` are those of `open_table`. `looks_beside` allows a search for the positions."""
    options, warnings = {k: v for k, v in options.items() if v is not None}, list[str]()
    with warnings_sent_to(warnings.append):
        table = _read(path, progress)
        if "positions" not in options:
            table.positions = table.positions or spots.positions_in_names(table.spots)
        if "positions" not in options and table.positions is None:
            options["positions"] = str(_positions_file(path, table, looks_beside))
        if "positions" in options:
            table.positions = spots.positions_from(Path(options["positions"]), table, str(path))
        table.pixel_size = options.get("pixel_size", table.pixel_size)
        table.polarity = options.get("polarity", table.polarity)
        reader = TableReader(table, path.stem, path, options.get("profile"))
    reader.warnings = [warning.removeprefix(f"{path}: ") for warning in dict.fromkeys(warnings)]
    reader.opened_by = "open_table", options
    reader.reopen = _reopen, (path, tuple(options.items()), path.stat().st_size)
    progress(1, "Reading the table")
    return reader


def reader_of(
    path: Path, storage: str, options: ReadOptions, read: Callable[[], TableReader]
) -> TableReader:
    """An instrument's table, with the warnings that `read` raises."""
    if options.positions is not None:
        raise InputError(f"{path} has its own positions. Leave out {options.positions}.")
    with warnings_sent_to((warnings := list[str]()).append):
        reader = read()
    reader.warnings += [warning.removeprefix(f"{path}: ") for warning in dict.fromkeys(warnings)]
    reader.storage = [storage]
    reader.opened_by = "open_section", {"partial": True} if options.partial else {}
    return reader


def _read(path: Path, progress: Progress) -> PeakTable:
    if path.suffix.lower() in IMZML_SUFFIXES:
        raise InputError(f"{path} is an imzML file, not a table. Open it with open_imzml.")
    start = files.read_start(path, len(files.HDF5))
    if start == files.HDF5:
        return arrays.read_h5ad(path, progress)
    if arrays.array_names(path):
        return arrays.read_npz(path, progress)
    if path.suffix.lower() in (".npz", ".h5ad"):
        raise InputError(f"{path} is damaged, or is no {path.suffix} file. Save or copy it again.")
    return read_wide(path, progress)


def _positions_file(path: Path, table: PeakTable, looks_beside: bool) -> Path:
    found = spots.positions_beside(path, table.spots)
    if looks_beside and len(found) == 1:
        warn(
            f"{path}: its positions were taken from {found[0].name}, which lists the same spots. "
            "If that is another section's file, move it away or name the right one."
        )
        return found[0]
    hint = (
        f" {listed(other.name for other in found)} beside it lists the same spots." if found else ""
    )
    raise InputError(
        f"{path} has no positions. Add the columns x and y, or name their file with positions= "
        f"(--positions on the command line, or a column positions in a design).{hint}"
    )


def _reopen(path: Path, options: tuple[tuple[str, object], ...], n_bytes: int) -> TableReader:
    if not path.is_file() or path.stat().st_size != n_bytes:
        raise InputError(f"{path} is gone, or is not the file that was opened. Open it again.")
    return _read_unchanged(path, options, path.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _read_unchanged(
    path: Path, options: tuple[tuple[str, object], ...], changed: int
) -> TableReader:
    return read_table_file(path, dict(options), SILENT)
