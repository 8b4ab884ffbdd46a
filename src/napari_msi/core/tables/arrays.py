"""Peak tables in NumPy's .npz files and in AnnData's .h5ad files. Nothing is unpickled."""

from __future__ import annotations

import contextlib
import math
import zipfile
import zlib
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.tables import headings
from napari_msi.core.tables.files import Sheet
from napari_msi.core.tables.peak_table import (
    MOST_PIXELS,
    PeakTable,
    Positions,
    mz_of_names,
    new_matrix,
    pixel_columns,
    require_size,
)

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import sparray

_NPZ_KEYS = ("mz", "intensities", "x", "y", "z", "polarity", "pixel_size")
_LONGEST_BYTES = 400  # of one value
_STAGE = "Reading the table"


def copied(
    where: str, matrix: np.ndarray | sparray, progress: Progress, *, by_ion: bool = False
) -> np.ndarray:
    """A dense or sparse matrix in float32, a part at a time."""
    n_pixels, n_ions = matrix.shape
    table = new_matrix(where, n_pixels, n_ions, by_ion=by_ion)
    chunks = row_chunks(n_ions, n_pixels) if by_ion else row_chunks(n_pixels, n_ions)
    for done, chunk in enumerate(chunks):
        progress(done / len(chunks), _STAGE)
        place = (slice(None), chunk) if by_ion else chunk
        part = matrix[place]
        with np.errstate(over="ignore"):
            table[place] = part.toarray() if hasattr(part, "toarray") else np.ma.filled(part, 0)
    return table


def array_names(path: Path) -> list[str]:
    """Those of an .npz file; none for any other file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    except (OSError, zipfile.BadZipFile):
        return []


def read_npz(path: Path, progress: Progress) -> PeakTable:
    names = array_names(path)
    if absent := [name for name in ("mz", "intensities") if name not in names]:
        raise InputError(
            f"{path} has no array {listed(absent)}, only {listed(names)}. Save mz, intensities "
            "(pixels × m/z), x and y with numpy.savez."
        )

    def is_column(name: str, n_pixels: int) -> bool:
        with archive.open(f"{name}.npy") as member, contextlib.suppress(InputError):
            shape, _, dtype = _describe(path, name, member, "biufU")
            return shape == (n_pixels,) and dtype.itemsize <= _LONGEST_BYTES
        return False

    def small(name: str, kinds: str = "iuf") -> Any:
        if name not in names:
            return None
        with archive.open(f"{name}.npy") as member:
            shape, _, dtype = _describe(
                path, name, member, "biufU" if name == "polarity" else kinds
            )
            if math.prod(shape) > MOST_PIXELS or dtype.itemsize > _LONGEST_BYTES:
                raise InputError(f"{path}: its array {name!r} is too large. Check that array.")
            member.seek(0)
            return np.lib.format.read_array(member)

    try:
        with zipfile.ZipFile(path) as archive:
            with archive.open("intensities.npy") as member:
                table = _read_matrix(path, member, progress)
            x, y, z, polarity = map(small, ("x", "y", "z", "polarity"))
            positions = None if x is None or y is None else Positions(x, y, z)
            polarity = None if polarity is None else str(polarity)
            others = [n for n in names if n not in _NPZ_KEYS and is_column(n, len(table))]
            columns = pixel_columns((name, small(name, "biufU")) for name in others)
            size = small("pixel_size")
            return PeakTable(
                table, small("mz"), positions, pixel_size=size, polarity=polarity, columns=columns
            )
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is damaged ({error}). Save or copy it again.") from None


def _describe(
    path: Path, name: str, member: IO[bytes], kinds: str
) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first = np.lib.format.read_magic(member) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read(member)
    if dtype.kind not in kinds:
        raise InputError(
            f"{path}: its array {name!r} holds {dtype.name} values. Save it as plain numbers."
        )
    return shape, is_fortran, dtype


def _read_matrix(path: Path, member: IO[bytes], progress: Progress) -> np.ndarray:
    shape, by_ion, dtype = _describe(path, "intensities", member, "biuf")
    if len(shape) != 2:
        raise InputError(f"{path}: its intensities have the shape {shape}. Give pixels × m/z.")
    table = new_matrix(str(path), *shape, by_ion=by_ion)
    stored = table.T if by_ion else table
    for rows in row_chunks(*stored.shape):
        progress(rows.start / len(stored), _STAGE)
        part = stored[rows]
        with np.errstate(over="ignore"):
            part[:] = np.frombuffer(member.read(part.size * dtype.itemsize), dtype).reshape(
                part.shape
            )
    return table


def is_results_file(path: Path) -> bool:
    """Whether an .h5ad file is ours, or is too damaged to tell."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return "uns/napari_msi" in file
    except (OSError, RuntimeError, KeyError):
        return True


