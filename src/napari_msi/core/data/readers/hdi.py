"""The reader of the text that Waters HDI exports: peaks in columns, and a line for each pixel."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.readers.protocol import ReadOptions
from napari_msi.core.data.readers.table import TableReader
from napari_msi.core.data.readers.table_file import reader_of
from napari_msi.core.tables import files
from napari_msi.core.tables.files import Row, Sheet
from napari_msi.core.tables.numbers import NumberReader, marks
from napari_msi.core.tables.peak_table import PeakTable, Positions, new_matrix
from napari_msi.core.tables.stream import Stream, streamed

SUFFIXES = files.SUFFIXES
_LEADING, _TRAILING = 3, 2  # a counter, x and y; and two fields that say nothing of the tissue
_HEAD_ROWS = 20
_EXPORT_AGAIN = "Export it from HDI again."


def content(path: Path) -> str | None:
    with contextlib.suppress(InputError), warnings_sent_to(lambda _: None), streamed(path) as found:
        return "section" if found and _split_head(found[0])[0] else None
    return None


def open(path: Path, options: ReadOptions, progress: Progress) -> TableReader:
    def read() -> TableReader:
        with streamed(path) as streams:
            if not streams:
                raise InputError(f"{path} is empty. {_EXPORT_AGAIN}")
            table = _read(streams[0], options.partial, progress)
        return TableReader(table, path.stem, path, profile=False)

    return reader_of(path, "HDI text", options, read)


def _trimmed(rows: Iterator[Row]) -> Iterator[Row]:
    """Without the empty cells by which a spreadsheet fills its rows."""
    for line, cells in rows:
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield Row(line, cells)


def _split_head(stream: Stream) -> tuple[list[Row], Iterator[Row]]:
    """The row of m/z values and any of products, which follow the peaks' numbers; and the rest."""
    rows = _trimmed(stream.rows)
    head = list(itertools.islice(rows, _HEAD_ROWS))

    def is_heading(row: Row) -> bool:
        return not "".join(row.cells[:_LEADING]).strip()

    for place, row in enumerate(head):
        numbers = (files.unprotected(cell) for cell in row.cells[_LEADING:])
        if is_heading(row) and all(n.isdecimal() and n.strip("0") for n in numbers):
            found = list(itertools.takewhile(is_heading, head[place + 1 :]))
            if found and marks(files.unprotected(found[0].cells[-1])):
                return found, itertools.chain(head[place + 1 + len(found) :], rows)
    return [], rows


def _read(stream: Stream, partial: bool, progress: Progress) -> PeakTable:
    (headings, rows), name = _split_head(stream), stream.name
    if not headings or (first := next(rows, None)) is None:
        raise InputError(f"{name} is no HDI export with m/z values and pixels. {_EXPORT_AGAIN}")
    names = ["pixel", "x", "y", *headings[0].cells[_LEADING:]]
    if len(first.cells) - len(names) not in (0, _TRAILING):
        raise InputError(
            f"{name} names {len(names) - _LEADING:,} m/z values, which do not fit the "
            f"{len(first.cells):,} fields in row {first.line}. {_EXPORT_AGAIN}"
        )
    sample = [Row(line, [cell.strip() for cell in cells]) for line, cells in (*headings, first)]
    reader = NumberReader(Sheet(name, sample, stream.separator))

    def numbers(row: Row, start: int) -> np.ndarray:
        return reader.read_row(row.cells[start : len(names)], row.line, names[start:])

    mz, most = numbers(headings[0], _LEADING), stream.most_rows(len(names))
    table, places = new_matrix(name, most, len(mz)), list[np.ndarray]()
    for row in itertools.chain([first], rows):
        if len(row.cells) != len(first.cells):
            _refuse_or_salvage(name, row, next(rows, None) is None, partial)
            break
        values = numbers(row, 1)
        with np.errstate(over="ignore"):  # what is not finite counts as missing
            table[len(places)] = values[2:]
        places.append(values[:2].copy())
        if len(places) % 256 == 0:
            progress(len(places) / most, "Reading the table")
    x, y = np.transpose(places)
    found = PeakTable(table[: len(places)], mz, Positions(x, y, units=(1e3, 1e3)))
    if len(headings) > 1:
        if len(headings[1].cells) != len(names):
            raise InputError(f"{name} lacks a product's m/z in row {headings[1].line}. Add it.")
        _keep_strongest_transitions(found, numbers(headings[1], _LEADING), name)
    return found


def _refuse_or_salvage(name: str, row: Row, is_last: bool, partial: bool) -> None:
    if is_last and partial:
        warn(f"{name}: it is truncated in row {row.line}, and the pixels above that are used.")
        return
    salvage = " Or use the pixels above it with partial=True (--partial on the command line)."
    raise InputError(
        f"{name} is {'truncated' if is_last else 'damaged'}: row {row.line} has "
        f"{len(row.cells):,} fields, unlike the rows above. {_EXPORT_AGAIN}"
        + (salvage if is_last else "")
    )


def _keep_strongest_transitions(table: PeakTable, products: np.ndarray, name: str) -> None:
    """An ion goes by its precursor's m/z. Transitions that share one may be different isomers."""
    table.notes.append("its columns are MRM transitions, which go by their precursors' m/z.")
    order = np.argsort(-np.nansum(table.intensities, axis=0, dtype=np.float64), kind="stable")
    kept = order[np.unique(table.mz[order], return_index=True)[1]]
    if len(lost := np.setdiff1d(order, kept)):
        transitions = listed(f"{table.mz[i]:g} > {products[i]:g}" for i in lost)
        warn(
            f"{name}: only the strongest transition of each precursor is used, so {transitions} "
            "were left out. To see those, export them to a file of their own."
        )
        table.mz, table.intensities = table.mz[kept], table.intensities[:, kept]
