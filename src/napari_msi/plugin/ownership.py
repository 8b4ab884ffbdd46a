"""Qt objects that end when we say so, and on the GUI thread.

Python's collector runs on whichever thread allocates. If it finds a widget in a cycle, it clears
the widget's callbacks there and then, while Qt goes on firing its timers. So whatever has a timer
is held here until Qt has destroyed it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

from qtpy.QtCore import QCoreApplication, QObject, QTimer

if TYPE_CHECKING:
    from napari.components import ViewerModel

T = TypeVar("T", bound=QObject)
_held: dict[int, QObject] = {}


def held(thing: T) -> T:
    """Keep the object from the collector until Qt destroys it."""
    _held[key := id(thing)] = thing
    thing.destroyed.connect(lambda: _held.pop(key, None))
    return thing


def new_timer(owner: QObject | None, *, is_single_shot: bool = True) -> QTimer:
    """A timer that ends with its owner, or else with the application."""
    timer = held(QTimer(owner or QCoreApplication.instance()))
    timer.setSingleShot(is_single_shot)
    return timer


def release(widget: QObject, viewer: ViewerModel) -> None:
    """Disconnect the widget and all its children from the viewer's events, and delete them."""
    own = {id(one) for one in (widget, *widget.findChildren(QObject))}
    for source in (viewer, viewer.layers, viewer.layers.selection, *viewer.layers):
        for emitter in (source.events, *source.events.emitters.values()):
            for callback in emitter.callbacks:  # a method is a weak reference and a name
                if isinstance(callback, tuple) and id(callback[0]()) in own:
                    emitter.disconnect(callback)
    widget.deleteLater()
