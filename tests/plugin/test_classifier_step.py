import gui
import numpy as np

from napari_msi import core as msi
from napari_msi.plugin import layers, scene


def test_strokes_give_a_map_that_more_strokes_extend(viewer, simulated, features, tmp_path):
    gui.drop(viewer, simulated.section.path)
    panel = gui.panel(viewer, "Classifier")
    gui.wait_until(panel.run_button.isEnabled)
    gui.run(panel)
    assert "Fewer than two classes" in panel.status.message.text()
    gui.click(panel.paint_button)
    strokes, truth = viewer.layers["Strokes"], np.full((30, 40), -1)
    truth[features.pixels["y"] - 1, features.pixels["x"] - 1] = simulated.labels
    is_brushed = np.indices(truth.shape)[0] % 4 == 0
    panel.names.value = "core, <b>rim"
    for value, region in ((1, 1), (2, 5)):
        strokes.data_setitem(np.nonzero(is_brushed & (truth == region)), value)
    gui.run(panel)
    shown, count = viewer.layers["Classes"], len(viewer.layers)
    assert panel.result.classes == ["core", "<b>rim"] and "blocks" in panel.status.message.text()
    assert np.mean(shown.data[truth == 5] == 2) > 0.9 and np.mean(shown.data[truth == 3] == 3) > 0.5
    assert viewer.layers.selection.active is strokes is viewer.layers[-1]
    assert strokes.mode == "paint"

    strokes.data_setitem(np.nonzero(is_brushed & (truth == 3)), 7)
    gui.run(panel)
    assert len(viewer.layers) == count and scene.result_of(shown) is panel.result
    assert list(panel.classes.frame["class"]) == ["core", "<b>rim", "class 7", "unknown"]
    np.testing.assert_allclose(strokes.get_color(7)[:3], 0.6 * shown.get_color(3)[:3], atol=0.01)
    panel.shows_certainty.value = True
    assert viewer.layers[-2].name.startswith("Certainty") and not shown.visible
    exec(panel.python(), made := {})
    np.testing.assert_array_equal(made["result"].labels, panel.result.labels)

    msi.save(tmp_path / "a.h5ad", panel.features, {"classifier": panel.result})
    viewer.layers.clear()
    gui.drop(viewer, tmp_path / "a.h5ad")
    gui.wait_until(lambda: isinstance(panel.origin, msi.Features) and not panel.is_busy)
    gui.drop(viewer, simulated.section.path)
    gui.wait_until(lambda: isinstance(panel.source.result, msi.Section))
    gui.run(panel, panel.apply_button)
    assert "not measured on these" in panel.status.message.text()
    np.testing.assert_array_equal(made["result"].labels, panel.result.labels)


def test_a_study_is_taught_by_a_column_or_by_shapes(viewer, tmp_path):
    made = msi.simulate_study(tmp_path, n_subjects=4, n_sections=1, shape=(12, 14), drift_ppm=0)
    scene.add(viewer, layers.layers_of(msi.open_study(made.design_path))[0])
    panel = gui.panel(viewer, "Classifier")
    panel.column.setCurrentText("group")
    gui.run(panel)
    assert panel.result.score > 0.9 and "4 subjects" in panel.status.message.text()
    assert "batches" not in panel.features.provenance
    panel.column.setCurrentIndex(0)
    tic = viewer.layers[0]
    height, width = tic.data.shape
    drawn = [
        viewer.add_shapes([[(0, a), (height, b)]], name=name, scale=tic.scale, units=tic.units)
        for name, a, b in (("left", 0, width / 2), ("right", width / 2, width))
    ]
    panel.label_layers.tick(*drawn)
    gui.run(panel)
    assert panel.result.classes == ["left", "right"] and panel.result.score > 0.9
