import gui
import numpy as np
import planted_gradients as planted
import pytest
from scipy.stats import spearmanr

from napari_msi import core as msi


@pytest.fixture
def segmented(viewer, tmp_path):
    features, part = planted.gradient_beside_classes()
    regions = msi.segment(msi.embed(features, msi.PCA()), 3, basis="ions")
    msi.save(tmp_path / "a.h5ad", features, {"regions": regions})
    gui.drop(viewer, tmp_path / "a.h5ad")
    gui.settle(viewer)
    return regions, part


@pytest.mark.slow
def test_a_region_with_an_order_is_offered_traced_and_started_by_a_click(viewer, segmented):
    gui.run(panel := gui.panel(viewer, "Trajectory"))
    assert panel.offers.isVisible() and panel.offers.frame["has_order"].sum() == 1
    gui.click_cell(panel.offers, 0, 0)
    assert panel.result.has_order and abs(len(panel.result.scores) - 1500) < 20
    for row, sign in ((0, 1), (49, -1)):
        gui.click(panel.click_button)
        panel._start_at_click(viewer.layers[0].data_to_world((row, 5)))
        gui.idle(panel)
        assert sign * spearmanr(panel.result.scores, panel.features.pixels["y"])[0] > 0.98
    gui.click(panel.heat.viewport())
    gui.idle(panel)
    mz = float(viewer.layers[-1].name.split()[1].rstrip(","))
    assert f"{mz:.4f}" in panel.curve.getAxis("bottom").labelText


@pytest.mark.slow
def test_a_regions_menu_and_a_drawn_line_lead_to_profiles(viewer, segmented):
    (regions, _), panel = segmented, gui.panel(viewer, "Regions")
    gui.choose(panel.menu, "Profile")
    gui.settle(viewer)
    profile = gui.workbench(viewer).steps["Profile"]
    assert profile.isVisible() and ((profile.result.distance < 0) == (regions.labels == 1)).all()
    viewer.add_shapes([[[200, -100], [200, 2000]]], shape_type="line", name="cut")
    profile.start_at.showPopup()
    profile.start_at.hidePopup()
    gui.choose(profile.start_at, "all of cut")
    gui.run(profile)
    row = round(viewer.layers[0].world_to_data((200, 0))[0])
    expected = np.where(row == planted.Y, -20, 20 * np.abs(planted.Y - row))
    np.testing.assert_allclose(profile.result.distance, expected)

    gui.workbench(viewer).steps["Embedding"].method.value = "pca"
    gui.choose(gui.panel(viewer, "Regions").menu, "Find regions")
    gui.wait_until(lambda: len(panel.result.labels) == (regions.labels == 1).sum())
    gui.settle(viewer)
