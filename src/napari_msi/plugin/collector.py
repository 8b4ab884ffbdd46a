"""Keeping Python's garbage collector from freezing the window.

With the analysis libraries loaded, a full collection walks a million objects and takes almost half
a second. Those objects never die, so they are set aside. They come back whenever a layer is
removed, because napari then relies on a collection to free the layer's textures.
"""

from __future__ import annotations

import gc
import sys

_modules_set_aside = 0


def set_libraries_aside() -> None:
    global _modules_set_aside
    if len(sys.modules) > _modules_set_aside:
        _modules_set_aside = len(sys.modules)
        gc.freeze()


def bring_back(_: object = None) -> None:
    global _modules_set_aside
    if _modules_set_aside:
        _modules_set_aside = 0
        gc.unfreeze()
