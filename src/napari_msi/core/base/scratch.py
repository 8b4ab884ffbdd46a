"""Disk space of our own: a bounded cache, and arrays too large for memory."""

import contextlib
import math
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

from napari_msi.core.base.atomic import hidden_beside
from napari_msi.core.base.errors import InputError

IN_MEMORY_BYTES = 400 * 2**20
_DEFAULT_CACHE_GB = 20.0
# With the drafts of processes that were killed. Anything else in the folder is left alone.
_CACHED = ("*.inflated", ".*.inflated.*.unfinished", "*.arrays")
_MOST_FILES = 3000  # each new one has to look at them all


def cache_folder() -> Path | None:
    """The user's cache folder, or None where it cannot be written."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("NAPARI_MSI_CACHE") or user_cache_path("napari-msi"))
    folder = folder.expanduser()
    # Only trying tells. On Windows `os.access` ignores a folder's permissions, and `tempfile`
    # would then retry almost for ever.
    probe = hidden_beside(folder / "probe", "empty")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
    except OSError:
        return None
    with contextlib.suppress(OSError):
        probe.unlink()
    return folder


def cache_bytes() -> float:
    setting = os.environ.get("NAPARI_MSI_CACHE_GB") or _DEFAULT_CACHE_GB
    try:
        return float(setting) * 1e9
    except ValueError:
        raise InputError(f"NAPARI_MSI_CACHE_GB is {setting!r}. Set it to a number.") from None


def make_room(folder: Path, n_bytes: int) -> bool:
    """Delete the least recently used of our files until `n_bytes` fit under the cache's bound."""
    room = cache_bytes() - n_bytes
    if room < 0:
        return False
    files = []
    for path in (path for pattern in _CACHED for path in folder.glob(pattern)):
        with contextlib.suppress(OSError):  # another process may have just removed it
            files.append((path.stat().st_mtime, path.stat().st_size, path))
    room, n_files = room - sum(size for _, size, _ in files), len(files)
    for _, size, path in sorted(files):
        if room < 0 or n_files >= _MOST_FILES:
            with contextlib.suppress(OSError):  # Windows keeps one that is in use, so the next goes
                path.unlink(missing_ok=True)
                room, n_files = room + size, n_files - 1
    return True


def require_space(folder: Path, n_bytes: int) -> None:
    """Refuse early: a full disk under a memory map kills the process."""
    free = shutil.disk_usage(folder).free
    if free < n_bytes:
        raise InputError(
            f"{folder} has {free / 1e9:.1f} GB free, and this step needs {n_bytes / 1e9:.1f} GB. "
            "Free some space, or set NAPARI_MSI_CACHE to a folder on a larger disk."
        )


def large_array(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros: in memory when small, else mapped from a file that vanishes with the array."""
    if math.prod(map(int, shape)) * np.dtype(dtype).itemsize <= IN_MEMORY_BYTES:
        return np.zeros(shape, dtype)
    return mapped_array(shape, dtype)


def mapped_array(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    folder = cache_folder() or Path(tempfile.gettempdir())  # the latter may itself be memory
    require_space(folder, math.prod(map(int, shape)) * np.dtype(dtype).itemsize)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.memmap(file, dtype, "w+", shape=shape)
