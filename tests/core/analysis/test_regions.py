import numpy as np
import pandas as pd
import planted
import pytest
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.mixture import GaussianMixture

from napari_msi import core as msi
from napari_msi.core.analysis import markers
from napari_msi.core.export.methods_text import methods_paragraph
from napari_msi.core.export.script import python_for


def embedding_of(path, model=None):
    return msi.embed(msi.extract_features(msi.open_imzml(path)), model or msi.PCA())


def above_chance(image):
    """How much more often than by chance a pixel has the label of the one below."""
    return (image[1:] == image[:-1]).mean() - ((np.bincount(image.ravel()) / image.size) ** 2).sum()


@pytest.fixture(scope="module")
def regions(features):
    return msi.segment(msi.embed(features, msi.PCA()), 5)


def test_planted_regions_are_recovered_and_drawn_in_place(regions, simulated):
    assert adjusted_rand_score(simulated.labels, regions.labels) > 0.98
    x, y, _ = (simulated.section.coordinates - 1).T
    np.testing.assert_array_equal(regions.image()[y, x], regions.labels)
    assert np.count_nonzero(regions.image()) == len(x)
    np.testing.assert_allclose(regions.probabilities.sum(axis=1), 1, atol=1e-5)


def test_features_give_the_regions_of_their_embedding(regions, features, tmp_path):
    direct = msi.segment(features, 5)
    np.testing.assert_array_equal(direct.labels, regions.labels)
    assert direct.embedding is None and f"all {len(features.mz)} ions" in direct.summary()
    msi.save(tmp_path / "a.h5ad", features, {"regions": direct})
    loaded, script = msi.load(tmp_path / "a.h5ad")[1]["regions"], {}
    pd.testing.assert_frame_equal(loaded.split(1).stability(), direct.split(1).stability())
    exec(python_for(loaded), script)
    np.testing.assert_array_equal(script["result"].labels, direct.labels)


@pytest.mark.parametrize("smoothing", [0, 1])
def test_the_basis_is_obeyed_and_named(features, simulated, smoothing):
    embedding = msi.embed(features, msi.PCA())
    is_left = features.pixels["x"] < features.pixels["x"].median()
    embedding.scores[:] = np.random.default_rng(0).normal(size=embedding.scores.shape)
    embedding.scores[is_left] += 9
    for basis, count, truth, words in (
        ("ions", 5, simulated.labels, f"all {len(features.mz)} ions"),
        ("embedding", 2, is_left, "the embedding's 3 axes"),
    ):
        regions = msi.segment(embedding, count, basis=basis, smoothing=smoothing)
        assert adjusted_rand_score(truth, regions.labels) > 0.98
        assert words in regions.summary() and words in methods_paragraph(features, [regions])[0]
        assert f"basis={basis!r}" in python_for(regions)
    with pytest.raises(msi.InputError, match="result of embed"):
        msi.segment(features, basis="embedding")


def test_without_smoothing_it_is_the_papers_mixture(tmp_path):
    planted.faint_tissue(tmp_path / "a.imzML", 0, 0.08, line="strand")
    embedding = embedding_of(tmp_path / "a.imzML")
    paper = GaussianMixture(5, n_init=5, max_iter=1000, random_state=0).fit_predict(
        embedding.scores
    )
    assert adjusted_rand_score(paper, msi.segment(embedding, 5, smoothing=0).labels) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_smoothing_mends_faint_tissue_and_spares_a_thin_line(tmp_path, seed):
    labels, on_line = planted.faint_tissue(tmp_path / "a.imzML", seed, 0.062, line="strand")
    embedding = embedding_of(tmp_path / "a.imzML")
    plain, smooth = msi.segment(embedding, 5, smoothing=0), msi.segment(embedding, 5)
    assert adjusted_rand_score(labels.ravel(), plain.labels) < 0.75
    assert adjusted_rand_score(labels.ravel(), smooth.labels) > 0.9
    assert planted.line_kept(smooth.image(), labels, on_line) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("model", [msi.PCA(), msi.VAE(epochs=30, random_state=0)])
