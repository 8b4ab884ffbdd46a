"""Regions follow tissues, and not the samples that hold them."""

import numpy as np
import planted_runs as runs
import pytest
from planted_anatomy import best_dice
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi

pytestmark = pytest.mark.slow


def assert_tissues_and_lesion(features, truth):
    regions = msi.segment(msi.correct_batches(features, "day"))
    assert adjusted_rand_score(truth, regions.labels) > 0.9
    assert best_dice(truth == 5, regions.labels) > 0.9
    assert regions.stability()["stability"].min() >= 0.5


@pytest.mark.parametrize("n_subjects", [1, 2])
def test_days_that_each_lack_a_tissue(tmp_path, n_subjects):
    made = runs.days(tmp_path, 7, n_subjects=n_subjects, own_spread=0.15)
    assert_tissues_and_lesion(msi.extract_features(msi.open_study(made.design)), made.labels)


def test_a_simulated_study_with_a_lesion(tmp_path):
    spreads = {"section_spread": 0.15, "day_spread": 0.5}
    made = msi.simulate_study(tmp_path, n_subjects=4, n_sections=3, lesion=0.12, **spreads)
    features = msi.extract_features(msi.align(msi.open_study(made.design_path)))
    groups = features.design["group"][features.pixels["section"][made.labels == 5]]
    assert set(groups) == {"treated"}
    assert_tissues_and_lesion(features, made.labels)


@pytest.mark.parametrize("margin", [0, 0.1])
def test_forty_cores_give_their_two_tissues(tmp_path, margin):
    options = {"anatomy": "cores", "shape": (70, 112), "n_regions": 2, "margin": margin}
    made = msi.simulate_section(tmp_path / "a.imzML", **options)
    regions = msi.segment(msi.extract_features(made.section))
    assert made.cores.max() == 40 and "40 samples" in regions.summary()
    assert regions.n_clusters == 2 + bool(margin)
    assert adjusted_rand_score(made.labels, regions.labels) > 0.98


def test_cores_cut_from_real_tissue_give_the_regions_of_the_whole(shared):
    arrays = np.load(shared / "tissue" / "prostate_neg.npz")
    table, x, y = arrays["intensities"], arrays["x"], arrays["y"]
    cores = np.unique(x // 18 * 100 + y // 18, return_inverse=True)[1]
    factors = np.random.default_rng(0).lognormal(0, 0.15, (cores.max() + 1, table.shape[1]))

    def labels(table, kept):
        section = msi.from_table(table[kept], mz=arrays["mz"], x=x[kept], y=y[kept])
        return msi.segment(msi.extract_features(section)).labels

    whole, is_core = labels(table, slice(None)), (x % 18 < 15) & (y % 18 < 15)
    assert adjusted_rand_score(whole[is_core], labels(table * factors[cores], is_core)) > 0.8
