"""From a text file or a workbook to rows of cells."""

import codecs
import contextlib
import csv
import datetime
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from napari_msi.core.base.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like UTF-16's, so it goes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_PAGES = ["cp1252", "mac_roman", "cp850", "cp1250"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_PLAIN = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a")),
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " "),
}
RESAVE = "Save it as CSV UTF-8 or as xlsx."
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
ZIP, HDF5 = b"PK\x03\x04", b"\x89HDF\r\n\x1a\n"

_MOST_BYTES = 500 * 10**6  # of a table that is read whole, cell by cell
_MOST_UNPACKED_BYTES = 10**9
_MOST_CELLS = 50_000_000


class Stored(str):
    """A number that a workbook holds as one, so that its point is certainly a decimal point."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Sheet:
    name: str  # for messages
    rows: list[Row]  # none of them empty
    separator: str | None = None  # None in a workbook


def read_sheets(path: Path, content: bytes | None = None) -> list[Sheet]:
    """The sheets that hold anything. The content decides the format, not the file's ending."""
    content = read_start(path, -1, _MOST_BYTES) if content is None else content
    if content.startswith(ZIP):
        require_small_workbook(path)
        sheets = list(_workbook(path, content))
    else:
        sheets = [_delimited(path, decoded(path, content))]
    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{path} is empty. Give a table with a header and at least one row.")
    return [sheet for sheet in sheets if sheet.rows]


def read_start(path: Path, n_bytes: int, most_bytes: float = math.inf) -> bytes:
    """The first bytes of a file that is no larger than `most_bytes`; -1 gives all."""
    try:
        with path.open("rb") as file:
            if (size := path.stat().st_size) > most_bytes:
                raise InputError(
                    f"{path} is too large: {size / 1e9:.2f} GB, where the limit for such a table "
                    f"is {most_bytes / 1e9:g} GB. Check that it is the right file, or export less."
                )
            content = file.read(n_bytes)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Give a file that no other program locks."
        ) from error
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. {RESAVE}")
    return content


@contextlib.contextmanager
def workbook_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is not an xlsx workbook, or is damaged. {RESAVE}") from error


def require_small_workbook(path: Path) -> None:
    with workbook_faults(path), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > _MOST_UNPACKED_BYTES:
        raise InputError(
            f"{path} is too large: it unpacks to {size / 1e9:.1f} GB, where the limit for a "
            f"workbook is {_MOST_UNPACKED_BYTES / 1e9:g} GB. Save it as CSV."
        )


def cleaned(text: str) -> str:
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)


def unprotected(cell: str) -> str:
    """Without spaces, and without the formula by which exports protect "007" from Excel."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def unicode_encoding(content: bytes) -> str:
    """The encoding, if it is any of Unicode's."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(content[:2000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def require_text(path: Path, text: str) -> None:
    if re.search("[\x00-\x08]", text):
        raise InputError(f"{path} is not a text table, or is damaged. {RESAVE}")


def decoded(path: Path, content: bytes) -> str:
    try:
        text = content.decode(unicode_encoding(content))
    except UnicodeDecodeError:
        text = None
    require_text(path, text or content.decode("latin-1"))
    return cleaned(_legacy(path, content.removeprefix(codecs.BOM_UTF8)) if text is None else text)


def _oddities(text: str) -> int:
    """Symbols and capitals after a small letter, which is how a wrong code page shows."""
    inner = re.findall(r"(?<=[A-Za-z])[^\x00-\x7f\xa0](?=[a-z])|(?<=[a-z])[^\x00-\x7f\xa0]", text)
    return sum(not (sign.islower() or sign in "\u2019–°²®™") for sign in inner) + text.count(
        "\ufffd"
    )


def _code_page(content: bytes) -> str:
    words = re.findall(rb"[\x80-\x9f\xa1-\xff]{3}[\x40-\xff]*", content[:1_000_000])
    if not words:  # a few accents among ASCII are too little for statistics
        return min(_LATIN_PAGES, key=lambda page: _oddities(content.decode(page, "replace")))
    if all(re.fullmatch(rb"[\xc0-\xff][\xe0-\xff\xb8_]+", word) for word in words):
        return "cp1251"
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=_LATIN_PAGES + _OTHER_PAGES).best()
    return best.encoding if best else "cp1252"


def _legacy(path: Path, content: bytes) -> str:
    """No file declares its code page, so any letter that depends on the guess is reported."""
    text = content.decode("utf-8", "surrogateescape")
    strays = re.findall("[\udc80-\udcff]", text)
    if len(strays) < len(re.findall("[\xa0-\xff]", text)):
        raise InputError(
            f"{path} mixes UTF-8 with another encoding in row "
            f"{len(text[: text.index(strays[0]) + 1].splitlines())}. Retype that row's accents."
        )
    encoding = _code_page(content)
    text = content.decode(encoding, "replace")
    if odd := re.search(r"\w{0,20}[^\x00-\x7f\xa0µ°]\w{0,20}", text):
        warn(
            f"{path} is not in UTF-8 and was read as {encoding}, which gives {odd[0]!r} in row "
            f"{len(text[: odd.end()].splitlines())}. If that is wrong, save it as CSV UTF-8."
        )
    return text


