"""Users' sets of molecules, such as pathways: a GMT file, a table or a mapping."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.wording import tidy
from napari_msi.core.tables import files
from napari_msi.core.tables.frames import read_table

Sets: TypeAlias = Mapping[str, Iterable[str]] | pd.DataFrame | str | os.PathLike[str]

_SET = re.compile(r"(set|pathway|term|class|category|group)s?[ _]?(name)?")
_MEMBER = re.compile(
    r"\w*[ _]?(molecule|metabolite|compound|lipid|member|formula|name|id)s?[ _]?(name|id)?s?"
)
_MOST_BYTES = 200 * 10**6


def read_sets(given: Sets) -> dict[str, list[str]]:
    """Each set's members: their names, formulas or identifiers."""
    where = os.fspath(given) if isinstance(given, str | os.PathLike) else "The table of sets"
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        given = _gmt(path) if path.suffix.lower() == ".gmt" else read_table(path)
    if isinstance(given, pd.DataFrame):
        given = _of_table(given, where)
    if not isinstance(given, Mapping):
        raise InputError(
            f"sets is a {type(given).__name__}. Give a GMT file, a table or a mapping."
        )
    found: dict[str, list[str]] = {}
    for name, members in given.items():
        cells = [members] if isinstance(members, str) else members
        found.setdefault(tidy(str(name)), []).extend(
            filter(None, (tidy(str(one)) for one in cells))
        )
    if not any(found.values()):
        raise InputError(
            f"{where} holds no set. In a GMT file, give a line for each: its name, a description "
            "and its members, parted by tabs. In a table, give the columns set and molecule."
        )
    return found


def _gmt(path: Path) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for line in files.decoded(path, files.read_start(path, -1, _MOST_BYTES)).splitlines():
        name, *rest = (cell.strip().strip('"') for cell in line.split("\t"))
        if name and not name.startswith("#"):
            found.setdefault(name, []).extend(rest[1:])
    return found


def _of_table(table: pd.DataFrame, where: str) -> dict[str, list[str]]:
    """A row for each set and molecule, or for each set; without such headings, a column each."""
    sets = [name for name in table if _SET.fullmatch(files.folded(str(name)))]
    if not sets:
        return {str(name): table[name].dropna().astype(str).tolist() for name in table}
    members = [n for n in table if n != sets[0] and _MEMBER.fullmatch(files.folded(str(n)))]
    members = [n for n in members if not _SET.match(files.folded(str(n)))]
    if not members:
        raise InputError(
            f"{where} has no column molecule among {listed(table)}. Add or rename one."
        )
    found: dict[str, list[str]] = {}
    for name, cell in table.melt(sets[0], members, "_", "__").dropna()[[sets[0], "__"]].to_numpy():
        # A lipid's name may hold a semicolon, as SM 34:1;O2 does.
        found.setdefault(name, []).extend(re.split(r"\||;(?!O|\d?O)", str(cell)))
    return found
