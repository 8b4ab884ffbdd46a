"""What a column's name says: that it holds m/z values or positions, or that it is an m/z."""

import re
from collections.abc import Sequence

from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.tables.files import Stored, folded
from napari_msi.core.tables.numbers import marks

_MZ = r"m ?[/_.]? ?z"
_UNIT = rf"(?: ?[(\[](?:da|th|u|amu|{_MZ})[)\]])?"
_QUALIFIER = (
    r"(?:row|peak|feature|ion|precursor|target|adduct|base|centroid|apex|values?|exact|accurate|"
    r"monoiso\w*|mono|theo\w*|calc\w*|exp\w*|obs\w*|meas\w*|average|avg|mean|med\w*|ref\w*|input|"
    r"neutral|molecular)"
)
# In order of preference: beside an m/z or an adduct, a mass is that of the neutral molecule.
_MZ_COLUMNS = [
    re.compile(rf"{_MZ}s?{_UNIT}"),
    re.compile(
        rf"(?:{_QUALIFIER}[ _.-]*)*[(\[]?(?:{_MZ}|mass.to.charge)[)\]]?"
        rf"(?:[ _.-]*{_QUALIFIER}\.?)*{_UNIT}"
    ),
    re.compile(
        rf"(?:(?:{_QUALIFIER}|{_MZ}|mass)[ _.]*)*[(\[]*m ?[-+−–] ?\d?[a-z][a-z\d +−–-]*[)\]]?"
        rf" ?\d?[-+−–]?\)?(?: (?:{_MZ}|mass))?{_UNIT}"
    ),
    re.compile(rf"mass(?:e|es)?{_UNIT}"),
    re.compile(rf"(?:{_QUALIFIER}[ _.-]*)*mass(?:[ _.-]*{_QUALIFIER})*{_UNIT}"),
]
_NUMBER = r"\d{1,3}(?:\.\d{3},|,\d{3}\.)\d+"  # with its thousands marked
_ION = re.compile(
    rf"(?:(?:{_MZ}|mass)[ _.=:-]*|x(?:[ _.-](?=\d+\.\d))?)?({_NUMBER}|\d+(?:[.,_]\d+)?)"
    rf" ?(?:{_MZ}|da|th|u)?(?: ?(?:±|\+/?-).*)?"
)
# As in "PI 38:4 (885.55)", or in "PI.38.4..885.55.", which R makes of that.
_NAMED_ION = re.compile(rf"(?<!\d)(?<!\d[.,])(?:{_NUMBER}|\d{{2,}}[.,]\d{{2,}})(?![.,]?\d)")
_POSITION_WORD = r"(?:pos(?:ition)?|coord(?:inate)?s?|index|idx|pixel|px|stage|spot|raster|spatial)"
_POSITION = re.compile(
    rf"(?:{_POSITION_WORD}[ _.-]*)?([xyz])(?:[ _.-]*{_POSITION_WORD})?"
    r"(?:[ _./(\[]+(?:in )?(.{0,2}m|microns?|microm\w+|px|pixels?)[.)\]]*)?"
)
_GRID_WORDS = {"col": "x", "column": "x", "row": "y", "array_col": "x", "array_row": "y"}
_MICROMETRES = {"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
_PLACE = re.compile(r"x[ =_]*(\d+)[ ,;_]*y[ =_]*(\d+)")


def mz_column(names: Sequence[str], where: str) -> int | None:
    """Which of these columns holds m/z values."""
    plain = [folded(name).lstrip("# ") for name in names]
    for pattern in _MZ_COLUMNS:
        found = [position for position, name in enumerate(plain) if pattern.fullmatch(name)]
        if len(found) > 1:
            raise InputError(
                f"{where}: the columns {listed(names[i] for i in found)} could each be the m/z. "
                "Call the right one mz."
            )
        if found:
            return found[0]
    return None


def names_mz(name: str) -> bool:
    return any(pattern.fullmatch(folded(name).lstrip("# ")) for pattern in _MZ_COLUMNS)


def mz_in(name: str) -> str | None:
    """The number in a name such as 885.55, mz_885.55 or X885.55, as it was typed."""
    if isinstance(name, Stored) or (name[:1].isdigit() and marks(name)):
        return name
    if match := _ION.fullmatch(folded(name)):
        return match[1].replace("_", ".")
    found = _NAMED_ION.findall(name)
    return found[0] if len(found) == 1 else None


def position_columns(names: Sequence[str], where: str) -> dict[str, int]:
    """The columns of x, y and perhaps z; empty unless both x and y are there."""
    plain = [folded(name).lstrip("# ") for name in names]
    axes = [match[1] if (match := _POSITION.fullmatch(name)) else None for name in plain]
    if "x" not in axes or "y" not in axes:
        axes = [_GRID_WORDS.get(name) for name in plain]
    if "x" not in axes or "y" not in axes:
        return {}
    columns = {}
    for axis in "xyz":
        found = [position for position, own in enumerate(axes) if own == axis]
        # Where a table has both, lengths say more than indices do.
        found = [at for at in found if micrometres(names[at])] or found
        found = [at for at in found if plain[at] == axis] or found
        if len(found) > 1:
            raise InputError(
                f"{where}: the columns {listed(names[i] for i in found)} could each be {axis}. "
                "Rename all but one."
            )
        if found:
            columns[axis] = found[0]
    return columns


def micrometres(name: str) -> float | None:
    """How many µm one unit of a position column is: 0 for pixels, None if its name is silent."""
    match = _POSITION.fullmatch(plain := folded(name).lstrip("# "))
    if match is None or match[2] is None:
        return 0.0 if plain in _GRID_WORDS or re.search("index|idx|pixel|px", plain) else None
    return 0.0 if match[2].startswith("p") else _MICROMETRES.get(match[2], 1.0)


def place_in(name: str) -> tuple[int, int] | None:
    """The x and y in a pixel's name, such as R00X012Y034 or x12_y34."""
    match = _PLACE.search(name.lower())
    return (int(match[1]), int(match[2])) if match else None
