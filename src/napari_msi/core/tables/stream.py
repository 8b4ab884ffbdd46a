"""The rows of a large text file or workbook, one at a time."""

import codecs
import contextlib
import csv
import io
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.tables import files
from napari_msi.core.tables.files import Row

MOST_TEXT_BYTES = 8 * 10**9
MOST_WORKBOOK_CELLS = 25_000_000
_HEAD_BYTES = 2**20


@dataclass
class Stream:
    name: str  # for messages
    rows: Iterator[Row]  # none of them empty; cells keep their spaces
    separator: str | None = None  # None in a workbook
    path: Path | None = None  # of a text file

    def most_rows(self, n_columns: int) -> int:
        """A bound on the number of rows, found without parsing them."""
        if self.path is None:
            return MOST_WORKBOOK_CELLS // n_columns + 1
        feeds = returns = 0
        with self.path.open("rb") as file:
            while block := file.read(_HEAD_BYTES):
                feeds += block.count(b"\n")
                returns += block.count(b"\r") - block.count(b"\r\n") - block.count(b"\r\0\n")
        # A row of empty cells is the shortest that can fill the columns.
        return min(feeds + returns, self.path.stat().st_size // n_columns) + 1


@contextlib.contextmanager
def streamed(path: Path) -> Iterator[list[Stream]]:
    """A stream for each visible sheet. The content decides the format, not the file's ending."""
    head = files.read_start(path, _HEAD_BYTES, MOST_TEXT_BYTES)
    with contextlib.ExitStack() as stack:
        if head.startswith(files.ZIP):
            yield _workbook(path, stack)
        else:
            yield [_text(path, head, stack)]


def _text(path: Path, head: bytes, stack: contextlib.ExitStack) -> Stream:
    encoding = files.unicode_encoding(head)
    try:
        start = codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:  # only units and names depend on the code page
        encoding, start = "cp1252", head.decode("latin-1")
    files.require_text(path, start)
    file = stack.enter_context(path.open(encoding=encoding, errors="replace"))
    lines = ("\n" if line.startswith("```") else files.cleaned(line) for line in file)
    first, size = [], 0
    for line in lines:
        first.append(line)
        size += len(line)
        if len(first) > (200 if size < _HEAD_BYTES else 3 + sum(len(s) < 1000 for s in first)):
            break
    separator, text = files.with_separator("".join(first))

    def rows() -> Iterator[Row]:
        whole = itertools.chain(io.StringIO(text), lines)
        reader = csv.reader(whole, delimiter=separator or "\x1f", skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if any(cells):
                    yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{path} is not a table, or leaves a quote open in row {line}. {files.RESAVE}"
            ) from error

    return Stream(str(path), rows(), separator, path)


def _workbook(path: Path, stack: contextlib.ExitStack) -> list[Stream]:
    import openpyxl

    def load(**options: bool) -> Any:
        with files.workbook_faults(path), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            file = stack.enter_context(path.open("rb"))  # openpyxl would judge a path by its ending
            return openpyxl.load_workbook(file, read_only=True, **options)

    def values_of(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
        sheet.reset_dimensions()  # some programs declare a size that cuts the sheet short
        with files.workbook_faults(path):
            yield from enumerate(sheet.iter_rows(values_only=True), 1)

    def rows(sheet: Any, name: str) -> Iterator[Row]:
        results = None
        for line, values in values_of(sheet):
            formulas = [at for at, v in enumerate(values) if isinstance(v, str) and v[:1] == "="]
            if formulas:
                results = results or values_of(load(data_only=True)[sheet.title])
                values = next(saved for number, saved in results if number == line)
                if any(values[at] is None for at in formulas):
                    warn(
                        f"{name}: a formula in row {line} has no saved result and is read as "
                        "empty. Open the workbook in a spreadsheet program and save it."
                    )
            if any(cells := list(map(files.value_text, values))):
                yield Row(line, cells)

    files.require_small_workbook(path)
    book = load()
    streams = []
    for sheet in book.worksheets:
        name = f"{path}, sheet {sheet.title!r}" if len(book.worksheets) > 1 else str(path)
        if sheet.sheet_state == "visible":
            streams.append(Stream(name, rows(sheet, name)))
    return streams
