import gui
import numpy as np
import planted_runs as runs


def test_a_drift_is_shown_and_corrected_for_later_steps(viewer, tmp_path):
    made = runs.run(tmp_path / "a.imzML", 0, drift=15)
    gui.drop(viewer, made.section.path)
    panel, spectrum = gui.panel(viewer, "Quality"), gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: len(spectrum.plot.peaks))
    assert len(spectrum.plot.peaks) < 60
    gui.run(panel)
    assert "wanders" in panel.findings.text() and viewer.layers[-1].name.startswith("Mass error")
    assert np.corrcoef(viewer.layers[-1].data.ravel(), made.error)[0, 1] > 0.99
    gui.run(panel, panel.recalibrate_button)
    gui.wait_until(lambda: len(spectrum.plot.peaks) == 60, 30)
    assert viewer.layers[0].name.endswith("recalibrated")


def test_a_studys_pictures_are_corrected_and_its_tests_are_not(viewer, tmp_path):
    made = runs.days(tmp_path, 0, shape=(12, 14), n_subjects=2)
    study, embedding, tests = (gui.panel(viewer, n) for n in ("Study", "Embedding", "Biomarkers"))
    study.design.value, study.aligns.value = made.design, False
    study.preprocessing.study_tissue_only.value, embedding.method.value = False, "pca"
    gui.run(study)
    assert not any(cloud.isHidden() for cloud in study.clouds)
    study.preprocessing.batch.value = "day"
    gui.run(embedding)
    assert embedding.features.provenance["batches"]["column"] == "day"
    assert "Batches were corrected" in embedding.status.message.text()
    tests.fixed.tick("group")
    gui.run(tests)
    assert "batches" not in tests.features.provenance and "allows for day" in tests.result.summary()
