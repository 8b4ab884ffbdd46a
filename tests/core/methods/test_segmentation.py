"""The search for regions, on plain arrays."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from napari_msi.core.base.progress import SILENT
from napari_msi.core.data.features.pieces import pieces_of
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.methods.segmentation import gaps
from napari_msi.core.methods.segmentation.axes import Axes, find_axes, smooth
from napari_msi.core.methods.segmentation.bootstrap import Bootstrap
from napari_msi.core.methods.segmentation.offsets import find_offsets
from napari_msi.core.methods.segmentation.potts import fit_potts
from napari_msi.core.methods.segmentation.search import STABLE, search
from napari_msi.core.methods.segmentation.sweep import sweep

Y, X = np.indices((48, 48)).reshape(2, -1)
GRID = Grid.around(np.column_stack([X, Y, 0 * X]), None)
NEIGHBOURS, N_IONS = GRID.neighbours(), 40


def table_of(causes, seed=0):
    """Pixels × ions with unit noise. Each cause moves all ions in a direction of its own."""
    rng = np.random.default_rng(seed)
    causes = np.column_stack(causes)
    signal = causes @ rng.normal(size=(causes.shape[1], N_IONS))
    return (signal + rng.normal(size=signal.shape)).astype(np.float32)


def prepared(table, seed=0, samples=None):
    points, projection = find_axes(table, NEIGHBOURS)
    axes = Axes.of(points, NEIGHBOURS, np.column_stack([X, Y]))
    if samples is not None:
        axes = axes.without_offsets(find_offsets(axes.smoothed, samples)[samples], samples)
    count = axes.samples.max() + 1
    return axes, Bootstrap.draw(projection.loadings, np.arange(N_IONS), count, seed)


def found(table, seed=0, samples=None):
    return search(*prepared(table, seed, samples), 1).argmax(axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_tissues_a_thin_band_and_a_nucleus_are_found(seed):
    truth = np.select([np.hypot(X - 10, Y - 10) < 3, abs(Y - 30) < 1.5, X > 23], [3, 2, 1])
    table = table_of([truth == n for n in range(4)], seed)
    assert adjusted_rand_score(truth, found(table, seed)) > 0.99


@pytest.mark.parametrize("cause", [0 * X, X / 12, np.hypot(X - 24, Y - 24) / 10])
def test_noise_and_gradients_are_not_divided(cause):
    assert not found(table_of([cause])).any()


def test_an_ions_unit_does_not_matter():
    table = table_of([X > 20, Y > 30])
    rescaled = table * np.random.default_rng(0).uniform(0.5, 2, N_IONS).astype(np.float32)
    assert adjusted_rand_score(found(table), found(rescaled)) > 0.99


def test_the_consensus_of_clear_clusters_is_that_of_k_means():
    axes, bootstrap = prepared(table_of([X > 15, X > 31]))
    path = bootstrap.partitions(axes)
    (_, first), (three, second), (_, third) = next(path), next(path), next(path)
    theirs = KMeans(3, n_init=5, random_state=0).fit_predict(axes.smoothed)
    assert adjusted_rand_score(theirs, three) > 0.99
    assert first > second > 20 * third


def test_stability_fails_an_arbitrary_border():
    axes, bootstrap = prepared(table_of([X > 23]))
    scores, rivals = bootstrap.stability(axes, np.where(X > 23, 1 + (Y > 23), 0))
    assert scores[0] > 0.95 and scores[1:].max() < 0.1
    assert rivals[1:].tolist() == [2, 1]


def test_the_sweep_can_contradict_the_number_that_it_is_given():
    axes, bootstrap = prepared(table_of([X > 15, X > 31]))
    for labels in ((X > 15).astype(int), X // 16, np.where(X > 31, 2 + (Y > 23), X // 16)):
        curve = sweep(axes, bootstrap, labels, 1, SILENT).set_index("n_clusters")
        assert curve["criterion"].idxmin() == 3 and curve["stability"][4] < STABLE


def test_a_gap_sets_a_group_apart_and_a_ramp_does_not():
    halves = np.flatnonzero(X < 24), np.flatnonzero(X >= 24)
    assert gaps.are_distinct(prepared(table_of([X > 23]))[0], *halves)
    assert not gaps.are_distinct(prepared(table_of([X / 12]))[0], *halves)


def test_a_narrow_bridge_without_a_step_joins_two_parts_of_a_gradient():
    axes = prepared(table_of([X / 12]))[0]
    is_right = (X >= 36) | ((X == 12) & (Y < 12))
    assert not gaps.are_distinct(axes, np.flatnonzero(X < 12), np.flatnonzero(is_right))


@pytest.mark.parametrize(("step", "are_two"), [(0, False), (1.5, True), (-1.5, True)])
def test_separate_pieces_differ_only_by_what_their_gradient_leaves(step, are_two):
    axes = prepared(table_of([X / 12 + step * (X > 23)]))[0]
    assert gaps.are_distinct(axes, np.flatnonzero(X < 12), np.flatnonzero(X >= 36)) == are_two


@pytest.mark.parametrize("seed", range(10))
def test_the_chance_slope_within_two_far_nuclei_does_not_join_them(seed):
    first, second = (np.hypot(X - at, Y - at) < 2.5 for at in (4, 43))
    axes = prepared(table_of([first | second, 1.2 * second], seed))[0]
    assert gaps.are_distinct(axes, np.flatnonzero(first), np.flatnonzero(second))


def test_the_filter_lowers_noise_and_keeps_a_border():
    step = np.zeros((len(X), N_IONS), np.float32) + 3 * (X[:, None] > 23)
    noise = table_of([0 * X])
    error = smooth((step + noise).astype(np.float32), NEIGHBOURS) - step
    assert error.std() < 0.5 * noise.std() and abs(error[X == 23].mean()) < 0.1


def test_the_potts_prior_mends_faint_patches():
    truth = (X // 16 + Y // 16) % 2
    points = table_of([0.4 * truth])[:, :20]
    plain, smoothed = (fit_potts(points, NEIGHBOURS, truth, s).argmax(axis=1) for s in (0, 1))
    assert (plain == truth).mean() < 0.88 and (smoothed == truth).mean() > 0.96


@pytest.mark.parametrize(("n_with_lesion", "n_regions"), [(1, 2), (3, 3)])
def test_a_lesion_is_kept_only_if_samples_share_it(n_with_lesion, n_regions):
    samples = Y // 8
    lesion = (samples < n_with_lesion) & (abs(X - 10) < 5)
    table = table_of([20 + 2 * samples < X, lesion, *(0.3 * (samples == n) for n in range(6))])
    labels = found(table, samples=samples)
    assert labels.max() + 1 == n_regions
    truth = (20 + 2 * samples < X)[~lesion]
    assert adjusted_rand_score(truth, labels[~lesion]) > 0.95


def test_offsets_do_not_follow_the_mix_of_tissues():
    rng, samples = np.random.default_rng(0), Y // 8
    planted = rng.normal(0, 0.3, (6, N_IONS))
    points = 0.1 * table_of([10 * (4 + 8 * samples < X)]) + planted[samples]
    error = find_offsets(points, samples) - planted
    means = np.array([points[samples == n].mean(axis=0) for n in range(6)])
    assert error.std(axis=0).mean() < 0.2 * (means - planted).std(axis=0).mean()


def test_different_organs_are_no_replicates():
    assert find_offsets(table_of([3 * (n == Y // 16) for n in range(3)]), Y // 16) is None


def test_a_fragment_goes_with_the_nearest_piece():
    is_tissue = (X < 15) | (X > 30) | ((X == 28) & (Y < 3))
    pieces = pieces_of(GRID, is_tissue).codes
    np.testing.assert_array_equal(pieces[is_tissue], X[is_tissue] > 20)
