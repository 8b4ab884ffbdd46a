import gui
import numpy as np
import planted_mobility as planted
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest

from napari_msi import core as msi


def drag(plot, start, stop):
    start, stop = (
        plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(*at))) for at in (start, stop)
    )
    QTest.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=start)
    for at in ((start + stop) / 2, stop):
        QTest.qWait(30)
        QTest.mouseMove(plot.viewport(), at)
    QTest.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton, pos=stop)


def shown_ion(viewer, made):
    """The planted ion whose image is on top."""
    likeness = np.corrcoef(viewer.layers[-1].data.ravel(), made.amounts[:, :2].T)[0, 1:]
    assert likeness.max() > 0.98
    return likeness.argmax()


def opened(viewer, path):
    gui.drop(viewer, path)
    panel = gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: len(panel.plot.peaks))
    gui.settle(viewer)
    panel.plot.setXRange(760.4, 760.8)
    QTest.qWait(50)
    return panel


def test_a_box_a_key_and_a_row_each_show_their_isomer(viewer, tmp_path):
    made = planted.run(tmp_path / "a.imzML")
    panel = opened(viewer, made.path)
    for ion in (0, 1):
        drag(panel.map, (760.55, made.mobility[ion] - 0.035), (760.62, made.mobility[ion] + 0.035))
        gui.idle(panel)
        assert shown_ion(viewer, made) == ion and "1/K0 1." in viewer.layers[-1].name
    exec(panel.python(), scope := {})
    np.testing.assert_array_equal(scope["result"], viewer.layers[-1].data)
    mobility, intensity = panel.mobilogram.curve.getData()
    assert intensity[np.searchsorted(mobility, [1.38, 1.46])].min() > 0.8 * intensity.max()
    panel.mobilogram.band.setRegion((1.34, 1.42))
    gui.idle(panel)
    assert shown_ion(viewer, made) == 0

    columns = made.columns(panel.features)[:2]
    panel.show_ion(panel.features.mz[columns.min()])
    gui.idle(panel)
    assert shown_ion(viewer, made) == columns.argmin()
    QTest.keyClick(panel.plot, Qt.Key.Key_Right)
    gui.idle(panel)
    assert shown_ion(viewer, made) == columns.argmax()
    for ion in (0, 1):  # the isotope's most similar ions hold its own isomer
        panel.show_ion(panel.features.mz[made.columns(panel.features)[ion + 2]])
        gui.idle(panel)
        row = panel.similar.frame["mz"].tolist().index(panel.features.mz[columns[ion]])
        assert abs(panel.similar.frame["mobility"].iloc[row] - made.mobility[ion]) < 0.002
        gui.click_cell(panel.similar, row, 0)
        assert shown_ion(viewer, made) == ion

    panel.mz.clear()
    QTest.keyClicks(panel.mz, "760.5851")
    gui.run(panel)
    assert "1/K0" not in viewer.layers[-1].name
    np.testing.assert_allclose(viewer.layers[-1].data.sum(), made.amounts[:, :2].sum(), 0.03)


def test_one_click_gives_markers_whose_rows_show_their_isomer(viewer, tmp_path):
    made = planted.run(tmp_path / "a.imzML")
    spectrum, workbench = opened(viewer, made.path), gui.workbench(viewer)
    gui.click(workbench.toolbar.analyse_button)
    gui.settle(viewer)
    panel, seen = workbench.steps["Regions"], set()
    pair = panel.features.mz[made.columns(panel.features)[:2]].tolist()
    for region in range(2):
        panel.region.setCurrentIndex(region)
        panel.region.activated.emit(region)
        for row in np.flatnonzero(panel.markers.frame["mz"].isin(pair)):
            gui.click_cell(panel.markers, row, 1)
            seen.add(ion := pair.index(panel.markers.frame["mz"].iloc[row]))
            assert shown_ion(viewer, made) == ion
    assert seen == {0, 1}
    workbench.preprocessing.sum_mobility.value = True
    spectrum.load()
    gui.settle(viewer)
    assert len(spectrum.plot.peaks) == len(set(made.mz))


def test_a_results_file_keeps_its_map(viewer, tmp_path):
    made = planted.run(tmp_path / "a.imzML")
    msi.save(tmp_path / "a.h5ad", msi.prepare(made.path, normalize=None))
    panel = opened(viewer, tmp_path / "a.h5ad")
    for ion in (0, 1):
        drag(panel.map, (760.55, made.mobility[ion] - 0.03), (760.62, made.mobility[ion] + 0.03))
        gui.idle(panel)
        assert shown_ion(viewer, made) == ion
    exec(panel.python(), scope := {})
    np.testing.assert_array_equal(scope["result"]["a"], viewer.layers[-1].data)
