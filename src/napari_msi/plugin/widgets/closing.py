"""Asking before the window closes on unsaved work."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QFileDialog, QMainWindow, QMessageBox

from napari_msi.core.base.errors import InputError, listed
from napari_msi.plugin import host, messages, workspace, writers
from napari_msi.plugin.ownership import held
from napari_msi.plugin.widgets.waiting import save_meanwhile

if TYPE_CHECKING:
    from napari.components import ViewerModel

_Button = QMessageBox.StandardButton


def save_all(viewer: ViewerModel, then: Callable[[], object] | None = None) -> None:
    """Ask for a file, and write all layers to it in the background."""
    window = host.window_of(viewer)
    if name := QFileDialog.getSaveFileName(window, "Save", "analysis.h5ad", "Results (*.h5ad)")[0]:
        path = writers.ending_in(".h5ad", name)
        try:
            work = writers.saving(path, [one.as_layer_data_tuple() for one in viewer.layers])
        except InputError as error:
            messages.show_error(str(error))
        else:
            save_meanwhile(path, work, window, then)


class CloseGuard(QObject):
    """It belongs to the window, so it outlives the workbench. Scripts are never asked."""

    def __init__(self, viewer: ViewerModel, window: QMainWindow) -> None:
        QObject.__init__(self, window)
        self._viewer, self._window = viewer, window
        QObject.installEventFilter(window, held(self))

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Close:
            return False
        is_users = event.spontaneous() or host.is_from_menu()
        if not is_users or not (names := workspace.unsaved(self._viewer.layers)):
            return False
        words = messages.as_plain(f"Your work in {listed(names)} is not saved. Save it first?")
        buttons = _Button.Save | _Button.Discard | _Button.Cancel
        box = QMessageBox(QMessageBox.Icon.Question, "napari-msi", words, buttons, self._window)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.finished.connect(self._answer)
        box.open()
        event.ignore()
        return True

    def _answer(self, button: int) -> None:
        if button == _Button.Discard:
            self._window.close()
        elif button == _Button.Save:
            save_all(self._viewer, self._window.close)
