"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar

import numba

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first use and release the GIL.

    Threads come from `map_chunks`: numba's `parallel=True` is unsafe in napari's workers.
    """
    compile_ = partial(numba.njit, nogil=True, error_model="numpy", fastmath={"reassoc"})
    try:
        return compile_(cache=True)(function)
    except RuntimeError:  # numba found no folder that it may write to
        return compile_()(function)
