"""Nothing is lost, and a panel shows what is selected."""

import gui
import napari
import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QPushButton

from napari_msi import core as msi
from napari_msi.cli.view import view
from napari_msi.core.analysis.biomarkers.spectra import median_ratios
from napari_msi.core.data.features.features import raw_rows
from napari_msi.plugin import places, scene


def rectangle(top, left, bottom, right):
    return np.array([[top, left], [top, right], [bottom, right], [bottom, left]]) - 0.5


def draw(viewer, *rectangles):
    """On a layer like the one that napari's button adds."""
    under = viewer.layers[0]
    layer = viewer.add_shapes(scale=under.scale, units=under.units)
    for corners in rectangles:
        layer.add(corners, shape_type="rectangle")
    return layer


def reopen(viewer, path):
    viewer.layers.clear()
    gui.drop(viewer, path)
    gui.settle(viewer)


def toasts():
    found = QApplication.allWidgets()
    return [w for w in found if type(w).__name__ == "NapariQtNotification" and w.isVisible()]


@pytest.fixture
def opened(viewer, simulated):
    gui.drop(viewer, simulated.section.path)
    gui.settle(viewer)
    return viewer


def test_a_panel_shows_the_selected_result_and_its_model(viewer, simulated_study, tmp_path):
    study, panel = gui.panel(viewer, "Study"), gui.panel(viewer, "Biomarkers")
    study.design.value = simulated_study.design_path
    gui.run(study)
    assert "control" in " ".join(viewer.layers["Section names"].text.values)
    panel.fixed.tick("group")
    gui.run(panel)
    gui.click(panel.pin_button)
    panel.fixed.tick_only()
    gui.click(panel.suggestion)
    gui.run(panel)
    viewer.layers.save(str(tmp_path / "a.h5ad"), plugin="napari-msi")
    reopen(viewer, tmp_path / "a.h5ad")
    first, second = (one for one in viewer.layers if scene.holds(one, "Biomarkers"))
    for layer, random in ((None, ["subject"]), (first, []), (second, ["subject"])):
        viewer.layers.selection.active = layer or viewer.layers.selection.active
        gui.settle(viewer)
        assert panel.result is scene.result_of(layer or second) and panel.isVisible()
        assert (panel.fixed.ticked, panel.random.ticked) == (["group"], random)

    best = panel.effects.table.frame.iloc[0]
    raw = pd.DataFrame(raw_rows(panel.features)[:], columns=panel.features.mz)
    spectra = raw.groupby(panel.features.pixels["section"].astype(str)).mean()
    means = spectra[best["mz"]] / median_ratios(spectra.to_numpy())
    groups = means.groupby(panel.features.design["group"]).mean()
    assert best["fold_change"] == pytest.approx(groups["treated"] / groups["control"], rel=1e-3)
    assert panel.effects.volcano.ring.data["x"][0] == pytest.approx(np.log2(best["fold_change"]))
    dots = [len(item.xData) for item in panel.effects.boxes.listDataItems() if item.opts["symbol"]]
    assert sum(dots) == panel.features.design["subject"].nunique()


def test_a_rerun_replaces_its_layer_unless_that_is_pinned(opened):
    panel = gui.panel(opened, "Embedding")
    panel.method.value = "pca"
    for n_axes in (2, 3):
        panel.components.value = n_axes
        gui.run(panel)
    assert len(opened.layers) == 2
    gui.click(panel.pin_button)
    panel.components.value = 4
    gui.run(panel)
    assert [layer.name for layer in opened.layers[1:]] == ["PCA", "PCA (2)"]
    opened.layers.selection.active = opened.layers["PCA"]
    gui.idle(panel)
    assert panel.components.value == 3 == panel.result.scores.shape[1]
    assert panel.pin_button.isChecked()


def test_the_workspace_comes_back_in_place_before_any_analysis(opened, simulated, tmp_path):
    spectrum = gui.panel(opened, "Spectrum")
    spectrum.mz.value = simulated.mz[3]
    gui.run(spectrum)
    gui.click(spectrum.pin_button)
    shapes = draw(opened, rectangle(2, 2, 9, 12), rectangle(12, 20, 20, 30))
    shapes.name, shapes.face_color = "my areas", "red"
    opened.add_labels(np.eye(30, 40, dtype=int), name="painted", scale=(50, 50), units="µm")
    opened.add_image(np.full((9, 7, 3), 99, np.uint8), name="scan", rotate=20, units="µm")
    opened.add_shapes(name="empty", units="µm")
    opened.layers[0].translate = (300, -200)
    before = list(opened.layers)
    opened.layers.save(str(tmp_path / "a.h5ad"), plugin="napari-msi")
    reopen(opened, tmp_path / "a.h5ad")
    for old, new in zip(before, opened.layers, strict=True):
        assert (old.name, old.visible, old.blending) == (new.name, new.visible, new.blending)
        np.testing.assert_allclose(places.matrix_of(old), places.matrix_of(new), atol=1e-6)
        np.testing.assert_array_equal(old.data, new.data)
        assert old.units == new.units
    assert opened.layers[1].colormap.name == "green"
    assert opened.layers["my areas"].text.values.tolist() == ["area 1", "area 2"]
    np.testing.assert_array_equal(opened.layers["my areas"].face_color, shapes.face_color)
    assert len(msi.load(tmp_path / "a.h5ad")[0].mz) == len(simulated.mz)


