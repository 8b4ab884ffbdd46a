import gui
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_msi import core as msi
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.plugin import layers, scene, writers
from napari_msi.plugin.mosaic import Mosaic


def test_a_design_leads_to_biomarkers_and_their_maps(viewer, simulated_study):
    study, panel = gui.panel(viewer, "Study"), gui.panel(viewer, "Biomarkers")
    study.design.value = simulated_study.design_path
    gui.run(study)
    assert [layer.name.split()[0] for layer in viewer.layers] == ["TIC", "Tissue", "Section"]
    assert study.before.isVisible() and panel.preprocessing.mask_chooser()(study.result) == "tissue"
    panel.fixed.tick("group")
    panel.random.tick("subject")
    gui.run(panel)
    assert "(biomarker)" in viewer.layers[-1].name and viewer.layers[-1].visible
    assert viewer.layers[-1].data.shape == viewer.layers[0].data.shape
    assert (
        np.abs(simulated_study.changed / panel.effects.table.frame["mz"].iloc[0] - 1).min() < 30e-6
    )


def test_sections_of_other_pixel_sizes_lie_at_their_true_size():
    corners = np.array([[1, 1, 1], [4, 2, 1]])
    mosaic = Mosaic(
        {"fine": Grid.around(corners, (10, 10)), "coarse": Grid.around(corners, (20, 20))}
    )
    sheet = mosaic.compose(lambda name: np.full((2, 4), 1.0 if name == "fine" else 2.0))
    assert mosaic.placement()["scale"] == (10, 10)
    assert ((sheet == 1).sum(), (sheet == 2).sum()) == (8, 32)


@pytest.fixture
def segmented(viewer, simulated):
    gui.drop(viewer, simulated.section.path)
    embedding, regions = gui.panel(viewer, "Embedding"), gui.panel(viewer, "Regions")
    embedding.method.value, regions.n_clusters.value = "pca", 4
    gui.run(embedding)
    gui.run(regions)
    return regions


def test_saved_layers_come_back_with_their_tables(viewer, segmented, tmp_path):
    before, markers = [layer.data for layer in viewer.layers[1:]], segmented.markers.frame
    assert viewer.layers.save(str(tmp_path / "run.h5ad"))
    viewer.layers[-1].save(str(tmp_path / "labels.ome.tif"), plugin="napari-msi")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "labels.ome.tif"), before[-1])
    viewer.layers.clear()
    viewer.window.remove_dock_widget("all")
    gui.drop(viewer, tmp_path / "run.h5ad")
    gui.wait_until(lambda: len(viewer.window.dock_widgets) == 2)
    panel = gui.panel(viewer, "Regions")
    gui.wait_until(lambda: panel.result is not None)
    assert panel.markers.frame.equals(markers) and scene.holds(viewer.layers[0], "Features")
    shown = viewer.layers[0].data
    assert np.nanstd(shown) > 0.02 * np.nanmean(shown)  # normalised sums would all be alike
    for layer, data in zip(viewer.layers[1:], before, strict=True):
        np.testing.assert_array_equal(layer.data, data)


def test_the_export_button_writes_every_format(segmented, tmp_path, monkeypatch):
    for title, suffix in writers.FORMATS.items():
        monkeypatch.setattr(
            QFileDialog, "getSaveFileName", lambda *_, t=title: (str(tmp_path / "out"), t)
        )
        gui.run(segmented, segmented.export_button)
        assert (tmp_path / f"out{suffix}").stat().st_size > 1000
    np.testing.assert_array_equal(
        msi.load(tmp_path / "out.h5ad")[1]["regions"].labels, segmented.result.labels
    )


def test_an_aligned_study_takes_the_place_of_the_one_shown(viewer, simulated_study):
    opened = msi.open_study(simulated_study.design_path)
    for data in layers.layers_of(opened):
        scene.add(viewer, data)
    spectrum, panel = gui.panel(viewer, "Spectrum"), gui.panel(viewer, "Study")
    gui.run(panel)
    gui.wait_until(lambda: len(spectrum.plot.peaks), 30)
    assert len(viewer.layers) == 3 and spectrum.source.result is panel.result is not opened
    gui.click(panel.python_button)
    names = {}
    exec(QApplication.clipboard().text(), names)
    assert names["result"].drift.equals(panel.result.drift)
