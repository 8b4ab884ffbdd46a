"""Tables as CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a named index as columns, and with no cell that would run."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    table = table.copy(deep=False)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            table.isetitem(place, table.iloc[:, place].map(as_text).to_numpy())
    return table.rename(columns=as_text)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    table = spreadsheet_safe(table)
    text = [table.iloc[:, i].unique() for i, t in enumerate(table.dtypes) if t.kind not in "biuf"]
    is_ascii = all(str(cell).isascii() for cells in (table.columns, *text) for cell in cells)
    # Excel needs the byte-order mark to read anything beyond ASCII.
    table.to_csv(path, index=False, encoding="utf-8" if is_ascii else "utf-8-sig")
