import itertools

from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.plugin import layers, scene


def test_two_drawings_of_one_picture_that_take_turns_add_one_layer(tmp_path):
    section = msi.simulate_section(tmp_path / "tissue.imzML", shape=(8, 8)).section
    viewer = ViewerModel()
    drawings = [scene.adding(viewer, layers.tic_layer(section), section) for _ in range(2)]
    list(itertools.zip_longest(*drawings))
    assert [layer.visible for layer in viewer.layers] == [True]
