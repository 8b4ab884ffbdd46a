import gc

import gui
import numpy as np
import pytest
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QPushButton,
)

from napari_msi import core as msi
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.export.script import python_for
from napari_msi.plugin import host, reader, scene


def at(plot, x, y):
    return plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(x, y)))


def spectrum_of(viewer, section):
    gui.drop(viewer, section.path)
    gui.wait_until(lambda: viewer.window.dock_widgets)
    panel = gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: len(panel.plot.peaks))
    QTest.qWait(100)
    return panel


def save_all_layers(viewer, path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, **__: (str(path), ""))
    monkeypatch.setattr("napari._qt.qt_viewer.update_save_history", lambda _: None)
    viewer.window._qt_viewer._save_layers_dialog()


def copied(panel):
    gui.click(panel.python_button)
    return repeated(QApplication.clipboard().text())


def repeated(script):
    names = {}
    exec(script, names)
    return names["result"]


def test_the_whole_way_by_clicks(viewer, tmp_path, monkeypatch, notices):
    made = msi.simulate_section(
        tmp_path / "a.imzML", shape=(30, 40), n_regions=4, n_ions=40, margin=0.2
    )
    section = made.section
    spectrum = spectrum_of(viewer, section)
    peak = spectrum.plot._heights.argmax()
    gui.click(
        spectrum.plot.viewport(),
        at(spectrum.plot, spectrum.plot.peaks[peak], spectrum.plot._heights[peak] / 2),
    )
    gui.idle(spectrum)
    expected = section.ion_image(made.mz[peak], 20)
    assert np.nansum(viewer.layers[-1].data) == pytest.approx(np.nansum(expected), rel=0.01)
    gui.wait_until(lambda: viewer.layers[-1].colorbar.visible, 5)

    embedding = gui.panel(viewer, "Embedding")
    embedding.method.value = "pca"
    gui.run(embedding)
    QTest.qWait(100)
    scatter, is_background = embedding.scatter, made.labels == 0
    (left, low), (right, high) = (
        scatter.positions[is_background].min(axis=0),
        scatter.positions[is_background].max(axis=0),
    )
    corners = [at(scatter, *xy) for xy in ((left, low), (left, high), (right, high), (right, low))]
    QTest.mousePress(scatter.viewport(), Qt.MouseButton.LeftButton, pos=corners[0])
    for corner in corners[1:]:
        QTest.mouseMove(scatter.viewport(), corner)
    QTest.mouseRelease(scatter.viewport(), Qt.MouseButton.LeftButton, pos=corners[-1])
    gui.idle(embedding)
    assert (
        (spectra_of(section).grid.sample(viewer.layers[-1].data) > 0) == is_background
    ).mean() > 0.98

    regions = gui.panel(viewer, "Regions")
    regions.n_clusters.value = 5
    gui.run(regions)
    background = np.bincount(regions.result.labels[is_background]).argmax()
    assert background == 1
    viewer.layers[-1].selected_label = 3  # as the layer's picker does
    assert len(scatter.lit.data) == (regions.result.labels == 3).sum()
    assert scatter._lasso.xData is None
    viewer.layers[-1].selected_label = 1
    gui.click_cell(regions.markers, 0, 1)
    assert len(scatter.lit.data) == is_background.sum()
    gui.click(regions.drop_button)
    gui.idle(embedding)
    np.testing.assert_array_equal(
        spectra_of(section).grid.sample(viewer.layers[-1].data[..., 3]) == 0, is_background
    )
    assert [layer.name[:3] for layer in viewer.layers if layer.visible] == ["TIC", "PCA"]

    sources = gui.panel(viewer, "Sources")
    sources.n_sources.value, sources.n_runs.value = 3, 10
    gui.run(sources)
    trajectory = gui.panel(viewer, "Trajectory")
    gui.run(trajectory)
    gui.run(trajectory, trajectory.flip_button)
    np.testing.assert_allclose(copied(trajectory).scores, trajectory.result.scores, atol=1e-5)

    before, saved = viewer.layers[-1].data, trajectory.result
    save_all_layers(viewer, tmp_path / "run.h5ad", monkeypatch)
    gui.wait_until(lambda: [path.name for path in tmp_path.glob("*.h5ad")] == ["run.h5ad"])
    masked, results = msi.load(tmp_path / "run.h5ad")
    assert results["sources"].features is masked is not results["regions"].features
    np.testing.assert_array_equal(results["regions"].labels, regions.result.labels)
    gui.wait_until(lambda: "Saved" in notices())
    names = [layer.name for layer in viewer.layers]
    assert trajectory.preprocessing.mask_notice.isVisible()
    viewer.layers.clear()
    assert trajectory.details.isHidden() and regions.markers.isHidden()
    assert not trajectory.preprocessing.mask_notice.isVisible()
    gui.drop(viewer, tmp_path / "run.h5ad")
    gui.wait_until(lambda: trajectory.result is not saved)
    gui.idle(trajectory)
    assert not trajectory.details.isHidden()
    np.testing.assert_array_equal(viewer.layers[-1].data, before)
    assert [layer.name for layer in viewer.layers] == names


