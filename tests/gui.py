"""Acting on a real viewer as a user would."""

from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication


def drop(viewer, *paths):
    mime = QMimeData()
    mime.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    rest = Qt.DropAction.CopyAction, mime, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(viewer.window._qt_viewer, QDragEnterEvent(QPoint(50, 50), *rest))
    QApplication.sendEvent(viewer.window._qt_viewer, QDropEvent(QPointF(50, 50), *rest))


def panel(viewer, name):
    QTest.qWait(20)  # a drop opens the workbench by itself
    workbench = viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")[1]
    click(workbench.step_buttons[name])
    QTest.qWait(20)
    return workbench.steps[name]


def click(widget, position=None):
    assert widget.isEnabled()
    QTest.mouseClick(widget, Qt.MouseButton.LeftButton, pos=position or QPoint())


def click_cell(table, row, column):
    click(table.viewport(), table.visualRect(table.model().index(row, column)).center())
    owner = table
    while not hasattr(owner, "side_status"):
        owner = owner.parent()
    idle(owner)


def idle(panel):
    wait_until(lambda: not panel.is_busy)


def wait_until(condition, seconds=120):
    for _ in range(int(seconds * 50)):
        if condition():
            return
        QTest.qWait(20)
    raise TimeoutError("the viewer did not get there")


def run(panel, button=None):
    panel.parent().setCurrentWidget(panel)
    click(button or panel.run_button)
    idle(panel)
