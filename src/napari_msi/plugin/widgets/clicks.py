"""Clicks on the viewer's canvas, told apart from pans."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QObject

if TYPE_CHECKING:
    from napari.utils.events import Event

_DRAG_PIXELS = 3  # a longer movement is a drag, not a click


def watch_clicks(
    viewer: ViewerModel, owner: QObject, on_click: Callable[[Sequence[float]], object]
) -> None:
    """`on_click` gets each click's world position, for as long as `owner` lives."""

    def pressed(_: object, event: Event) -> Iterator[None]:
        position, start = event.position, np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - start).max() <= _DRAG_PIXELS:
            on_click(position)

    callbacks = viewer.mouse_drag_callbacks
    callbacks.append(pressed)
    owner.destroyed.connect(lambda: callbacks.remove(pressed) if pressed in callbacks else None)
