"""Where a sheet's header is, and which cells belong under it."""

import re
import statistics
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.tables.files import Row, Sheet, folded
from napari_msi.core.tables.numbers import marks

MOST_TITLE_ROWS = 50
TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)


@dataclass
class Layout:
    names: list[str]
    columns: list[list[str]]
    lines: list[int]  # of each row in the file
    header_line: int


def _extent(row: Row) -> int:
    return next(i for i in range(len(row.cells), 0, -1) if row.cells[i - 1])


def _n_filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _n_numbers(row: Row) -> int:
    return sum(bool(marks(cell)) for cell in row.cells[:200])


def row_with(sheet: Sheet, names: Collection[str]) -> int | None:
    """The first row that has all these names."""
    wanted = set(map(folded, names))
    for index, row in enumerate(sheet.rows[:MOST_TITLE_ROWS]):
        if wanted <= set(map(folded, row.cells)):
            # A title may be one of the names, as "Samples" or "Mass" is.
            below = sheet.rows[index + 1 : index + 2]
            if not (below and _n_filled(row) == 1 and wanted <= set(map(folded, below[0].cells))):
                return index
    return None


def header_row(sheet: Sheet) -> int:
    """The first row that is not a title or a note."""
    rows = sheet.rows[: 4 * MOST_TITLE_ROWS]
    body = rows[len(rows) // 2 :]
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    width = statistics.median_high(map(_extent, body)) - margin

    def is_title(row: Row, below: Row, further: Row) -> bool:
        extent, is_alone = _extent(row) - margin, _n_filled(row) == 1
        is_apart = below.line > row.line + 1 and further.line == below.line + 1
        if row.cells[0].startswith("# ") and (is_alone or extent != width):
            return True
        if width == 1:
            return is_apart and not _n_numbers(below)
        heads_numbers = _n_numbers(below) < _n_numbers(rows[-1]) or not any(
            below.cells[: margin + 1]
        )
        if extent >= width:
            # Notes such as "Operator, Kim" can be as wide as a narrow table.
            is_sparse = bool(row.cells[0]) and 2 * _n_filled(row) < _n_filled(below)
            return is_sparse or (is_apart and _n_numbers(below) == 0 < _n_numbers(further))
        if is_alone:  # but R's header for a single column is one cell too
            return width > 2 or len(row.cells) > 1 or is_apart or not _n_numbers(below)
        # Too short for the rows below: a note, or else a header that lacks names.
        return (
            is_apart or heads_numbers or _extent(below) - margin < width or 2 * extent < width > 8
        )

    index = 0
    while index < min(len(rows) - 2, MOST_TITLE_ROWS) and is_title(*rows[index : index + 3]):
        index += 1
    if index and _n_filled(above := rows[index - 1]) > 1:
        header = rows[index]
        if (
            header.cells[0]
            and _n_numbers(header) >= _n_numbers(rows[-1])
            and above.line + 1 == header.line
        ):
            warn(
                f"{sheet.name}: row {header.line} was read as the header, and row {above.line} as "
                "a note. If that is wrong, give every column a name; if not, remove the note."
            )
    return index


def _is_units(row: Row) -> bool:
    return all(re.fullmatch(r"[(\[][^\d].*[)\]]|-?", cell) for cell in row.cells)


def _body(sheet: Sheet, header: Row, rows: list[Row]) -> list[Row]:
    """Without repeated headers, and without notes under or among the rows."""
    kept: list[Row] = []
    is_wide = _n_filled(header) > 1
    last_full = max((row.line for row in rows if _n_filled(row) > 1), default=0)
    for row in rows:
        is_apart = bool(kept) and row.line > last_full > 0 and row.line > kept[-1].line + 1
        is_apart = is_apart and kept[-1].line - header.line < 2 * len(kept)  # not double-spaced
        if row.cells == header.cells:
            warn(f"{sheet.name}: row {row.line} repeats the header and was left out. Remove it.")
        elif row is rows[0] and len(rows) > 1 and _is_units(row):
            warn(f"{sheet.name}: row {row.line} holds only units and was left out. Remove it.")
        elif row is rows[-1] and kept and TOTAL.fullmatch(next(filter(None, row.cells))):
            warn(
                f"{sheet.name}: row {row.line} was left out as a row of totals. Remove it, or "
                "rename it if it is a sample."
            )
        elif _n_filled(row) == 1 and (row.cells[0].startswith("# ") or (is_wide and is_apart)):
            warn(
                f"{sheet.name}: row {row.line} holds only {''.join(row.cells)!r} and was left out "
                "as a note. Remove it, or fill in its other cells."
            )
        else:
            kept.append(row)
    if not kept:
        raise InputError(
            f"{sheet.name} has no rows under its header in row {header.line}. Add some."
        )
    return kept


def lay_out(sheet: Sheet, header_index: int) -> Layout:
    header = sheet.rows[header_index]
    rows, names = _body(sheet, header, sheet.rows[header_index + 1 :]), header.cells
    if sheet.separator is not None:
        names = _checked_widths(sheet, header, rows)
    width = max(len(names), *map(_extent, rows))
    padded = [cells + [""] * (width - len(cells)) for cells in (names, *(r.cells for r in rows))]
    used = [column for column in zip(*padded, strict=False) if any(column)]
    names = [column[0] for column in used]
    for position in range(1, len(names)):
        if not names[position]:
            names[position] = f"column {position + 1}"
            warn(
                f"{sheet.name}: column {position + 1} has values but no name in row {header.line}, "
                f"so it is called {names[position]!r}. Name it, or remove it."
            )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{sheet.name}: the header in row {header.line} has {listed(repeated)} more than once. "
            "Give every column a name of its own."
        )
    return Layout(names, [list(c[1:]) for c in used], [row.line for row in rows], header.line)


def _checked_widths(sheet: Sheet, header: Row, rows: list[Row]) -> list[str]:
    """The header's cells, with an empty first one where R left it out."""
    names = header.cells
    long = [row for row in rows if _extent(row) > len(names)]
    if long and names[0] and all(len(row.cells) == len(names) + 1 for row in rows):
        labels = {row.cells[0] for row in rows}
        if len(labels) == len(rows) and "" not in labels:
            if sheet.separator == ",":  # R's own CSV files have the empty cell
                warn(
                    f"{sheet.name}: the header in row {header.line} is one cell short, so the "
                    "first column was taken for row names. If not, name every column and put "
                    "quotes round values that contain commas."
                )
            return ["", *names]
    if long:
        raise InputError(
            f"{sheet.name}: row {long[0].line} has {_extent(long[0])} cells, but the header in row "
            f"{header.line} has {len(names)}. Name every column, and put quotes round values that "
            f"contain {sheet.separator!r}."
        )
    if short := [row for row in rows if len(row.cells) < _extent(header)]:
        warn(
            f"{sheet.name}: {len(short)} row(s), first row {short[0].line}, have fewer cells than "
            f"the header's {_extent(header)}. The last columns were read as empty. Check that no "
            "value has slipped, and add the missing separators."
        )
    return names