def test_arrow_keys_count_from_an_ion_that_is_still_loading(viewer, simulated):
    panel = spectrum_of(viewer, simulated.section)
    panel.plot.peak_chosen.emit(10)
    for _ in range(2):
        QTest.keyClick(panel.plot, Qt.Key.Key_Right)
    gui.idle(panel)
    assert panel.mz.value == pytest.approx(panel.plot.peaks[12], abs=1e-4)


def test_the_window_does_not_stay_on_other_data(viewer, simulated, tmp_path):
    panel = spectrum_of(viewer, simulated.section)
    panel.plot.peak_chosen.emit(10)
    gui.idle(panel)
    assert panel.plot.band.getRegion()[1] > 0
    viewer.layers.clear()
    other = msi.simulate_section(tmp_path / "other.imzML", shape=(12, 16), n_ions=20).section
    assert spectrum_of(viewer, other).plot.band.getRegion() == (0, 0)


def test_keys_windows_pins_pixels_and_lists(viewer, simulated, tmp_path, monkeypatch):
    section = simulated.section
    panel = spectrum_of(viewer, section)
    isotope = msi.extract_features(section).ions.dropna(subset="isotope_of").iloc[0]
    panel.plot.band.setRegion((isotope["mz"] - 0.1, isotope["mz"] + 0.1))
    gui.idle(panel)
    np.testing.assert_array_equal(viewer.layers[-1].data, section.ion_image(isotope["mz"], da=0.1))
    np.testing.assert_array_equal(copied(panel), viewer.layers[-1].data)
    assert panel.similar.frame["mz"].iloc[0] == isotope["isotope_of"]
    assert viewer.layers[-1].contrast_limits[1] < np.nanmax(viewer.layers[-1].data)
    legend = panel.parent().parent().legend
    assert f"at {viewer.layers[-1].contrast_limits[1]:,.0f};" in legend.limits.text()
    legend.clips.value = False
    assert viewer.layers[-1].contrast_limits[1] == np.nanmax(viewer.layers[-1].data)

    gui.click(panel.pin_button)
    QTest.keyClick(panel.plot, Qt.Key.Key_Left)
    gui.idle(panel)
    assert panel.mz.value == pytest.approx(
        simulated.mz[simulated.mz < isotope["mz"] - 0.1][-1], abs=0.005
    )
    assert viewer.layers[-1].contrast_limits[1] == np.nanmax(viewer.layers[-1].data)
    assert [layer.blending for layer in viewer.layers][1:] == ["additive", "translucent"]

    canvas = viewer.window._qt_viewer.canvas.native
    QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center())
    y, x = np.rint(np.array(viewer.cursor.position) / 50) + 1
    (row,) = np.flatnonzero((section.coordinates[:, :2] == (x, y)).all(axis=1))
    np.testing.assert_array_equal(panel.plot.pixel.yData[1::3], section.spectrum(row)[1])

    (tmp_path / "list.csv").write_text(f"m/z\n{simulated.mz[5]}\n")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "list.csv"), ""))
    gui.run(panel, panel.list_button)
    gui.click_cell(panel.listed, 0, 0)
    gui.idle(panel)
    assert f"{simulated.mz[5]:.4f}" in viewer.layers[-1].name


