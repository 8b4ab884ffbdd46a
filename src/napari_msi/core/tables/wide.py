"""A peak table in a text file or a workbook, with a row for each pixel or for each ion."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.progress import Progress
from napari_msi.core.tables import headings
from napari_msi.core.tables.files import Row, Sheet, Stored, folded, unprotected
from napari_msi.core.tables.layout import MOST_TITLE_ROWS, TOTAL
from napari_msi.core.tables.numbers import NumberReader, is_gap, is_missing, marks
from napari_msi.core.tables.peak_table import (
    PeakTable,
    Positions,
    mz_of_names,
    new_matrix,
    pixel_columns,
    unmistakable,
)
from napari_msi.core.tables.stream import Stream, streamed

_SAMPLE_CELLS = 200_000  # in which the decimal mark is looked for
_MOST_LABELS = 30
_LEAST_SPOTS = 4  # fewer columns beside an m/z are a list of ions
_CODE = re.compile(r"0\d")
_LEAST_MZ = 20  # a smaller whole number, far below the other ions, is rather a class or a sample
_SPOT = re.compile(r"(spot|pixel|spectrum|scan)\b|^(id|index|name|)$")


@dataclass
class Header:
    """`kind` is "pixels" or "ions", by what the rows are, "positions" or "design"."""

    kind: str
    stream: Stream
    line: int
    names: list[str]
    values: list[int] = field(default_factory=list)  # the columns of intensities
    keys: dict[str, int] = field(default_factory=dict)  # those of x, y and z, or of mz

    @property
    def spot_column(self) -> int | None:
        used = {*self.values, *self.keys.values()}
        others = [at for at in range(len(self.names)) if at not in used]
        named = [at for at in others if _SPOT.search(folded(self.names[at]).replace("_", " "))]
        named.sort(key=lambda at: not self.names[at])
        return next(iter(named or [at for at in others if at == 0]), None)


def find_header(streams: Sequence[Stream]) -> tuple[Header | None, Row | None]:
    """The first header that names intensities, else any that we know; and the widest row seen."""
    found, widest = [], None
    for stream in streams:
        row, have_begun = next(stream.rows, None), False
        for _ in range(MOST_TITLE_ROWS):
            if row is None:
                break
            names, below = _names(row), next(stream.rows, None)
            if widest is None or len(names) > len(widest.cells):
                widest = Row(row.line, names)
            heads_values = below is None or _may_follow(names, _names(below))
            header = _as_header(stream, row.line, names)
            # Numbers alone may as well be a title, or a row of values.
            is_bare = header is not None and header.kind == "pixels" and not header.keys
            if header and (not is_bare or (heads_values and not have_begun)):
                stream.rows = itertools.chain([below] if below else [], stream.rows)
                found.append(header)
                break
            if have_begun and heads_values:
                break
            row, have_begun = below, heads_values
    tables = [header for header in found if header.values]
    if len(tables) > 1:
        warn(
            f"{tables[0].stream.name} was read, but {len(tables) - 1} later sheet(s) could be the "
            "table too. If you meant one of those, move it to the front."
        )
    return next(iter(tables or found), None), widest


def _names(row: Row) -> list[str]:
    names = list(map(_stripped, row.cells))
    while not names[-1] and len(names) > 1:
        names.pop()
    return names


def _are_values(cells: list[str]) -> bool:
    return bool(np.mean([bool(marks(cell)) or is_gap(cell) for cell in cells[-20:]]) > 0.5)


def _may_follow(names: list[str], below: list[str]) -> bool:
    return len(below) <= len(names) + 1 and _are_values(below)


def _as_header(stream: Stream, line: int, names: list[str]) -> Header | None:
    is_ion = [headings.mz_in(name) is not None for name in names]
    ions, rest = ([at for at, is_one in enumerate(is_ion) if is_one is w] for w in (True, False))
    few = rest[:_MOST_LABELS] + rest[_MOST_LABELS:][-_MOST_LABELS:]
    others = [names[at] for at in few]
    if axes := headings.position_columns(others, stream.name):
        keys = {axis: few[at] for axis, at in axes.items()}
        if not ions and any(map(headings.names_mz, others)):
            raise InputError(
                f"{stream.name} has a row for each pixel and ion. Give a row for each pixel, with "
                "x, y and a column for each m/z."
            )
        return Header("pixels" if ions else "positions", stream, line, names, ions, keys)
    if "file" in map(folded, others) and len(ions) < len(rest):
        return Header("design", stream, line, names)
    has_decimals = any(not (headings.mz_in(names[at]) or "").isdecimal() for at in ions)
    if has_decimals and len(ions) > len(names) / 2:
        return Header("pixels", stream, line, names, ions)
    # The pixels' names are alike but for their numbers.
    forms = [re.sub(r"\d+", "0", name) for name in names]
    form = next((form for form, _ in Counter(forms).most_common(3) if "0" in form), None)
    spots = [at for at, own in enumerate(forms) if own == form]
    if len(spots) >= _LEAST_SPOTS:
        leading = [at for at, own in enumerate(forms) if own != form][:_MOST_LABELS]
        mz = headings.mz_column([names[at] for at in leading], stream.name)
        if mz is not None or (spots[0] == 1 and not names[0] and not ions):
            return Header("ions", stream, line, names, spots, {"mz": leading[mz or 0]})
        if len(ions) > len(names) / 2 and spots[0]:
            return Header("pixels", stream, line, names, ions)
    return None


def read_wide(path: Path, progress: Progress) -> PeakTable:
    with streamed(path) as streams:
        header, widest = find_header(streams)
        if widest is None:
            raise InputError(f"{path} is empty. Give a table with a header and a row per pixel.")
        if header is not None and header.kind == "design":
            raise InputError(f"{path} lists files, as a design does. Open it as a study.")
        if header is None or not header.values:
            raise InputError(
                f"{path} has no columns named by their m/z: row {widest.line} has "
                f"{listed(filter(None, widest.cells))}. Give the table of intensities, with x, y "
                "and a column for each m/z, or with a column m/z and one for each pixel."
            )
        if header.kind == "pixels":
            _sort_out_numbered(header)
        return _Body(header).read(progress)


def _sort_out_numbered(header: Header) -> None:
    """A column named by a whole number far from the other m/z values may be no ion."""
    typed = {at: str(headings.mz_in(header.names[at])) for at in header.values}
    whole = {at: int(text) for at, text in typed.items() if header.names[at].isdecimal()}
    usual = [int(re.split(r"\D", text)[0] or 0) for at, text in typed.items() if at not in whole]
    usual = usual or [number for number in whole.values() if number >= _LEAST_MZ]
    if not usual:
        return
    odd = [at for at, number in whole.items() if not min(usual) / 2 <= number <= 2 * max(usual) + 2]
    no_ions = [at for at in odd if whole[at] < _LEAST_MZ]
    header.values = [at for at in header.values if at not in no_ions]
    for columns, assumed, remedy in (
        (no_ions, "a property of the pixels", "If it is an ion, give its m/z with decimals"),
        ([at for at in odd if at not in no_ions], "an m/z", "If it is no ion, give it a name"),
    ):
        if columns:
            names = listed(header.names[at] for at in columns)
            warn(f"{header.stream.name}: the column {names} was taken for {assumed}. {remedy}.")


def read_positions(path: Path) -> tuple[Positions, list[str] | None]:
    """The positions in a table, and the names of their spots."""
    with streamed(path) as streams:
        header, widest = find_header(streams)
        if header is None or "x" not in header.keys:
            found = (
                f": row {widest.line} has {listed(filter(None, widest.cells))}" if widest else ""
            )
            raise InputError(f"{path} has no columns x and y{found}. Name the positions so.")
        header.values = []
        body = _Body(header)
        for _ in body.rows():
            pass
        return body.positions(), body.spots()


class _Body:
    """The rows under a header. Intensities are converted as they come, and the rest is kept."""

    def __init__(self, header: Header) -> None:
        self._header, stream = header, header.stream
        size = int(np.clip(_SAMPLE_CELLS // len(header.names), 2, 200))
        sample = list(itertools.islice(stream.rows, size))
        self._source = itertools.chain(sample, stream.rows)
        extent = len(header.names) + 1
        is_longer = all(len(row.cells) == extent and row.cells[-1].strip() for row in sample)
        if is_longer and stream.separator is not None and header.names[0]:
            self._add_row_names(sample)
        marked = (c.strip() for row in sample for c in row.cells if "." in c or "," in c)
        self._sheet = Sheet(stream.name, [Row(0, list(marked))], stream.separator)
        hints = [unmistakable(headings.mz_in(name) or "") for name in header.names[:1000]]
        self._numbers = NumberReader(self._sheet, whole=True, hints=hints)
        taken = {*header.values, *header.keys.values()}
        self._others = [at for at in range(len(header.names)) if at not in taken]
        kept = [*header.keys.values(), *self._others[:_MOST_LABELS]]
        self._cells: dict[int, list[str]] = {at: [] for at in kept}
        self._lines: list[int] = []

    def _add_row_names(self, sample: list[Row]) -> None:
        """R's header is one cell short. Unquoted decimal commas look alike, but name no rows."""
        header = self._header
        if len({row.cells[0] for row in sample}) == len(sample):
            header.names = ["", *header.names]
            header.values = [at + 1 for at in header.values]
            header.keys = {key: at + 1 for key, at in header.keys.items()}

    def rows(self) -> Iterator[Row]:
        header, name = self._header, self._sheet.name
        width, short, skipped = len(header.names), [], []
        for line, cells in self._source:
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"{name}: row {line} has {len(cells)} cells, but the header in row "
                    f"{header.line} has {width}. Name every column, and put quotes round values "
                    "that contain the separator."
                )
            n_cells, cells = len(cells), cells + [""] * (width - len(cells))
            own = {at: _stripped(cells[at]) for at in self._cells}
            if not self._is_data(own, cells):
                skipped += [line] if "".join(cells).strip() else []
                continue
            short += [line] if n_cells < width and self._sheet.separator is not None else []
            self._lines.append(line)
            for at, cell in own.items():
                self._cells[at].append(cell)
            yield Row(line, cells)
        if not self._lines:
            raise InputError(
                f"{name} has no rows of numbers under its header in row {header.line}. Add some."
            )
        if skipped:
            what = {"ions": "m/z"}.get(header.kind, "position" if header.keys else "values")
            warn(
                f"{name}: {len(skipped):,} row(s), first row {skipped[0]}, are notes, totals or "
                f"without their {what}, and were left out. Complete them, or remove them."
            )
        if short:
            warn(
                f"{name}: {len(short):,} row(s), first row {short[0]}, have fewer cells than the "
                f"header's {width}. The last columns were read as empty. Check that the file is "
                "whole, and that no value has slipped."
            )

    def _is_data(self, own: dict[int, str], cells: list[str]) -> bool:
        header = self._header
        if any(TOTAL.fullmatch(cell) for at, cell in own.items() if at < 2):
            return False
        if header.kind == "ions":
            return headings.mz_in(own[header.keys["mz"]]) is not None
        if header.keys:
            x, y = (own[header.keys[axis]] for axis in "xy")
            return bool(marks(x) or marks(y)) and not (is_gap(x) or is_gap(y))
        first = cells[header.values[0]].strip()
        is_header = first == header.names[header.values[0]]
        return not is_header and bool(marks(first) or "".join(cells[1:]).strip())

    def read(self, progress: Progress) -> PeakTable:
        header, name = self._header, self._sheet.name
        names = [header.names[at] for at in header.values]
        by_ion, most = header.kind == "ions", header.stream.most_rows(len(header.names))
        if by_ion:
            target = new_matrix(name, len(names), most, by_ion=True).T
        else:
            mz = mz_of_names(names, [header.line] * len(names), self._sheet)
            target = new_matrix(name, most, len(names))
        first, last = header.values[0], header.values[-1]
        is_run = last - first + 1 == len(names)
        pick = itemgetter(slice(first, last + 1)) if is_run else itemgetter(*header.values)
        for done, (line, cells) in enumerate(self.rows()):
            if done == most:
                raise InputError(
                    f"{name} has more cells than can be read from a workbook, or rows that are "
                    "far shorter than its header. Check it, and save it as CSV."
                )
            if not done % (_SAMPLE_CELLS // len(names) + 1):
                progress(done / most, "Reading the table")
            with np.errstate(over="ignore"):
                target[done] = self._numbers.read_row(pick(cells), line, names)
        target = target[: len(self._lines)]
        if by_ion:
            mz = mz_of_names(self._cells[header.keys["mz"]], self._lines, self._sheet)
            return PeakTable(target.T, mz, spots=names, notes=self._unused())
        positions = self.positions() if header.keys else None
        kept = [at for at in self._others[:_MOST_LABELS] if header.names[at]]
        columns = pixel_columns((header.names[at], self._column(at)) for at in kept)
        notes = self._unused(kept)
        return PeakTable(target, mz, positions, self.spots(), notes=notes, columns=columns)

    def _column(self, at: int) -> np.ndarray:
        """Numbers if all cells are, unless some are codes such as 007, or 1.1 beside 1.10."""
        cells = self._cells[at]
        text = np.array([None if is_missing(cell) else str(cell) for cell in cells], object)
        spellings = [cell for cell in dict.fromkeys(text) if cell is not None]
        if spellings and {cell.lower() for cell in spellings} <= {"true", "false"}:
            return np.array([cell and cell.lower() == "true" for cell in text])
        if not spellings or not all(marks(cell) and not _CODE.match(cell) for cell in spellings):
            return text
        try:
            with warnings_sent_to(lambda _: None):  # they would speak of intensities
                numbers = NumberReader(self._sheet).read(cells, self._lines, "")
        except InputError:
            return text
        if numbers is None or len(np.unique(numbers[np.isfinite(numbers)])) < len(spellings):
            return text
        return (
            numbers.astype(np.int64)
            if (np.abs(numbers) < 2**53).all() and not (numbers % 1).any()
            else numbers
        )

    def positions(self) -> Positions:
        header, columns = self._header, {}
        for axis, at in header.keys.items():
            cells, where = self._cells[at], f"column {header.names[at]!r}"
            if axis == "z" and all(map(is_gap, cells)):
                continue
            columns[axis] = self._numbers.read(cells, self._lines, where)
            if columns[axis] is None:
                row = next(row for row, cell in enumerate(cells) if not marks(cell))
                raise InputError(
                    f"{self._sheet.name}: {where} has {cells[row]!r} in row {self._lines[row]}. "
                    "Give a plain number."
                )
        x, y = (headings.micrometres(header.names[header.keys[axis]]) for axis in "xy")
        return Positions(**columns, units=(x, y))  # type: ignore[arg-type]

    def spots(self) -> list[str] | None:
        return self._cells.get(self._header.spot_column)  # type: ignore[arg-type]

    def _unused(self, kept: Sequence[int] = ()) -> list[str]:
        header = self._header
        named = [at for at in self._others if header.names[at] and at not in kept]
        filled = [at for at in self._others if any(self._cells.get(at, "?"))]
        # Names such as "TIC" or "region" are no ions. "Heme 616" may well be one.
        is_odd = {
            at: re.search(r"\d\d", name) or is_gap(name) for at, name in enumerate(header.names)
        }
        inner = range(header.values[0], header.values[-1])
        if among := [
            at
            for at in filled
            if (at in inner or (at and is_odd[at])) and not header.names[at].isdecimal()
        ]:
            warn(
                f"{self._sheet.name}: the columns "
                f"{listed(header.names[at] or f'column {at + 1}' for at in among)} lie among the "
                "intensities, but are not named like them, and were left out of the ions. "
                "Rename or remove them."
            )
        names = listed(header.names[at] for at in named)
        return [f"its columns {names} hold no intensities, and were left out."] if named else []


def _stripped(cell: str) -> str:
    return cell if isinstance(cell, Stored) else unprotected(cell)
