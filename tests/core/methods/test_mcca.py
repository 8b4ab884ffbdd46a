import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from napari_msi.core import InputError, MonotoneCCA


def drifted(n, n_runs, *, wrong=0.0, missing=0.15, seed=0):
    """Each run's m/z without noise, and as seen: curved drifts of 20 ppm, noise of 0.2."""
    rng = np.random.default_rng(seed)
    place = np.sort(rng.random(n))[:, None]
    a, b, c = rng.normal(size=(3, n_runs))
    drift = (
        a + b * place + c * np.sin(rng.uniform(2, 6, n_runs) * place + rng.uniform(0, 6, n_runs))
    )
    true = (150 + 850 * place) * (1 + 20e-6 * drift / np.abs(drift).max(axis=0))
    errors = rng.normal(0, 0.2, true.shape)
    errors += (rng.random(true.shape) < wrong) * rng.uniform(-30, 60, true.shape)
    return true, np.where(rng.random(true.shape) < missing, np.nan, true * (1 + 1e-6 * errors))


def warped_times(n=150, seed=0):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(300, 4000, n))
    true = np.column_stack([t, 1.3 * t + 200 * np.sin(t / 600), t**2 / 8000 + t / 2, t - 250])
    return true, true + rng.normal(0, 2, true.shape)


def ppm_apart(mz):
    return np.quantile(np.abs(mz / mz.mean(axis=1, keepdims=True) - 1), 0.95) * 1e6


@pytest.mark.slow
@pytest.mark.parametrize(("forth", "back"), [(np.log, np.exp), (np.asarray, np.asarray)])
@pytest.mark.parametrize(
    ("n", "n_runs", "wrong"), [(30, 4, 0), (100, 2, 0.2), (100, 4, 0.2), (400, 12, 0.2)]
)
def test_drift_is_removed(n, n_runs, wrong, forth, back):
    true, seen = drifted(n, n_runs, wrong=wrong)
    aligned = back(MonotoneCCA().fit(forth(seen)).transform(forth(true)))
    assert ppm_apart(true) > 5
    assert ppm_apart(aligned) < 0.6
    assert ppm_apart(np.column_stack([aligned.mean(axis=1), true.mean(axis=1)])) < 0.3


@pytest.mark.slow
def test_few_landmarks_with_wrong_matches_mostly_suffice():
    results = []
    for seed in range(10):
        true, seen = drifted(30, 4, wrong=0.2, seed=seed)
        aligned = MonotoneCCA().fit(np.log(seen)).transform(np.log(true))
        # Where a run has no correct landmark at its end, nothing tells its drift there.
        is_right = np.abs(seen / true - 1) < 1e-6
        aligned = np.where(is_right, aligned, np.nan)[is_right.sum(axis=1) > 1]
        errors = np.abs(aligned - np.nanmean(aligned, axis=1, keepdims=True))
        results.append(np.nanquantile(errors, 0.95) * 1e6)
    assert np.median(results) < 0.8


