"""Finding the two files of an imzML pair, given either."""

import os
import unicodedata
from pathlib import Path

from napari_msi.core.base.errors import InputError

SUFFIXES = (".imzml", ".ibd")


def find_header(path: str | os.PathLike[str]) -> Path:
    given = Path(path).expanduser().absolute()
    if given.is_dir():
        raise InputError(f"{given} is a folder. Give the .imzML file inside it.")
    if not given.is_file():
        raise InputError(f"{given} does not exist. Check the path and its spelling.")
    return _partner(given, ".imzML") if given.suffix.lower() == ".ibd" else given


def find_binary(header: Path) -> Path:
    return _partner(header, ".ibd")


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path} cannot be read ({error.strerror}). Check its permissions and its drive."
    )


def fold_name(name: str) -> str:
    """A file name as compared by systems that ignore letter case and accent encoding."""
    return unicodedata.normalize("NFC", name).casefold()


def as_on_disk(path: Path) -> Path:
    """The file's name as its folder lists it, where Windows and macOS also accept it as typed."""
    alike = _alike(path)
    return path if not alike or path.name in [other.name for other in alike] else alike[0]


def _alike(path: Path) -> list[Path]:
    name = fold_name(path.name)
    return [other for other in path.parent.glob("*") if fold_name(other.name) == name]


def _partner(path: Path, suffix: str) -> Path:
    # A link to one file of the pair has its partner beside the link or beside the target.
    for known in (path, path.resolve()):
        wanted = known.with_suffix(suffix)
        if wanted.is_file():
            return wanted
        alike = _alike(wanted)
        alike = [other for other in alike if other.stem == known.stem] or alike
        if len(alike) == 1:
            return alike[0]
    raise InputError(
        f"{path} needs {path.with_suffix(suffix).name} beside it, and there is none. "
        "Copy both files of the pair into one folder, under the same name."
    )
