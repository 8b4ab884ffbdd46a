import numpy as np
import pandas as pd
import planted_sources as truths
import pytest
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform
from sklearn.decomposition import FastICA
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from napari_msi import core as msi
from napari_msi.core.methods.metica.clusters import _average_linkage, plane_map
from napari_msi.core.methods.metica.runs import fastica
from napari_msi.core.methods.rows import LazyRows


def quick(n_components, n_runs=40, **options):
    options = {"n_bootstraps": 6, "n_starts": 2, "random_state": 0, **options}
    return msi.MetICA(n_components, n_runs, **options)


def clear_sources(n_sources=6, n_rows=1000, seed=0):
    rng = np.random.default_rng(seed)
    truth, spectra = rng.exponential(size=(n_rows, n_sources)), rng.normal(size=(n_sources, 30))
    return truth @ spectra + 0.01 * rng.normal(size=(n_rows, 30)), truth


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The runs found only")  # one check asks for 2 sources in 1 axis
@parametrize_with_checks([quick(0.9, 4, n_bootstraps=2, n_starts=1)])
def test_it_follows_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("algorithm", ["parallel", "deflation"])
@pytest.mark.parametrize("stacked", [False, True])
def test_each_batched_run_equals_scikit_learns(algorithm, stacked):
    scores = np.stack([msi.PCA(4).fit_transform(clear_sources(4, seed=s)[0]) for s in (0, 1)])
    white = (scores / scores.std(axis=1, keepdims=True)).swapaxes(1, 2)
    starts, tables = np.random.default_rng(0).normal(size=(6, 4, 4)), np.arange(6) % 2 * stacked
    is_parallel = np.full(6, algorithm == "parallel")
    found = fastica(
        white if stacked else white[0], starts, is_parallel, tables if stacked else None
    )
    for ours, start, table in zip(found, starts, tables, strict=True):
        theirs = FastICA(algorithm=algorithm, whiten=False, w_init=start).fit(white[table].T)
        np.testing.assert_allclose(ours, theirs.components_, atol=1e-3)


def test_weighted_linkage_equals_scipys_on_repeated_points():
    rng = np.random.default_rng(0)
    points, counts = rng.normal(size=(60, 3)), rng.integers(1, 9, 60)
    tree = hierarchy.linkage(np.repeat(points, counts, axis=0), "average")
    cuts = _average_linkage(squareform(pdist(points)), counts, 12)
    for n_clusters, labels in zip(range(12, 0, -1), cuts, strict=True):
        theirs = hierarchy.fcluster(tree, n_clusters, "maxclust")
        assert adjusted_rand_score(np.repeat(labels, counts), theirs) == 1


