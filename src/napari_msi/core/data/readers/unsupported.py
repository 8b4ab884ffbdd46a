"""Formats that we recognise and cannot read, each with the way to convert it."""

from pathlib import Path
from typing import NoReturn

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.readers.protocol import ReadOptions
from napari_msi.core.imzml.files import as_on_disk

_CLOSED = "which only its maker's software reads."
_BY_CONVERTER = "convert it to mzML with ProteoWizard's msconvert, and that with imzMLConverter."
_NO_IMAGE = (
    "whose spectra have no pixel positions, so it is no image. If it comes from an imaging run, "
    "convert it to imzML first, with imzMLConverter. For an LC-MS run, use a tool such as MZmine."
)
_BRUKER = f"{_CLOSED} Export it as imzML from SCiLS Lab or flexImaging."
_BAF = f"a Bruker BAF run, {_BRUKER}"
_BY_SUFFIX = {
    ".raw": f"a Thermo raw file, {_CLOSED} Make imzML of it with a RAW to imzML converter, or "
    + _BY_CONVERTER,
    ".baf": _BAF,
    ".mzml": f"plain mzML, {_NO_IMAGE}",
    ".mzxml": f"mzXML, {_NO_IMAGE}",
    ".wiff": f"a SCIEX file, {_CLOSED} To get imzML, {_BY_CONVERTER}",
    **dict.fromkeys((".slx", ".sbd"), f"a SCiLS Lab file, {_CLOSED} Export it as imzML there."),
    **dict.fromkeys(
        (".imdx", ".kbd"), f"a Shimadzu file, {_CLOSED} Export it as imzML from IMAGEREVEAL."
    ),
}
_WATERS = f"a Waters raw folder, {_CLOSED} Process it in HDI, and export it as text or as imzML."
_BY_MEMBER = {  # of a .d folder
    "analysis.baf": _BAF,
    **dict.fromkeys(("ser", "fid", "peaks.sqlite"), f"a Bruker FT-ICR or flex run, {_BRUKER}"),
    "AcqData": f"an Agilent run, {_CLOSED} To get imzML, {_BY_CONVERTER}",
}
SUFFIXES = tuple(_BY_SUFFIX)


def content(path: Path) -> str | None:
    return "section" if _recognised(path) else None


def open(path: Path, options: ReadOptions, progress: Progress) -> NoReturn:
    if (found := _recognised(path)) is None:
        raise InputError(f"{path} does not exist. Check the path and its spelling.")
    raise InputError(f"{found[0]} is {found[1]}")


def _recognised(path: Path) -> tuple[Path, str] | None:
    """The file or the run's folder, and what it is."""
    for folder in (path, path.parent):
        if folder.suffix.lower() == ".raw" and folder.is_dir():
            return folder, _WATERS
        for member, what in _BY_MEMBER.items() if folder.suffix.lower() == ".d" else ():
            if (folder / member).exists() and not any(folder.glob("analysis.t[ds]f")):
                return folder, what
    if (suffix := path.suffix.lower()) not in _BY_SUFFIX or not path.is_file():
        return None
    is_misnamed = suffix == ".mzml" and as_on_disk(path.with_suffix(".ibd")).is_file()
    return None if is_misnamed else (path, _BY_SUFFIX[suffix])
