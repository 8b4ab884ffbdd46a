"""Designs and tables of samples, as data frames."""

import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.wording import tidy
from napari_msi.core.tables.files import Sheet, folded, read_sheets
from napari_msi.core.tables.layout import Layout, header_row, lay_out, row_with
from napari_msi.core.tables.numbers import NumberReader, is_gap, is_missing, marks

_IDENTITY = re.compile(r"subject|animal|mouse|patient|donor|sample|slide|batch|\b(rat|id)\b")
_QUANTITY = re.compile(r"\b(dose|time|age|weight|conc\w*|ph)\b")


def read_table(
    path: str | os.PathLike[str],
    *,
    required: Collection[str] = (),
    text_columns: Collection[str | int] = (),
) -> pd.DataFrame:
    """A CSV, TSV, text or xlsx table as people save it, with a default index.

    Parameters
    ----------
    path
        The file.
    required
        Columns that must be there. They are found in any letter case, and get this spelling.
    text_columns
        Names, in any letter case, or positions of columns that stay strings: an empty cell is "".
        Other columns become numbers if every cell is one, and have NaN for empty and NA cells.

    Returns
    -------
    pandas.DataFrame
        A row for each item.

    Examples
    --------
    >>> from pathlib import Path
    >>> from napari_msi.core.data.tables import read_table
    >>> _ = Path("a.csv").write_text("file;dose\\na.imzML;0,5\\n")
    >>> read_table("a.csv")["dose"].tolist()
    [0.5]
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
    """A table whose first column names the samples, which become an index of strings.

    Parameters
    ----------
    path
        A CSV, TSV, text or xlsx file.

    Returns
    -------
    pandas.DataFrame
        A row for each sample.

    Examples
    --------
    >>> from pathlib import Path
    >>> from napari_msi.core.data.tables import read_samples
    >>> _ = Path("a.csv").write_text("sample,dose\\n007,2\\n")
    >>> list(read_samples("a.csv").index)
    ['007']
    """
    sheet, layout = _locate(read_sheets(Path(path).expanduser()), ())
    if len(layout.names) < 2:
        raise InputError(
            f"{sheet.name} has only one column. Give the samples' names and then their values, "
            "parted by commas, semicolons or tabs."
        )
    first_seen: dict[str, int] = {}
    for sample, line in zip(_tidied(layout.columns[0]), layout.lines, strict=True):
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


def _tidied(cells: Sequence[str]) -> list[str]:
    return [tidy(str(cell)) for cell in cells]


def _text(sheet: Sheet, layout: Layout, position: int, *, exact: bool = False) -> np.ndarray:
    cells = layout.columns[position] if exact else _tidied(layout.columns[position])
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


def _spelled_twice(cells: Sequence[str], numbers: np.ndarray) -> tuple[str, str] | None:
    """Two cells that would merge as numbers, such as the subjects 1.1 and 1.10, or 01 and 1."""
    spellings: dict[float, str] = {}
    for cell, number in zip(cells, numbers.tolist(), strict=True):
        # Nobody numbers subjects 5 and 5.0, but doses are written both ways.
        typed = re.sub(r"\.0*$", "", cell.replace(",", "."))
        if number >= 1 and re.fullmatch(r"[\d.]+", typed):
            first = spellings.setdefault(number, cell)
            if re.sub(r"\.0*$", "", first.replace(",", ".")) != typed:
                return str(first), str(cell)
    return None


def _values(reader: NumberReader, layout: Layout, position: int) -> np.ndarray:
    cells, where = layout.columns[position], f"column {layout.names[position]!r}"
    numbers = reader.read(cells, layout.lines, where)
    # A column of "-" alone is a polarity, not a gap.
    if numbers is not None and (not np.isnan(numbers).all() or all(map(is_missing, cells))):
        heading = folded(layout.names[position]).replace("_", " ")
        # A column that is named by a number is a signal, whatever its cells look like.
        is_quantity = marks(heading) or _QUANTITY.search(heading)
        if is_quantity or not (twins := _spelled_twice(cells, numbers)):
            return numbers
        if not _IDENTITY.search(heading):
            warn(
                f"{reader.sheet.name}: {where} has {twins[0]!r} and {twins[1]!r}, so its values "
                "were read as names, and these stay apart. If it is a quantity, write them alike."
            )
        return np.array([np.nan if is_gap(cell) else str(cell) for cell in cells], object)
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
