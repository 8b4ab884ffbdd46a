"""The reader of imzML pairs. The format itself is in `core/imzml`."""

from pathlib import Path

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.readers.protocol import ReadOptions
from napari_msi.core.imzml import files
from napari_msi.core.imzml.reader import ImzmlReader

SUFFIXES = files.SUFFIXES


def content(path: Path) -> str:
    return "section"


def open(path: Path, options: ReadOptions, progress: Progress) -> ImzmlReader:
    if options.positions is not None:
        raise InputError(f"{path} has its own positions. Leave out {options.positions}.")
    return ImzmlReader(path, partial=options.partial, ms_level=options.ms_level, progress=progress)
