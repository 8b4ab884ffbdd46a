import shutil

import gui
import numpy as np
import pytest
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.plugin import reader


@pytest.mark.parametrize("suffixes", [[".imzML"], [".ibd"], [".imzML", ".ibd"], [".ibd", ".imzML"]])
@pytest.mark.parametrize("is_large", [False, True])
def test_a_drop_opens_the_section_once(viewer, simulated, monkeypatch, suffixes, is_large):
    if is_large:
        monkeypatch.setattr(reader, "_QUICK_BYTES", 0)
    names = []
    viewer.layers.events.inserted.connect(lambda event: names.append(event.value.name.split()[0]))
    gui.drop(viewer, *map(simulated.section.path.with_suffix, suffixes))
    gui.wait_until(lambda: viewer.layers[0].name.startswith("TIC"))
    assert names == ["Opening" if is_large else "TIC"]
    (layer,) = viewer.layers
    np.testing.assert_array_equal(layer.data, simulated.section.tic_image())
    assert tuple(layer.scale) == (50, 50) and str(layer.units[0]) == "micrometer"


def test_unmeasured_pixels_show_the_canvas(viewer, simulated):
    viewer.theme = "light"
    gui.drop(viewer, simulated.section.path)
    gui.wait_until(lambda: viewer.layers[0].colorbar.visible, 10)
    assert viewer.canvas.overlays.scale_bar.visible
    viewer.canvas.overlays.scale_bar.visible = viewer.layers[0].colorbar.visible = False
    picture = viewer.export_figure(flash=False)
    assert picture[0, 0, :3].min() > 240 > picture[15, 20, :3].max()


def test_a_viewer_without_a_window_opens_a_pair_once(simulated):
    model = ViewerModel()
    model.open(
        [simulated.section.path, simulated.section.path.with_suffix(".ibd")], plugin="napari-msi"
    )
    assert len(model.layers) == 1


def test_a_bad_file_gives_our_message(viewer, simulated, tmp_path, notices):
    lonely = shutil.copy(simulated.section.path, tmp_path / "lonely.imzML")
    gui.drop(viewer, lonely)
    assert not viewer.layers and "needs lonely.ibd" in notices()
    with pytest.raises(msi.InputError, match=r"lonely\.ibd"):
        reader.read(str(lonely))


def test_the_sample_opens(viewer):
    (layer,) = viewer.open_sample("napari-msi", "simulated_section")
    assert np.isfinite(layer.data).sum() > 2000


@pytest.mark.parametrize("sample", ["simulated_section", "simulated_study"])
def test_a_sample_opens_from_the_menu(viewer, sample):
    from napari._qt._qplugins._qnpe2 import _add_sample

    _add_sample(viewer.window._qt_viewer, "napari-msi", sample)
    gui.wait_until(lambda: viewer.window.dock_widgets)
    assert viewer.layers[0].name.startswith("TIC")
    assert viewer.layers[0].visible
    assert np.isfinite(viewer.layers[0].data).sum() > 2000


def test_the_plugins_menu_knows_the_workbench_that_a_drop_opened(viewer, simulated):
    from napari._app_model import get_app_model

    gui.drop(viewer, simulated.section.path)
    gui.wait_until(lambda: viewer.window.dock_widgets)
    get_app_model().commands.execute_command("napari-msi.workbench").result()
    assert len(viewer.window.dock_widgets) == 1
