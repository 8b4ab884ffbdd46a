"""`open_section`, and the list of the formats that it reads."""

import os
from pathlib import Path

from napari_msi.core.base.errors import require_count
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.readers import analyze, bruker, hdi, imzml, table_file, unsupported
from napari_msi.core.data.readers.positions import as_pixel_size
from napari_msi.core.data.readers.protocol import Format, ReadOptions
from napari_msi.core.data.sections.section import Section, opened

READERS: dict[str, Format] = {
    "imzml": imzml,
    "analyze": analyze,
    "hdi": hdi,
    "table": table_file,
    "unsupported": unsupported,
    "bruker": bruker,
}
_FOLDERS = ("unsupported", "bruker")  # any file in one stands for it, unless it is data itself


def open_section(
    path: str | os.PathLike[str],
    *,
    positions: str | os.PathLike[str] | None = None,
    partial: bool = False,
    ms_level: int | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    profile: bool = False,
    progress: ProgressCallback | None = None,
) -> Section:
    """Open a run in any format that we read: imzML, an instrument's own files, or a peak table.

    The instruments' formats are Bruker's timsTOF (TSF and TDF), Analyze 7.5 and Waters HDI text.

    Parameters
    ----------
    path
        The file, or the .d folder. Of a format with several files, any one will do.
    positions
        For a peak table that has none, a table of its spots' x and y. By default, such a table
        is looked for beside it.
    partial, ms_level
        As for `open_imzml`.
    pixel_size
        In µm, in place of the file's: one side, or the height and the width.
    profile
        For a Bruker TSF run, read its profiles in place of its centroids.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Section
        A spectrum at each measured pixel.

    See Also
    --------
    prepare, open_imzml, open_table, open_study

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> msi.open_section("tissue.imzML").shape
    (12, 16)
    """
    if ms_level is not None:
        require_count("ms_level", ms_level)
    path = Path(path).expanduser().absolute()
    beside = None if positions is None else Path(positions).expanduser().absolute()
    options = ReadOptions(beside, partial, ms_level, as_pixel_size(pixel_size, str(path)))
    reader = READERS[reader_for(path)].open(path, options, Progress(progress))
    if profile and isinstance(reader, bruker.TimstofReader):
        reader = reader.profiles()
    if options.pixel_size not in (None, reader.pixel_size):
        reader.pixel_size = options.pixel_size
        reader.opened_by = "open_section", reader.opened_by[1] | {"pixel_size": pixel_size}
    return opened(reader)


def content_of(path: Path) -> str | None:
    """At a glance: the name of its reader, "positions", "design", "results", "faulty" or None."""
    for name in (*_by_suffix(path), *_FOLDERS):
        if (content := READERS[name].content(path)) is not None:
            return name if content == "section" else content
    return None


def reader_for(path: Path) -> str:
    """The name of the reader to try. If none knows the file, the likeliest says why."""
    if (content := content_of(path)) in READERS:
        return content
    return ["imzml", *_by_suffix(path)][-1]


def main_path(path: Path) -> Path:
    """The one path that stands for all files of a Bruker run, or of an Analyze image."""
    if (content := content_of(path)) == "bruker":
        return bruker.run_of(path) or path
    return analyze.header_of(path) if content == "analyze" else path


def _by_suffix(path: Path) -> list[str]:
    suffix = path.suffix.lower()
    return [name for name in READERS if name not in _FOLDERS and suffix in READERS[name].SUFFIXES]
