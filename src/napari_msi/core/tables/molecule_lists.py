"""Users' lists of molecules: a column of formulas, and perhaps names, classes and charges."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.chemistry.formulas import NoFormula, hill, neutral_atoms, plain
from napari_msi.core.tables.files import Sheet, cleaned, folded, read_sheets, value_text
from napari_msi.core.tables.layout import MOST_TITLE_ROWS, lay_out

# Headings without their spaces and signs, the best first.
_FORMULA = ["(neutral|sum|molecular|chemical|mol|empirical)?formulas?", "formulaph73", "mf|sf"]
_FORMULA += ["summenformel|formel|formule(brute)?"]
_NAME = ["(common|molecule|compound|metabolite|lipid)?names?", "abbrev(iation)?"]
_NAME += ["molecules?|compounds?|metabolites?|lipids?", "(systematic|sys|iupac)name", r"\w*id"]
_CLASS = ["(lipid)?class", "mainclass", "category"]
_CHARGE = ["(formal)?charge(ph73)?"]
_SHORTHAND = re.compile(r"([A-Z][A-Za-z\d]{1,7})[ (]+([OP]-)?[dtm]?\d+:\d+")


def read_molecules(source: Path | pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Name, neutral formula and class of each row, and a reason for each row that has none."""
    if isinstance(source, pd.DataFrame):
        where, names, refused = "The list", list(map(str, source.columns)), dict[int, str]()
        cells = source.astype(object).where(source.notna(), None)
        columns = [list(map(value_text, cells.iloc[:, at])) for at in range(len(names))]
        lines = list(range(1, len(source) + 1))
    else:
        where, names, columns, lines, refused = _from_file(source)

    def best(headings: Sequence[str]) -> list[str]:
        """In each row, the first of these columns that is filled in."""
        chosen = [columns[at] for at in _places(names, headings)]
        return [next(filter(None, row), "") for row in zip(*chosen, [""] * len(lines), strict=True)]

    if not (places := _places(names, _FORMULA)):
        raise _no_column(where, names)
    is_charged = "ph7" in _key(names[places[0]])
    if is_charged and not _places(names, _CHARGE):
        raise InputError(
            f"{where}: the formulas in {names[places[0]]!r} are charged, and no column gives their "
            "charge. Keep the column Charge, or give neutral formulas."
        )
    # Beside adducts, a charge is that of the ion and not of the formula.
    is_of_ions = any("adduct" in _key(name) for name in names) or "neutral" in _key(
        names[places[0]]
    )
    charges, rows = best([] if is_of_ions else _CHARGE), []
    for line, text, name, kind, charge in zip(
        lines, columns[places[0]], best(_NAME), best(_CLASS), charges, strict=True
    ):
        try:
            formula = hill(neutral_atoms(text, _whole(charge, is_charged)))
        except NoFormula as fault:
            what = f"{text[:40]!r} {fault}" if text else "the formula is missing"
            refused[line] = f"row {line} ({name[:40]}): {what}" if name else f"row {line}: {what}"
            continue
        if short := _SHORTHAND.match(name):  # the same classes as in our own list
            kind = short[1] + (" O" if short[2] else "")
        rows.append((" ".join(cleaned(name).split()) or formula, formula, kind))
    reasons = [refused[line] for line in sorted(refused)]
    some = "; ".join(reasons[:5]) + (f"; and {len(reasons) - 5:,} more" if len(reasons) > 5 else "")
    if not rows:
        raise InputError(f"{where} has no usable formula. {some}. Write them as in C6H12O6.")
    if reasons:
        warn(
            f"{where}: {len(reasons):,} of {len(rows) + len(reasons):,} rows were left out: "
            f"{some}. Write their formulas as in C6H12O6, or remove them."
        )
    return pd.DataFrame(rows, columns=["name", "formula", "class"]), reasons


def _from_file(path: Path) -> tuple[str, list[str], list[list[str]], list[int], dict[int, str]]:
    sheets = read_sheets(path)
    for sheet in sheets:
        top = list(enumerate(sheet.rows[:MOST_TITLE_ROWS]))
        headed = [index for index, row in top if _places(row.cells, _FORMULA)]
        if not headed:
            continue
        # A title may be the word Formulas, too.
        at = max(headed, key=lambda index: sum(map(bool, sheet.rows[index].cells)))
        width, body = len(sheet.rows[at].cells), sheet.rows[at + 1 :]
        long = {row.line for row in body if any(row.cells[width:]) and sheet.separator is not None}
        long = long if len(long) < len(body) else set()  # R leaves a heading out
        rows = [row for row in sheet.rows if row.line not in long]
        layout = lay_out(Sheet(sheet.name, rows, sheet.separator), at)
        refused = {line: f"row {line}: it has more cells than the header" for line in long}
        return sheet.name, layout.names, layout.columns, layout.lines, refused
    raise _no_column(sheets[0].name, sheets[0].rows[0].cells)


def _no_column(where: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{where} has no column of formulas among {listed(names)}. Give one the heading formula."
    )


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", folded(heading))


def _places(names: Sequence[str], headings: Sequence[str]) -> list[int]:
    keys = list(map(_key, names))
    return [at for one in headings for at, key in enumerate(keys) if re.fullmatch(one, key)]


def _whole(charge: str, is_needed: bool) -> int | None:
    """Also as chemists write it, 3-, and as spreadsheets do."""
    if not charge and not is_needed:
        return None
    text = re.sub(r"^(\d+)([+-])$", r"\2\1", plain(charge).lstrip("'")).replace(",", ".")
    with contextlib.suppress(ValueError):
        if (number := float(text)).is_integer():
            return int(number)
    raise NoFormula(f"has a charge of {charge[:20]!r}, which is no whole number")
