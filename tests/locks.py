"""Files that another program holds open.

On Windows the locks are real. Other systems have none, so there they act like a Windows share.
"""

import contextlib
import errno
import os
import sys
from pathlib import Path
from unittest import mock

import psutil
import pytest

IS_WINDOWS = sys.platform == "win32"
windows_only = pytest.mark.skipif(not IS_WINDOWS, reason="only Windows protects such files")


@contextlib.contextmanager
def held_open(path):
    with path.open("rb") as file:
        if IS_WINDOWS:
            yield
            return
        busy = OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        with failing_moves(lambda *ends: path in ends and not file.closed, busy):
            yield


def failing_moves(when, error):
    """Raises `error` in place of each move for which `when(source, target)` holds."""
    real = Path.replace

    def replace(source, target):
        if when(source, Path(target)):
            raise error
        return real(source, target)

    return mock.patch.object(Path, "replace", replace)


def is_held(path):
    """Whether this process has the file open."""
    if not IS_WINDOWS:
        return any(Path(one.path) == path.resolve() for one in psutil.Process().open_files())
    try:
        path.rename(path.with_name("moved")).rename(path)
    except PermissionError:
        return True
    return False


def contents(folder):
    """Hidden files too, so that a draft which was left behind shows."""
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}
