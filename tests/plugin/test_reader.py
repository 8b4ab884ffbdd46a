import shutil

import anndata
import gui
import numpy as np
import planted
import planted_instruments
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


def test_an_open_workbench_offers_to_analyse_what_replaces_a_placeholder(viewer):
    from napari._qt._qplugins._qnpe2 import _add_sample

    button = gui.workbench(viewer).toolbar.analyse_button
    _add_sample(viewer.window._qt_viewer, "napari-msi", "simulated_section")
    assert not button.isEnabled()
    gui.wait_until(lambda: viewer.layers[0].name.startswith("TIC"))
    assert button.isEnabled()


@pytest.mark.slow
def test_the_analysed_sample_shows_named_markers_over_the_stain(viewer):
    from napari._qt._qplugins._qnpe2 import _add_sample

    _add_sample(viewer.window._qt_viewer, "napari-msi", "simulated_analysis")
    gui.wait_until(lambda: viewer.window.dock_widgets)
    gui.settle(viewer)
    *_, stain, regions = (layer for layer in viewer.layers if layer.visible)
    assert stain.name.startswith("Stain") and regions.data.max() == 9 and regions.opacity < 0.5
    markers = gui.workbench(viewer).steps["Regions"].markers
    assert markers.isVisible() and "PS 40:6" in markers.frame["name"].iloc[0]


def test_the_plugins_menu_knows_the_workbench_that_a_drop_opened(viewer, simulated):
    from napari._app_model import get_app_model

    gui.drop(viewer, simulated.section.path)
    gui.wait_until(lambda: viewer.window.dock_widgets)
    get_app_model().commands.execute_command("napari-msi.workbench").result()
    assert sum("Workbench" in name for name in viewer.window.dock_widgets) == 1


def test_a_dropped_peak_table_leads_to_its_ions(viewer, features, tmp_path):
    msi.export_table(tmp_path / "peaks.txt", features)
    gui.drop(viewer, tmp_path / "peaks.txt")
    gui.wait_until(lambda: viewer.layers and viewer.layers[0].name == "TIC · peaks")
    panel = gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: "aligned peak table" in panel.inferred.text())
    panel.mz.value = features.mz[3]
    gui.run(panel)
    np.testing.assert_allclose(viewer.layers[-1].data, features.image(features.mz[3]), rtol=1e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_a_pair_of_tables_opens_once(tmp_path, order):
    (tmp_path / "a.csv").write_text("m/z;Spot 1;Spot 2;Spot 3;Spot 4\n500.25;1;2;3;4\n")
    (tmp_path / "b.csv").write_text("Spot index;x;y\n0;0;0\n1;20;0\n2;0;20\n3;20;20\n")
    model = ViewerModel()
    with pytest.warns(msi.InputWarning, match=r"taken from b\.csv"):
        model.open([tmp_path / "a.csv", tmp_path / "b.csv"][::order], plugin="napari-msi")
    (layer,) = model.layers
    assert layer.data.tolist() == [[1, 2], [3, 4]] and tuple(layer.scale) == (20, 20)


def test_each_kind_of_file_is_told_by_its_content(simulated_study, tmp_path):
    np.savez(tmp_path / "image.npz", np.ones((3, 3)))
    (tmp_path / "points.csv").write_text("index,axis-0,axis-1\n0,1.5,2.5\n")
    assert not any(reader.get_reader(str(path)) for path in tmp_path.iterdir())
    data = anndata.AnnData(np.eye(2), {"x": [0, 1], "y": [0, 0]}, {"mz": [500.1, 600.2]})
    data.write_h5ad(tmp_path / "theirs.h5ad")
    model = ViewerModel()
    model.open([tmp_path / "theirs.h5ad", simulated_study.design_path], plugin="napari-msi")
    assert [layer.name.split(" · ")[0] for layer in model.layers] == ["TIC", "TIC", "Section names"]


def test_the_usual_tolerance_follows_the_instrument(viewer, tmp_path):
    mz, width = planted.profiles(tmp_path / "a.imzML", 0, 800, (4000, 9000), n_pixels=100, n_ions=9)
    gui.drop(viewer, tmp_path / "a.imzML")
    panel = gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: "Resolving power" in panel.inferred.text())
    panel.mz.value = mz[6]
    gui.run(panel)
    expected = msi.open_imzml(tmp_path / "a.imzML").ion_image(mz[6], da=width[6])
    assert np.corrcoef(viewer.layers[-1].data.ravel(), expected.ravel())[0, 1] > 0.99


@pytest.mark.parametrize("names", [["analysis.tsf_bin", "analysis.tsf"], ["../slide.mis"]])
def test_a_drop_of_a_runs_files_opens_it_once(viewer, tmp_path, names):
    run, _ = planted_instruments.flex_slide(tmp_path)
    gui.drop(viewer, *((run / name).resolve() for name in names))
    (layer,) = viewer.layers
    np.testing.assert_array_equal(layer.data, msi.open_section(run).tic_image())
    assert tuple(layer.scale) == (100, 100)


def test_a_dropped_folder_opens_once_our_reader_is_chosen(viewer, tmp_path, monkeypatch, notices):
    """napari's own reader takes any folder too, so napari asks."""
    from napari._qt.dialogs.qt_reader_dialog import QtReaderDialog

    monkeypatch.setattr(QtReaderDialog, "get_user_choices", lambda _: ("napari-msi", False))
    gui.drop(viewer, planted_instruments.small_run(tmp_path / "a.d", "tdf"))
    gui.wait_until(lambda: viewer.window.dock_widgets)
    assert [layer.name for layer in viewer.layers] == ["TIC · a"]
    (tmp_path / "b.raw").mkdir()
    gui.drop(viewer, tmp_path / "b.raw")
    assert "Waters raw folder" in notices()
