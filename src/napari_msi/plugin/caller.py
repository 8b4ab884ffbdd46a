"""Who called a reader or a writer."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari.components import ViewerModel

_USER_ACTIONS = ("napari._qt.qt_viewer", "napari._qt._qplugins")  # drops, dialogs and menus


def find_caller() -> tuple[ViewerModel | None, bool]:
    """The viewer that is opening a file, and whether a user at a window asked for the call.

    napari tells a plugin neither, and its current viewer may be another or none.
    """
    from napari.components import ViewerModel

    viewer, is_interactive, frame = None, False, inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("napari."):
            owner = frame.f_locals.get("self")
            viewer = owner if viewer is None and isinstance(owner, ViewerModel) else viewer
            is_interactive |= frame.f_globals["__name__"].startswith(_USER_ACTIONS)
    return viewer, is_interactive