def test_a_drawn_shape_gives_markers_and_a_mask(viewer, simulated, features):
    spectrum_of(viewer, simulated.section)
    viewer.add_shapes([[[225, 475], [775, 1025]]], units=("µm", "µm"))  # in µm, not in pixels
    inside = (features.pixels["y"].between(6, 16) & features.pixels["x"].between(11, 21)).to_numpy()
    areas = gui.panel(viewer, "Areas")
    gui.run(areas)
    table = areas.markers.frame.sort_values("mz")
    np.testing.assert_allclose(table["mean"], features.intensities[inside].mean(axis=0), 1e-4)
    viewer.add_labels(
        spectra_of(simulated.section).grid.image(simulated.labels),
        scale=(50, 50),
        units=("µm", "µm"),
    )
    areas.labels.value, areas.has_other.value, areas.other_labels.value = "1, 2", True, "3"
    gui.run(areas)
    table = areas.markers.frame.sort_values("mz")
    np.testing.assert_allclose(
        table["mean_elsewhere"], features.intensities[simulated.labels == 3].mean(axis=0), 1e-4
    )
    np.testing.assert_array_equal(copied(areas)["auc"], areas.markers.frame["auc"])
    gui.run(areas, areas.mask_button)
    embedding = gui.panel(viewer, "Embedding")
    embedding.method.value = "pca"
    gui.run(embedding)
    assert len(embedding.result.scores) == (simulated.labels <= 2).sum()


def test_the_copied_python_repeats_a_study(study):
    features = msi.extract_features(study, mz_range=(700, np.inf), normalize="rms")
    regions = msi.segment(msi.embed(features, msi.VAE(epochs=2)), random_state=3)
    np.testing.assert_array_equal(repeated(python_for(regions)).labels, regions.labels)


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_it_fits_a_small_screen_and_explains_itself(viewer, theme):
    viewer.theme = theme
    workbench = gui.panel(viewer, "Spectrum").parent().parent()
    assert workbench.width() <= 480 and viewer.window._qt_window.height() <= 768
    for name in workbench.steps:
        panel = gui.panel(viewer, name)
        assert panel.status.message.text() and not panel.horizontalScrollBar().isVisible()
    fields = workbench.findChildren((QAbstractSpinBox, QCheckBox, QComboBox, QPushButton))
    assert len(fields) > 50
    assert [type(field) for field in fields if not field.toolTip()] == []


@pytest.mark.parametrize("event", ["delete", "rename", "second file", "close", "close panel"])
def test_nothing_in_the_middle_of_a_run_does_harm(viewer, simulated, tmp_path, event, notices):
    spectrum_of(viewer, simulated.section)
    panel = gui.panel(viewer, "Embedding")
    panel.epochs.value = 10_000 if "close" in event else 60
    gui.click(panel.run_button)
    job = panel.status._job
    gui.wait_until(lambda: "Training" in job.stage)
    if "close" in event:
        viewer.close() if event == "close" else viewer.window.remove_dock_widget("all")
        del panel
        gui.wait_until(lambda: not job._thread.is_alive(), 10)
        assert not hasattr(job, "result") and job.error is None
        return
    if event == "delete":
        viewer.layers.clear()
    elif event == "rename":
        viewer.layers[0].name = "<b>mine"
    else:
        gui.drop(viewer, msi.simulate_section(tmp_path / "b.imzML", shape=(9, 9)).section.path)
    gui.idle(panel)
    assert scene.holds(viewer.layers[-1], "Embedding") and not notices()
    assert viewer.layers[-1].data.shape[:2] == simulated.section.shape


