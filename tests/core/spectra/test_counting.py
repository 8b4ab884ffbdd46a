import numpy as np
import pytest

from napari_msi.core.base.block import Block
from napari_msi.core.spectra.counting import count_peaks


def batch_of(spectra):
    return Block.of([(100.0 + np.arange(len(one)), np.asarray(one, float)) for one in spectra])


def profile(n_points, n_peaks, noise):
    along, tops = np.arange(n_points), (np.arange(n_peaks) + 0.5) * n_points / max(n_peaks, 1)
    peaks = 1000 * np.exp(-0.5 * ((along[:, None] - tops) / 3) ** 2).sum(axis=1)
    return peaks + np.random.default_rng(n_points).normal(0, noise, n_points)


def test_each_profile_is_judged_by_its_own_noise():
    planted = [(5000, 12, 3), (150, 2, 0.01), (200, 3, 1), (201, 1, 5), (20_001, 40, 0.5)]
    spectra = [profile(*one) for one in planted]
    spectra[1][10] += 2  # a peak here, and noise in the others
    counts = count_peaks(batch_of([[], *spectra, [4], []]), is_profile=True)
    assert counts.tolist() == [0, 12, 3, 3, 1, 40, 1, 0]


def test_centroids_count_where_they_are_above_zero():
    assert count_peaks(batch_of([[1, 0, 2, -1], [], [3]]), is_profile=False).tolist() == [2, 0, 1]


@pytest.mark.parametrize(("spectra", "counts"), [([[], []], [0, 0]), ([[2], [0]], [1, 0])])
def test_profiles_without_steps(spectra, counts):
    assert count_peaks(batch_of(spectra), is_profile=True).tolist() == counts
