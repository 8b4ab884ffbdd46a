"""Generated files of each kind with their truth, and real spectra."""

import numpy as np
import planted
import pytest
from planted_spectra import Planted, compare
from scipy import signal

from napari_msi import core as msi


@pytest.fixture
def load(shared):
    def load(name, ppm):
        truth = np.load(shared / "spectra" / f"{name}.truth.npz")
        mz, path = truth["mz"], shared / "spectra" / f"{name}.imzML"
        return Planted(path, mz, truth["amounts"], 1e-6 * ppm * mz, {"labels": truth["labels"]})

    return load


def raw(truth, **options):
    return msi.extract_features(msi.open_imzml(truth.path), normalize=None, **options)


@pytest.mark.parametrize(
    ("name", "n_features", "ppm", "loss"),
    [
        ("mobility_scans", 24, 3, 1e-3),
        ("sparse_peak_table", 467, 0.1, 1e-5),
        ("sims_counts", 20, 20, 0.03),
    ],
)
def test_every_ion_is_one_feature_with_its_amount(load, name, n_features, ppm, loss):
    truth = load(name, ppm)
    features = raw(truth)
    missed, _, correlation, share = compare(features, truth)
    assert (len(features.mz), missed) == (n_features, 0)
    assert correlation.min() > 0.99
    np.testing.assert_allclose(share, 1, atol=loss)


def test_trimmed_profiles_have_no_baseline_to_remove(load):
    truth = load("trimmed_baseline", 1)
    plain, levelled = raw(truth), raw(truth, baseline=True)
    missed, extra, correlation, _ = compare(plain, truth)
    assert (missed, extra) == (0, 0)
    assert correlation.min() > 0.999
    np.testing.assert_allclose(levelled.intensities, plain.intensities, rtol=1e-5)


def test_only_the_lowest_ms_level_is_used(load):
    truth = load("mixed_ms_levels", 1)
    truth.amounts = truth.amounts[::2]
    with pytest.warns(msi.InputWarning, match="MS1 and MS2"):
        features = raw(truth)
    missed, _, correlation, share = compare(features, truth)
    assert (len(features.mz), missed) == (30, 0)
    assert correlation.min() > 0.99
    np.testing.assert_allclose(share, 1, atol=0.01)


@pytest.mark.parametrize("normalize", ["tic", "rms", "median"])
def test_blank_pixels_in_negative_noise_stay_faint(load, normalize):
    truth = load("negative_noise", 50)
    features = msi.extract_features(msi.open_imzml(truth.path), normalize=normalize)
    assert compare(features, truth)[:2] == (0, 0)
    size, is_blank = np.abs(features.intensities).sum(axis=1), ~truth.amounts.any(axis=1)
    assert size[is_blank].max() < 0.5 * np.median(size[~is_blank])


def test_the_default_ion_image_shows_each_protein(load):
    truth = load("negative_noise", 50)
    section = msi.open_imzml(truth.path)
    for mz, amount in zip(truth.mz, truth.amounts.T, strict=True):
        assert np.corrcoef(section.ion_image(mz).ravel(), amount)[0, 1] > 0.98


def test_side_lobes_are_no_features(load):
    truth = load("side_lobes", 1)
    features = raw(truth)
    missed, _, correlation, _ = compare(features, truth)
    assert (len(features.mz), missed) == (8, 0)
    assert correlation.min() > 0.94


def test_clear_serum_peaks_are_features_even_beside_taller_ones(shared, tmp_path):
    serum = np.load(shared / "tissue" / "fiedler_serum_profile.npz")
    mz, table = serum["mz"], serum["intensities"]
    path = planted.write(tmp_path / "a.imzML", ((mz, row) for row in table), mode="continuous")
    clear = mz[signal.find_peaks(table.mean(axis=0), prominence=1200)[0]]
    picked = msi.extract_features(msi.open_imzml(path)).mz
    assert len(clear) == 34
    assert len(picked) < 200
    for wanted in [*clear, 1450.1, 1537.4]:
        assert np.count_nonzero(np.abs(picked / wanted - 1) < 400e-6) == 1


def test_real_centroids_rounded_to_two_decimals(shared, tmp_path):
    biopsy = np.load(shared / "tissue" / "msir_biopsy.npz")
    mz, values, bounds = (biopsy[f"raw_{name}"] for name in ("mz", "intensity", "indptr"))
    spectra = [(mz[a:b], values[a:b]) for a, b in zip(bounds[:-1:4], bounds[1::4], strict=True)]
    path = planted.write(tmp_path / "a.imzML", (one for one in spectra if len(one[0])))
    ions = msi.extract_features(msi.open_imzml(path)).ions
    distinct, counts = np.unique(mz, return_counts=True)

    def holders(wanted):
        return ions.index[(ions["low"] <= wanted) & (wanted <= ions["high"])].tolist()

    assert 200 < len(ions) < 1000  # of 75,000 values, nearly all of them noise
    assert all(len(holders(one)) == 1 for one in distinct[counts > 350])
    assert holders(206.22) == holders(206.23)  # one ion that lies between two values


@pytest.mark.parametrize(
    ("name", "is_profile", "fewest", "most"),
    [
        ("Example_Continuous", True, 50, 300),
        ("Example_Processed", True, 50, 300),
        ("m2aia_protein", True, 15, 60),
        ("cardinal_masspix", False, 100, 400),
        ("cardinal_wrong_grid", False, 388, 388),
        ("metaspace_centroid", False, 700, 1300),
        ("scils", False, 300, 800),
    ],
)
@pytest.mark.filterwarnings("ignore::napari_msi.core.base.errors.InputWarning")
def test_other_programs_files(shared, name, is_profile, fewest, most):
    section = msi.open_imzml(shared / "imzml" / f"{name}.imzML")
    ions, (mz, mean) = msi.extract_features(section).ions, section.mean_spectrum()
    assert section.is_profile == is_profile
    assert fewest <= len(ions) <= most
    assert ((ions["low"] <= mz[mean.argmax()]) & (mz[mean.argmax()] <= ions["high"])).sum() == 1
