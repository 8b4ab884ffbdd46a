import gui
import numpy as np
import planted
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi
from napari_msi.core.analysis.previews import previews_sent_to
from napari_msi.plugin import scene, workspace


@pytest.fixture
def opened(viewer, simulated):
    gui.drop(viewer, simulated.section.path)
    return viewer


def test_an_empty_panel_says_what_to_do(viewer):
    panel = gui.panel(viewer, "Embedding")
    assert "Drop an .imzML" in panel.status.message.text() and not panel.run_button.isEnabled()


def test_ion_images_by_default_and_by_value(opened, simulated):
    panel = gui.panel(opened, "Spectrum")
    gui.run(panel)
    assert np.abs(simulated.mz - panel.mz.value).min() < 0.01
    panel.mz.value, panel.tolerance.value, panel.unit.value = simulated.mz[3], 0.05, "Da"
    gui.run(panel)
    assert len(opened.layers) == 2 and "± 0.05 Da" in opened.layers[-1].name
    np.testing.assert_array_equal(
        opened.layers[-1].data, simulated.section.ion_image(simulated.mz[3], da=0.05)
    )


def test_defaults_lead_from_a_drop_to_regions_and_their_ions(opened, simulated):
    embedding, regions = gui.panel(opened, "Embedding"), gui.panel(opened, "Regions")
    gui.run(embedding)
    assert opened.layers[-1].rgb and opened.layers[-1].name.startswith("VAE")
    gui.run(regions)
    labels = opened.layers[-1]
    assert adjusted_rand_score(simulated.labels, labels.data[labels.data > 0]) > 0.85
    found = len(np.unique(labels.data))
    gui.run(regions, regions.steps.layout().itemAt(0).widget())
    assert len(np.unique(labels.data)) == found - 1
    gui.click_cell(regions.markers, 0, 1)
    assert f"{regions.markers.frame['mz'].iloc[0]:.4f}" in opened.layers[-1].name
    assert {tuple(layer.scale) for layer in opened.layers} == {(50, 50)}


def test_options_reach_the_core_and_a_model_is_applied(opened, simulated, tmp_path):
    panel = gui.panel(opened, "Embedding")
    panel.method.value, panel.preprocessing.normalize.value = "pca", "median"
    panel.preprocessing.lowest.value = 700
    gui.run(panel)
    features = msi.extract_features(simulated.section, normalize="median", mz_range=(700, 2000))
    expected = msi.embed(features, msi.PCA())
    np.testing.assert_array_equal(opened.layers[-1].data, expected.rgb())
    other = msi.simulate_section(
        tmp_path / "b.imzML", shape=(20, 20), n_regions=5, n_ions=60
    ).section
    gui.drop(opened, other.path)
    gui.run(panel, panel.apply_button)
    np.testing.assert_array_equal(opened.layers[-1].data, expected.apply(other).rgb())


def test_a_preview_follows_the_training_and_is_never_kept(opened, features):
    panel, pictures = gui.panel(opened, "Embedding"), []

    def has_shown(count):
        if (layer := scene.with_role(opened, "preview")) is not None:
            is_new = not pictures or not np.array_equal(layer.data, pictures[-1])
            pictures.extend([layer.data] * is_new)
        return len(pictures) >= count

    panel.epochs.value = 10_000
    gui.click(panel.run_button)
    gui.wait_until(lambda: has_shown(3))
    expected = msi.embed(features, msi.PCA()).rgb()
    assert all(
        (one[..., 3] == expected[..., 3]).all() and one[..., :3].std() > 20 for one in pictures
    )
    assert len(workspace.snapshot([one.as_layer_data_tuple() for one in opened.layers])) == 1
    gui.click(panel.status.cancel_button)
    gui.idle(panel)
    assert len(opened.layers) == 1
    panel.epochs.value = 50
    gui.run(panel)
    assert [layer.name for layer in opened.layers[1:]] == ["VAE"]
    seen, model = [], msi.VAE(epochs=50, random_state=0)
    with previews_sent_to(lambda _, colours: seen.append(colours)):
        msi.embed(features, model)
    assert np.abs(255 * seen[0] - expected[expected[..., 3] > 0][:, :3]).max() <= 1
    np.testing.assert_allclose(panel.result.scores, msi.embed(features, model).scores, atol=1e-4)


def test_sources_show_a_rough_picture_first_which_changes_no_result(opened, features):
    panel, seen = gui.panel(opened, "Sources"), []
    panel.n_runs.value = 10_000
    gui.click(panel.run_button)
    gui.wait_until(lambda: scene.with_role(opened, "preview") is not None)
    gui.click(panel.status.cancel_button)
    gui.idle(panel)
    assert len(opened.layers) == 1
    model = msi.MetICA(3, 10, n_bootstraps=2, random_state=0)
    with previews_sent_to(lambda _, colours: seen.append(colours)):
        found = msi.unmix(features, model)
    np.testing.assert_array_equal(found.weights, msi.unmix(features, model).weights)
    assert LinearRegression().fit(found.weights, seen[0]).score(found.weights, seen[0]) > 0.7


