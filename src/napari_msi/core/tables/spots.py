"""Positions that come in a file of their own, as SCiLS Lab exports them."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.tables import headings
from napari_msi.core.tables.files import SUFFIXES, folded
from napari_msi.core.tables.peak_table import PeakTable, Positions
from napari_msi.core.tables.stream import streamed
from napari_msi.core.tables.wide import Header, find_header, read_positions

_MOST_NEIGHBOURS = 200  # files of a folder that are looked into


def positions_in_names(spots: Sequence[str] | None) -> Positions | None:
    places = [headings.place_in(name) for name in spots or ()]
    if not places or not all(places):
        return None
    x, y = np.array(places).T
    return Positions(x, y, units=(0, 0))


def positions_from(path: Path, table: PeakTable, where: str) -> Positions:
    """The position of each of the table's pixels."""
    found, names = read_positions(path)
    if names is not None and table.spots is not None:
        rows = _match(table.spots, names, f"{path} and {where}")
    elif len(found.x) == len(table.intensities):
        return found
    else:
        raise InputError(
            f"{path} has {len(found.x):,} positions, but {where} has {len(table.intensities):,} "
            "pixels. Export both from the same region."
        )
    return Positions(
        found.x[rows], found.y[rows], None if found.z is None else found.z[rows], found.units
    )


def _match(wanted: Sequence[str], known: Sequence[str], where: str) -> list[int]:
    """For each wanted spot, its row among the known ones."""
    for names in (wanted, known):
        if len(set(names)) < len(names):
            raise InputError(f"{where}: one names a spot twice. Give each spot one entry.")
    rows = {folded(name): row for row, name in enumerate(known)}
    if all(folded(name) in rows for name in wanted):
        return [rows[folded(name)] for name in wanted]
    ours, theirs = _numbers(wanted), {n: row for row, n in enumerate(_numbers(known))}
    # SCiLS counts spots from 1 beside their intensities, and from 0 beside their positions.
    shifts = [s for s in (1, 0, -1) if ours and all(number - s in theirs for number in ours)]
    if not shifts:
        raise InputError(
            f"{where} name different spots: {listed(known, 3)} against {listed(wanted, 3)}. "
            "Export both from the same region."
        )
    if len(shifts) > 1:
        warn(
            f"{where} do not list the same spots, so it is not certain which is which: "
            f"{wanted[0]!r} was taken for {known[theirs[ours[0] - shifts[0]]]!r}. If the image is "
            "frayed, export both from the same region."
        )
    return [theirs[number - shifts[0]] for number in ours]


def _numbers(names: Sequence[str]) -> list[int]:
    found = [re.fullmatch(r"\D*(\d{1,18})(?:[.,]0+)?", name) for name in names]
    return [int(match[1]) for match in found if match] if all(found) else []


def header_of(path: Path) -> Header | None:
    """What a table holds, at a glance and without a word about its faults."""
    with warnings_sent_to(lambda _: None), streamed(path) as streams:
        return find_header(streams)[0]


def positions_beside(path: Path, spots: Sequence[str] | None) -> list[Path]:
    """The files in the same folder that give positions to exactly these spots."""
    beside = (other for other, header in _neighbours(path) if header.kind == "positions")
    return [other for other in beside if spots is not None and _lists_exactly(other, spots)]


def intensities_beside(path: Path) -> list[Path]:
    """The files in the same folder whose columns are the spots of this file of positions."""
    return [
        other
        for other, header in _neighbours(path)
        if header.kind == "ions" and _lists_exactly(path, [header.names[i] for i in header.values])
    ]


def _neighbours(path: Path) -> Iterator[tuple[Path, Header]]:
    tables = [p for p in sorted(path.parent.glob("*")) if p.suffix.lower() in SUFFIXES]
    for other in tables[:_MOST_NEIGHBOURS]:
        with contextlib.suppress(InputError):
            if other != path and (header := header_of(other)) is not None:
                yield other, header


def _lists_exactly(path: Path, spots: Sequence[str]) -> bool:
    with contextlib.suppress(InputError), warnings_sent_to(lambda _: None):
        names = read_positions(path)[1]
        return names is not None and len(names) == len(_match(spots, names, ""))
    return False
