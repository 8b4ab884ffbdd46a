import numpy as np
import pytest
from scipy.spatial.distance import cdist

from napari_msi.core.base.progress import SILENT
from napari_msi.core.methods.vae.neighbours import nearest_rows


@pytest.mark.parametrize("n_axes", [3, 20])
@pytest.mark.parametrize("count", [1, 5])
def test_the_search_is_exact(n_axes, count):
    points = np.random.default_rng(0).normal(1000, size=(2100, n_axes))
    expected = np.argsort(cdist(points, points))[:, :count]
    np.testing.assert_array_equal(nearest_rows(points, count, SILENT), expected)
