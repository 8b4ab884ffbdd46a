import subprocess
import sys

import gui
import numpy as np
import pandas as pd
import planted_runs as runs
import planted_stains as stains
import pytest
from PIL import Image

from napari_msi import core as msi
from napari_msi.plugin import layers, scene


def analyse(viewer, method="pca"):
    workbench = gui.workbench(viewer)
    workbench.steps["Embedding"].method.value = method
    gui.click(workbench.toolbar.analyse_button)
    gui.wait_until(lambda: not workbench.toolbar.analysing.is_busy, 300)
    gui.settle(viewer)
    return workbench.steps


def test_a_drifting_run_is_replaced_and_later_steps_share_its_features(viewer, tmp_path):
    gui.drop(viewer, runs.run(tmp_path / "a.imzML", 0, drift=15).section.path)
    steps = analyse(viewer)
    assert "mass drift" in gui.workbench(viewer).toolbar.analysing.message.text()
    assert viewer.layers[0].name.endswith("recalibrated") and steps["Regions"].isVisible()
    assert steps["Quality"].result is not None and steps["Quality"].recalibrate_button.isHidden()
    features = steps["Regions"].features
    assert len(features.mz) == 60 and steps["Spectrum"].features is features
    gui.run(steps["Embedding"])
    assert steps["Embedding"].features is features


def test_a_study_is_aligned_and_corrected(viewer, simulated_study):
    for data in layers.layers_of(msi.open_study(simulated_study.design_path)):
        scene.add(viewer, data)
    steps = analyse(viewer)
    assert scene.result_of(viewer.layers[0]) is steps["Study"].result is steps["Regions"].origin
    assert steps["Study"].result.drift is not None and not steps["Study"].clouds[0].isHidden()
    assert "Batches were corrected" in steps["Embedding"].status.message.text()
    gui.run(steps["Embedding"])
    assert steps["Embedding"].features is steps["Regions"].features


@pytest.mark.slow
def test_the_stain_of_a_design_is_handed_to_the_histology_panel(viewer, tmp_path):
    labels = stains.section(tmp_path / "a.imzML", 1, shape=(30, 40), n_regions=4)[1]
    stains.section(tmp_path / "b.imzML", 1, shape=(30, 40), n_regions=4)
    image, matrix = stains.stain(labels, 2)
    Image.fromarray(image).save(tmp_path / "stain.png")
    (tmp_path / "design.csv").write_text("file,stain\na.imzML,stain.png\nb.imzML,")
    for data in layers.layers_of(msi.open_study(tmp_path / "design.csv")):
        scene.add(viewer, data)
    gui.workbench(viewer).preprocessing.study_tissue_only.value = False
    for _ in range(2):  # the second run replaces the first one's layers
        steps = analyse(viewer)
        panel, regions = steps["Histology"], steps["Regions"]
        assert regions.isVisible() and not panel.details.isHidden()
        assert panel.result.regions is regions.result is panel.regions.result
        assert panel.source.result is panel.origin is steps["Study"].result
        own = [one for one in viewer.layers if scene.holds(one, "Histology")]
        assert [one.name for one in own] == ["Stain on the pixels", "Stain · a"]
        assert all(scene.result_of(one) is panel.result for one in own)
        assert scene.result_of(viewer.layers[-1]) is regions.result and viewer.layers[-1].contour
        spots = np.array([[10, 15], [20, 25]])
        np.testing.assert_allclose(
            panel.result.to_section(stains.moved(matrix, spots), "a"), spots, atol=0.5
        )


def test_cancel_removes_the_preview_and_keeps_the_quality_check(viewer, simulated):
    gui.drop(viewer, simulated.section.path)
    workbench = gui.workbench(viewer)
    workbench.steps["Embedding"].epochs.value = 10_000
    gui.click(workbench.toolbar.analyse_button)
    gui.wait_until(lambda: scene.with_role(viewer, layers.PREVIEW) is not None)
    gui.click(workbench.toolbar.analysing.cancel_button)
    gui.settle(viewer)
    assert workbench.toolbar.analysing.message.text() == "Cancelled."
    assert len(viewer.layers) == 2 and scene.holds(viewer.layers[1], "Quality")


def test_a_fault_in_a_form_is_shown(viewer, simulated, notices):
    gui.drop(viewer, simulated.section.path)
    gui.workbench(viewer).preprocessing.axis.value = "1, 2"
    assert analyse(viewer)["Regions"].result is None and "three numbers" in notices()


@pytest.mark.slow
def test_the_function_the_command_and_the_button_find_the_same_regions(viewer, shared, tmp_path):
    path = shared / "tissue" / "barley_seed.imzML"
    expected = msi.analyze(path)[1]["regions"].labels
    command = "from napari_msi.cli import main; main()"
    subprocess.run([sys.executable, "-c", command, "analyze", path, "--out", tmp_path], check=True)
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "pixels.csv")["cluster"], expected)
    gui.drop(viewer, path)
    gui.wait_until(lambda: len(viewer.layers) and scene.holds(viewer.layers[0], "Section"))
    np.testing.assert_array_equal(analyse(viewer, "vae")["Regions"].result.labels, expected)
