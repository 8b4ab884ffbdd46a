import numpy as np
import planted
import pytest
from scipy.stats import spearmanr

from napari_msi import core as msi


def waves(tmp_path, **options):
    place = planted.waves(tmp_path / "a.imzML", 0, **options)
    return place, msi.extract_features(msi.open_imzml(tmp_path / "a.imzML"))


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


def test_undetected_peaks_can_count_as_missing(tmp_path):
    place, features = waves(tmp_path, dropout=0.3)
    as_zero, as_missing = (msi.trace(features, zeros_missing=option) for option in (False, True))
    assert as_missing.explained_variance > as_zero.explained_variance + 0.3
    assert abs(spearmanr(place, as_missing.scores[:, 0])[0]) >= 0.98


@pytest.mark.parametrize("slope", [0, 1])
def test_it_says_when_there_is_no_curve(tmp_path, slope):
    rng = np.random.default_rng(0)
    expected = 50 * np.exp(slope * np.outer(np.linspace(0, 1, 1500), rng.normal(0, 0.4, 40)))
    path = planted.write_table(tmp_path / "a.imzML", rng.poisson(expected))
    assert "straight line" in msi.trace(msi.extract_features(msi.open_imzml(path))).summary()
