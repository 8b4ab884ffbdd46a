"""Replacing files so that all of them change, or none.

Drafts are made like any other file, and so get their folder's permissions. Those of `tempfile` are
private to their owner, and on Windows it retries almost for ever where writing is forbidden.
"""

import contextlib
import errno
import glob
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from napari_msi.core.base.errors import InputError

_INTACT = "Any earlier file is intact."
_SHARING_VIOLATIONS = (32, 33)  # Windows' codes for a file that is open, or locked in part
_ACCESS_DENIED = 5
_BUSY = (errno.EBUSY, errno.ETXTBSY)  # what a Windows share says of it to macOS and Linux
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)
_ABANDONED = 24 * 3600  # seconds; a younger draft may belong to a process that still writes it
_PAUSES = (0.05, 0.15, 0.3, 0.5)  # seconds; virus scanners hold a new file for a moment


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path` that takes its place once it is whole and on the disk."""
    with replacing_together([path.expanduser().resolve()]) as (draft,):
        yield draft


@contextlib.contextmanager
def replacing_together(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """A draft beside each path. They take their places once all are whole and on the disk."""
    drafts = [hidden_beside(path, "unfinished") for path in paths]
    try:
        with explaining(paths[0]):
            require_replaceable(paths)
            for path in paths:
                path.parent.mkdir(parents=True, exist_ok=True)
                _discard_abandoned(path)
            yield drafts
        put_in_place(dict(zip(paths, drafts, strict=True)))
    finally:
        _discard(drafts)


def hidden_beside(path: Path, ending: str) -> Path:
    """An unused name for a hidden file in the same folder."""
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.{ending}")


def require_replaceable(paths: Iterable[Path]) -> None:
    """Refuse before the work what would otherwise be refused after it."""
    for path in paths:
        with explaining(path):
            if path.is_dir():
                raise InputError(f"{path} is a folder, not a file. Choose another name.")
            if sys.platform == "win32" and path.exists():
                if not os.access(path, os.W_OK):
                    raise InputError(
                        f"{path.name} is read-only, so {path} was not replaced. Clear Read-only "
                        "in its properties, or choose another name."
                    )
                with contextlib.suppress(FileExistsError):  # as some drives answer
                    _with_retries(
                        path.rename, path
                    )  # it changes nothing, and fails on an open file


def put_in_place(drafts: Mapping[Path, Path], stale: Sequence[Path] = ()) -> None:
    """Move each draft to its path, and delete the `stale` files. On failure, nothing has changed.

    Every earlier file is set aside before the first draft moves in. So even a crash cannot leave
    files of two runs side by side.
    """
    paths = list(dict.fromkeys([*drafts, *stale]))
    require_replaceable(paths)
    for path, draft in drafts.items():
        with explaining(path), draft.open("r+b") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # no earlier file, or a drive without permissions
            shutil.copymode(path, draft)
    is_one_step = len(paths) == len(drafts) == 1
    earlier = [path for path in paths if os.path.lexists(path) and not is_one_step]
    aside = {path: hidden_beside(path, "earlier") for path in earlier}
    try:
        for path, hidden in aside.items():
            with explaining(path):
                _with_retries(path.replace, hidden)
        for path, draft in drafts.items():
            with explaining(path):
                _with_retries(draft.replace, path)
    except BaseException:
        if not is_one_step:
            _roll_back(drafts, aside)
        raise
    _discard(aside.values())


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into its cause and its remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(_explanation(path, error)) from error


def _explanation(path: Path, error: OSError) -> str:
    if _is_in_use(error):  # the name comes first, since a notification shows only the start
        remedy = "Close it"
        if path.suffix.lower() == ".ibd":
            remedy += " (in napari, delete its layers; in Python, call the section's close())"
        return (
            f"{path.name} is open in a program, so {path} was not replaced. {remedy}, and try "
            f"again. {_INTACT}"
        )
    remedy = "Check the path and its drive"
    if error.errno in _NO_ROOM:
        remedy = "Free some space"
    elif error.errno in _FORBIDDEN:
        remedy = "Ask for permission to write there"
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"{path} cannot be written ({cause}). {_INTACT} {remedy}, or choose another place."


def _is_in_use(error: OSError) -> bool:
    code = getattr(error, "winerror", None)
    if code == _ACCESS_DENIED and error.filename2 not in (None, error.filename):
        return Path(error.filename2).is_file()  # all that Windows says of moving onto an open file
    return code in _SHARING_VIOLATIONS or error.errno in _BUSY


def _with_retries(move: Callable[[Path], object], target: Path) -> None:
    for pause in _PAUSES:
        try:
            move(target)
            return
        except OSError as error:
            if not _is_in_use(error):
                raise
        time.sleep(pause)
    move(target)


def _roll_back(drafts: Mapping[Path, Path], aside: Mapping[Path, Path]) -> None:
    """Undo the moves. It checks the disk for them, since an interrupt can come at any time."""
    try:
        for path, draft in drafts.items():
            if not draft.exists():
                _with_retries(path.replace, draft)
        for path, hidden in aside.items():
            if os.path.lexists(hidden):
                _with_retries(hidden.replace, path)
    except OSError as error:
        raise InputError(
            f"{path.parent} is incomplete: writing failed, and so did putting {path.name} back "
            f"({error.strerror}). The earlier files are there, under names that end in .earlier. "
            "Give them their names again, or repeat this step."
        ) from error


def _discard_abandoned(path: Path) -> None:
    """Delete the drafts of this file that a killed process left."""
    for draft in path.parent.glob(f".{glob.escape(path.name[:100])}.*.unfinished"):
        with contextlib.suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED:
                draft.unlink()


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()