def test_the_map_keeps_the_distances_of_points_that_lie_in_a_plane():
    rng = np.random.default_rng(0)
    apart = pdist(rng.uniform(0, 0.7, (80, 2)))
    drawn = plane_map(squareform(apart**2), rng)
    np.testing.assert_allclose(pdist(drawn), apart, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_six_clear_sources_give_six_with_their_tails_up(seed):
    X, truth = clear_sources(seed=seed)
    model = quick(6, random_state=seed).fit(X)
    found = model.transform(X)
    assert model.n_clusters_ == 6 and model.above_noise_.all()
    assert np.corrcoef(truth.T, found.T)[:6, 6:].max(axis=1).min() > 0.98
    np.testing.assert_allclose(found @ model.components_, X - X.mean(axis=0), atol=0.1)
    np.testing.assert_allclose(model.kurtosis_, stats.kurtosis(found))


@pytest.mark.slow
@pytest.mark.parametrize("kind", truths.MAP_KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_five_overlapping_maps_are_recovered(kind, seed):
    rng = np.random.default_rng(seed)
    truth = truths.maps(kind, rng)
    X = truths.counts(truth, rng)[0]
    assert truths.recovery(truth, quick(5, 100).fit_transform(X)).min() >= 0.95


def test_sparse_sources_without_noise_survive_their_meaningless_ranks():
    rng = np.random.default_rng(0)
    truth = truths.maps("spots", rng)
    found = quick(5).fit_transform(truth @ rng.gamma(1, size=(5, 30)))
    assert truths.recovery(truth, found).min() > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_laplace_sources_rank_first_and_alone_are_above_noise(seed):
    X, truth = truths.laplace_among_gaussians(np.random.default_rng(seed))
    model = msi.MetICA(6, 100, n_starts=3, random_state=seed).fit(X)
    assert truths.recovery(truth, model.transform(X)[:, :2]).min() > 0.95
    assert np.flatnonzero(model.above_noise_).tolist() == [0, 1]
    assert model.contrast_ == "logcosh" and model.correlation_ == "spearman"


@pytest.mark.slow
def test_gaussian_data_are_rarely_flagged():
    tables = np.random.default_rng(0).normal(size=(40, 150, 10))
    models = (quick(4, 10, n_bootstraps=1, n_starts=1, random_state=seed) for seed in range(40))
    assert sum(m.fit(X).above_noise_.any() for m, X in zip(models, tables, strict=True)) <= 3


@pytest.mark.slow
def test_yeast_strains_stand_apart_as_in_the_paper(shared):
    X = pd.read_csv(shared / "tables/yeast.csv", index_col=0)
    strains = pd.read_csv(shared / "tables/yeast_strains.csv", index_col=0)["strain"][X.index]
    weights = msi.MetICA(15, random_state=0).fit_transform(X)
    assert all(truths.sets_apart(weights, strains.eq(name).to_numpy()) for name in ("S3", "S5"))


def test_independent_features_are_spectra():
    rng = np.random.default_rng(0)
    spectra, amounts = rng.exponential(size=(4, 800)) ** 2, rng.uniform(size=(25, 4))
    X = amounts @ spectra + rng.normal(size=(25, 1)) + 0.01 * rng.normal(size=(25, 800))
    model = quick(4, independent="features").fit(X)
    weights = model.transform(X)
    assert np.corrcoef(spectra, model.components_)[:4, 4:].max(axis=1).min() > 0.98
    assert truths.recovery(amounts, weights).min() > 0.98
    np.testing.assert_allclose(weights @ model.components_, X - X.mean(1)[:, None], atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("n_clusters", [1, 3, 8])
def test_a_given_number_of_clusters_and_the_diagnostics(n_clusters):
    X = truths.laplace_among_gaussians(np.random.default_rng(0), 400)[0]
    model = quick(6, n_clusters=n_clusters).fit(X)
    assert model.components_.shape == (n_clusters, 40)
    assert (np.diff(model.stability_) <= 0).all()
    assert model.stability_[-1] > 0 and model.stability_[0] <= 1
    assert model.estimates_["count"].sum() == 40 * 6
    assert set(model.estimates_["source"]) == set(range(1, n_clusters + 1))
    assert model.cluster_index_["n_clusters"].tolist() == list(range(2, 9))
    scores = model.scores_by_count_.groupby("n_clusters")["stability"]
    assert scores.size().tolist() == list(range(2, 9))
    if n_clusters > 1:
        assert sorted(scores.get_group(n_clusters)) == sorted(model.stability_)


def test_a_share_of_variance_counts_components_as_pca_does():
    X = clear_sources()[0]
    shares = np.cumsum(msi.PCA(6).fit(X).explained_variance_ratio_)
    assert quick(shares[2] + 0.01).fit(X).n_components_ == 4


@pytest.mark.slow
@pytest.mark.parametrize("independent", ["samples", "features"])
@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_unit_does_not_matter(independent, unit):
    X = clear_sources(3)[0].astype(np.float32)
    X = X if independent == "samples" else X.T
    plain, scaled = (quick(3, independent=independent).fit(x) for x in (X, X * np.float32(unit)))
    rebuilt = scaled.transform(X * np.float32(unit)) @ scaled.components_ / unit
    np.testing.assert_allclose(rebuilt, plain.transform(X) @ plain.components_, atol=1e-3)
    np.testing.assert_allclose(scaled.kurtosis_, plain.kurtosis_, rtol=1e-3)


@pytest.mark.slow
def test_one_hot_row_beyond_the_sample_is_found_in_lazy_rows():
    X, truth = clear_sources(2, 60_000)
    X[12_345] += 500 * np.random.default_rng(1).normal(size=30)
    found = quick(3, 10).fit_transform(LazyRows(X, np.asarray))
    assert truths.recovery(np.c_[truth, np.arange(len(X)) == 12_345], found).min() > 0.98


def test_too_low_a_rank_gives_fewer_sources_and_says_so():
    truth = clear_sources(3)[1]
    X = (truth @ np.random.default_rng(0).gamma(1, size=(3, 20))).astype(np.float32)
    with pytest.warns(msi.InputWarning, match="only 2 direction"):
        model = quick(5).fit(X / X.sum(axis=1, keepdims=True))
    assert model.n_components_ == 2


@pytest.mark.parametrize("independent", ["samples", "features"])
@pytest.mark.parametrize("X", [np.zeros((20, 5)), np.full((20, 5), 0.1), np.ones((1, 1))])
def test_data_that_do_not_vary_are_refused(X, independent):
    with pytest.raises(msi.InputError):
        quick(2, independent=independent).fit(X)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("n_components", value) for value in (0, 1.5, True, np.nan)),
        ("n_runs", 0),
        ("independent", "pixels"),
        ("n_clusters", 0),
        ("contrast", "cube"),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(msi.InputError, match=name):
        quick(2).set_params(**{name: value}).fit(clear_sources()[0])


def test_progress_rises_to_one_and_can_cancel():
    X, seen = clear_sources(3)[0], []
    quick(3).fit(X, progress=lambda fraction, stage: seen.append(fraction))
    assert (np.diff(seen) > -1e-9).all() and seen[-1] == 1

    def cancel(fraction, stage):
        if fraction > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick(3).fit(X, progress=cancel)


@pytest.mark.slow
def test_a_region_with_gaussian_tails_is_above_noise_by_its_skew():
    rng = np.random.default_rng(0)
    truth = np.c_[rng.laplace(size=(2000, 2)), rng.random(2000) < 0.23]
    model = quick(3, contrast="logcosh").fit(truth @ rng.normal(size=(3, 10)))
    assert model.above_noise_.tolist() == [True] * 3
