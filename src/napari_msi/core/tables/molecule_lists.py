"""Users' lists of molecules: formulas, and perhaps names, classes, charges and cross sections."""

import contextlib
import functools
import json
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.base import cache, scratch
from napari_msi.core.base.errors import InputError, listed, warn, warnings_kept
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.wording import tidy
from napari_msi.core.chemistry import formulas
from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.chemistry.formulas import NoFormula
from napari_msi.core.tables.files import Row, folded, value_text
from napari_msi.core.tables.molecule_files import Records, records_of

# Headings without their spaces and signs, the best first.
_FORMULA = ["(neutral|sum|molecular|chemical|mol|empirical)?formulas?", "formulaph73", "mf|sf"]
_FORMULA += ["summenformel|formel|formule(brute)?", "(pubchem|chebi|jchem)(molecular)?formulae?"]
_NAME = ["(common|generic|molecule|mol|compound|metabolite|lipid|chebi)?names?", "abbrev(iation)?"]
_NAME += ["molecules?|compounds?|metabolites?|lipids?", r"(systematic|sys|\w*iupac)name", "title"]
_ID = ["(hmdb|lm|lipid|database|chebi|kegg|compound|mol)?id|accession", r"\w*id"]
_CLASS = ["(lipid)?class", "mainclass", "category"]
_CHARGE = ["(formal|pubchemtotal)?charge(ph73)?"]
_INCHI = ["(standard|pubchemiupac)?inchi(ph73)?"]
_CCS = re.compile(
    r"(?i)(?:\w*[ _-])?(?:[dt]\w*)?ccs(?:[ _-]?\(?(?:n2|[aå]\^?[2²]|exp\w*)\)?)*[ _:]*(.*)"
)
_SHORTHAND = re.compile(r"([A-Z][A-Za-z\d]{1,7})[ (]+([OP]-)?[dtm]?\d+:\d+")
_IDENTIFIER = re.compile(r"[A-Z]+:\d+")

# `charge` is the molecule's own, which `formula` is without. An `is_ion` has its formula as given.
_TEXTS, _NUMBERS = (
    ["name", "formula", "class", "id", "ccs_adduct"],
    ["mass", "charge", "is_ion", "ccs"],
)
_CACHED_BYTES = 10**5  # a smaller list is read as quickly as it is recalled


