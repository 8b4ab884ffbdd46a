import copy
import gc
import threading

import gui
import pytest
from qtpy.compat import isalive
from qtpy.QtCore import QCoreApplication, QEvent, QTimer
from qtpy.QtGui import QCloseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

from napari_msi import core as msi
from napari_msi.plugin import workspace


def collect_on_a_thread():
    (thread := threading.Thread(target=gc.collect)).start()
    thread.join()


def test_a_closed_workbench_is_deleted_by_qt_and_hears_no_more(viewer, simulated, notices):
    for turn in range(2):
        gui.drop(viewer, simulated.section.path)
        workbench = gui.workbench(viewer)
        timers = workbench.findChildren(QTimer) + workbench.dock.findChildren(QTimer)
        viewer.window.add_plugin_dock_widget("napari-msi", "Workbench")[0].destroyOnClose()
        del workbench
        viewer.layers.clear()
        collect_on_a_thread()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        assert timers and not any(map(isalive, timers)), turn
    owners = [one[0]() for one in viewer.layers.events.callbacks if isinstance(one, tuple)]
    assert not [one for one in owners if type(one).__module__.startswith("napari_msi")]
    assert not notices()


@pytest.mark.parametrize("answer", ["Cancel", "Discard", "Save"])
def test_a_user_who_closes_unsaved_work_is_asked(viewer, simulated, tmp_path, monkeypatch, answer):
    from napari.settings import get_settings

    monkeypatch.setattr(get_settings().application, "confirm_close_window", False)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a.h5ad"), ""))
    gui.drop(viewer, simulated.section.path)
    panel, window = gui.panel(viewer, "Embedding"), viewer.window._qt_window
    assert not workspace.unsaved(viewer.layers)
    panel.method.value = "pca"
    gui.run(panel)
    QApplication.sendEvent(
        window.windowHandle(), QCloseEvent()
    )  # as the button in the title bar does
    box = QApplication.activeModalWidget()
    assert window.isVisible() and "PCA" in box.text()
    gui.click(box.button(getattr(QMessageBox.StandardButton, answer)))
    if answer == "Cancel":
        QTest.qWait(50)
        assert window.isVisible()
        viewer.close()  # a script is not asked
    gui.wait_until(lambda: not isalive(window) or not window.isVisible(), 60)
    type(viewer)._instances.discard(viewer)  # napari cannot close it twice
    assert (answer == "Save") == (tmp_path / "a.h5ad").exists()
    assert answer != "Save" or list(msi.load(tmp_path / "a.h5ad")[1]) == ["embedding"]


def test_work_is_unsaved_from_its_last_change(viewer, simulated, features, tmp_path):
    msi.save(tmp_path / "a.h5ad", features, {"regions": msi.segment(features, 3)})
    gui.drop(viewer, tmp_path / "a.h5ad")
    gui.settle(viewer)
    assert workspace.unsaved(viewer.layers) == []
    viewer.layers[-1].paint((5, 5), 4)
    shapes = viewer.add_shapes([[[0, 0], [300, 300]]], name="mine")
    assert workspace.unsaved(viewer.layers) == [viewer.layers[-2].name, "mine"]
    viewer.layers.save(str(tmp_path / "b.h5ad"), plugin="napari-msi")
    gui.settle(viewer)
    assert workspace.unsaved(viewer.layers) == []
    shapes.add([[0, 0], [500, 200]])
    assert workspace.unsaved(viewer.layers) == ["mine"]
    viewer.layers.save(str(tmp_path / "b.h5ad"), plugin="napari-msi")
    copy.deepcopy(shapes.as_layer_data_tuple())  # as napari does to duplicate it
