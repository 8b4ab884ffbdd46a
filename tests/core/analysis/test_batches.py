import numpy as np
import pandas as pd
import planted_runs as runs
import pytest
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi
from napari_msi.core.export.script import python_for


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    made = runs.days(tmp_path_factory.mktemp("days"), 0)
    made.features = msi.extract_features(msi.open_study(made.design))
    return made


def log_gains(features):
    return np.log(features.provenance["batches"]["gains"].to_numpy())


def centred(values):
    values = values - values.mean(axis=0)
    return values - values.mean(axis=1, keepdims=True)


@pytest.mark.slow
@pytest.mark.parametrize("batch", ["day", None])
def test_one_tissue_is_one_region_and_the_lesion_survives(made, batch):
    corrected = msi.correct_batches(made.features, batch)
    truth = centred(np.log(made.gains)).repeat(1 if batch else 2, axis=0)
    assert (log_gains(corrected) - truth).std() < 0.03
    labels = msi.segment(msi.embed(corrected, msi.PCA(6)), 6).labels
    assert adjusted_rand_score(made.labels, labels) > 0.95
    np.testing.assert_allclose(
        corrected.intensities.sum(axis=1), made.features.intensities.sum(axis=1), 1e-4
    )


def test_without_a_batch_effect_nothing_changes(tmp_path):
    features = msi.extract_features(msi.open_study(runs.days(tmp_path, 1, spread=0).design))
    assert np.abs(log_gains(msi.correct_batches(features))).max() < 0.03


def test_real_halves_of_unlike_composition(shared, tmp_path):
    data, rng = np.load(shared / "tissue" / "mouse_bladder_79.npz"), np.random.default_rng(0)
    gains = rng.lognormal(0, 0.6, (2, 79))
    for half, rows in enumerate((data["y"] < 75, data["y"] >= 75)):
        arrays = {"intensities": data["intensities"][rows] * gains[half], "mz": data["mz"]}
        np.savez(tmp_path / f"{half}.npz", **arrays, x=data["x"][rows], y=data["y"][rows])
    features = msi.extract_features(msi.open_study(sorted(tmp_path.iterdir())))
    found, truth = log_gains(msi.correct_batches(features)), centred(np.log(gains))
    centring = centred(np.log(features.mean_spectra().to_numpy()))
    assert np.median(np.abs(found - truth)) < np.median(np.abs(centring - truth)) / 3


def test_groups_are_tested_uncorrected_with_the_batch_allowed_for(tmp_path):
    study = msi.open_study(runs.days(tmp_path, 0, shape=(12, 14), n_subjects=2, effect=1).design)
    features = msi.extract_features(study)
    direct = msi.find_biomarkers(features.mean_spectra(), study.design, "group", batch="day")
    assert set(direct.table["term"]) == {"group"} and direct.signals["significant"][:6].sum() >= 4
    spectra = msi.correct_batches(features, "day").mean_spectra()
    with pytest.warns(msi.InputWarning, match="uncorrected intensities were tested"):
        found = msi.find_biomarkers(spectra, study.design, "group")
    np.testing.assert_allclose(found.signals["p"], direct.signals["p"], rtol=1e-2)
    with pytest.raises(msi.InputError, match="before correct_batches"):
        msi.find_biomarkers(np.log(spectra), study.design, "group")


def test_a_batch_that_is_the_group_is_warned_of(made):
    study = msi.open_study(made.design)
    study.design["slide"] = study.design["group"].map({"control": "A", "treated": "B"})
    features = msi.extract_features(study)
    with pytest.warns(msi.InputWarning, match="'group' coincides.*no method can part"):
        msi.correct_batches(features, "slide")
    with pytest.warns(msi.InputWarning, match="no method can part"):
        msi.find_biomarkers(features.mean_spectra(), study.design, "group", batch="slide")
    with pytest.raises(msi.InputError, match="no column 'week'"):
        msi.correct_batches(features, "week")


@pytest.mark.slow
def test_the_correction_is_saved_reported_and_replayed(made, tmp_path):
    corrected = msi.correct_batches(made.features, "day")
    msi.save(tmp_path / "a.h5ad", corrected)
    loaded = msi.load(tmp_path / "a.h5ad")[0]
    pd.testing.assert_frame_equal(*(f.provenance["batches"]["gains"] for f in (loaded, corrected)))
    exec(python_for(loaded), names := {})
    np.testing.assert_allclose(names["result"].intensities, corrected.intensities, rtol=1e-4)
    msi.write_report(tmp_path / "a.html", loaded, {})
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "gain in each day" in page and "should mingle" in page
    with pytest.warns(msi.InputWarning, match="not corrected for batches"):
        msi.embed(corrected, msi.PCA()).apply(made.features)
