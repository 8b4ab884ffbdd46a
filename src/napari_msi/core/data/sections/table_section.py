"""`from_table` and `open_table`: a section from a matrix of pixels × m/z values."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.errors import InputError, warnings_sent_to
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.readers.positions import as_pixel_size
from napari_msi.core.data.readers.table import TableReader
from napari_msi.core.data.readers.table_file import read_table_file
from napari_msi.core.data.sections.section import Section, opened
from napari_msi.core.tables import arrays
from napari_msi.core.tables.peak_table import PeakTable, Positions

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import sparray

PathLike = str | os.PathLike[str]


def from_table(
    intensities: np.ndarray | Sequence[Sequence[float]] | pd.DataFrame | sparray,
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
        if hasattr(intensities, "columns") and hasattr(intensities, "to_numpy"):  # pandas has NA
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
