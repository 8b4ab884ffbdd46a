"""The command, Python and Dask's workers give linear algebra different numbers of threads.

Its rounding depends on that number, and searches and training make much of a last digit.
"""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from napari_msi import core as msi
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.vae.neighbours import nearest_rows

pytestmark = pytest.mark.slow


def assert_alike_on_any_threads(work):
    found = []
    for n_threads in (1, 3):
        with threadpool_limits(n_threads):
            found.append(work())
    for one, several in zip(*found, strict=True):
        np.testing.assert_array_equal(one, several)


def scores_and_regions(features, model, **options):
    regions = msi.segment(msi.embed(features, model, **options))
    return regions.embedding.scores, regions.probabilities, regions.stability()["stability"]


@pytest.mark.parametrize(
    ("model", "denoise", "n_ions"),
    [
        (msi.VAE(epochs=5, random_state=0), True, 101),
        (msi.VAE(epochs=5, random_state=0), False, 101),
        (msi.PCA(), True, 101),
        (msi.PCA(), False, 1601),
    ],
)
def test_embeddings_and_regions(model, denoise, n_ions):
    rng, (y, x) = np.random.default_rng(0), np.indices((37, 41)).reshape(2, -1)
    table = rng.poisson(rng.uniform(5, 50, (3, n_ions))[x // 14])
    section = msi.from_table(table, mz=100.0 + np.arange(n_ions), x=x, y=y)
    features = msi.extract_features(section)
    assert_alike_on_any_threads(lambda: scores_and_regions(features, model, denoise=denoise))


def test_the_barley_whose_number_of_regions_is_a_close_call(shared):
    features = msi.extract_features(msi.open_imzml(shared / "tissue" / "barley_seed.imzML"))
    assert_alike_on_any_threads(lambda: scores_and_regions(features, None))


def test_equal_spectra_have_the_same_neighbours():
    points = np.random.default_rng(0).random((40, 16), np.float32).repeat(60, axis=0)
    assert_alike_on_any_threads(lambda: [nearest_rows(points, 10, Progress())])


def test_corrected_batches(study):
    features = msi.extract_features(study, mask="tissue")
    assert_alike_on_any_threads(lambda: [msi.correct_batches(features).intensities])