def _split(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield Row(line, stripped)
        line = reader.line_num + 1


def _separator(text: str) -> str:
    """The one that cuts most rows into the same number of cells, or "" for a single column."""
    lines = [line for line in text.splitlines()[:200] if line.strip()]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines if not re.match("#( |$)", line)]
    scores = {}
    for separator in "\t;,|":
        # A tab that only pads another separator, or a line's end, is a stray space.
        padding = r"\t+(?=[;,]|$)|(?<=[;,])\t+" if separator == "\t" else "$^"
        counts = Counter(line.count(separator) for line in lines)
        real = sum(separator in re.sub(padding, "", line) for line in lines)
        del counts[0]
        if real and counts.total() >= len(lines) / 2 - 2 and real >= counts.total() / 4:
            scores[separator] = counts.total() + max(counts.values())
    if "," in scores:
        body = [line for line in lines if "," in line]
        plain = [re.sub(r"^\s*\d\d?\.(?=\d{3},)", "", line) for line in body]  # less thousands
        if all(re.fullmatch(r"\s*-?\d+,\d+\s*", line) for line in plain):
            del scores[","]  # one column, with decimal commas
        elif len(scores) > 1 and not any(re.search(r"\D,|,\D", line) for line in body[1:]):
            del scores[","]
    if scores:
        return max(scores, key=lambda separator: scores[separator])
    return " " if _is_spaced([line.split() for line in lines], '" "' in text) else ""


def _is_spaced(rows: list[list[str]], is_quoted: bool) -> bool:
    """Whether spaces part columns, as R writes them, rather than the words of one column."""
    widths = {len(row) for row in rows[1:]}
    if len(widths) != 1 or len(rows[0]) < 2 or widths.pop() - len(rows[0]) not in (0, 1):
        return False
    return is_quoted or any(re.fullmatch(r"[-\d.,]+", word) for word in rows[-1])


def with_separator(text: str) -> tuple[str, str]:
    """The separator, and the text without any line that declares it."""
    if declared := re.match(r'\s*"?sep=([^\r\n])"?[;,\t ]*(?=[\r\n])', text, re.IGNORECASE):
        return declared[1], text[declared.end() :]
    return _separator(text), text


def _delimited(path: Path, text: str) -> Sheet:
    if "```" in text:  # pasted from a web page
        text = re.sub(r"(?m)^```\w*(?=\s*$)", "", text)
    separator, text = with_separator(text)
    try:
        rows = list(_split(text, separator or "\x1f"))
    except csv.Error as error:
        raise InputError(f"{path} is not a table, or leaves a quote open. {RESAVE}") from error
    for row in rows if '"' in text else []:
        for index, cell in enumerate(row.cells):
            holds_a_row = cell.count(separator or "\n") >= len(rows[-1].cells) > 1
            if "\n" in cell and (holds_a_row or (row is rows[-1] and text.count('"') % 2)):
                raise InputError(
                    f"{path}: a quote in row {row.line} is not closed, so it swallows the rows "
                    "below. Close or remove it."
                )
            row.cells[index] = unprotected(cell)
    return Sheet(str(path), rows, separator)


def _workbook(path: Path, content: bytes) -> Iterator[Sheet]:
    import openpyxl

    with workbook_faults(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        name = f"{path}, sheet {sheet.title!r}" if len(book.worksheets) > 1 else str(path)
        if sheet.max_row * sheet.max_column > _MOST_CELLS:
            raise InputError(
                f"{name} is too large: it reaches to cell {sheet.dimensions.partition(':')[2]}, "
                f"and the limit is {_MOST_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )
        grid = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()]
        for merged in sheet.merged_cells.ranges:
            for line in range(merged.min_row, merged.max_row):  # a label that spans its rows
                grid[line][merged.min_col - 1] = grid[merged.min_row - 1][merged.min_col - 1]
        for row in formulas[sheet.title].iter_rows():
            for cell in row:
                if cell.data_type != "f":
                    continue
                result = sheet[cell.coordinate]
                if result.value is None and result.data_type == "n":
                    warn(
                        f"{name}: the formula in {cell.coordinate} has no saved result and is read "
                        "as empty. Open the workbook in a spreadsheet program and save it."
                    )
        yield Sheet(name, [Row(line, cells) for line, cells in enumerate(grid, 1) if any(cells)])


def _cell_text(cell: Any) -> str:
    """A number keeps the zeros that its format shows, since 007 or 1.10 may be a name."""
    if type(cell.value) in (int, float) and re.fullmatch(r"0+(\.0+)?", cell.number_format):
        whole, _, decimals = cell.number_format.partition(".")
        shown = f"{cell.value:0{len(cell.number_format)}.{len(decimals)}f}"
        if float(shown) == cell.value and (decimals or len(whole) > 1):
            return Stored(shown)
    return value_text(cell.value)


def value_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return cleaned(str(value)).strip()


def folded(name: str) -> str:
    """A name without what people do not mean by it: letter case, and how accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
