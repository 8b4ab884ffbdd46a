"""The one way in which hot loops are compiled."""

import contextlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from xxhash import xxh3_64_hexdigest, xxh3_128_digest

from napari_msi.core.base.atomic import replacing
from napari_msi.core.base.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first use and release the GIL.

    Threads come from `map_chunks`: numba's `parallel=True` is unsafe in napari's workers.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc"})(function)
    # numba may find no folder that it can write to, or have renamed what `_Cache` builds on.
    with contextlib.suppress(RuntimeError, AttributeError):
        vars(compiled)["_cache"] = _Cache(function)
    return compiled


class _Cache(FunctionCache):
    """numba's own cache runs damaged machine code, and stops at a file that it cannot write."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        super().__init__(function)
        source = self._impl.locator.get_source_stamp(), numba.__version__
        self._cache_file = _Files(Path(self.cache_path, self._impl.filename_base), source)

    def save_overload(self, sig: object, data: object) -> None:
        with contextlib.suppress(OSError, InputError):
            super().save_overload(sig, data)


class _Files:
    """A file for each signature, which begins with a digest of its code and of the source."""

    def __init__(self, stem: Path, source: object) -> None:
        self._stem, self._source = stem, source

    def load(self, key: tuple[object, ...]) -> object:
        with contextlib.suppress(OSError):
            content = self._path(key).read_bytes()
            if content == self._signed(key, code := content[len(xxh3_128_digest(b"")) :]):
                return pickle.loads(code)
        return None

    def save(self, key: tuple[object, ...], data: object) -> None:
        with replacing(self._path(key)) as draft:
            draft.write_bytes(self._signed(key, dumps(data)))

    def _path(self, key: tuple[object, ...]) -> Path:
        return Path(f"{self._stem}.{xxh3_64_hexdigest(repr(key).encode())}.nbc")

    def _signed(self, key: tuple[object, ...], code: bytes) -> bytes:
        return xxh3_128_digest(repr((key, self._source)).encode() + code) + code
