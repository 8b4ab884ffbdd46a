"""The SQLite file of a run, read without a lock on it or a file beside it."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError

COPY_AGAIN = "Copy the whole .d folder again, once the run has finished."
_JOURNALS = ("-wal", "-journal")


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged: {cause}. {COPY_AGAIN}")


@contextlib.contextmanager
def connect(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection whose errors become refusals.

    Even read-only, SQLite takes locks that could stall an acquisition, and may create files.
    It does neither for an immutable file, but then ignores journals. So those need a copy.
    """
    try:
        with contextlib.ExitStack() as stack:
            journals = [path.with_name(path.name + ending) for ending in _JOURNALS]
            if journals := [file for file in journals if file.is_file() and file.stat().st_size]:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                for file in (path, *journals):
                    with contextlib.suppress(FileNotFoundError):  # a journal ends at any time
                        shutil.copyfile(file, folder / file.name)
                address = _address(folder / path.name)
            else:
                address = _address(path) + "?mode=ro&immutable=1"
            yield stack.enter_context(contextlib.closing(sqlite3.connect(address, uri=True)))
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise damaged(path, error) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {COPY_AGAIN}") from error


def _address(path: Path) -> str:
    uri = path.absolute().as_uri()
    # SQLite wants a Windows share's server in the path, and not as the host.
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def numbers(
    database: sqlite3.Connection, columns: dict[str, str], source: str
) -> dict[str, np.ndarray]:
    """Each SQL expression's values as floats, with NaN for what is missing."""
    listed = ", ".join(f"CAST({column} AS REAL)" for column in columns.values())
    cursor, parts = database.execute(f"SELECT {listed} FROM {source}"), []
    while rows := cursor.fetchmany(4096):
        parts.append(np.array(rows, np.float64))
    table = np.concatenate(parts or [np.empty((0, len(columns)))])
    return dict(zip(columns, np.ascontiguousarray(table.T), strict=True))


def row_of(database: sqlite3.Connection, table: str, key: float) -> dict[str, float]:
    """The numbers in the row with that Id. It is empty if there is none."""
    cursor = database.execute(f"SELECT * FROM {table} WHERE Id = ?", (key,))
    named = zip(cursor.description, cursor.fetchone() or (), strict=False)
    return {column[0]: float(value) for column, value in named if isinstance(value, int | float)}