def test_noise_is_not_smoothed_into_patches(tmp_path, model):
    noise = np.random.default_rng(0).poisson(30, (1600, 40))
    embedding = embedding_of(planted.write_table(tmp_path / "a.imzML", noise), model)
    with pytest.warns(msi.InputWarning, match="mingled"):
        labels = msi.segment(embedding, 4).labels
    assert above_chance(labels.reshape(40, 40)) < 0.06
    assert msi.segment(embedding).n_clusters == 1


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "n_clusters"), [(1, 4), (2, 3), (2, 6)])
def test_one_real_border_does_not_smooth_a_uniform_half_into_lobes(tmp_path, seed, n_clusters):
    rng = np.random.default_rng(seed)
    is_left, left = np.arange(3600) % 60 < 30, rng.lognormal(3, 1, 60)
    counts = rng.poisson(np.where(is_left[:, None], left, left * rng.lognormal(0, 0.5, 60)))
    embedding = embedding_of(planted.write_table(tmp_path / "a.imzML", counts, (60, 60)))
    with pytest.warns(msi.InputWarning, match="mingled"):
        halves = np.hsplit(msi.segment(embedding, n_clusters).image(), 2)
    assert not np.intersect1d(*halves).size
    for half in halves:
        assert above_chance(half) < 0.06


def test_neighbours_never_cross_an_unmeasured_line(tmp_path):
    keep = ~np.eye(8, dtype=bool)
    table = np.random.default_rng(0).poisson(30, (56, 5))
    features = msi.extract_features(
        msi.open_imzml(planted.write_table(tmp_path / "a.imzML", table, (8, 8), keep))
    )
    is_above = (features.pixels["x"] > features.pixels["y"]).to_numpy()
    neighbours = features._layout.neighbours()
    assert (is_above[neighbours] == is_above[:, None])[neighbours >= 0].all()


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(30, 40), (110, 130)])
def test_the_chosen_number_does_not_grow_with_the_pixels(tmp_path, shape):
    made = msi.simulate_section(tmp_path / "a.imzML", shape=shape, n_ions=50)
    regions = msi.segment(embedding_of(made.section.path))
    assert regions.n_clusters == 6
    assert regions.sweep.set_index("n_clusters")["criterion"].idxmin() == 6
    stepped = regions.with_clusters(3)
    assert stepped.n_clusters == 3 and stepped.sweep is regions.sweep


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_the_files_unit_does_not_matter(simulated, features, tmp_path, factor):
    section = simulated.section
    spectra = ((mz, factor * values) for mz, values in map(section.spectrum, range(len(section))))
    path = planted.write(tmp_path / "a.imzML", spectra, section.coordinates, mz_dtype=np.float64)
    model = msi.VAE(epochs=60, random_state=0)
    labels = [
        msi.segment(e).labels for e in (msi.embed(features, model), embedding_of(path, model))
    ]
    assert adjusted_rand_score(*labels) > 0.99


def test_markers_match_scikit_learn_and_come_best_first(regions):
    table, values = regions.markers(None), regions.features.intensities
    assert not {"p", "p_value"} & set(table)
    assert table.groupby("cluster")["auc"].apply(lambda a: (np.diff(a) < 1e-8).all()).all()
    for row in table.iloc[::17].itertuples():
        ion, inside = values[:, regions.features.mz == row.mz][:, 0], regions.labels == row.cluster
        assert row.auc == pytest.approx(roc_auc_score(inside, ion))
        assert row.fold_change == pytest.approx(ion[inside].mean() / ion[~inside].mean(), rel=1e-4)
        assert regions.mean_spectra().loc[row.cluster, row.mz] == pytest.approx(
            ion[inside].mean(), rel=1e-4
        )


def test_sampled_auc_is_close_to_the_exact_one(regions, monkeypatch):
    exact = regions.markers(None).set_index(["cluster", "mz"])["auc"]
    monkeypatch.setattr(markers, "_RANKED_VALUES", 1)
    monkeypatch.setattr(markers, "_LEAST_PER_GROUP", 150)
    sampled = regions.with_clusters(5).markers(None).set_index(["cluster", "mz"])["auc"]
    assert 0 < (sampled - exact).abs().max() < 0.06


@pytest.mark.slow
def test_regions_follow_a_studys_anatomy_or_are_doubted(tmp_path):
    made = msi.simulate_study(tmp_path, n_sections=1)
    features = msi.extract_features(msi.align(msi.open_study(made.design_path)), mask="tissue")
    embedding = msi.embed(features, msi.PCA())
    regions = msi.segment(embedding)
    assert "centred" in regions.summary() and regions.n_clusters <= 8
    assert (pd.crosstab(features.pixels["section"], regions.labels) > 20).sum(axis=1).min() >= 4
    assert "only some of the sections" in msi.segment(embedding, 12, smoothing=0).summary()
