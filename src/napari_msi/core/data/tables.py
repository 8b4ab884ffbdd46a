"""The one reader of every table that users give us."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.data.table_files import Row, Sheet, folded, read_sheets
from napari_msi.core.data.table_layout import Layout, header_row, lay_out, row_with
from napari_msi.core.data.table_numbers import NumberReader, is_gap, is_missing, marks

_MZ_NAME = re.compile(r"(m ?[/_.]? ?z|mass)( ?[(\[](da|th|u|m/z)[)\]])?")
_ION_NAME = re.compile(r"name|compound|molecule|metabolite|lipid|peptide|annotation|label")


def read_table(
    path: str | os.PathLike[str],
    *,
    required: Collection[str] = (),
    text_columns: Collection[str | int] = (),
) -> pd.DataFrame:
    """A CSV, TSV, text or xlsx table as people save it, with a default index.

    Parameters
    ----------
    required
        Columns that must be there. They are found in any letter case, and get this spelling.
    text_columns
        Names, in any letter case, or positions of columns that stay strings: an empty cell is "".
        Other columns become numbers if every cell is one, and have NaN for empty and NA cells.
    """
    sheet, layout = _locate(read_sheets(Path(path).expanduser()), required)
    for name in required:
        layout.names[_position(sheet, layout, [name])] = name
    as_text = {folded(name) for name in text_columns if isinstance(name, str)}
    reader, columns = NumberReader(sheet), {}
    for position, name in enumerate(layout.names):
        if position in text_columns or folded(name) in as_text:
            columns[str(name)] = _text(sheet, layout, position, exact=True)
        else:
            columns[str(name)] = _values(reader, layout, position)
    return pd.DataFrame(columns)


def read_samples(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A table whose first column names the samples, which become an index of strings."""
    sheet, layout = _locate(read_sheets(Path(path).expanduser()), ())
    if len(layout.names) < 2:
        raise InputError(
            f"{sheet.name} has only one column. Give the samples' names and then their values, "
            "parted by commas, semicolons or tabs."
        )
    first_seen: dict[str, int] = {}
    for sample, line in zip(_composed(layout.columns[0]), layout.lines, strict=True):
        if not sample:
            raise InputError(f"{sheet.name}: row {line} has no name in its first column. Add one.")
        if first_seen.setdefault(sample, line) != line:
            raise InputError(
                f"{sheet.name}: rows {first_seen[sample]} and {line} are both called {sample!r}. "
                "Give every sample a name of its own, in the first column."
            )
    reader = NumberReader(sheet)
    index = pd.Index(_text(sheet, layout, 0), name=str(layout.names[0]) or None)
    names = _with_points(reader, layout)
    columns = {name: _values(reader, layout, position) for position, name in enumerate(names, 1)}
    return pd.DataFrame(columns, index)


def read_mz_list(path: str | os.PathLike[str]) -> np.ndarray:
    """The column called mz, m/z or mass, or a bare list of numbers, in the file's order."""
    return read_named_mz(path)["mz"].to_numpy(copy=True)


def read_named_mz(path: str | os.PathLike[str]) -> pd.DataFrame:
    """`read_mz_list` as the column mz, beside the ions' names, if the file has any, as name."""
    sheets, others = read_sheets(Path(path).expanduser()), []
    for sheet in sheets:
        cells = [cell for row in sheet.rows[:50] for cell in row.cells]
        if names := [cell for cell in cells if _MZ_NAME.fullmatch(folded(cell))]:
            # Beside an m/z, a mass is that of the neutral molecule.
            names = [name for name in names if "z" in name.lower()] or names
            layout = lay_out(sheet, row_with(sheet, names[:1]) or 0)
            position = _position(sheet, layout, names)
            cells, lines = layout.columns[position], layout.lines
            where = f"column {layout.names[position]!r}"
            headed = sorted(
                zip(layout.names, layout.columns, strict=True),
                key=lambda pair: not _ION_NAME.search(folded(pair[0])),  # names before adducts
            )
            others = [column for _, column in headed if column is not cells]
            break
    else:
        sheet, where = sheets[0], "the list"
        cells, lines = _bare_list(sheet)
    numbers = NumberReader(sheet).read(cells, lines, where)
    for position, (cell, line) in enumerate(zip(cells, lines, strict=True)):
        is_valid = marks(cell) if numbers is None else 0 < numbers[position] < np.inf
        if not is_valid and not is_gap(cell):
            raise InputError(
                f"{sheet.name}: {where} has {cell!r} in row {line}. Give an m/z above zero."
            )
    if numbers is None or np.isnan(numbers).all():
        raise InputError(f"{sheet.name}: {where} has no m/z values. Add some.")
    if (gaps := np.isnan(numbers)).any():
        warn(
            f"{sheet.name}: {where} has no value in {gaps.sum()} row(s), first row "
            f"{lines[gaps.argmax()]}, which were left out. Fill them in, or remove them."
        )
    ions = pd.DataFrame({"mz": numbers.astype(np.float64)})
    for column in others:
        if any(not marks(cell) and not is_gap(cell) for cell in column):
            ions["name"] = list(map(str, column))
            break
    return ions[~gaps].reset_index(drop=True)


