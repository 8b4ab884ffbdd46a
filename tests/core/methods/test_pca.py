import numpy as np
import pytest
from sklearn import decomposition

from napari_msi import core as msi


@pytest.mark.parametrize(("n_columns", "tolerance"), [(40, 1e-8), (2000, 1e-3)])
def test_matches_scikit_learn(n_columns, tolerance):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3)) * [9, 5, 3] @ rng.normal(size=(3, n_columns))
    X += 1e4 + rng.normal(size=X.shape)
    ours, theirs = msi.PCA().fit(X), decomposition.PCA(3, svd_solver="full").fit(X)
    np.testing.assert_allclose(ours.components_, theirs.components_, atol=tolerance)
    np.testing.assert_allclose(
        ours.explained_variance_ratio_, theirs.explained_variance_ratio_, 1e-6
    )
    rebuilt = [model.inverse_transform(model.transform(X)) for model in (ours, theirs)]
    np.testing.assert_allclose(*rebuilt, atol=100 * tolerance)


def test_faint_components_survive_single_precision():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(200, 3)))[0].T
    table = 1e4 + rng.normal(size=(20_000, 3)) * [1000, 3, 1] @ axes
    found = msi.PCA(3).fit(table.astype(np.float32))
    assert np.abs(np.vecdot(found.components_, axes)).min() > 0.999
