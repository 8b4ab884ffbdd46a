"""The workbench in a window of 1366 × 768 pixels."""

import time

import gui
import numpy as np
import pytest
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QComboBox, QTableView, QTabWidget


def faults_of(viewer, panel):
    gui.settle(viewer)
    for tabs in panel.findChildren(QTabWidget) or [None]:
        for page in [*range(1, tabs.count()), 0] if tabs else [0]:
            if tabs:
                tabs.setCurrentIndex(page)
            gui.idle(panel)
            QTest.qWait(100)
            yield from gui.cut_labels(gui.workbench(viewer))
            if panel.horizontalScrollBar().isVisible():
                yield f"{type(panel).__name__} is too wide"
            tables = [one for one in panel.findChildren(QTableView) if one.isVisible()]
            tables.sort(key=lambda one: one.mapTo(panel, QPoint()).y())
            for place, table in enumerate(tables):
                if place:  # only the first is in sight without scrolling
                    panel.ensureWidgetVisible(table, 0, 0)
                if (count := gui.rows_in_sight(table)) < 8:
                    yield f"{count} rows of {table.height()} pixels: {table.toolTip()}"
            panel.verticalScrollBar().setValue(0)
    assert viewer.window._qt_window.height() == 768


@pytest.mark.slow
def test_every_table_has_eight_rows_and_no_label_is_cut(viewer, simulated_study):
    steps = gui.workbench(viewer).steps
    steps["Study"].design.value = simulated_study.design_path
    steps["Embedding"].method.value = "pca"
    steps["Sources"].n_runs.value, steps["Regions"].n_clusters.value = 3, 3
    steps["Ions"].polarity.value = "negative"
    faults = []
    names = "Study Quality Spectrum Embedding Regions Areas Sources Groups Biomarkers Ions"
    for name in names.split():
        panel = gui.panel(viewer, name)
        if name == "Areas":
            panel.area.choose(steps["Regions"].result)
            panel.labels.value = "1"
            assert panel.labels.width() > 150
        elif name == "Biomarkers":
            gui.click(panel.suggestion)
        gui.run(panel)
        assert panel.python_button.isVisible(), panel.status.message.text()
        faults += faults_of(viewer, panel)
    viewer.theme = "light"
    for name in names.split():
        faults += faults_of(viewer, gui.panel(viewer, name))
    assert faults == []


def test_nothing_moves_while_a_job_runs(viewer, simulated):
    gui.drop(viewer, simulated.section.path)
    workbench, embedding = gui.workbench(viewer), gui.panel(viewer, "Embedding")
    embedding.method.value = "pca"
    gui.run(embedding)
    gui.run(panel := gui.panel(viewer, "Regions"))
    gui.settle(viewer)
    controls = workbench.findChildren((QAbstractButton, QComboBox, QTableView))
    controls = [one for one in controls if one.isVisible()]

    def places():
        QTest.qWait(30)
        return [(one.mapTo(workbench, QPoint()), one.size()) for one in controls]

    def endless(progress):
        while True:
            progress(0.5, "A stage with a very long name, which fills several lines. " * 5)
            time.sleep(0.01)

    before = places()
    for status in (panel.status, panel.side_status, workbench.toolbar.analysing):
        status.run(endless, lambda _: "")
        gui.wait_until(lambda status=status: "A stage" in status.message.text())
        assert places() == before
        status.cancel()
        gui.settle(viewer)
        assert places() == before


def test_the_canvas_and_the_spectrum_explain_themselves(viewer, simulated, notices):
    gui.drop(viewer, simulated.section.path)
    spectrum, ions = gui.panel(viewer, "Spectrum"), gui.panel(viewer, "Ions")
    gui.settle(viewer)
    plot, tallest = spectrum.plot, spectrum.plot._heights.argmax()
    label = next(one for one in plot.labels if one.isVisible())
    assert label.toPlainText() == f"{plot.peaks[tallest]:.4f}"
    top = plot.getViewBox().mapViewToScene(label.pos()).y()
    assert plot.legend.sceneBoundingRect().bottom() < top

    ions.polarity.value = "negative"
    gui.run(ions)
    assert not viewer.layers["Named share"].visible
    ions.show_ion(mz := ions.features.mz[3])
    gui.wait_until(lambda: "normalised" in viewer.canvas.overlays.text.text, 10)
    assert viewer.canvas.overlays.text.text == f"m/z {mz:.4f}\nintensity, TIC-normalised"
    assert viewer.layers[-1].name.startswith(f"m/z {mz:.4f}")

    shapes = viewer.add_shapes()
    shapes.add([[100, 100], [600, 600]])
    viewer.add_labels(np.zeros((5, 5), int))
    QTest.qWait(200)
    assert shapes.face_color[0, 3] == 0 and "Inconsistent units" not in notices()
    assert str(viewer.layers.extent.units[-1]) == "micrometer"