def test_a_workspace_reopens_beside_what_is_open_with_its_areas(opened, tmp_path):
    shapes, panel = draw(opened, rectangle(10, 10, 15, 20)), gui.panel(opened, "Areas")
    opened.layers.save(str(tmp_path / "a.h5ad"), plugin="napari-msi")
    gui.drop(opened, tmp_path / "a.h5ad")
    gui.settle(opened)
    assert opened.layers[-1].extent.world[0, 1] > opened.layers[0].extent.world[1, 1]
    gui.run(panel)
    assert panel.area.layer is not shapes and "50 pixels" in panel.status.message.text()


def test_the_view_command_brings_back_the_workspace_too(opened, tmp_path, monkeypatch):
    def looks(viewer):
        return [(one.name, one.opacity, *one.extent.world.ravel()) for one in viewer.layers[1:]]

    gui.run(gui.panel(opened, "Spectrum"))
    opened.layers[-1].opacity = 0.4
    draw(opened, rectangle(2, 3, 10, 12))
    opened.layers.save(str(tmp_path / "work.h5ad"), plugin="napari-msi")
    gui.wait_until((tmp_path / "work.h5ad").exists)
    seen = []

    def look():
        seen.extend(looks(viewer := napari.current_viewer()))
        viewer.close()

    monkeypatch.setattr(napari, "run", look)
    view(tmp_path / "work.h5ad")
    assert len(seen) == 2 and seen == looks(opened)


def test_save_all_layers_needs_no_suffix_and_blocks_nothing(opened, tmp_path, monkeypatch, notices):
    draw(opened, rectangle(2, 2, 9, 12))
    (tmp_path / "run.h5ad").write_text("earlier work")

    def choose(*_, filter, **__):
        return str(tmp_path / "run"), filter.split(";;")[0]

    monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)
    opened.window._qt_viewer._save_layers_dialog()
    assert QApplication.activeModalWidget() is None and "Saved" not in notices()
    gui.wait_until(lambda: "Saved run (2).h5ad" in notices())
    assert msi.load(tmp_path / "run (2).h5ad") and (tmp_path / "run.h5ad").stat().st_size < 20


def test_two_shapes_of_one_layer_are_compared_by_their_names(opened):
    panel = gui.panel(opened, "Areas")
    shapes = draw(opened, rectangle(10, 10, 15, 20), rectangle(15, 22, 19, 25))
    panel.labels.value = "area 2"
    panel.name.setText("<b>tumour")
    QTest.keyClick(panel.name, Qt.Key.Key_Return)
    panel.has_other.value, panel.other_labels.value = True, "1"
    gui.run(panel)
    assert "12 pixels in <b>tumour" in panel.status.message.text()
    expected = panel.features.image(panel.markers.frame["mz"].iloc[0])[10:15, 10:20].mean()
    assert panel.markers.frame["mean_elsewhere"].iloc[0] == pytest.approx(expected, rel=1e-4)
    assert shapes.text.values.tolist() == ["area 1", "<b>tumour"]
    panel.labels.value = "3"
    gui.run(panel)
    assert "has no '3'" in panel.status.message.text() and panel.markers.isHidden()


def test_layers_areas_and_clicks_follow_a_moved_section(opened):
    spectrum, areas = gui.panel(opened, "Spectrum"), gui.panel(opened, "Areas")
    gui.run(spectrum)
    moved = np.array([[0, -1, 4000], [1, 0, 700], [0, 0, 1.0]])
    opened.layers[0].affine = moved
    embedding = gui.panel(opened, "Embedding")
    embedding.method.value = "pca"
    gui.run(embedding)
    for layer in opened.layers:
        np.testing.assert_allclose(places.matrix_of(layer), moved @ np.diag([50, 50, 1]), atol=1e-6)
    corners = [opened.layers[0].data_to_world(one) for one in rectangle(10, 10, 15, 20)]
    opened.add_shapes([corners], shape_type="polygon", units="µm")
    gui.run(areas)
    expected = areas.features.image(areas.markers.frame["mz"].iloc[0])[10:15, 10:20].mean()
    assert areas.markers.frame["mean"].iloc[0] == pytest.approx(expected, rel=1e-4)
    spectrum.show_pixel(opened.layers[0].data_to_world((14, 19)))
    assert "x 20, y 15" in spectrum.status.message.text()