def _bare_list(sheet: Sheet) -> tuple[list[str], list[int]]:
    rows = [Row(line, [cell for cell in cells if cell]) for line, cells in sheet.rows]
    rows = [row for row in rows if not row.cells[0].startswith("# ")] or rows
    if len(rows) > 1 and rows[1].line > rows[0].line + 1 and not marks(rows[0].cells[0]):
        rows = rows[1:]  # a title, since a header would have no empty row under it
    if len(rows) == 1 and " " in rows[0].cells[0]:
        rows = [Row(rows[0].line, " ".join(rows[0].cells).split())]
    if not marks(rows[0].cells[0]) or (len(rows) > 1 and any(len(row.cells) > 1 for row in rows)):
        top = sheet.rows[header_row(sheet)]
        raise InputError(
            f"{sheet.name} has no column called mz, m/z or mass: row {top.line} has "
            f"{listed(filter(None, top.cells))}. Name the column so, or give only the m/z values, "
            "one to a row."
        )
    return [c for row in rows for c in row.cells], [row.line for row in rows for _ in row.cells]


def _locate(sheets: list[Sheet], required: Collection[str]) -> tuple[Sheet, Layout]:
    if not required:
        # A cover sheet holds a title or a few notes, in one column.
        wide = (s for s in sheets if any(sum(map(bool, row.cells)) > 1 for row in s.rows[1:]))
        sheet = next(wide, sheets[0])
        _warn_of_others(sheet, list(wide))
        return sheet, lay_out(sheet, header_row(sheet))
    found = [(sheet, at) for sheet in sheets if (at := row_with(sheet, required)) is not None]
    if found:
        _warn_of_others(found[0][0], [sheet for sheet, _ in found[1:]])
        return found[0][0], lay_out(*found[0])
    header = sheets[0].rows[header_row(sheets[0])]
    absent = [name for name in required if folded(name) not in map(folded, header.cells)]
    raise InputError(
        f"{sheets[0].name} has no column {listed(absent)}: row {header.line} has "
        f"{listed(filter(None, header.cells))}. Add or rename the column."
    )


def _warn_of_others(sheet: Sheet, others: list[Sheet]) -> None:
    if others:
        warn(
            f"{sheet.name} was read, but {len(others)} later sheet(s) could be the table too. "
            "If you meant one of those, move it to the front."
        )


def _position(sheet: Sheet, layout: Layout, names: Sequence[str]) -> int:
    wanted = set(map(folded, names))
    found = [position for position, name in enumerate(layout.names) if folded(name) in wanted]
    if len(found) > 1:
        raise InputError(
            f"{sheet.name}: the columns {listed(layout.names[i] for i in found)} could each be "
            f"{names[0]!r}. Rename all but one."
        )
    return found[0]


def _with_points(reader: NumberReader, layout: Layout) -> list[str]:
    """The names after the first, with decimal points where they are numbers."""
    names = [str(name) for name in layout.names[1:]]
    numeric = [name for name in names if marks(name)]
    if not any("," in name for name in numeric):
        return names
    numbers = reader.read(numeric, [layout.header_line] * len(numeric), "the header")
    assert numbers is not None
    plain = {}
    for name, number in zip(numeric, numbers, strict=True):
        typed = name.replace(",", ".")  # keeps the digits as they were typed
        is_same = re.fullmatch(r"-?\d*\.?\d*", typed) and float(typed) == number
        plain[name] = typed if is_same else str(number)
    names = [plain.get(name, name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{reader.sheet.name}: the header has {listed(repeated)} with both a point and a "
            "comma. Give every column a name of its own."
        )
    return names


def _composed(cells: Sequence[str]) -> list[str]:
    """macOS stores an accent apart from its letter, which looks the same but compares unequal."""
    return [unicodedata.normalize("NFC", str(cell)) for cell in cells]


def _text(sheet: Sheet, layout: Layout, position: int, *, exact: bool = False) -> np.ndarray:
    cells = layout.columns[position] if exact else _composed(layout.columns[position])
    spellings: dict[str, str] = {}
    for cell, line in zip(cells, layout.lines, strict=True):
        first = spellings.setdefault(folded(cell).rstrip("."), cell)
        if first != cell and not is_gap(cell):
            warn(
                f"{sheet.name}: column {layout.names[position]!r} has {first!r} and, in row "
                f"{line}, {cell!r}. They differ only in letter case or spelling, but count as two "
                "values. If they are one, spell them alike."
            )
            break
    return np.array([str(cell) for cell in cells], object)


def _values(reader: NumberReader, layout: Layout, position: int) -> np.ndarray:
    cells, where = layout.columns[position], f"column {layout.names[position]!r}"
    numbers = reader.read(cells, layout.lines, where)
    # A column of "-" alone is a polarity, not a gap.
    if numbers is not None and (not np.isnan(numbers).all() or all(map(is_missing, cells))):
        padded = {cell for cell in cells if cell.startswith("0") and cell.isdecimal()}
        if merged := sorted(cell for cell in padded if cell.lstrip("0") in cells and int(cell)):
            warn(
                f"{reader.sheet.name}: {where} has {merged[0]!r} and '{int(merged[0])}', which "
                "were read as one number. If they are different names, start each with a letter."
            )
        return numbers
    strays = [at for at, cell in enumerate(cells) if not is_gap(cell) and not marks(cell)]
    if strays and sum(bool(marks(cell)) for cell in cells) >= len(strays):
        warn(
            f"{reader.sheet.name}: {where} holds numbers, but row {layout.lines[strays[0]]} has "
            f"{cells[strays[0]]!r}, so the whole column was read as text. If it is a quantity, "
            "put a number there or leave the cell empty."
        )
    text = _text(reader.sheet, layout, position)
    text[[is_missing(cell) for cell in cells]] = np.nan
    return text
