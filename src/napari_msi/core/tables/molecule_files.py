"""The files in which lists of molecules come, each as headings and rows of text."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.tables import files
from napari_msi.core.tables.files import Row, Sheet
from napari_msi.core.tables.layout import MOST_TITLE_ROWS, lay_out
from napari_msi.core.tables.packed import unpacked

_WHOLE_BYTES = 10 * 10**6  # a table up to this size is read with all care for how people type
_FIRST_RECORDS = 2000  # of an SDF file, whose fields then stand for all
_OF_HMDB = ("accession", "name", "chemical_formula", "inchi", "taxonomy/class")


@dataclass
class Records:
    where: str
    headings: list[str]
    rows: Iterator[Row]
    unit: str = "row"
    too_wide: list[int] = field(default_factory=list)  # the lines of rows that were left out


@contextlib.contextmanager
def records_of(
    path: Path, is_header: Callable[[Sequence[str]], bool], progress: Progress
) -> Iterator[Records]:
    """A table, an SDF file or HMDB's XML, packed or not. Large ones are read as a stream."""
    with unpacked(path, progress) as file:
        head = file.peek()
        start = head[:200_000].decode(files.unicode_encoding(head), "replace").lstrip("\ufeff \r\n")
        if re.match(r"<(\?xml|hmdb)", start):
            if "<!ENTITY" in start or "<metabolite" not in start:
                raise InputError(f"{path} is not HMDB's XML of metabolites. Give that, or a table.")
            yield Records(
                str(path),
                [name.rpartition("/")[2] for name in _OF_HMDB],
                _hmdb(path, file),
                "entry",
            )
        elif re.search(r"^M  END|^\$\$\$\$", start, re.MULTILINE):
            entries = _sdf(_lines(file, head))
            first = list(itertools.islice(entries, _FIRST_RECORDS))
            names = list(dict.fromkeys(name for entry in first for name in entry))
            cells = (
                [one.get(name, "") for name in names] for one in itertools.chain(first, entries)
            )
            yield Records(str(path), names, itertools.starmap(Row, enumerate(cells, 1)), "entry")
        elif head.startswith(files.ZIP):
            yield _of_sheets(files.read_sheets(path), is_header)
        elif len(content := file.read(_WHOLE_BYTES + 1)) <= _WHOLE_BYTES:
            yield _of_sheets(files.read_sheets(path, content), is_header)
        else:
            files.require_text(path, start)
            yield _of_large_table(path, _lines(file, content, content), is_header)


def _lines(file: io.BufferedReader, head: bytes, already_read: bytes = b"") -> Iterator[str]:
    if (encoding := files.unicode_encoding(head)) != "utf-8":
        text = (already_read + file.read()).decode(encoding, "replace")
        yield from io.StringIO(text, newline=None)
        return
    start = (already_read + file.readline()).removeprefix(b"\xef\xbb\xbf")
    for line in itertools.chain(start.splitlines(keepends=True), file):
        try:
            yield line.decode()
        except UnicodeDecodeError:  # as in SwissLipids, whose few accents are in Latin-1
            yield line.decode("cp1252", "replace")


def _sdf(lines: Iterator[str]) -> Iterator[dict[str, str]]:
    """Each entry's data fields, and its first line as its title."""
    entry = {"title": next(lines, "").strip()}
    for line in lines:
        if line.startswith("$$$$"):
            yield entry
            entry = {"title": next(lines, "").strip()}
        elif line.startswith(">") and (name := re.search("<(.+?)>", line)):
            entry[name[1]] = next(lines, "").strip()
    if len(entry) > 1:
        yield entry


def _hmdb(path: Path, file: io.BufferedReader) -> Iterator[Row]:
    places = ["/".join(f"{{*}}{part}" for part in name.split("/")) for name in _OF_HMDB]
    events, depth, numbers = ElementTree.iterparse(file, ("start", "end")), 0, itertools.count(1)
    try:
        _, root = next(events)
        for event, element in events:
            depth += 1 if event == "start" else -1
            if event == "end" and element.tag.endswith("metabolite") and depth <= 0:
                yield Row(next(numbers), [(element.findtext(one) or "").strip() for one in places])
                root.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Download it again.") from None


def _of_sheets(sheets: list[Sheet], is_header: Callable[[Sequence[str]], bool]) -> Records:
    for sheet in sheets:
        if (at := _header_row(sheet.rows, is_header)) is None:
            continue
        width, body = len(sheet.rows[at].cells), sheet.rows[at + 1 :]
        long = {row.line for row in body if any(row.cells[width:]) and sheet.separator is not None}
        long = long if len(long) < len(body) else set()  # R leaves a heading out
        kept = [row for row in sheet.rows if row.line not in long]
        layout = lay_out(Sheet(sheet.name, kept, sheet.separator), at)
        rows = map(Row, layout.lines, map(list, zip(*layout.columns, strict=True)))
        return Records(sheet.name, layout.names, rows, too_wide=sorted(long))
    return Records(sheets[0].name, sheets[0].rows[0].cells, iter(()))


def _header_row(rows: list[Row], is_header: Callable[[Sequence[str]], bool]) -> int | None:
    """The fullest that could be it, since a title may be the word Formulas too."""
    headed = [at for at, row in enumerate(rows[:MOST_TITLE_ROWS]) if is_header(row.cells)]
    return max(headed, key=lambda at: sum(map(bool, rows[at].cells)), default=None)


def _of_large_table(
    path: Path, lines: Iterator[str], is_header: Callable[[Sequence[str]], bool]
) -> Records:
    separator, text = files.with_separator("".join(itertools.islice(lines, 200)))
    lines = itertools.chain(io.StringIO(text, newline=None), lines)
    too_wide: list[int] = []

    def split() -> Iterator[Row]:
        if separator == "\t":  # such lists have stray quotes in their names, and no tabs
            cells = (line.rstrip("\r\n").split("\t") for line in lines)
            yield from itertools.starmap(Row, enumerate(cells, 1))
            return
        reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
        try:
            yield from (Row(reader.line_num, cells) for cells in reader)
        except csv.Error:
            raise InputError(
                f"{path} leaves a quote open before row {reader.line_num:,}. Close or remove it."
            ) from None

    rows = split()
    top = [
        Row(line, [one.strip('" ') for one in cells])
        for line, cells in itertools.islice(rows, MOST_TITLE_ROWS)
    ]
    at = _header_row(top, is_header) or 0
    width = len(top[at].cells)

    def body() -> Iterator[Row]:
        for row in itertools.chain(top[at + 1 :], rows):
            if any(row.cells[width:]):
                too_wide.append(row.line)
            elif any(row.cells):
                row.cells.extend([""] * (width - len(row.cells)))
                yield row

    return Records(str(path), top[at].cells, body(), too_wide=too_wide)
