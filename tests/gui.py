"""Acting on a real viewer as a user would."""

import numpy as np
from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QLabel, QTabBar

from napari_msi.plugin.widgets.status import Status


def drop(viewer, *paths):
    mime = QMimeData()
    mime.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    rest = Qt.DropAction.CopyAction, mime, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(viewer.window._qt_viewer, QDragEnterEvent(QPoint(50, 50), *rest))
    QApplication.sendEvent(viewer.window._qt_viewer, QDropEvent(QPointF(50, 50), *rest))


def workbench(viewer):
    QTest.qWait(20)  # a drop opens it by itself
    return viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")[1]


def settle(viewer):
    """Until no part of the workbench has anything left to do."""
    statuses = [
        one
        for top in (workbench(viewer), workbench(viewer).dock)
        for one in top.findChildren(Status)
    ]
    for _ in range(3):
        QTest.qWait(40)
        wait_until(lambda: not any(one.is_busy for one in statuses))


def panel(viewer, name):
    shown = workbench(viewer)
    click(shown.step_buttons[name])
    QTest.qWait(20)
    return shown.steps[name]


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


def rows_in_sight(table):
    """How many whole rows a user can see without scrolling the panel."""
    height = table.verticalHeader().defaultSectionSize()
    return table.viewport().visibleRegion().boundingRect().height() // height


def cut_labels(top):
    """The texts of the buttons, labels and tabs in sight that lack room."""
    cut = []
    for one in top.findChildren((QAbstractButton, QLabel, QTabBar)):
        is_wrapped = isinstance(one, QLabel) and one.wordWrap()
        if not one.isVisible() or (not isinstance(one, QTabBar) and not one.text()):
            continue
        if is_wrapped and one.heightForWidth(one.width()) > one.height():
            cut.append(one.text())
        elif not is_wrapped and one.sizeHint().width() > one.width():
            cut.append(one.tabText(0) if isinstance(one, QTabBar) else one.text())
    return cut


def choose(choice, words):
    """Pick the first entry with these words from a drop-down list, with the mouse."""
    row = next(at for at in range(choice.count()) if words in choice.itemText(at))
    choice.showPopup()
    view, index = choice.view(), choice.model().index(row, 0)
    QTest.qWait(QApplication.doubleClickInterval() + 50)  # Qt ignores a sooner click
    view.scrollTo(index, view.ScrollHint.PositionAtCenter)
    click(view.viewport(), view.visualRect(index).center())
    assert not view.isVisible()


def stroke(viewer, layer, *pixels):
    """Drag the mouse over the canvas, through these rows and columns of the layer."""
    canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera
    shifts = [
        (layer.data_to_world(one) - np.array(camera.center[-2:])) * camera.zoom for one in pixels
    ]
    points = [canvas.rect().center() + QPoint(round(x), round(y)) for y, x in shifts]
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=points[0])
    for point in points[1:]:
        QTest.qWait(30)
        QTest.mouseMove(canvas, point)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=points[-1])


def save_and_reopen(viewer, path):
    viewer.layers.save(str(path), plugin="napari-msi")
    viewer.layers.clear()
    drop(viewer, path)
    wait_until(lambda: viewer.layers)
    settle(viewer)
