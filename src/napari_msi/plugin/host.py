"""Every use of napari's private names.

Should a later napari change these names, nothing fails: files then open and save while the window
waits, and the workbench comes from the Plugins menu.
"""

from __future__ import annotations

import inspect
import sys
import traceback
from collections.abc import Collection
from typing import TYPE_CHECKING

from napari.components import ViewerModel
from napari.layers import Layer

if TYPE_CHECKING:
    from qtpy.QtWidgets import QMainWindow

_USER_ACTIONS = ("napari._qt.qt_viewer", "napari._qt._qplugins")  # drops, dialogs and menus
_MENUS = "napari._qt._qapp_model"


def find_caller() -> tuple[ViewerModel | None, bool]:
    """The viewer that is opening a file, and whether a user at a window asked for the call.

    napari tells a plugin neither, and its current viewer may be another or none.
    """
    viewer, is_interactive, frame = None, False, inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("napari."):
            owner = frame.f_locals.get("self")
            viewer = owner if viewer is None and isinstance(owner, ViewerModel) else viewer
            is_interactive |= frame.f_globals["__name__"].startswith(_USER_ACTIONS)
    return viewer, is_interactive and (viewer is None or window_of(viewer) is not None)


def is_from_menu() -> bool:
    """Whether a command of napari's menus, such as Exit, led to this call."""
    frames = traceback.walk_stack(None)
    return any(frame.f_globals.get("__name__", "").startswith(_MENUS) for frame, _ in frames)


def window_of(viewer: ViewerModel | None) -> QMainWindow | None:
    """The main window, which owns our timers so that they end with it; None if there is none."""
    return getattr(getattr(viewer, "window", None), "_qt_window", None)


def layer_being_added() -> Layer | None:
    """During the event `inserting`, which gives only the place in the list."""
    found = (frame.f_locals.get("new_layer") for frame, _ in traceback.walk_stack(None))
    return next((one for one in found if isinstance(one, Layer)), None)


def close_toasts(texts: Collection[str]) -> None:
    if (qt := sys.modules.get("qtpy.QtWidgets")) is not None:
        for widget in qt.QApplication.allWidgets():
            if type(widget).__name__ == "NapariQtNotification" and widget.message.text() in texts:
                widget.close()
