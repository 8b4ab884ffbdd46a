import gui
import numpy as np
import planted_stains as stains
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image

from napari_msi import core as msi
from napari_msi.core.slides.images import open_scan
from napari_msi.plugin import reader, writers

PIXEL = 50  # µm


def misfit(layer, matrix, image):
    """How far the layer's pixels lie from where the truth puts them, in the section's pixels."""
    corner = np.array(layer.level_shapes[0][:2]) - 1
    assert tuple(corner + 1) == image
    spots = np.array([0.4 * corner, 0.6 * corner])
    world = np.array([layer.data_to_world(spot) for spot in spots])
    return np.abs(world / PIXEL - stains.moved(np.linalg.inv(matrix), spots)).max()


@pytest.mark.slow
def test_a_dropped_stain_is_placed_outlined_saved_and_opened_again(viewer, notices, tmp_path):
    labels = stains.section(tmp_path / "a.imzML", shape=(30, 40))[1]
    image, matrix = stains.stain(labels, 2)
    Image.fromarray(image).save(tmp_path / "stain.png")
    gui.drop(viewer, tmp_path / "a.imzML")
    panel = gui.panel(viewer, "Histology")
    gui.idle(gui.panel(viewer, "Spectrum"))
    gui.drop(viewer, tmp_path / "stain.png")
    assert panel.isVisible() and "Click Place" in panel.status.message.text()
    assert str(viewer.layers.extent.units[-1]) == "micrometer"
    gui.run(panel)
    assert misfit(viewer.layers["Stain · a"], matrix, image.shape[:2]) < 0.5
    panel.opacity.setValue(30)
    assert viewer.layers["Stain · a"].opacity == 0.3

    box = PIXEL * np.array([[9.5, 14.5], [19.5, 22.5]])
    viewer.add_shapes([box], name="<b>fold", units=("µm", "µm"))
    gui.run(panel, panel.keep_button)
    wanted = np.zeros((30, 40), bool)
    wanted[10:20, 15:23] = True
    np.testing.assert_array_equal(viewer.layers["<\u2060b>fold"].data, wanted)
    panel.export_geojson(tmp_path / "a.geojson", None)
    gui.idle(panel)
    panel.import_outlines(tmp_path / "a.geojson")
    gui.idle(panel)
    assert sum(layer.name.startswith("Stain ·") for layer in viewer.layers) == 1

    msi.save(tmp_path / "a.h5ad", panel.features, {"histology": panel.result})
    (tmp_path / "stain.png").unlink()
    viewer.layers.clear()
    gui.drop(viewer, tmp_path / "a.h5ad")
    gui.wait_until(lambda: panel.details.isVisible() and not panel.is_busy)
    np.testing.assert_array_equal(viewer.layers["<\u2060b>fold · a"].data, wanted)
    copy = viewer.layers["Stain · a"]
    for pixel in ([15, 20], [8, 12], [20, 30]):
        shown = copy.data[*np.rint(copy.world_to_data(PIXEL * np.array(pixel))).astype(int)]
        there = np.rint(panel.result.to_image(pixel)).astype(int)
        np.testing.assert_array_equal(shown, image[*there])


@pytest.mark.slow
def test_clicked_landmarks_place_a_slide_at_once(viewer, tmp_path):
    labels = stains.section(tmp_path / "a.imzML", shape=(30, 40))[1]
    matrix = stains.slide(tmp_path / "a.svs", labels, (3000, 3600), zoom=40, kind="svs")
    gui.drop(viewer, tmp_path / "a.imzML")
    panel = gui.panel(viewer, "Histology")
    data, settings, _ = reader.get_reader(str(tmp_path / "a.svs"))(str(tmp_path / "a.svs"))[0]
    beside = viewer.add_image(data, **settings)
    gui.click(panel.landmarks_button)
    points = viewer.layers["Landmarks"]
    for spot in np.array([[4, 5], [25, 8], [6, 33]]):
        points.add(PIXEL * spot)
        points.add(beside.data_to_world(stains.moved(matrix, spot)))
        gui.idle(panel)
    shown = viewer.layers["Stain · a"]
    assert shown.multiscale and misfit(shown, matrix, (3000, 3600)) < 0.01
    assert len(panel.errors.frame) == 3 and viewer.layers.selection.active is points
    assert shown.get_value(PIXEL * np.array([15, 20]), world=True) is not None


@pytest.mark.slow
def test_a_bent_stain_shows_where_it_needs_landmarks(viewer, notices, tmp_path):
    labels = stains.section(tmp_path / "a.imzML", 1)[1]
    bent = stains.deformed(stains.stain(labels, 1, zoom=6)[0], "bent", 0, size=0.14)[0]
    Image.fromarray(bent).save(tmp_path / "stain.png")
    gui.drop(viewer, tmp_path / "a.imzML")
    panel = gui.panel(viewer, "Histology")
    gui.idle(gui.panel(viewer, "Spectrum"))
    gui.drop(viewer, tmp_path / "stain.png")
    gui.run(panel)
    assert "Add landmarks where the fit is poor" in panel.status.message.text()
    gui.click(panel.landmarks_button)
    assert viewer.layers["Poor fit"].visible and not viewer.layers["Stain · a"].visible
    assert panel.warps.value and "red area" in panel.status.message.text()


@pytest.mark.parametrize("shape", [(1300, 1100, 3), (1300, 1100)])
def test_a_multiscale_scan_is_saved_whole_with_its_own_pixel_size(tmp_path, shape):
    image = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    tifffile.imwrite(tmp_path / "a.scan", image, resolution=(2e4, 4e4), resolutionunit="CENTIMETER")
    data, settings, _ = reader.get_reader(str(tmp_path / "a.scan"))(str(tmp_path / "a.scan"))[0]
    layer = ViewerModel().add_image(data, **settings)
    layer.scale = 7, 7  # as when it is laid beside a section
    assert layer.multiscale
    writers.write_ome_tiff(str(tmp_path / "b.ome.tif"), *layer.as_layer_data_tuple()[:2])
    saved = open_scan(tmp_path / "b.ome.tif")
    np.testing.assert_array_equal(np.squeeze(saved.levels[0][:]), image)
    assert saved.pixel_size == (0.25, 0.5) and len(saved.levels) == 2