def read_molecules(
    source: Path | pd.DataFrame, progress: Progress = SILENT
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each molecule and cross section, and a reason for each row that gave none."""
    if isinstance(source, pd.DataFrame):
        cells = source.astype(object).where(source.notna(), None).itertuples(index=False)
        rows = (Row(line, list(map(value_text, one))) for line, one in enumerate(cells, 1))
        return _molecules(Records("The list", list(map(str, source.columns)), rows))
    key = None
    with contextlib.suppress(OSError):  # the reader says what is wrong with it
        if source.stat().st_size > _CACHED_BYTES:
            key = cache.digest(str(source), cache.content_digest(scratch.map_file(source)))
    if key is not None and (arrays := cache.recall(key)) is not None:
        numbers, notes, *texts = arrays
        reasons, warnings = json.loads(notes.tobytes())
        for warning in warnings:
            warn(warning)
        columns = (one.tobytes().decode().split("\n") for one in texts)
        table = pd.DataFrame(dict(zip(_TEXTS, columns, strict=True)))
        return table.join(pd.DataFrame(numbers, columns=_NUMBERS)), reasons
    is_header = functools.partial(_places, headings=[*_FORMULA, *_INCHI])
    with (
        warnings_kept() as warnings,
        records_of(source, lambda row: bool(is_header(row)), progress) as records,
    ):
        table, reasons = _molecules(records)
    if key is not None:
        parts = json.dumps([reasons, warnings]), *("\n".join(table[name]) for name in _TEXTS)
        encoded = (np.frombuffer(one.encode(errors="replace"), np.uint8) for one in parts)
        cache.keep(key, [table[_NUMBERS].to_numpy(float), *encoded])
    return table, reasons


def _molecules(records: Records) -> tuple[pd.DataFrame, list[str]]:
    names, where, unit = records.headings, records.where, records.unit
    places = _places(names, _FORMULA)[:1]
    if not places and not _places(names, _INCHI):
        raise InputError(
            f"{where} has no column of formulas among {listed(names)}. Give one the heading "
            "formula."
        )
    heading = _key(names[places[0]]) if places else ""
    is_charged = "ph7" in heading
    if is_charged and not _places(names, [*_CHARGE, *_INCHI]):
        raise InputError(
            f"{where}: the formulas in {names[places[0]]!r} are charged, and no column gives their "
            "charge. Keep the column Charge, or give neutral formulas."
        )
    # Beside adducts, a charge is that of the ion and not of the formula.
    is_of_ions = bool(_places(names, [r"\w*adduct\w*"])) or "neutral" in heading
    text_of, charge_of = _first(places), _first([] if is_of_ions else _places(names, _CHARGE))
    name_of, id_of, class_of, inchi_of, short_of = (
        _first(_places(names, one)) for one in (_NAME, _ID, _CLASS, _INCHI, _NAME[1:2])
    )
    sections_of, rows, refused, named = _cross_sections(names), [], {}, {}
    for line, cells in records.rows:
        text, identifier = text_of(cells), id_of(cells)
        name = name_of(cells) or identifier
        if ":" in identifier:
            named[identifier] = name
        try:
            text, charge = _with_charge(text, charge_of(cells), inchi_of(cells), is_charged)
            formula, *facts = _weighed(text, 0 if charge is None and is_of_ions else charge)
        except NoFormula as fault:
            what = f"{text[:40]!r} {fault}" if text else "the formula is missing"
            refused[line] = (
                f"{unit} {line} ({name[:40]}): {what}" if name else f"{unit} {line}: {what}"
            )
            continue
        short = _SHORTHAND.match(name) or _SHORTHAND.match(short_of(cells))
        # The same classes as in our own list.
        kind = short[1] + (" O" if short[2] else "") if short else class_of(cells)
        for adduct, ccs in sections_of(cells) or [("", np.nan)]:
            rows.append(
                (name or formula, formula, sys.intern(kind), identifier, adduct, *facts, ccs)
            )
    refused |= {line: f"row {line}: it has more cells than the header" for line in records.too_wide}
    table = pd.DataFrame(rows, columns=[*_TEXTS, *_NUMBERS]).astype(dict.fromkeys(_NUMBERS, float))
    # SwissLipids gives a class as the identifier of its own row.
    kinds = {k: named.get(k, "") for k in table["class"].unique() if _IDENTIFIER.match(k)}
    table["class"] = table["class"].map(lambda kind: kinds.get(kind, kind))
    reasons = [refused[line] for line in sorted(refused)]
    some = "; ".join(reasons[:5]) + (f"; and {len(reasons) - 5:,} more" if len(reasons) > 5 else "")
    if not rows:
        raise InputError(f"{where} has no usable formula. {some}. Write them as in C6H12O6.")
    if reasons:
        warn(
            f"{where}: {len(reasons):,} of {len(rows) + len(reasons):,} rows were left out: "
            f"{some}. Write their formulas as in C6H12O6, or remove them."
        )
    if len(ions := table[table["is_ion"] > 0]):
        shown = listed((f"{name} ({formula})" for name, formula in ions[_TEXTS[:2]].to_numpy()), 5)
        warn(
            f"{where}: {len(ions):,} formula(s) have an odd number of electrons, so can be no "
            f"neutral molecule: {shown}. They were taken for ions, and matched only as [M]+ or "
            "[M]-. Add a column charge or inchi, in which a true radical has the charge 0."
        )
    return table, reasons


def _first(places: list[int]) -> Callable[[list[str]], str]:
    """In a row, the first of these cells that is filled in."""

    def read(cells: list[str]) -> str:
        for at in places:
            if (text := cells[at]) and not text.isspace():
                is_quoted = text[0] == text[-1] == '"'
                text = text[1:-1] if is_quoted else text
                return " ".join(text.split()) if text.isascii() else tidy(text)
        return ""

    return read


def _with_charge(text: str, charge: str, inchi: str, is_needed: bool) -> tuple[str, int | None]:
    """A row's formula, and its charge if anything states it."""
    if charge or not inchi.startswith("InChI="):
        return text, _whole(charge, is_needed)
    core, own, protons = formulas.of_inchi(inchi)
    # A list may have the InChI's own formula, which is without the protons of its layer p.
    is_core = not text or (protons and formulas.typed(text) == core)
    return text or core, own if is_core else own + protons


@functools.lru_cache(50_000)
def _weighed(text: str, charge: int | None) -> tuple[str, float, int, bool]:
    atoms, own = formulas.read_formula(text, charge)
    is_ion = own is None and formulas.is_radical(atoms)
    return formulas.hill(atoms), formulas.mass_of(atoms), own or 0, is_ion


def _cross_sections(names: Sequence[str]) -> Callable[[list[str]], list[tuple[str, float]]]:
    """A row's cross sections with their adducts, which a heading or a column adduct names."""
    adduct_of, columns = _first(_places(names, [r"\w*adduct\w*"])), []
    for at, name in enumerate(names):
        if found := _CCS.fullmatch(name.strip()):
            with contextlib.suppress(InputError):  # such as its error or its source
                columns.append((at, found[1] and Adduct.read(found[1]).name))

    def read(cells: list[str]) -> list[tuple[str, float]]:
        found = []
        for at, adduct in columns:
            with contextlib.suppress(
                ValueError
            ):  # an empty cell, or an adduct that nobody asks for
                own = adduct or (adduct_of(cells) and Adduct.read(adduct_of(cells)).name)
                if 0 < (ccs := float(cells[at].replace(",", "."))) < np.inf:
                    found.append((own, ccs))
        return found

    return read


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", folded(heading))


def _places(names: Sequence[str], headings: Sequence[str]) -> list[int]:
    keys = list(map(_key, names))
    return [at for one in headings for at, key in enumerate(keys) if re.fullmatch(one, key)]


def _whole(charge: str, is_needed: bool) -> int | None:
    """Also as chemists write it, 3-, and as spreadsheets do."""
    if not charge and not is_needed:
        return None
    if charge == "0":
        return 0
    text = re.sub(r"^(\d+)([+-])$", r"\2\1", formulas.plain(charge).lstrip("'")).replace(",", ".")
    with contextlib.suppress(ValueError):
        if (number := float(text)).is_integer():
            return int(number)
    raise NoFormula(f"has a charge of {charge[:20]!r}, which is no whole number")