def test_cancel_is_visible_and_stops_the_work(opened):
    panel = gui.panel(opened, "Embedding")
    panel.epochs.value = 10_000
    gui.click(panel.run_button)
    job = panel.status._job
    gui.wait_until(panel.loss.isVisible)
    assert panel.status.cancel_button.isVisible()
    gui.click(panel.status.cancel_button)
    gui.wait_until(lambda: not job._thread.is_alive() and not panel.status.is_busy, 10)
    assert panel.status.message.text() == "Cancelled." and len(opened.layers) == 1


def test_errors_become_messages(opened, monkeypatch, notices):
    panel = gui.panel(opened, "Embedding")
    panel.preprocessing.peaks.value = "<b>x"
    gui.run(panel)
    assert "'<b>x'" in panel.status.message.text()
    panel.preprocessing.peaks.value = ""

    def fail(*_, **__):
        raise RuntimeError("as torch would")

    monkeypatch.setattr("napari_msi.core.methods.vae.training.train", fail)
    gui.run(panel)
    assert "as torch would" in panel.status.message.text() and "as torch would" in notices()
    assert not any(scene.holds(layer, "Embedding") for layer in opened.layers)


def test_sources_become_layers_with_their_ions(opened):
    panel = gui.panel(opened, "Sources")
    panel.n_sources.value, panel.n_runs.value = 4, 20
    gui.run(panel)
    images = panel.result.images()
    assert len(opened.layers) == 2
    gui.click_cell(panel.table, 1, 0)
    np.testing.assert_array_equal(opened.layers[-1].data, images[1])
    assert [layer.visible for layer in opened.layers].count(True) == 2
    gui.click_cell(panel.ions, 0, 0)
    top = panel.result.top_ions(fold_isotopes=True).query("source == 2")["mz"].iloc[0]
    assert f"{top:.4f}" in opened.layers[-1].name


def test_the_trajectory_slider_lights_up_pixels_and_reranks(viewer, tmp_path):
    place = planted.waves(tmp_path / "a.imzML", 0)
    gui.drop(viewer, tmp_path / "a.imzML")
    panel = gui.panel(viewer, "Trajectory")
    gui.run(panel)

    def visit(stop):
        panel.slider.setValue(stop)
        gui.idle(panel)
        lit = place[viewer.layers[-1].data.ravel() > 0]
        assert np.ptp(lit) < 0.25
        return lit.mean(), set(panel.ranking.frame["mz"][:3])

    (here, ions_here), (there, ions_there) = visit(10), visit(90)
    assert abs(here - there) > 0.5 and not ions_here & ions_there
    gui.run(panel, panel.flip_button)
    assert visit(10)[0] == pytest.approx(there, abs=0.01)


def test_a_region_is_clicked_named_merged_and_split(opened):
    embedding, panel = gui.panel(opened, "Embedding"), gui.panel(opened, "Regions")
    embedding.method.value = "pca"
    gui.run(embedding)
    gui.run(panel)
    layer, canvas = opened.layers[-1], opened.window._qt_viewer.canvas.native
    before = layer.data.copy()
    gui.click(canvas, canvas.rect().center())
    clicked = before[before.shape[0] // 2, before.shape[1] // 2]
    assert panel.selected == clicked and set(panel.markers.frame["cluster"]) == {clicked}
    panel.tree.region_chosen.emit(4)
    QTest.keyClicks(panel.name, "<b>core")
    QTest.keyClick(panel.name, Qt.Key.Key_Return)
    gui.idle(panel)
    assert panel.region.currentText() == "4 <b>core"
    panel.merge_with.setCurrentIndex(panel.merge_with.findData(2))
    panel.merge_with.activated.emit(panel.merge_with.currentIndex())
    gui.idle(panel)
    np.testing.assert_array_equal(layer.data, np.where(before == 4, 2, before))
    gui.run(panel, panel.split_button)
    np.testing.assert_array_equal(layer.data, before)
    assert panel.stability.frame["name"][3] == "<b>core"


def test_regions_are_found_in_what_is_chosen_and_unstable_ones_are_marked(opened):
    embedding, panel = gui.panel(opened, "Embedding"), gui.panel(opened, "Regions")
    embedding.method.value = "pca"
    gui.run(embedding)
    gui.run(panel)
    assert "ions" in panel.status.message.text() and panel.stability.frame["stability"].min() > 0.5
    panel.n_clusters.value = 16
    gui.run(panel)
    is_marked = ["(unstable)" in panel.region.itemText(n) for n in range(panel.result.n_clusters)]
    assert any(is_marked) and is_marked == list(panel.stability.frame["stability"] < 0.5)
    assert is_marked == list(panel.stability.frame["verdict"] == "unstable")
    panel.tree.region_chosen.emit(is_marked.index(True) + 1)
    assert panel.stability.currentIndex().row() == is_marked.index(True)
    panel.basis.value, panel.n_clusters.value = "embedding", 5
    gui.run(panel)
    assert "the embedding's 3 axes" in panel.status.message.text()
