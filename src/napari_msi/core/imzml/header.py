"""Reading a whole header, by the fast scan where it applies and by the parser elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.imzml.files import unreadable
from napari_msi.core.imzml.parser import HeaderParser, not_imzml
from napari_msi.core.imzml.scan import SPECTRUM_TAG, scan
from napari_msi.core.imzml.terms import Term
from napari_msi.core.imzml.text import utf8_blocks

MAX_SPECTRA = 50_000_000
_SECOND_DOCUMENT = expat.errors.codes[expat.errors.XML_ERROR_JUNK_AFTER_DOC_ELEMENT]
_SCANS_PER_BLOCK = 3  # a header that keeps changing its template is quicker to parse


@dataclass(frozen=True)
class Header:
    path: Path
    rows: np.ndarray  # one per spectrum, with the columns named in `terms`
    terms: dict[str, list[Term]]  # by the element that holds them; "spectrum" is the first's
    declared_count: float
    is_cut: bool


def read_header(
    path: Path, *, partial: bool = False, progress: Progress = SILENT, fast: bool = True
) -> Header:
    parser = HeaderParser(path)
    tables: list[np.ndarray] = []
    n_spectra, is_cut = 0, False
    try:
        with path.open("rb") as file:
            size = max(path.stat().st_size, 1)
            for block in utf8_blocks(file):
                progress(file.tell() / size, "Reading the header")
                for rows in _read_block(parser, block) if fast else [parser.feed(block)]:
                    tables.append(rows)
                    n_spectra += len(rows)
                if n_spectra > MAX_SPECTRA:
                    raise InputError(
                        f"{path} holds more spectra than the limit of {MAX_SPECTRA:,}. "
                        "Export its regions as separate files."
                    )
            tables.append(parser.feed(b"", final=True))
    except OSError as error:
        raise unreadable(path, error) from error
    except expat.ExpatError as error:
        if not parser.is_mzml:
            raise not_imzml(path) from None
        tables.append(parser.take_rows())
        n_spectra += len(tables[-1])
        fault = expat.ErrorString(error.code)
        # Padding after the last tag, as a copy or a preallocated file leaves, takes nothing away.
        is_cut = bool(parser.open_elements) or error.code == _SECOND_DOCUMENT
        if is_cut and not n_spectra:
            raise InputError(
                f"{path} is cut short or damaged before its first spectrum ({fault}, at line "
                f"{error.lineno}). Copy or export it again, or mend that line: a bare & or < in "
                "a name must be written &amp; or &lt;."
            ) from None
        if is_cut and not partial:
            raise InputError(
                f"{path} is cut short or damaged after {n_spectra:,} spectra ({fault}). Copy or "
                "export it again, or salvage those spectra with partial=True (--partial on the "
                "command line)."
            ) from None
    found = {**parser.terms, "spectrum": parser.first_spectrum}
    return Header(path, np.concatenate(tables), found, parser.declared_count, is_cut)


def _read_block(parser: HeaderParser, block: bytes) -> Iterator[np.ndarray]:
    for _ in range(_SCANS_PER_BLOCK):
        tag = SPECTRUM_TAG.search(block)
        if tag is None:
            break
        yield parser.feed(block[: tag.start()])
        block = block[tag.start() :]
        rows, used = scan(parser, block)
        yield rows
        block = block[used:]
    yield parser.feed(block)
