"""From one slide to a comparison of groups, by mouse."""

import gui
import numpy as np
import pandas as pd
import pytest
from planted_array import array_of_cores
from qtpy.QtCore import QItemSelectionModel, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_msi import core as msi
from napari_msi.plugin import scene, writers

IMAGE = array_of_cores(0, grid=(2, 4), missing=0, cracked=0)[0]


@pytest.fixture
def samples(viewer, tmp_path):
    """The step, with the samples found. The first ion is tripled in the lower row."""
    rng, (y, x) = np.random.default_rng(0), np.nonzero(IMAGE)
    means = rng.lognormal(4, 0.5, 20) * rng.lognormal(0, 0.05, (9, 20))
    means[5:, 0] *= 3
    table = rng.poisson(means[IMAGE[y, x]])
    np.savez(tmp_path / "slide.npz", mz=500.5 + 7 * np.arange(20), intensities=table, x=x, y=y)
    viewer.open(tmp_path / "slide.npz", plugin="napari-msi")
    gui.settle(viewer)
    panel = gui.panel(viewer, "Samples")
    gui.run(panel)
    return panel


def select(table, *rows, column=0):
    table.clearSelection()
    for row in rows:
        table.selectionModel().select(
            table.model().index(row, column), QItemSelectionModel.SelectionFlag.Select
        )


def paste(table, text):
    QApplication.clipboard().setText(text)
    QTest.keyClick(table, Qt.Key.Key_V, Qt.KeyboardModifier.ControlModifier)


def test_samples_are_merged_split_dropped_and_painted(viewer, samples, tmp_path, monkeypatch):
    def names():
        return list(samples.table.frame["sample"])

    assert names() == [f"{row}{n}" for row in "AB" for n in (1, 2, 3, 4)]
    assert list(viewer.layers["Sample names"].text.values) == names()
    select(samples.table, 0, 1)
    gui.run(samples, samples.merge_button)
    assert names()[:2] == ["A1", "A3"]
    select(samples.table, 0)
    gui.run(samples, samples.split_button)
    select(samples.table, 7)
    gui.run(samples, samples.drop_button)
    samples.table.item(1, 0).setText("extra")
    assert names() == ["A1", "extra", "A3", "A4", "B1", "B2", "B3"]
    assert list(viewer.layers["Sample names"].text.values) == names()
    layer = viewer.layers["Samples"]
    layer.data = np.where(layer.data == 7, 0, layer.data)  # the eraser
    (tmp_path / "design.csv").write_text("core;dose\nA1;0,5\nB1;2\n")
    monkeypatch.setattr(
        QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "design.csv"), "")
    )
    gui.run(samples, samples.load_button)
    select(samples.table, 0, 1, 2, column=1)
    paste(samples.table, "<b>lean")
    gui.run(samples, samples.study_button)
    gui.settle(viewer)
    study = samples.result
    assert list(study.sections) == ["A1", "extra", "A3", "A4", "B1", "B2"]
    assert {len(study.sections[name]) for name in ("A1", "extra")} == set(
        np.bincount(IMAGE.ravel())[1:3]
    )
    assert study.design["dose"].dropna().to_dict() == {"A1": 0.5, "B1": 2}
    assert study.design["group"].count() == 3


@pytest.mark.filterwarnings("ignore:.*shows no background")
def test_groups_are_compared_shown_saved_and_reopened(viewer, samples, tmp_path):
    rows = (f"{row}{n}\t{'lean' if row == 'A' else 'obese'}" for row in "BA" for n in (1, 2, 3, 4))
    paste(samples.table, "Sample\tdiet\r\n" + "\r\n".join(rows) + "\r\n")
    gui.idle(samples)
    gui.run(samples, samples.study_button)
    gui.settle(viewer)
    study = gui.panel(viewer, "Study")
    study.sections.selectRow(0)
    gui.run(study, study.leave_button)
    gui.settle(viewer)
    panel = gui.panel(viewer, "Groups")
    assert panel.groups.currentText() == "diet"
    gui.run(panel)
    found, view = panel.result, panel.effects
    assert found.sizes["subjects"].tolist() == [3, 4]
    assert found.table.query("q < 0.01")["mz"].tolist() == [500.5]
    assert view.volcano.ring.data["x"][0] == pytest.approx(np.log2(3), abs=0.2)
    gui.click_cell(view.table, 1, 0)
    mz = view.table.frame["mz"].iloc[1]
    assert f"{mz:.4f}" in scene.with_role(viewer, "ion").name
    dots = [one.yData for one in view.boxes.listDataItems() if one.opts["symbol"]]
    np.testing.assert_allclose(np.concatenate(dots), found.means[mz])
    scope = {}
    exec(panel.python(), scope)
    pd.testing.assert_frame_equal(scope["result"].table, found.table)
    writers.write_results(
        str(tmp_path / "all.h5ad"), [one.as_layer_data_tuple() for one in viewer.layers]
    )
    pd.testing.assert_frame_equal(
        msi.load(tmp_path / "all.h5ad")[1]["comparison"].table, found.table
    )
    viewer.layers.clear()
    gui.drop(viewer, tmp_path / "all.h5ad")
    gui.settle(viewer)
    viewer.layers.selection.active = next(
        one for one in viewer.layers if scene.holds(one, "Comparison")
    )
    gui.settle(viewer)
    assert panel.result is not found and view.best == 500.5 and view.volcano.isVisible()


def test_the_biomarkers_export_has_the_ions(study, tmp_path):
    features = msi.extract_features(study, mask="tissue")
    with pytest.warns(msi.InputWarning):
        found = msi.find_biomarkers(features.mean_spectra(), study.design, "group")
    writers.export_result(tmp_path / "a.csv", found)
    table = pd.read_csv(tmp_path / "a.csv")
    assert (table["source"].count(), table["mz"].count()) == (6, len(features.mz))
