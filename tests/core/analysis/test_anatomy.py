"""The default regions, on real tissue and on planted anatomy."""

import numpy as np
import pytest
import real_tissue
from planted_anatomy import best_dice, bladder_layers
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi

Y, X = np.indices((60, 60)).reshape(2, -1)


def regions_of(section, count=None):
    return msi.segment(msi.embed(msi.extract_features(section), msi.PCA()), count)


def planted(levels, keep=slice(None), limit=0, gain=1):
    """Pixels × causes, each of which changes every ion in its own way."""
    rng = np.random.default_rng(0)
    effects = levels @ rng.normal(size=(levels.shape[1], 80))
    counts = rng.poisson(gain * rng.lognormal(3, 1, 80) * np.exp(effects))
    counts[counts < limit] = 0
    return msi.from_table(counts[keep], mz=100 + 7.3 * np.arange(80), x=X[keep], y=Y[keep])


@pytest.mark.slow
def test_the_bladders_layers_are_regions(shared):
    path = shared / "tissue" / "mouse_bladder_79.npz"
    regions, layers = regions_of(msi.open_table(path)), bladder_layers(np.load(path))
    assert regions.n_clusters <= 15
    # The urothelium has layers of its own.
    assert best_dice(layers.pop("urothelium"), regions.labels) > 0.6
    assert min(best_dice(layer, regions.labels) for layer in layers.values()) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("name", "share"), real_tissue.SHARES_ASKED.items())
def test_real_tissue_gives_the_same_regions_again(shared, name, share):
    path = shared / "tissue" / f"{name}.npz"
    runs = [msi.segment(real_tissue.with_most_ions(path, n), random_state=n) for n in range(5)]
    pattern, labels = real_tissue.broad_pattern(np.load(path)), [run.labels for run in runs]
    assert real_tissue.repeatability(labels) >= 0.8
    assert np.median([real_tissue.share_explained(pattern, one) for one in labels]) >= share
    assert max(run.n_clusters for run in runs) <= 15
    assert min(run.stability()["stability"].min() for run in runs) >= 0.5


@pytest.mark.parametrize(
    ("name", "count", "least"),
    [
        ("prostate_spots", 3, 0.55),
        ("cardinal_preset2", None, 0.73),
        ("cardinal_preset7", None, 0.61),
    ],
)
def test_labelled_sections_are_matched(shared, name, count, least):
    path = shared / "tissue" / f"{name}.npz"
    truth, found = np.load(path)["labels"], regions_of(msi.open_table(path), count).labels
    assert adjusted_rand_score(truth[truth >= 0], found[truth >= 0]) > least


@pytest.mark.slow
@pytest.mark.parametrize(("contrast", "n_fine"), [(0.8, 8), (0.4, 6)])
def test_a_brains_bands_nuclei_and_cells_are_found(tmp_path, contrast, n_fine):
    options = {"shape": (140, 162), "n_regions": 30, "n_ions": 800, "contrast": contrast}
    made = msi.simulate_section(tmp_path / "a.imzML", anatomy="brain", **options, random_state=5)
    features = msi.extract_features(made.section)
    assert 0.4 < (features.intensities == 0).mean() < 0.6
    runs = [msi.segment(features, random_state=seed).labels for seed in range(3)]
    assert min(adjusted_rand_score(made.labels, labels) for labels in runs) > 0.97
    found = np.array([[best_dice(made.labels == n, r) > 0.8 for n in range(1, 31)] for r in runs])
    # The faintest nuclei come and go with the seed. The broad tissues must not.
    assert found[:, :22].all() and found[:, 22:].sum(axis=1).mean() >= n_fine


@pytest.mark.slow
@pytest.mark.parametrize("limit", [0, 20])
@pytest.mark.parametrize("level", [0 * X, X / 60, np.hypot(X - 30, Y - 30) / 40])
def test_noise_and_gradients_are_one_region(level, limit):
    assert regions_of(planted(level[:, None], limit=limit)).n_clusters == 1


@pytest.mark.slow
def test_an_ion_that_surfaces_at_one_end_of_a_gradient_is_no_region():
    section = planted(np.hypot(X - 30, Y - 30)[:, None] / 40, limit=20)
    embedding = msi.embed(msi.extract_features(section), msi.PCA())
    assert {msi.segment(embedding, random_state=seed).n_clusters for seed in range(20)} == {1}


def test_a_gradient_with_hardly_any_noise_is_one_region():
    assert regions_of(planted(X[:, None] / 60, gain=100)).n_clusters == 1


def test_a_nucleus_is_kept_and_the_gradient_round_it_is_not_cut():
    is_nucleus = np.hypot(X - 20, Y - 40) < 3.2
    regions = regions_of(planted(np.column_stack([X / 60, 0.3 * is_nucleus])))
    np.testing.assert_array_equal(regions.labels, 1 + is_nucleus)


def test_pixels_without_neighbours_are_divided_by_their_spectra():
    keep = (X + Y) % 2 == 0
    regions = regions_of(planted(0.4 * np.eye(3)[X // 20], keep))
    assert adjusted_rand_score(X[keep] // 20, regions.labels) == 1
    assert regions.provenance["applied"]["smoothing"] == 0


@pytest.mark.slow
def test_stability_tells_a_tissue_from_a_cut_through_noise():
    regions = regions_of(planted(0.4 * (X[:, None] >= 35)))
    assert regions.stability()["stability"].min() > 0.95
    finer = regions.split(1)
    first, whole, second = finer.stability()["stability"]
    assert "unstable" not in regions.summary() and "Regions 1, 3 are unstable" in finer.summary()
    assert whole > 0.95 and max(first, second) < 0.3
