import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from napari_msi.core.methods.auc import group_auc


def test_signs_ties_and_weights_count_as_in_scikit_learn():
    rng = np.random.default_rng(0)
    group, weight = rng.integers(3, size=400), np.array([1, 2.5, 7])
    table = (rng.normal(size=(400, 4)) + 0.3 * group[:, None]).astype(np.float32)
    table[:, :2] = table[:, :2].round()  # ties, among them 0 and -0
    table[:, 3] *= 1e-30
    expected = [
        [roc_auc_score(group == one, column, sample_weight=weight[group]) for column in table.T]
        for one in range(3)
    ]
    assert group_auc(table, group, weight) == pytest.approx(np.array(expected))