def read_h5ad(path: Path, progress: Progress) -> PeakTable:
    import h5py
    from anndata.io import read_elem, sparse_dataset

    try:
        with h5py.File(path, "r", locking=False) as file:
            layers = list(file.get("layers", ()))
            if "X" not in file and len(layers) != 1:
                raise InputError(f"{path} has no matrix X. Put the intensities there.")
            stored = file["X"] if "X" in file else file["layers"][layers[0]]
            matrix = sparse_dataset(stored) if isinstance(stored, h5py.Group) else stored
            require_size(str(path), *matrix.shape)
            obs, mz = read_elem(file["obs"]), _mz_of(path, read_elem(file["var"]))
            spatial = read_elem(file["obsm/spatial"]) if "obsm/spatial" in file else None
            if "uns/log1p" in file:
                warn(
                    f"{path}: its values were log-transformed, and will be taken for intensities. "
                    "Put the raw intensities into X."
                )
            positions = _positions_of(path, obs, spatial)
            by_ion = getattr(matrix, "format", None) == "csc"
            table = copied(str(path), matrix, progress, by_ion=by_ion)
    except (OSError, KeyError, ValueError, TypeError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path} is damaged, or is no AnnData file ({error}). Write it again with anndata."
        ) from None
    places = headings.position_columns(list(map(str, obs.columns)), str(path)).values()
    others = ((str(name), obs.iloc[:, at]) for at, name in enumerate(obs) if at not in places)
    return PeakTable(table, mz, positions, list(map(str, obs.index)), columns=pixel_columns(others))


def _mz_of(path: Path, var: pd.DataFrame) -> np.ndarray:
    column = headings.mz_column(list(map(str, var.columns)), str(path))
    values = var.index if column is None else var.iloc[:, column]
    if column is not None and values.dtype.kind in "iuf":
        return values.to_numpy(np.float64)
    decimals = [name for name in var if var[name].dtype.kind == "f"]
    if column is None and decimals and all(str(name).isdecimal() for name in values):
        warn(
            f"{path}: the index of var, {listed(values, 3)}, was taken for the m/z values. If they "
            f"are in one of {listed(decimals)}, call that column mz."
        )
    return mz_of_names(list(map(str, values)), range(1, len(var) + 1), Sheet(str(path), [], ","))


def _positions_of(
    path: Path, obs: pd.DataFrame, spatial: pd.DataFrame | np.ndarray | None
) -> Positions | None:
    names = list(map(str, obs.columns))
    if axes := headings.position_columns(names, str(path)):
        x, y = (headings.micrometres(names[axes[axis]]) for axis in "xy")
        return Positions(**{a: obs.iloc[:, at].to_numpy() for a, at in axes.items()}, units=(x, y))
    if hasattr(spatial, "columns") and (named := _positions_of(path, spatial, None)):
        return named
    if spatial is not None and np.ndim(spatial) == 2 and np.shape(spatial)[1] in (2, 3):
        return Positions(*np.asarray(spatial).T)
    return None
