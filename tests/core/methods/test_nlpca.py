import numpy as np
import planted
import pytest
from scipy.stats import spearmanr

from napari_msi import core as msi
from napari_msi.core.methods.nlpca.model import reversed_curve


@pytest.mark.slow
def test_the_helix_is_imputed_and_observed_values_are_kept():
    errors = []
    for seed in range(5):
        clean, holed = planted.helix(seed)
        filled, gaps = msi.NLPCA(random_state=seed).fit(holed).impute(holed), np.isnan(holed)
        np.testing.assert_array_equal(filled[~gaps], holed[~gaps])
        errors.append(((filled - clean)[gaps] ** 2).mean())
    assert np.median(errors) <= 0.02 and max(errors) <= 0.05


@pytest.mark.parametrize("circular", [False, True])
def test_the_circle_is_fitted_to_its_noise(circular):
    X, _ = planted.circle(0, 300)
    model = msi.NLPCA(circular=circular, random_state=0).fit(X)
    fitted = model.inverse_transform(model.transform(X))
    assert np.sqrt(((fitted - X) ** 2).sum(axis=1).mean()) == pytest.approx(0.05, rel=0.2)
    assert np.abs(np.hypot(*fitted.T) - 1).mean() < 0.02
    if circular:
        np.testing.assert_allclose(*model.inverse_transform([[-np.pi], [np.pi]]))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"circular": True}, {"n_components": 2}])
def test_influence_is_the_unit_gradient_also_after_a_flip(options):
    model = msi.NLPCA(random_state=0, **options).fit(planted.circle(1)[0])
    at = np.zeros((2, model.n_components))
    at[:, 0] = 0.3, 0.3 + 1e-6
    step = np.diff(model.inverse_transform(at), axis=0)[0]
    np.testing.assert_allclose(model.influence(0.3), step / np.linalg.norm(step), atol=1e-4)
    model = reversed_curve(model)
    np.testing.assert_allclose(model.influence(-0.3), -step / np.linalg.norm(step), atol=1e-4)


def test_components_come_in_order_and_new_incomplete_samples_are_placed():
    rng = np.random.default_rng(0)
    along, across = rng.uniform(-1, 1, 600), rng.uniform(-0.25, 0.25, 600)
    sheet = np.column_stack([np.sin(2 * along), np.cos(2 * along), across])
    X = sheet @ rng.normal(size=(3, 12)) + rng.normal(0, 0.02, (600, 12))
    model = msi.NLPCA(2, random_state=0).fit(X[:400])
    new = np.where(rng.random((200, 12)) < 0.2, np.nan, X[400:])
    scores = model.transform(new)
    assert abs(spearmanr(scores[:, 0], along[400:])[0]) > 0.98
    assert abs(spearmanr(scores[:, 1], across[400:])[0]) > 0.9
    assert ((model.impute(new) - X[400:])[np.isnan(new)] ** 2).mean() < 0.005


@pytest.mark.parametrize("removed", [0, 0.2])
def test_cold_stress_is_ordered_by_time_and_led_by_maltose(shared, removed):
    table, hours = planted.cold_stress(shared / "tables" / "cold_stress.csv")
    holed = table.mask(np.random.default_rng(0).random(table.shape) < removed)
    model = msi.NLPCA(random_state=0).fit(holed)
    time = model.transform(holed)[:, 0]
    assert abs(spearmanr(time, hours)[0]) >= 0.97
    early = np.abs(model.influence(np.median(time[hours <= 1])))
    assert table.columns[early.argmax()].startswith("Maltose")


@pytest.mark.slow
def test_a_noisy_arc_is_followed_without_zigzags():
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, np.pi, 1500)
    X = rng.normal(0, 0.3, (1500, 30))
    X[:, :2] += np.column_stack([np.cos(angle), np.sin(angle)])
    model = msi.NLPCA(random_state=0).fit(X)
    for score in np.quantile(model.transform(X), [0.25, 0.5, 0.75]):
        x, y = model.inverse_transform([[score]])[0, :2]
        assert abs(model.influence(score)[:2] @ [-y, x]) / np.hypot(x, y) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("n_components", [1, 2])
def test_nothing_is_made_up_where_there_were_no_data(n_components):
    X = np.pad(planted.circle(0)[0] + 100, ((1, 0), (0, 1)), constant_values=np.nan)
    model = msi.NLPCA(n_components, random_state=0).fit(X)
    assert np.isnan(model.impute(X)).all(axis=0).tolist() == [False, False, True]
    scores = model.transform(X)
    assert np.isnan(scores[0]).all() and np.isfinite(scores[1:]).all()
    with pytest.warns(msi.InputWarning, match="nearer end"):
        np.testing.assert_array_equal(model.influence(50), model.influence(model.positions_[-1]))
