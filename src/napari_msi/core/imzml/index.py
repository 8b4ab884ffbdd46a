"""From a header's rows to a checked index: where each array lies, and of what type it is."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.scratch import spilled
from napari_msi.core.imzml import terms
from napari_msi.core.imzml.header import Header

MAX_ARRAY_LENGTH = 100_000_000
ITEM_BYTES = np.array([np.dtype(name).itemsize for name in terms.DTYPES])
_MAX_POSITION = 2**31
_MAX_OFFSET = 2**46
_MAX_ZLIB_RATIO = 1032  # the most that deflate can reach
EXPORT_AGAIN = "Export the data again from the instrument's software."


@dataclass(frozen=True)
class Arrays:
    """One of the arrays of every spectrum."""

    offset: np.ndarray
    n_bytes: np.ndarray
    type: np.ndarray
    is_zlib: np.ndarray

    def take(self, rows: np.ndarray) -> Arrays:
        columns = self.offset, self.n_bytes, self.type, self.is_zlib
        return Arrays(*(spilled(column[rows]) for column in columns))


@dataclass(frozen=True)
class SpectrumIndex:
    coordinates: np.ndarray
    count: np.ndarray
    mz: Arrays
    intensity: Arrays
    mobility: Arrays | None = None

    @property
    def arrays(self) -> list[Arrays]:
        return [one for one in (self.mz, self.intensity, self.mobility) if one is not None]

    @property
    def is_continuous(self) -> bool:
        """Whether all spectra point at one m/z array, whatever the header declares."""
        same = (self.mz.offset, self.count, self.mz.type)
        return all(bool((column == column[0]).all()) for column in same)

    @property
    def is_compressed(self) -> bool:
        return any(one.is_zlib.any() for one in self.arrays)


def build_index(header: Header, binary: Path, *, partial: bool) -> tuple[SpectrumIndex, list[str]]:
    """The index of the spectra that can be read, and any warnings about it."""
    check, warnings = _Check(header.path), list[str]()
    coordinates = _coordinates(header.rows, check)
    size = binary.stat().st_size
    located, starts = [], {"m/z": terms.MZ, "intensity": terms.INTENSITY}
    if not np.isnan(header.rows[:, terms.MOBILITY + terms.OFFSET]).all():
        starts["mobility"] = terms.MOBILITY
    for name, start in starts.items():
        cells = header.rows[:, start : start + terms.ARRAY_COLUMNS].T.copy()
        located.append(_locate(cells, name, binary, size, check, warnings))
        check(located[-1][1] != located[0][1], f"has m/z and {name} arrays of unequal length")
    count = located[0][1]

    end = np.max([arrays.offset + arrays.n_bytes for arrays, _ in located], axis=0)
    kept = np.flatnonzero(end <= size)
    if len(kept) < len(end) and not (partial and len(kept)):
        salvage = (
            f", or salvage the {len(kept):,} complete spectra with partial=True (--partial on "
            "the command line)"
        )
        raise InputError(
            f"{binary} is cut short: it has {size:,} bytes, but the offsets in {header.path.name} "
            f"reach {end.max():,}. Copy it again{salvage if len(kept) else ''}."
        )
    if len(kept) < len(end) or header.is_cut:
        declared = header.declared_count if np.isfinite(header.declared_count) else 0
        planned = max(len(end), int(declared)) if header.is_cut else len(end)
        warnings.append(f"it is incomplete. Kept {len(kept):,} of {planned:,} spectra.")
    coordinates, count = spilled(coordinates[kept]), spilled(count[kept])
    return SpectrumIndex(coordinates, count, *(one.take(kept) for one, _ in located)), warnings


@dataclass(frozen=True)
class _Check:
    path: Path

    def __call__(
        self, is_bad: np.ndarray | np.bool, fault: str, remedy: str = EXPORT_AGAIN
    ) -> None:
        if is_bad.any():
            others = f" (as do {is_bad.sum() - 1:,} others)" if is_bad.sum() > 1 else ""
            raise InputError(
                f"{self.path}: spectrum {is_bad.argmax() + 1:,} {fault}{others}. {remedy}"
            )


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values == np.rint(values))


def _coordinates(rows: np.ndarray, check: _Check) -> np.ndarray:
    position = rows[:, [terms.X, terms.Y, terms.Z]]
    position[np.isnan(position[:, 2]), 2] = 1
    check(~_is_whole(position).all(axis=1), "has no whole-numbered pixel position")
    check((np.abs(position) > _MAX_POSITION).any(axis=1), "has a position beyond any grid")
    return position.astype(np.int64)


def _locate(
    cells: np.ndarray, name: str, binary: Path, size: int, check: _Check, warnings: list[str]
) -> tuple[Arrays, np.ndarray]:
    offset, count, n_bytes = cells[terms.OFFSET], cells[terms.COUNT], cells[terms.BYTES]
    is_zlib = cells[terms.PACKING] == terms.ZLIB
    check(
        cells[terms.PACKING] == terms.OTHER_COMPRESSION,
        f"stores its {name} array with a compression other than zlib",
        "Export it uncompressed or with zlib.",
    )
    # Some exporters leave an empty spectrum's arrays out, or give them any offset.
    is_empty = (count == 0) | (np.isnan(cells).all(axis=0) & np.isfinite(offset).any())
    offset[is_empty] = count[is_empty] = n_bytes[is_empty] = 0
    check(~_is_whole(offset), f"has no usable offset for its {name} array")
    offset[~is_empty] = _unwrap(offset[~is_empty], size)
    check((offset < 0) | (offset > _MAX_OFFSET), f"has an impossible offset for its {name} array")
    n_bytes[~_is_whole(n_bytes) | (n_bytes <= 0) | (n_bytes > _MAX_OFFSET)] = np.nan
    check(is_zlib & ~is_empty & np.isnan(n_bytes), f"has no byte length for its {name} array")

    kind = _types(cells, is_empty, name, binary, check, warnings)
    item = ITEM_BYTES[kind]
    count = np.where(np.isnan(count) & ~is_zlib, n_bytes / item, count)
    check(~_is_whole(count) | (count < 0), f"has no usable length for its {name} array")
    check(
        count > MAX_ARRAY_LENGTH,
        f"declares an array length above the limit of {MAX_ARRAY_LENGTH:,} values",
    )
    # A byte length that repeats the number of values is a known slip, and harmless.
    is_stated = ~is_zlib & ~np.isnan(n_bytes) & (n_bytes != count)
    check(
        np.where(is_stated, n_bytes != count * item, False)
        | (is_zlib & (count * item > n_bytes * _MAX_ZLIB_RATIO)),
        f"declares a length for its {name} array that does not fit the array's type and bytes",
    )
    is_zlib &= ~is_empty
    n_bytes = np.where(is_zlib, n_bytes, count * item)
    arrays = Arrays(offset.astype(np.int64), n_bytes.astype(np.int64), kind, is_zlib)
    return arrays, count.astype(np.int64)


def _unwrap(offset: np.ndarray, size: int) -> np.ndarray:
    """Undo the overflow of exporters that keep offsets in 32 bits."""
    if size <= 2**31 or not len(offset) or offset.min() < -(2**31) or offset.max() >= 2**32:
        return offset
    offset = offset % 2**32
    laps = np.cumsum(np.diff(offset, prepend=offset[0]) < -(2**31))
    unwrapped = offset + laps * 2.0**32
    return unwrapped if size > 2**32 else offset


def _types(
    cells: np.ndarray,
    is_empty: np.ndarray,
    name: str,
    binary: Path,
    check: _Check,
    warnings: list[str],
) -> np.ndarray:
    """Each array's type. Where a term's accession and name disagree, the bytes decide."""
    coded, named = (
        np.nan_to_num(cells[column], nan=terms.UNSUPPORTED_TYPE).astype(np.int64)
        for column in (terms.TYPE, terms.NAMED_TYPE)
    )
    kind = np.where(coded < 0, named, coded)
    check(
        (kind < 0) & ~is_empty,
        f"gives its {name} array no number type that we know",
        "Export it with 32-bit or 64-bit floats.",
    )
    disputed = np.flatnonzero((named >= 0) & (named != kind) & ~is_empty)
    if len(disputed):
        with np.errstate(all="ignore"):
            item = cells[terms.BYTES, disputed] / cells[terms.COUNT, disputed]
        packed = cells[terms.PACKING, disputed] == terms.ZLIB
        if packed.any():
            item[packed] = _inflated_item_bytes(binary, cells[:, disputed[packed][0]])
        fits_code, fits_name = (ITEM_BYTES[types[disputed]] == item for types in (kind, named))
        is_open = np.zeros(len(kind), bool)
        is_open[disputed] = ~fits_code & ~fits_name
        check(is_open, f"gives its {name} array two types, and no byte length that fits either")
        if (fits_code & fits_name).any():
            warnings.append(
                f"the {name} arrays are declared both as integers and as floats. They were read "
                "by the term's accession: check that the values look right."
            )
        kind[disputed] = np.where(fits_code, kind[disputed], named[disputed])
    return np.maximum(kind, 0)


def _inflated_item_bytes(binary: Path, cells: np.ndarray) -> float:
    count = cells[terms.COUNT]
    if not 0 < count <= MAX_ARRAY_LENGTH:
        return np.nan
    with binary.open("rb") as file:
        file.seek(int(cells[terms.OFFSET]))
        packed = file.read(int(min(cells[terms.BYTES], 9 * count + 64)))
    try:
        return float(len(zlib.decompressobj().decompress(packed, int(8 * count) + 1)) / count)
    except zlib.error:
        return np.nan
