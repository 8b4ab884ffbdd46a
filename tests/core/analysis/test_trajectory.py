import numpy as np
import pandas as pd
import planted
import planted_gradients as gradients
import pytest
import real_tissue
from cli.test_analyze import run
from scipy.stats import spearmanr
from sklearn.metrics import adjusted_rand_score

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


@pytest.mark.slow
def test_the_urothelium_is_ordered_by_its_depth(shared):
    features, inside, depth = real_tissue.urothelium(shared / "tissue")
    found = msi.trace(features, msi.NLPCA(random_state=3), within=inside, start=depth == 0)
    assert inside.sum() == len(found.scores) == 5865 and found.has_order
    assert spearmanr(found.image()[inside], depth[inside])[0] >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("kind", gradients.UNORDERED)
def test_smoothing_invents_no_order(kind):
    for seed in range(2):
        found = msi.trace(gradients.UNORDERED[kind](seed), msi.NLPCA(max_iter=1, random_state=seed))
        assert not found.has_order and "order means nothing" in found.summary()


@pytest.mark.slow
def test_the_region_with_an_order_is_named_and_traced_from_its_start():
    features, part = gradients.gradient_beside_classes()
    whole = msi.trace(features, msi.NLPCA(max_iter=1, random_state=0))
    assert not whole.has_order and whole.orders_in(part)["has_order"].tolist() == [
        True,
        False,
        False,
    ]
    inside, depth = part == 0, gradients.Y[part == 0]
    top, bottom = (
        msi.trace(features, msi.NLPCA(random_state=seed), within=inside, start=part == beside)
        for seed, beside in ((0, 2), (1, 1))
    )
    assert top.provenance["order"] == bottom.provenance["order"]
    assert spearmanr(top.scores, depth)[0] > 0.98 and spearmanr(bottom.scores, depth)[0] < -0.98
    np.testing.assert_array_equal(bottom.starting_at(depth == 0).scores, -bottom.scores)
    with pytest.warns(msi.InputWarning, match="neither end"):
        top.starting_at(depth == 25)
    best = top.ranking(1).iloc[0]
    image = pd.Series(top.features.image(best["mz"])[:, :30].ravel())
    assert best["explained"] == pytest.approx(
        image.groupby(depth).mean().var() / image.var(), abs=0.05
    )


@pytest.mark.filterwarnings("ignore::napari_msi.core.InputWarning")
def test_the_other_verbs_work_within_a_region():
    features, part = gradients.gradient_beside_classes()
    inside, quick = part > 0, msi.MetICA(2, 3, random_state=0)
    regions = msi.segment(features, 2, within=inside)
    assert adjusted_rand_score(regions.labels, part[inside]) > 0.99
    embedding = msi.embed(features, msi.PCA(), within=inside)
    assert len(embedding.scores) == len(msi.unmix(features, quick, within=inside).weights) == 1500
    with pytest.raises(msi.InputError, match="Give within to embed"):
        msi.segment(embedding, within=inside)


@pytest.mark.slow
def test_the_command_analyses_a_saved_region(tmp_path):
    features, part = gradients.gradient_beside_classes()
    regions = msi.segment(features, 3)
    left, upper = (regions.labels[np.flatnonzero(part == n)[100]] for n in (0, 2))
    msi.save(tmp_path / "a.h5ad", features, {"regions": regions.rename({left: "left, all"})})
    assert (
        "no region 'x'" in run("region", tmp_path / "a.h5ad", "x", "--out", tmp_path / "b").stderr
    )
    result = run(
        "region", tmp_path / "a.h5ad", "left, all", "--start", upper, "--out", tmp_path / "b"
    )
    assert result.exit_code == 0 and (tmp_path / "b" / "trajectory_heat_map.png").exists()
    found = msi.load(tmp_path / "b" / "analysis.h5ad")[1]
    assert spearmanr(found["trajectory"].scores, found["trajectory"].features.pixels["y"])[0] > 0.98
    assert ((found["profile"].distance < 0) == (regions.labels == left)).all()
