"""`from_table` and `open_table`: a section from a matrix of pixels × m/z values."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.data.readers.positions import as_pixel_size
from napari_msi.core.data.readers.table import TableReader
from napari_msi.core.data.sections.section import Section, opened
from napari_msi.core.imzml.files import SUFFIXES as IMZML_SUFFIXES
from napari_msi.core.tables import arrays, files, spots
from napari_msi.core.tables.peak_table import PeakTable, Positions
from napari_msi.core.tables.wide import read_wide

PathLike = str | os.PathLike[str]


def from_table(
    intensities: Any,
    mz: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    z: ArrayLike | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    polarity: str | None = None,
    profile: bool | None = None,
    name: str = "table",
    progress: ProgressCallback | None = None,
) -> Section:
    """Make a section from a matrix of intensities, which is copied.

    Parameters
    ----------
    intensities
        Pixels × m/z values: an array, a DataFrame or a sparse matrix. NaN counts as zero.
    mz
        The m/z of each column, in any order.
    x, y, z
        Each pixel's column, row and plane, or its position in µm.
    pixel_size
        In µm: one side, or the height and the width. By default it follows from positions in µm.
    polarity
        "positive" or "negative".
    profile
        Whether the rows are profile spectra, in which peaks are to be picked. If not, every column
        is a feature. By default this is judged from the data.
    name
        What layers, reports and messages call the section.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Section
        Every column is a feature, unless the rows are profiles.

    See Also
    --------
    open_table

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> section = msi.from_table([[1, 2], [3, 4]], mz=[760.585, 885.55], x=[0, 1], y=[0, 0])
    >>> section.ion_image(885.55).tolist()
    [[2.0, 4.0]]
    """
    name = str(name)
    try:
        if hasattr(intensities, "columns"):  # pandas has a missing value of its own
            intensities = intensities.to_numpy(np.float32, na_value=np.nan)
        matrix = (
            intensities.tocsr() if hasattr(intensities, "tocsr") else np.asanyarray(intensities)
        )
        if matrix.ndim != 2 or matrix.dtype.kind == "c":
            raise InputError(
                f"{name}: the intensities are {matrix.dtype} of the shape {matrix.shape}. Give "
                "real numbers, with a row for each pixel and a column for each m/z."
            )
        values = arrays.copied(name, matrix, Progress(progress))
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name}: the intensities are no table of numbers ({error}).") from None
    positions = Positions(x, y, z)  # type: ignore[arg-type]
    table = PeakTable(values, mz, positions, pixel_size=pixel_size, polarity=polarity)  # type: ignore[arg-type]
    warnings: list[str] = []
    with warnings_sent_to(warnings.append):
        reader = TableReader(table, name, None, profile)
    reader.warnings = [warning.removeprefix(f"{name}: ") for warning in warnings]
    return opened(reader)


def open_table(
    path: PathLike,
    positions: PathLike | None = None,
    *,
    pixel_size: float | tuple[float, float] | None = None,
    polarity: str | None = None,
    profile: bool | None = None,
    progress: ProgressCallback | None = None,
) -> Section:
    """Open a peak table as a section: CSV or other text, xlsx, .npz or AnnData's .h5ad.

    Parameters
    ----------
    path
        A table with x, y and a column for each m/z, or with a row for each m/z.
    positions
        A table of spots with their x and y, if `path` has none, as SCiLS Lab exports it.
    pixel_size, polarity, profile
        As for `from_table`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Section
        Every column is a feature, unless the rows are profiles.

    See Also
    --------
    from_table, open_imzml

    Examples
    --------
    >>> from pathlib import Path
    >>> from napari_msi import core as msi
    >>> _ = Path("peaks.csv").write_text("x,y,760.585\\n0,0,5\\n50,0,7\\n")
    >>> msi.open_table("peaks.csv").pixel_size
    (50.0, 50.0)
    """
    path = Path(path).expanduser().absolute()
    options = {
        "positions": None if positions is None else str(Path(positions).expanduser().absolute()),
        "pixel_size": as_pixel_size(pixel_size, str(path)),
        "polarity": polarity,
        "profile": profile,
    }
    return opened(read_table_file(path, options, Progress(progress)))


def read_table_file(
    path: Path, options: dict[str, Any], progress: Progress, *, looks_beside: bool = False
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
    hint = f" {listed(other.name for other in found)} beside it lists the same spots." * bool(found)
    raise InputError(
        f"{path} has no positions. Add the columns x and y, or name their file with positions= "
        f"(--positions on the command line, or a column positions in a design).{hint}"
    )


def _reopen(path: Path, options: tuple[tuple[str, Any], ...], n_bytes: int) -> TableReader:
    if not path.is_file() or path.stat().st_size != n_bytes:
        raise InputError(f"{path} is gone, or is not the file that was opened. Open it again.")
    return _read_unchanged(path, options, path.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _read_unchanged(path: Path, options: tuple[tuple[str, Any], ...], changed: int) -> TableReader:
    return read_table_file(path, dict(options), SILENT)
