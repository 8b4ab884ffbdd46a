import numpy as np
import planted_gradients as planted
import pytest
from scipy import ndimage

from napari_msi import core as msi

Y, X = np.indices((90, 120))
DISC = np.hypot(Y - 45, X - 50) < 14
SPECKS = np.hypot(Y % 30 - 15, X % 30 - 15) < 3


def section(*images, pixel_size=10, is_measured=np.s_[:]):
    table = np.column_stack([image.ravel() for image in images])[is_measured]
    x, y, mz = X.ravel()[is_measured], Y.ravel()[is_measured], 300 + np.arange(len(images)) * 7.3
    return msi.from_table(table, mz=mz, x=x, y=y, pixel_size=pixel_size)


def features_of(*images, **options):
    return msi.extract_features(section(*images, **options), normalize=None)


def exact(area, size):
    return ndimage.distance_transform_edt(~area, size) - ndimage.distance_transform_edt(area, size)


@pytest.mark.parametrize("area", [DISC, SPECKS, X == 2 * Y])
def test_distances_are_those_of_scipy(area):
    features = features_of(1 + X, pixel_size=(10, 25))
    for origin in (area, area.ravel(), {"it": area}):
        profile = msi.distance_profile(features, origin)
        np.testing.assert_allclose(profile.image(), exact(area, (10, 25)))
    assert profile.unit == "µm" and profile.curves().index.is_monotonic_increasing
    assert msi.distance_profile(features_of(1 + X, pixel_size=None), area).unit == "pixels"


def test_an_origin_counts_where_nothing_was_measured():
    features = features_of(1 + X, is_measured=~DISC.ravel())
    for origin in (DISC, DISC * 2, {"lumen": DISC}):
        distance = msi.distance_profile(features, origin).distance
        np.testing.assert_allclose(distance, exact(DISC, 10)[~DISC])
    with pytest.raises(msi.InputError, match="marks no pixel"):
        msi.distance_profile(features, X < 0)


@pytest.mark.parametrize("area", [DISC, SPECKS])
@pytest.mark.parametrize("length", [15, 45])
def test_a_decay_length_comes_back(area, length):
    rng, distance = np.random.default_rng(length), exact(area, 10).clip(0)
    falling, flat = rng.poisson(20 + 200 * np.exp(-distance / length)), rng.poisson(50, X.shape)
    profile = msi.distance_profile(features_of(flat, falling), area)
    best, other = profile.top_ions().itertuples()
    assert (
        best.mz == 307.3 and best.decay_length == pytest.approx(length, rel=0.1) and best.peak < 0
    )
    assert best.explained > 0.8 and other.explained < 0.01 and np.isnan(other.decay_length)


def test_only_pixels_within_are_averaged_but_all_have_a_distance():
    profile = msi.distance_profile(features_of(1 + 9 * (Y > 45)), DISC, Y > 45, reach=100, step=20)
    assert (profile.curves() == 10).all(axis=None) and len(profile.curves()) == 10
    np.testing.assert_allclose(profile.image(), exact(DISC, 10))


@pytest.mark.parametrize("area", [DISC, SPECKS, X < 40])
def test_bands_cover_a_flat_truth_under_noise_that_neighbours_share(area):
    assert 0.9 <= planted.flat_coverage(area, np.random.default_rng(0)) <= 0.98


def test_subjects_are_the_replicates_and_no_distance_leaves_its_section():
    levels = np.array([10.0, 20, 30, 40])
    slide = section(levels[X // 30], pixel_size=10)
    study = msi.split_section(slide, 1 + X // 30)
    features = msi.extract_features(study, normalize=None)
    edge = np.zeros((90, 30), bool)
    edge[:, -2:] = True
    with pytest.warns(msi.InputWarning, match="'4' has none of the origin"):
        profile = msi.distance_profile(features, {"edge": dict.fromkeys("123", edge)})
    np.testing.assert_allclose(profile.image("2"), exact(edge, 10))
    assert np.isnan(profile.image("4")).all() and "3 sections" in profile.summary()
    low, high = profile.bands()
    np.testing.assert_allclose(high - low, 2 * 4.302653 * 10 / 3**0.5, rtol=1e-5)
    np.testing.assert_allclose(profile.curves(), 20)


def test_peptides_fall_off_round_real_plaques(shared):
    path = shared / "tissue" / "amyloid_plaques.npz"
    features = msi.extract_features(msi.open_table(path), normalize=None)
    # Each peptide is judged round the plaques that the other two mark.
    for column, mz in enumerate(features.mz):
        others = np.delete(features.intensities, column, axis=1).sum(axis=1)
        profile = msi.distance_profile(features, others > np.quantile(others, 0.99))
        low, mean, high = (
            one[mz].loc[0:] for one in (profile.bands()[0], profile.curves(), profile.bands()[1])
        )
        assert mean.iloc[:4].is_monotonic_decreasing and low.iloc[0] > high.iloc[8]