def test_maps_rise_invert_and_are_their_knots():
    model = MonotoneCCA().fit(warped_times()[1])
    values = np.linspace(-5000, 15000, 5001)
    for source, target in itertools.permutations([0, 1, 2, None], 2):
        there = model.map(values, source, target)
        assert (np.diff(there) > 0).all()
        np.testing.assert_allclose(model.map(there, target, source), values, atol=1e-9)
        np.testing.assert_allclose(np.diff(there)[[0, -1]], 4)
    for run, (knots, common) in enumerate(zip(model.knots_, model.common_, strict=True)):
        inside = values.clip(knots[0], knots[-1])
        expected = np.interp(inside, knots, common) + values - inside
        np.testing.assert_allclose(model.map(values, run, None), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_maps_rise_even_where_the_data_do_not(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 100, [4, 12, 200][seed % 3])
    others = [-x, x + 30 * np.sin(x / 8), rng.permutation(x)][: 1 + seed // 2]
    model = MonotoneCCA().fit(np.column_stack([x, *others[::-1]]))
    assert (np.diff(model.knots_) > 0).all()
    assert (np.diff(model.common_) > 0).all()


def test_runs_that_share_nothing_are_linked_through_others():
    true, seen = warped_times(300)
    link = np.arange(len(seen))[:, None] % 3
    seen[(np.arange(4) != link) & (np.arange(4) != link + 1)] = np.nan
    errors = MonotoneCCA().fit(seen).map(true[:, 0], 0, 3) - true[:, 3]
    assert np.median(np.abs(errors)) < 2


def test_a_wild_value_does_no_harm():
    true, seen = warped_times()
    seen[5, 1], seen[9, 0], seen[20, 2] = 1e6, 1e6, -1e5
    aligned = MonotoneCCA().fit(seen).transform(true)
    assert np.median(np.ptp(aligned, axis=1)) < 3
    assert np.median(np.abs(aligned - true.mean(axis=1, keepdims=True))) < 2


def test_column_order_does_not_matter():
    seen = warped_times()[1]
    forward, backward = (MonotoneCCA().fit_transform(x) for x in (seen, seen[:, ::-1]))
    np.testing.assert_allclose(forward, backward[:, ::-1], atol=1e-6)


@pytest.mark.parametrize("shift", [0, 12.5])
def test_exact_data(shift):
    x = np.arange(20.0) * 10
    model = MonotoneCCA().fit(np.column_stack([x, x + shift, x]))
    np.testing.assert_allclose(model.map(x, 0, 1), x + shift, atol=1e-6)


@pytest.mark.parametrize("n", [3, 4, 5])
def test_calibration_to_a_few_masses(n):
    known, grid = np.log(np.linspace(200, 900, n)), np.log(np.linspace(200, 900, 50))

    def measured(x):
        return x + 1e-6 * (15 + 8 * (x - 6))

    noise = np.random.default_rng(n).normal(0, 1e-7, n)
    model = MonotoneCCA(reference=1).fit(np.column_stack([measured(known) + noise, known]))
    np.testing.assert_array_equal(model.map(grid, 1, None), grid)
    assert np.abs(model.map(measured(grid), 0, None) - grid).max() < 0.5e-6


def test_sparse_reference_keeps_the_runs_together():
    true, seen = drifted(200, 5)
    seen[:, 0] = np.where(np.arange(200) % 18 == 0, true[:, 0], np.nan)
    aligned = np.exp(MonotoneCCA(reference=0).fit(np.log(seen)).transform(np.log(true)))
    assert ppm_apart(aligned[:, 1:]) < 0.2
    assert ppm_apart(aligned) < 0.6


def test_match():
    x = np.arange(0.0, 100, 10)
    model = MonotoneCCA().fit(np.column_stack([x, x + 5]))
    found = model.match([10, 20, 30, np.nan], [35.4, np.nan, 14.8, 15.5, 27], 0, 1, window=1)
    assert found.tolist() == [2, -1, 0, -1]
    assert model.match([10], [], 0, 1, 1).tolist() == [-1]


def test_errors_name_the_runs():
    table = pd.DataFrame(warped_times(20)[1], columns=list("abcd"))
    poor, split = table.copy(), table.copy()
    poor.iloc[2:, 2] = split.iloc[:10, :2] = split.iloc[10:, 2:] = np.nan
    for landmarks, message in [
        (poor, "by 'c':"),
        (poor.to_numpy(), "by '2':"),
        (split, "2 groups.*'a', 'b'; 'c', 'd'"),
        (table[["a"]], "1 feature.*two runs"),
        (table[:0], "0 sample"),
        (table.assign(name="x"), "string to float"),
        (table.assign(a=np.inf), "infinity"),
    ]:
        with pytest.raises(InputError, match=message):
            MonotoneCCA().fit(landmarks)
    with pytest.raises(InputError, match="reference is 4"):
        MonotoneCCA(reference=4).fit(table)
    model = MonotoneCCA().fit(table)
    with pytest.raises(InputError, match="source is 'a'"):
        model.map([1], "a", 0)
    with pytest.raises(InputError, match="same order"):
        model.transform(table[list("dcba")])


def test_clone_and_progress():
    fractions = []
    model = clone(MonotoneCCA(reference=1))
    model.fit(warped_times(20)[1], progress=lambda done, stage: fractions.append(done))
    assert model.get_params() == {"reference": 1}
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


@pytest.mark.parametrize("seed", range(3))
def test_beats_a_robust_polynomial_on_held_out_peptides(shared, seed):
    from statsmodels.api import RLM

    times = pd.read_csv(shared / "tables" / "retention_times.csv", index_col=0).to_numpy()
    trains = np.random.default_rng(seed).random(len(times)) < 0.7
    model, ours, theirs = MonotoneCCA().fit(times[trains]), [], []
    for source, target in itertools.permutations(range(3), 2):
        x, y = times[:, source], times[:, target]
        fit, test = trains & ~np.isnan(x + y), ~trains & ~np.isnan(x + y)
        powers = np.vander(x / 2500 - 1, 6)
        theirs.extend(RLM(y[fit], powers[fit]).fit().predict(powers[test]) - y[test])
        ours.extend(model.map(x[test], source, target) - y[test])
    assert np.median(np.abs(ours)) < np.median(np.abs(theirs))