def test_deleting_the_placeholder_cancels_the_opening(viewer, simulated, monkeypatch):
    stopped = []

    def endless(_, progress):
        try:
            while True:
                progress(0.5, "Reading")
        finally:
            stopped.append(True)

    monkeypatch.setattr(reader, "_QUICK_BYTES", 0)
    monkeypatch.setattr(reader, "_load", endless)
    gui.drop(viewer, simulated.section.path)
    gui.wait_until(lambda: "50%" in viewer.layers[0].name)
    viewer.layers.clear()
    gui.wait_until(lambda: stopped, 10)
    assert not viewer.layers


def test_the_colour_bar_is_that_of_the_picture_in_sight(viewer, simulated):
    panel = spectrum_of(viewer, simulated.section)
    gui.run(panel)
    tic, ion = viewer.layers

    def bars_become(*shown):
        gui.wait_until(lambda: (tic.colorbar.visible, ion.colorbar.visible) == shown, 5)

    bars_become(False, True)
    viewer.layers.move(1, 0)
    bars_become(True, False)
    tic.visible = False
    bars_become(False, True)
    viewer.add_labels(np.ones(tic.data.shape, int), scale=tic.scale, units=tic.units)
    bars_become(False, False)


def test_looking_at_an_ion_does_not_end_a_run(viewer, simulated):
    spectrum_of(viewer, simulated.section)
    panel = gui.panel(viewer, "Embedding")
    panel.epochs.value = 2
    gui.run(panel)
    panel.epochs.value = 10_000
    gui.click(panel.run_button)
    panel.show_ion(panel.features.mz[0])
    gui.wait_until(lambda: viewer.layers[-1].name.startswith("m/z"))
    assert not panel.status._job.is_cancelled


def test_saved_features_take_a_mask(viewer, simulated, features, tmp_path):
    msi.save(tmp_path / "run.h5ad", features)
    gui.drop(viewer, tmp_path / "run.h5ad")
    image = spectra_of(simulated.section).grid.image(simulated.labels == 2)
    viewer.add_labels(image, scale=(50, 50), units=("µm", "µm"))
    areas, panel = gui.panel(viewer, "Areas"), gui.panel(viewer, "Embedding")
    gui.run(areas, areas.mask_button)
    panel.method.value = "pca"
    gui.run(panel)
    np.testing.assert_array_equal(
        panel.features.intensities, features.intensities[simulated.labels == 2]
    )
    np.testing.assert_array_equal(viewer.layers[-1].data[..., 3] > 0, image)


def test_the_hosts_garbage_collector_is_left_alone(viewer, simulated):
    before = gc.get_freeze_count()
    gui.run(spectrum_of(viewer, simulated.section))
    assert gc.get_freeze_count() <= before


def test_a_napari_with_other_private_names_still_opens_files(viewer, simulated, monkeypatch):
    monkeypatch.setattr(host, "_USER_ACTIONS", ("napari._renamed",))
    monkeypatch.setattr(reader, "window_of", lambda _: None)
    monkeypatch.setattr(reader, "_QUICK_BYTES", 0)
    gui.drop(viewer, simulated.section.path)
    assert viewer.layers[0].name.startswith("TIC")


def test_each_group_of_steps_remembers_its_last(viewer):
    panel = gui.panel(viewer, "Regions")
    workbench = panel.parent().parent()
    gui.panel(viewer, "Study")
    tabs = workbench.step_buttons["Study"].parent().parent().parent().tabBar()
    assert [tabs.tabText(n) for n in range(4)] == ["Prepare", "Explore", "Discover", "Compare"]
    assert not panel.isVisible()
    gui.click(tabs, tabs.tabRect(2).center())
    assert panel.isVisible() and workbench.step_buttons["Sources"].isVisible()
