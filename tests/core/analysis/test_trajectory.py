import numpy as np
import planted
import pytest
from scipy.stats import spearmanr

from napari_msi import core as msi


def waves(tmp_path, **options):
    place = planted.waves(tmp_path / "a.imzML", 0, **options)
    return place, msi.extract_features(msi.open_imzml(tmp_path / "a.imzML"))


@pytest.mark.slow
def test_a_gradient_that_pca_folds_is_unfolded(tmp_path):
    place, features = waves(tmp_path)
    assert abs(spearmanr(place, msi.embed(features, msi.PCA()).scores[:, 0])[0]) < 0.7
    found = msi.trace(features)
    assert abs(spearmanr(place, found.image().ravel())[0]) >= 0.98
    assert found.explained_variance > found.pca_explained_variance + 0.15
    assert "straight line" not in found.summary()

    score = np.quantile(found.scores, 0.3)
    influence = found.influence(score)
    assert np.linalg.norm(influence) == pytest.approx(1) and (influence.index == features.mz).all()
    leader = found.top_ions(score).iloc[0]
    near = np.abs(found.scores[:, 0] - score) < 0.1
    slope = spearmanr(found.scores[near, 0], features.image(leader["mz"]).ravel()[near])[0]
    assert slope * np.sign(leader["influence"]) > 0.5

    flipped = found.flipped()
    np.testing.assert_array_equal(flipped.image(), -found.image())
    np.testing.assert_allclose(flipped.influence(-score), -influence, atol=1e-9)
    np.testing.assert_allclose(flipped.curves(), found.curves()[::-1], atol=1e-9)


@pytest.mark.slow
def test_undetected_peaks_can_count_as_missing(tmp_path):
    place, features = waves(tmp_path, dropout=0.3)
    as_zero, as_missing = (msi.trace(features, zeros_missing=option) for option in (False, True))
    assert as_missing.explained_variance > as_zero.explained_variance + 0.3
    assert abs(spearmanr(place, as_missing.scores[:, 0])[0]) >= 0.98


@pytest.mark.slow
def test_an_empty_pixel_has_no_position_and_an_undetected_ion_no_curve(tmp_path):
    _, features = waves(tmp_path, shape=(15, 20))
    features.intensities[:30] = features.intensities[:, 0] = 0
    found = msi.trace(features, zeros_missing=True)
    np.testing.assert_array_equal(np.isnan(found.scores[:, 0]), np.arange(300) < 30)
    assert found.is_curved and found.top_ions()["influence"].notna().all()
    assert found.curves().isna().any().tolist() == [True] + [False] * (len(features.mz) - 1)
    msi.write_report(tmp_path / "a.html", features, {"trajectory": found})


@pytest.mark.slow
def test_a_faint_gradient_names_the_ions_that_change(tmp_path):
    slopes = np.append(np.log(2) * np.resize([1, -1], 10), np.zeros(90))
    expected = 30 * np.exp(np.outer(np.linspace(-0.5, 0.5, 1500), slopes))
    path = planted.write_table(tmp_path / "a.imzML", np.random.default_rng(0).poisson(expected))
    features = msi.extract_features(msi.open_imzml(path))
    assert msi.trace(features).top_ions()["mz"].isin(features.mz[:10]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("is_gaussian", "dropout"), [(False, 0), (True, 0), (True, 0.2)])
def test_two_independent_sources_are_no_curve(tmp_path, is_gaussian, dropout):
    rng = np.random.default_rng(0)
    first = rng.normal(0, 0.7, 800) if is_gaussian else rng.uniform(-1, 1, 800)
    axes = np.linalg.qr(rng.normal(size=(30, 2)))[0].T
    table = np.c_[first, rng.normal(0, 0.42, 800)] @ axes + rng.normal(5, 0.03, (800, 30))
    path = planted.write_table(tmp_path / "a.imzML", table * (rng.random(table.shape) >= dropout))
    features = msi.extract_features(msi.open_imzml(path), normalize=None)
    found = msi.trace(features, transform="none", zeros_missing=bool(dropout))
    assert not found.is_curved and abs(spearmanr(first, found.scores[:, 0])[0]) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0, 1])
def test_it_says_when_there_is_no_curve(tmp_path, slope):
    rng = np.random.default_rng(0)
    expected = 50 * np.exp(slope * np.outer(np.linspace(0, 1, 1500), rng.normal(0, 0.4, 40)))
    path = planted.write_table(tmp_path / "a.imzML", rng.poisson(expected))
    assert "straight line" in msi.trace(msi.extract_features(msi.open_imzml(path))).summary()