@pytest.mark.parametrize("is_unsized_first", [False, True])
def test_files_lie_side_by_side_and_a_size_can_be_entered(
    viewer, simulated, tmp_path, is_unsized_first
):
    y, x = np.indices((10, 8)).reshape(2, -1)
    np.savez(tmp_path / "bare.npz", mz=[600.1, 700.2], intensities=np.c_[x + 1, y + 1], x=x, y=y)
    for path in [simulated.section.path, tmp_path / "bare.npz"][:: -1 if is_unsized_first else 1]:
        viewer.open(path, plugin="napari-msi")
        gui.settle(viewer)
    first, second = (one.metadata[places.PLACE].world_box() for one in viewer.layers)
    assert second[0, 1] > first[1, 1] and np.ptp(first[:, 0]) == pytest.approx(np.ptp(second[:, 0]))
    assert second[0, 1] < viewer.scene.camera.center[2] < second[1, 1] + np.ptp(second[:, 1]) / 2
    bare, panel = viewer.layers[not is_unsized_first], gui.panel(viewer, "Spectrum")
    assert "not to scale" in bare.name
    panel.source.choose(scene.result_of(bare))
    panel.pixel_size.value = 20
    assert np.diag(places.matrix_of(bare)).tolist() == pytest.approx([20, 20, 1])
    assert scene.result_of(bare).pixel_size == (20, 20) and "not to scale" not in bare.name
    gui.settle(viewer)
    gui.run(panel)
    np.testing.assert_allclose(places.matrix_of(viewer.layers[-1]), places.matrix_of(bare))


def test_a_broken_file_leads_with_its_cause_and_offers_the_remedy(viewer, simulated, tmp_path):
    from napari._qt.dialogs.qt_notification import NapariQtNotification
    from napari.utils.notifications import notification_manager

    whole = simulated.section.path
    (tmp_path / "cut.imzML").write_bytes(whole.read_bytes())
    binary = whole.with_suffix(".ibd").read_bytes()
    (tmp_path / "cut.ibd").write_bytes(binary[: len(binary) // 2])
    gui.drop(viewer, tmp_path / "cut.imzML")
    notice = notification_manager.records[-1]
    assert notice.message.startswith("The .ibd file is cut short") and "=True" not in notice.message
    NapariQtNotification.show_notification(notice)
    toast = next(one for one in toasts() if one.message.text() == notice.message)
    next(b for b in toast.findChildren(QPushButton) if b.text().startswith("Open the")).click()
    gui.wait_until(lambda: viewer.layers and scene.holds(viewer.layers[0], "Section"))
    assert 0 < len(scene.result_of(viewer.layers[0])) < len(simulated.section)

    panel = gui.panel(viewer, "Spectrum")
    gui.settle(viewer)
    panel.mz.setText("no molecule")
    gui.run(panel)
    NapariQtNotification.show_notification(notification_manager.records[-1])
    assert [one for one in toasts() if "no molecule" in one.message.text()]
    panel.mz.value = simulated.mz[0]
    gui.run(panel)
    assert not [one for one in toasts() if "no molecule" in one.message.text()]


def test_one_button_analyses_and_the_gallery_and_figures_follow(opened, tmp_path, monkeypatch):
    workbench = gui.workbench(opened)
    workbench.steps["Embedding"].method.value = "pca"
    gui.click(workbench.toolbar.analyse_button)
    regions, gallery = workbench.steps["Regions"], workbench.dock.gallery
    gui.wait_until(lambda: regions.result is not None)
    gui.settle(opened)
    assert regions.isVisible() and len(opened.layers) == 4
    workbench.dock.setCurrentWidget(gallery)
    gui.wait_until(lambda: len(gallery.model.mz))
    assert gallery.model.mz.tolist() == regions.markers.frame["mz"].tolist()
    gallery.view.setCurrentIndex(gallery.model.index(1))
    gui.idle(regions)
    np.testing.assert_array_equal(
        opened.layers[-1].data, regions.features.image(gallery.model.mz[1])
    )
    target = str(tmp_path / "a"), "Vector figure (*.svg)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: target)
    gui.click(workbench.toolbar.figure_button)
    for button in (workbench.toolbar.composer.export_button, gallery.export_button):
        gui.click(button)
        gui.settle(opened)
        drawn = (tmp_path / "a.svg").read_text("utf-8")
        assert f"{gallery.model.mz[1]:.4f}" in drawn and "µm" in drawn
        (tmp_path / "a.svg").unlink()


def test_a_picked_peak_shows_what_the_file_holds(opened, simulated):
    panel = gui.panel(opened, "Spectrum")
    panel.plot.peak_chosen.emit(5)
    gui.idle(panel)
    expected = simulated.section.ion_image(panel.mz.value, panel.tolerance.value)
    np.testing.assert_allclose(opened.layers[-1].data, expected, rtol=1e-5)
    assert panel.plot.width() > panel.width() and len(panel.plot.legend.items) == 2
