"""Numbers as they are written in tables, with a decimal point or a decimal comma."""

import contextlib
import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.tables.files import Sheet, Stored, unprotected

_MISSING = {"", "na", "n/a", "n.a.", "nan", "#n/a", "#nv", "<na>", "null"}
_DASHES = {"-", "–", "—", "."}  # missing among numbers, but a name among text
_GAP_SPELLINGS = dict.fromkeys(("", "NA", "N/A", "#N/A", "null", "NULL", "-"), "nan")
_GROUPING = {".": ", '\u2019", ",": ". '\u2019"}  # what may part thousands, by decimal mark
_FORMS = {
    mark: re.compile(
        rf"[-+−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+−]?\d+)?|[-+−]?[iI]nf"
    )
    for mark, group in _GROUPING.items()
}
_PLAIN = {
    mark: {ord(mark): ".", ord("−"): "-", **dict.fromkeys(map(ord, group))}
    for mark, group in _GROUPING.items()
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_gap(cell: str) -> bool:
    return cell in _DASHES or is_missing(cell)


def marks(cell: str) -> str:
    """The decimal marks with which the cell is a number."""
    if isinstance(cell, Stored):
        return "."
    return "".join(point for point, form in _FORMS.items() if form.fullmatch(cell))


def _evidence(cells: Iterable[str]) -> set[str]:
    return {marks(cell) for cell in cells if not isinstance(cell, Stored)} & {".", ","}


class NumberReader:
    """Reads a sheet's columns. Where 1.234 or 1,234 could mean two things, the rest decides."""

    def __init__(self, sheet: Sheet, *, whole: bool = False, hints: Sequence[str] = ()) -> None:
        """The sheet's corner shows its decimal mark, or all of it if `whole`, or else `hints`."""
        self.sheet, self._has_warned = sheet, False
        self._reach, self._hints = None if whole else 200, hints

    @functools.cached_property
    def _elsewhere(self) -> set[str]:
        cells = {cell for row in self.sheet.rows[:200] for cell in row.cells[: self._reach]}
        return _evidence(cells) or _evidence(self._hints)

    def read_row(self, cells: Sequence[str], line: int, names: Sequence[str]) -> np.ndarray:
        """The intensities in a long row, with NaN for gaps. Most need no look at each cell."""
        joined, evidence = "\n".join(cells), self._elsewhere
        plain: Sequence[str] | None = cells
        if "," in joined:
            is_plain = evidence == {","} and "." not in joined
            plain = joined.replace(",", ".").split("\n") if is_plain else None
        elif "." in joined and self.sheet.separator is not None:
            plain = cells if evidence == {"."} or self.sheet.separator == "," else None
        if plain is not None and len(plain) == len(cells) and "_" not in joined:
            for spelled in (plain, map(_GAP_SPELLINGS.get, plain, plain)):
                with contextlib.suppress(ValueError):
                    return np.fromiter(map(float, spelled), np.float64, len(cells))
        cells = [cell if isinstance(cell, Stored) else unprotected(cell) for cell in cells]
        numbers = self.read(cells, [line] * len(cells), "a row of intensities")
        if numbers is None:
            at = next(at for at, cell in enumerate(cells) if not (marks(cell) or is_gap(cell)))
            raise InputError(
                f"{self.sheet.name}: column {names[at]!r} has {cells[at][:40]!r} in row {line}. "
                "Put a number there, or leave the cell empty."
            )
        self._elsewhere = evidence or _evidence(cells)
        return numbers

    def read(self, cells: Sequence[str], lines: Sequence[int], where: str) -> np.ndarray | None:
        """The cells as numbers, or None if any is text."""
        joined = "".join(cells)
        # The usual large table needs no look at each cell.
        if "." in joined and not re.search(r"[^-\d.e]", joined) and self._elsewhere == {"."}:
            with contextlib.suppress(ValueError):
                return np.array(cells, np.float64)
        kinds = [marks(cell) for cell in cells]
        if not all(kind or is_gap(cell) for kind, cell in zip(kinds, cells, strict=True)):
            return None
        own = _evidence(cells)
        if len(own) == 2:
            at = kinds.index(min(own, key=kinds.count))
            self._warn_once(
                f"{where} mixes decimal points and commas, as {cells[at]!r} in row {lines[at]} "
                "shows. Both were read as decimal marks. Use one of them throughout."
            )
        plain = []
        for cell, kind, line in zip(cells, kinds, lines, strict=True):
            if len(kind) == 2 and ("." in cell or "," in cell):
                kind = self._settle(cell, own or self._elsewhere, f"{where}, row {line},")
            plain.append(cell.translate(_PLAIN[kind[0]]) if kind else "nan")
        if all(re.fullmatch(r"[-+]?\d{1,18}", text) for text in plain):
            return np.array([int(text) for text in plain], np.int64)
        return np.array([float(text) for text in plain])

    def _settle(self, cell: str, evidence: set[str], where: str) -> str:
        """The decimal mark for a cell such as 1.234 or 1,234."""
        mark, other = ".," if "." in cell else ",."
        whole, fraction = cell.replace(mark, ""), cell.replace(",", ".")
        remedy = "Write the numbers without thousands separators, or with a fourth decimal."
        if evidence == {mark}:
            return mark
        if evidence == {other}:
            self._warn_once(
                f"{where} has {cell!r}, which was read as {whole} and not as {fraction}, since "
                f"other numbers have {other!r} as their decimal mark. {remedy}"
            )
            return other
        if mark == "," and self.sheet.separator in (",", None):
            raise InputError(
                f"{self.sheet.name}: {where} has {cell!r}, which could be {whole} or {fraction}. "
                f"{remedy}"
            )
        if evidence or mark == "," or self.sheet.separator == ";":
            self._warn_once(
                f"{where} has {cell!r}, which was read as {fraction} but could be {whole}. {remedy}"
            )
        return mark

    def _warn_once(self, message: str) -> None:
        if not self._has_warned:  # a wide table would repeat it for every column
            warn(f"{self.sheet.name}: {message}")
        self._has_warned = True
