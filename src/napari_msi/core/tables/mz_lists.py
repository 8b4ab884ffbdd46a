"""Lists of m/z values, with their names."""

import contextlib
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.tables.files import Row, Sheet, folded, read_sheets
from napari_msi.core.tables.headings import mz_column, names_mz
from napari_msi.core.tables.layout import Layout, header_row, lay_out, row_with
from napari_msi.core.tables.numbers import NumberReader, is_gap, marks

_MOLECULE = r"compound|molecule|metabolite|lipid|peptide|analyte|annotation|species|\bion\b"
# Headings of the ions' names, best first.
_NAME_HEADINGS = [f"({_MOLECULE}).*name|^names?$", f"name|label|{_MOLECULE}", "formula", ""]
_NO_NAME = re.compile(r"data ?set|file|sample|project|group|colou?r|adduct|polarity|\bunit")
_ADDUCTS = 0.9, 60  # Da, from a proton to acetate
_COLOUR = re.compile(r"#[0-9a-fA-F]{6}([0-9a-fA-F]{2})?")


def read_mz_list(path: str | os.PathLike[str]) -> np.ndarray:
    """The m/z column of a table, or a bare list of numbers, in the file's order.

    Parameters
    ----------
    path
        A CSV, TSV, text or xlsx file.

    Returns
    -------
    numpy.ndarray
        The m/z values.

    Examples
    --------
    >>> from pathlib import Path
    >>> from napari_msi.core.data.tables import read_mz_list
    >>> _ = Path("a.csv").write_text("name,m/z\\nPI,885.55\\n")
    >>> read_mz_list("a.csv").tolist()
    [885.55]
    """
    return read_named_mz(path)["mz"].to_numpy(copy=True)


def read_named_mz(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A list of m/z values, with their names.

    Parameters
    ----------
    path
        As for `read_mz_list`.

    Returns
    -------
    pandas.DataFrame
        The column mz, and name if the file has names.

    Examples
    --------
    >>> from pathlib import Path
    >>> from napari_msi.core.data.tables import read_named_mz
    >>> _ = Path("a.csv").write_text("name,m/z\\nPI,885.55\\n")
    >>> read_named_mz("a.csv")["name"].tolist()
    ['PI']
    """
    sheets, names = read_sheets(Path(path).expanduser()), None
    for sheet in sheets:
        if (layout := _headed(sheet)) is not None:
            position = mz_column(layout.names, sheet.name)
            assert position is not None
            cells, lines = layout.columns[position], layout.lines
            where, names = f"column {layout.names[position]!r}", _names(layout)
            _warn_of_neutral_masses(sheet, layout, position)
            break
    else:
        sheet, where = sheets[0], "the list"
        cells, lines = _bare_list(sheet)
        sheet = Sheet(sheet.name, [Row(0, cells)], sheet.separator)  # as they were parted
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
    ions = pd.DataFrame({"mz": numbers.astype(np.float64)} | ({"name": names} if names else {}))
    return ions[~gaps].reset_index(drop=True)


def _headed(sheet: Sheet) -> Layout | None:
    """The table under the header that names an m/z column, if there is one."""
    for index, row in enumerate(sheet.rows[:50]):
        if found := [cell for cell in row.cells if names_mz(cell)]:
            below = sheet.rows[index + 1 : index + 2]
            is_title = sum(map(bool, row.cells)) == 1 and any(
                names_mz(cell) for other in below for cell in other.cells
            )
            if not is_title:
                return lay_out(sheet, row_with(sheet, found) or 0)
    return None


def _warn_of_neutral_masses(sheet: Sheet, layout: Layout, position: int) -> None:
    """A column of masses may be neutral, with the ions beside it under a name we do not know."""
    if "mass" not in (heading := folded(layout.names[position])):
        return
    if "neutral" in heading or any("adduct" in folded(name) for name in layout.names):
        warn(
            f"{sheet.name}: column {layout.names[position]!r} was read as the ions' m/z, with no "
            "adduct added. If it holds neutral masses, add a column mz."
        )
    columns: list[np.ndarray | None] = [None] * len(layout.names)
    with warnings_sent_to(lambda _: None), contextlib.suppress(InputError):
        columns = [NumberReader(sheet).read(own, layout.lines, "") for own in layout.columns]
    if (masses := columns[position]) is None:
        return
    for name, other in zip(layout.names, columns, strict=True):
        gaps = np.abs((masses if other is None else other) - masses)
        if _ADDUCTS[0] < gaps.min() and gaps.max() < _ADDUCTS[1]:
            warn(
                f"{sheet.name}: column {layout.names[position]!r} was read, but {name!r} lies an "
                "adduct away from it. If that one holds the ions, call it mz."
            )


def _names(layout: Layout) -> list[str] | None:
    """A column of text that tells the ions apart, not their data set, colour or adduct."""
    columns = {
        folded(name): cells
        for name, cells in zip(layout.names, layout.columns, strict=True)
        if not _NO_NAME.search(folded(name))
        and any(not (marks(cell) or is_gap(cell) or _COLOUR.fullmatch(cell)) for cell in cells)
    }
    for pattern in _NAME_HEADINGS:
        for name, cells in columns.items():
            if re.search(pattern, name) and (pattern or len(set(cells)) > len(cells) / 2):
                return list(map(str, cells))
    return None


def _bare_list(sheet: Sheet) -> tuple[list[str], list[int]]:
    rows = [Row(line, [cell for cell in cells if cell]) for line, cells in sheet.rows]
    rows = [row for row in rows if not re.match(r"#( |$)", row.cells[0])] or rows
    if len(rows) > 1 and rows[1].line > rows[0].line + 1 and not marks(rows[0].cells[0]):
        rows = rows[1:]  # a title, since a header would have no empty row under it
    if len(rows) == 1 and " " in rows[0].cells[0]:
        rows = [Row(rows[0].line, " ".join(rows[0].cells).split())]
    numbers = [row.cells[0] for row in rows[1:]]
    if not sheet.rows[0].cells[0] and numbers in (
        [str(n + first) for n in range(len(numbers))] for first in (0, 1) if numbers
    ):  # R and pandas number the rows, under an empty heading
        rows = [Row(line, cells[1:]) for line, cells in rows[1:] if cells[1:]] or rows
    widths = {len(row.cells) for row in rows}
    if marks(rows[0].cells[0]) and (len(rows) == 1 or widths == {1}):
        return [c for r in rows for c in r.cells], [r.line for r in rows for _ in r.cells]
    if widths == {2} and _are_peaks(rows):
        return [row.cells[0] for row in rows], [row.line for row in rows]
    top = sheet.rows[header_row(sheet)]
    raise InputError(
        f"{sheet.name} has no column called mz, m/z or mass: row {top.line} has "
        f"{listed(filter(None, top.cells))}. Name the column so, or give only the m/z values, "
        "one to a row."
    )


def _are_peaks(rows: list[Row]) -> bool:
    """Whether pairs are an m/z and its intensity or name, not a row's number and something."""
    first = [row.cells[0] for row in rows]
    if not all(map(marks, first)):
        return False
    if not all(cell.isdecimal() for cell in first):
        return True
    whole = np.array(first, float)
    is_count = whole[0] <= 1 and (np.diff(whole) == 1).all()
    has_decimals = not all(row.cells[1].isdecimal() or not marks(row.cells[1]) for row in rows)
    return not (is_count or has_decimals)
