"""What is on the screen is what is counted, saved and exported."""

import json

import gui
import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_msi import core as msi
from napari_msi.plugin import layers, scene, writers


@pytest.fixture
def panel(viewer, simulated):
    gui.drop(viewer, simulated.section.path)
    embedding, panel = gui.panel(viewer, "Embedding"), gui.panel(viewer, "Regions")
    embedding.method.value = "pca"
    gui.run(embedding)
    gui.run(panel)
    gui.settle(viewer)
    return panel


def paint(layer, centre, label, size=7):
    layer.brush_size = size
    layer.paint(centre, label)


def name(panel, words):
    panel.name.selectAll()
    QTest.keyClicks(panel.name, words)
    QTest.keyClick(panel.name, Qt.Key.Key_Return)


def exported(panel, path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    gui.run(panel, panel.export_button)
    return pd.read_csv(path, keep_default_na=False)


def test_a_stroke_counts_everywhere_and_survives_a_merge(viewer, panel, tmp_path, monkeypatch):
    layer, before = panel.layer, panel.layer.data.copy()
    gui.choose(panel.region, "region 5")
    gui.click(panel.paint_button)
    layer.brush_size = 3
    gui.stroke(viewer, layer, (5, 5), (5, 20), (20, 30))
    count = (layer.data == 5).sum()
    assert count > (before == 5).sum() + 40
    assert (exported(panel, tmp_path / "a.csv", monkeypatch)["cluster"] == 5).sum() == count
    assert panel.stability.frame.set_index("cluster").at[5, "pixels"] == count
    areas = gui.panel(viewer, "Areas")
    areas.labels.value = "5"
    gui.run(areas)
    assert areas.status.message.text().startswith(f"{count} pixels")
    best = panel.markers.frame.iloc[0]
    assert best["auc"] == pytest.approx(areas.markers.frame.set_index("mz").at[best["mz"], "auc"])

    gui.panel(viewer, "Regions")
    gui.choose(panel.region, "region 1")
    gui.choose(panel.merge_with, "region 2")
    gui.idle(panel)
    assert (layer.data == 5).sum() == count and 2 not in layer.data
    gui.click(panel.python_button)
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["result"].image(), layer.data)

    canvas = viewer.window._qt_viewer.canvas.native
    for _ in range(2):
        QTest.keyClick(canvas, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    np.testing.assert_array_equal(layer.data, before)
    assert not panel.undo_button.isEnabled() and panel.redo_button.isEnabled()


@pytest.mark.slow
def test_after_random_edits_the_layer_tables_and_exports_agree(
    viewer, panel, tmp_path, monkeypatch
):
    random = np.random.default_rng(0)
    edits = ["paint", "new", "split", "merge", "rename", "despeckle"]
    actions = [
        *random.permutation(
            [*edits, *edits, "paint", *["undo", "undo redo"] * 3, "reopen", "reopen"]
        )
    ]
    past, future, now = [], [], (panel.layer.data.copy(), panel.result.names)
    for number, action in enumerate(" ".join(actions).split()):
        layer, known = panel.layer, list(panel.result.names)
        region = int(random.choice([n for n in known if (layer.data == n).sum() > 20]))
        panel.tree.region_chosen.emit(region)
        if action in ("paint", "new"):
            where = random.permutation(np.argwhere((layer.data != region) & (layer.data > 0)))[0]
            paint(
                layer, where, region if action == "paint" else max(known) + 1, random.choice([1, 9])
            )
            assert layer.data[*where] != now[0][*where]
            wanted = layer.data.copy()
        elif action == "merge":
            panel.merge_with.setCurrentIndex(1)
            panel.merge_with.activated.emit(1)
        elif action == "rename":
            name(panel, f"name {number}")
        elif action == "reopen":
            gui.save_and_reopen(viewer, tmp_path / f"{number}.h5ad")
            past, future = [], []
        else:
            button = getattr(panel, f"{action}_button")
            assert button.isEnabled() == bool({"undo": past, "redo": future}.get(action, True))
            button.click()
        gui.idle(panel)

        image, regions = panel.layer.data, panel.result
        if action in edits:
            past, future, now = [*past, now], [], (image.copy(), regions.names)
        elif action == "undo" and past:
            future, now = [*future, now], past.pop()
        elif action == "redo" and future:
            past, now = [*past, now], future.pop()
        np.testing.assert_array_equal(image, wanted if action in ("paint", "new") else now[0])
        np.testing.assert_array_equal(image, regions.image())
        numbers, counts = np.unique(image[image > 0], return_counts=True)
        table = panel.stability.frame
        assert regions.names == now[1] == dict(zip(numbers, table["name"], strict=True))
        assert table["pixels"].tolist() == counts.tolist() and panel.plots.isEnabled()
        np.testing.assert_allclose(table["area_mm2"], counts * 0.05**2)
        assert panel.layer.name == f"{len(numbers)} regions"
        best, inside = panel.markers.frame.iloc[0], image == panel.selected
        ion = regions.features.image(best["mz"])
        assert best["fold_change"] == pytest.approx(
            ion[inside].mean() / np.nanmean(ion[~inside]), 1e-3
        )
        pixels = exported(panel, tmp_path / "pixels.csv", monkeypatch)
        np.testing.assert_array_equal(image[pixels["y"] - 1, pixels["x"] - 1], pixels["cluster"])
        viewer.layers.save(str(tmp_path / "all.h5ad"), plugin="napari-msi")
        saved = msi.load(tmp_path / "all.h5ad")[1]["regions"]
        np.testing.assert_array_equal(saved.image(), image)
        assert saved.names == regions.names


def test_paint_counts_while_the_workbench_is_closed_and_erasing_is_refused(viewer, panel, notices):
    layer, before = panel.layer, panel.layer.data.copy()
    paint(layer, (10, 10), 0)
    np.testing.assert_array_equal(layer.data, before)
    assert "nothing was erased" in notices()
    viewer.window.remove_dock_widget("all")
    paint(layer, (10, 10), 7)
    assert scene.result_of(layer).image()[10, 10] == 7
    again = gui.panel(viewer, "Regions")
    gui.idle(again)
    gui.run(again, again.undo_button)
    np.testing.assert_array_equal(layer.data, before)


def test_paint_before_the_panel_has_shown_the_regions_is_in_its_tables(viewer, features):
    panel = gui.panel(viewer, "Regions")
    for data in layers.layers_of(features, msi.segment(features, 3)):
        scene.add(viewer, data)
    assert panel.result is None
    paint(viewer.layers[-1], (10, 10), 4)
    gui.settle(viewer)
    assert panel.stability.frame["cluster"].tolist() == [1, 2, 3, 4]


def test_paint_in_a_study_goes_to_its_section(viewer, simulated_study):
    study, embedding, panel = (gui.panel(viewer, n) for n in ("Study", "Embedding", "Regions"))
    study.design.value, embedding.method.value = simulated_study.design_path, "pca"
    panel.n_clusters.value = 2
    for one in (study, embedding, panel):
        gui.run(one)
    layer, before = panel.layer, panel.layer.data.copy()
    paint(layer, np.argwhere(before)[-1], 3)
    gui.idle(panel)
    pixels = panel.features.pixels[panel.result.labels == 3]
    assert len(pixels) == (layer.data == 3).sum() > 0 and pixels["section"].nunique() == 1
    np.testing.assert_array_equal(layer.data > 0, before > 0)
    panel.plots.setCurrentIndex(2)
    gui.choose(panel.boxes.by, "by sample")
    gui.idle(panel)
    assert panel.boxes.boxes.groups == list(study.result.sections)


def test_results_follow_an_edit_or_say_that_they_are_out_of_date(viewer, panel, tmp_path, notices):
    layer, corners = panel.layer, np.array([[0, 0], [0, 39], [29, 0]])
    viewer.add_image(np.eye(300, 400), name="scan")
    histology = gui.panel(viewer, "Histology")
    histology._place([corners, 10 * corners + 4.5])
    gui.idle(histology)
    gui.run(histology, histology.compare_button)
    classifier, areas = gui.panel(viewer, "Classifier"), gui.panel(viewer, "Areas")
    classifier.label_layers.tick(layer)
    gui.run(classifier)
    areas.area.choose(panel.result)
    areas.labels.value = "1"
    gui.run(areas)
    classes = next(one for one in viewer.layers if one.name == "Classes")
    shown = classes.data.copy()
    paint(classes, (10, 10), 4, 15)
    np.testing.assert_array_equal(classes.data, shown)
    assert "paint cannot change" in notices()

    paint(layer, (10, 10), 9)
    assert histology.result.regions is panel.result
    writers.export_result(tmp_path / "stain.h5ad", histology.result)
    assert 9 in msi.load(tmp_path / "stain.h5ad")[1]["histology"].regions.names
    histology.export_geojson(tmp_path / "a.geojson", histology._regions())
    gui.settle(viewer)
    assert "region 9" in json.dumps(json.loads((tmp_path / "a.geojson").read_text()))
    for undone in (False, True):
        assert classes.name.startswith("Out of date") != undone
        assert classifier.status.notice.isHidden() == areas.status.notice.isHidden() == undone
        layer.redo() if undone else layer.undo()

    gui.save_and_reopen(viewer, tmp_path / "a.h5ad")
    saved = msi.load(tmp_path / "a.h5ad")[1]
    assert 9 in saved["regions"].names and saved["histology"].regions is saved["regions"]
    assert "Out of date" in classifier.status.notice.text()
    assert "Out of date" in areas.status.notice.text()
    panel.tree.region_chosen.emit(9)
    name(panel, "fold")
    assert histology.result.regions.names[9] == "fold"


def test_find_regions_keeps_the_named_ones(viewer, panel):
    named = panel.layer
    name(panel, "cortex")
    gui.run(panel)
    assert panel.layer is not named and named in viewer.layers
    assert scene.result_of(named).names[1] == "cortex" and named.name in panel.status.message.text()


def test_reopening_brings_back_areas_borders_and_the_raw_spectrum(viewer, panel, tmp_path):
    spectrum, areas = gui.panel(viewer, "Spectrum"), gui.panel(viewer, "Areas")
    panel.layer.contour, areas.labels.value = 1, "2"
    gui.run(areas)
    table, caption, mean = areas.markers.frame, areas.status.caption, spectrum.plot._mean.yData
    features = spectrum.features
    gui.save_and_reopen(viewer, tmp_path / "a.h5ad")
    assert panel.layer.contour == 1
    pd.testing.assert_frame_equal(areas.markers.frame, table)
    assert not areas.tables.isHidden() and areas.status.message.text() == caption
    assert areas.status.notice.isHidden() and "compare_areas" in areas.python()
    np.testing.assert_array_equal(spectrum.plot._mean.yData, mean)

    msi.save(tmp_path / "script.h5ad", features)
    viewer.layers.clear()
    gui.drop(viewer, tmp_path / "script.h5ad")
    gui.settle(viewer)
    assert spectrum.plot.legend.items[0][1].text == "mean of the saved peaks"


def test_box_plots_show_the_clicked_ion_by_region(viewer, panel):
    gui.click_cell(panel.markers, 1, 1)
    panel.plots.setCurrentIndex(2)
    gui.idle(panel)
    ion, image = panel.features.image(panel.markers.frame["mz"].iloc[1]), panel.layer.data
    medians = [np.median(ion[image == number]) for number in panel.result.names]
    np.testing.assert_allclose(panel.boxes.boxes.levels[:, 2], medians, 1e-5)


def test_one_button_leaves_the_dead_pixels_out(viewer, tmp_path):
    random, (y, x) = np.random.default_rng(0), np.indices((30, 30)).reshape(2, -1)
    values, is_dead = random.gamma(50, size=(900, 30)), (x % 5 == 2) & (y % 5 == 2)
    values[is_dead] /= 1000
    np.savez(tmp_path / "a.npz", mz=np.linspace(500, 900, 30), intensities=values, x=x, y=y)
    viewer.open(tmp_path / "a.npz", plugin="napari-msi")
    quality, embedding = gui.panel(viewer, "Quality"), gui.panel(viewer, "Embedding")
    gui.run(quality)
    assert quality.leave_out_button.isVisible()
    gui.run(quality, quality.leave_out_button)
    embedding.method.value = "pca"
    gui.run(embedding)
    np.testing.assert_array_equal(viewer.layers[-1].data[..., 3].ravel() == 0, is_dead)
