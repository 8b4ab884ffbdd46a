import imzml_text as text
import numpy as np
import planted
import pytest

from napari_msi import core as msi
from napari_msi.core.base import scratch

AXIS = np.linspace(500, 540, 4001)
MZ = np.array([505.0, 517.0, 533.0])
HEIGHTS = np.random.default_rng(0).uniform(50, 150, (36, 3))
CLEAN = HEIGHTS @ np.exp(-0.5 * ((AXIS - MZ[:, None]) / 0.03) ** 2)


def profiles(folder, table):
    spectra = ((AXIS, row) for row in table)
    return msi.open_imzml(planted.write(folder / "p.imzML", spectra, mode="continuous"))


@pytest.fixture(scope="module")
def centroids(tmp_path_factory):
    path = tmp_path_factory.mktemp("centroids") / "c.imzML"
    return msi.open_imzml(planted.write(path, ((MZ, row) for row in HEIGHTS)))


def raw(section, **options):
    return msi.extract_features(section, normalize=None, **options)


@pytest.mark.parametrize(
    ("method", "norm"),
    [
        ("tic", HEIGHTS.sum(axis=1)),
        ("rms", np.linalg.norm(HEIGHTS, axis=1)),
        ("median", np.median(HEIGHTS, axis=1)),
        (None, np.ones(36)),
    ],
)
def test_features_and_ion_images_are_normalised_alike(centroids, method, norm):
    expected = HEIGHTS * (np.median(norm) / norm)[:, None]
    features = msi.extract_features(centroids, normalize=method, mz_range=(510, 600))
    np.testing.assert_allclose(features.intensities, expected[:, 1:], rtol=1e-5)
    image = centroids.ion_image(517, normalize=method)
    np.testing.assert_allclose(image, features.image(517), rtol=1e-5)


def test_peaks_and_tolerance(centroids):
    for options, hit in (({}, 0), ({"ppm": 30}, 1), ({"da": 0.02}, 1), ({"da": 0.005}, 0)):
        table = raw(centroids, peaks=[517.01, 505], **options).intensities
        np.testing.assert_allclose(table, HEIGHTS[:, :2] * [1, hit], rtol=1e-6)
    np.testing.assert_allclose(raw(centroids, da=0.5).ions["high"], MZ + 0.5)


def test_axis_bins_centroids_and_interpolates_profiles(centroids, tmp_path):
    binned = raw(centroids, axis=[500, 520, 540]).intensities
    np.testing.assert_allclose(binned, HEIGHTS, rtol=1e-6)
    grid = np.arange(499, 541, 0.037)
    expected = [np.interp(grid, AXIS, row, 0, 0) for row in CLEAN]
    table = raw(profiles(tmp_path, CLEAN), axis=grid).intensities
    np.testing.assert_allclose(table, expected, atol=1e-3)


def test_mask(centroids):
    mask = np.eye(6, dtype=bool)
    for given in (mask, mask * 255, {"c": mask}):
        features = raw(centroids, mask=given)
        np.testing.assert_allclose(features.intensities, HEIGHTS[::7], rtol=1e-6)
        np.testing.assert_array_equal(np.isfinite(features.image(505)), mask)


def test_thresholds(tmp_path):
    spectra = [(MZ, row) if i < 9 else (MZ[:2], row[:2]) for i, row in enumerate(HEIGHTS)]
    section = msi.open_imzml(planted.write(tmp_path / "a.imzML", spectra))
    assert [len(raw(section, min_frequency=share).mz) for share in (0.2, 0.3)] == [3, 2]
    noise = np.random.default_rng(0).normal(20, 2, CLEAN.shape)
    section = profiles(tmp_path, CLEAN * np.where(AXIS > 530, 0.03, 1) + noise)
    assert [len(raw(section, snr=snr).mz) for snr in (7, 25)] == [3, 2]


def test_baseline_and_smoothing(tmp_path, centroids):
    noise = np.random.default_rng(0).normal(0, 2, CLEAN.shape)
    section = profiles(tmp_path, CLEAN + np.linspace(300, 100, len(AXIS)) + noise)
    table = raw(section, peaks=MZ, da=0.12, baseline=True).intensities
    np.testing.assert_allclose(table, HEIGHTS * 3 * np.sqrt(2 * np.pi), rtol=0.12)
    rough, smooth = (raw(section, axis=AXIS[:300], smooth=on).intensities for on in (False, True))
    assert smooth.std(axis=0).mean() < 0.6 * rough.std(axis=0).mean()
    with pytest.warns(msi.InputWarning, match="holds centroids"):
        raw(centroids, baseline=True)


def test_blank_pixels_do_not_blow_up_once_their_baseline_is_gone(tmp_path):
    noise = np.random.default_rng(0).normal(100, 2, CLEAN.shape)
    section = profiles(tmp_path, CLEAN * (np.arange(36) > 11)[:, None] + noise)
    table = msi.extract_features(section, baseline=True).intensities
    assert table[:12].max() < 0.3 * table[12:].min()


@pytest.mark.parametrize("lone", [0, 30], ids=["flanked", "lone points"])
def test_mean_of_profiles_without_their_zeros(tmp_path, lone):
    table, rng = np.where(CLEAN > 0.01, CLEAN, 0), np.random.default_rng(0)
    for row in table:
        row[rng.integers(len(AXIS), size=lone)] += 1
    spectra = ((AXIS[row > 0], row[row > 0]) for row in table)
    section = msi.open_imzml(planted.write(tmp_path / "a.imzML", spectra, spec_type="profile"))
    mz, mean = section.mean_spectrum()
    assert section.is_profile
    assert np.trapezoid(mean, mz) == pytest.approx(0.01 * table.mean(axis=0).sum(), rel=0.05)


def test_mean_of_centroids(simulated):
    mean = simulated.section.mean_spectrum()[1]
    assert mean.sum() == pytest.approx(np.nanmean(simulated.section.tic_image()))


@pytest.mark.parametrize("normalize", ["tic", "rms", "median"])
def test_empty_spectra_give_zeros(tmp_path, normalize):
    spectra = text.examples()
    spectra[0] = spectra[11] = np.zeros(0), np.zeros(0)
    spectra[5] = spectra[5][0], 0 * spectra[5][1]
    section = msi.open_imzml(text.write(tmp_path / "a.imzML", spectra))
    table = msi.extract_features(section, normalize=normalize).intensities
    assert np.flatnonzero(table.sum(axis=1) == 0).tolist() == [0, 5, 11]
    assert np.isfinite(table).all()
    assert np.isfinite(section.ion_image(500, normalize=normalize)).all()


@pytest.mark.parametrize(
    "spectrum", [(AXIS[:0], AXIS[:0]), (MZ, 0 * MZ), (AXIS, 0 * AXIS)], ids=["none", "few", "many"]
)
def test_a_blank_file_has_no_peaks(tmp_path, spectrum):
    section = msi.open_imzml(text.write(tmp_path / "a.imzML", [spectrum] * 4))
    assert not section.mean_spectrum()[1].any()
    assert not raw(section, peaks=[500]).intensities.any()
    with pytest.raises(msi.InputError, match="no peaks"):
        msi.extract_features(section)


def test_large_features_live_on_disk(simulated, features, monkeypatch):
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 1000)
    mapped = msi.extract_features(simulated.section)
    assert isinstance(mapped.intensities, np.memmap)
    np.testing.assert_array_equal(mapped.intensities, features.intensities)
    np.testing.assert_allclose(mapped.mean_spectra(), features.mean_spectra())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normalize": "max"}, "normalize"),
        ({"peaks": [1], "axis": [1, 2]}, "Both"),
        ({"ppm": 1, "da": 1}, "Both"),
        ({"peaks": ["a"]}, "peaks must"),
        ({"axis": [500]}, "axis must"),
        ({"mz_range": (9, 1)}, "mz_range"),
        ({"mz_range": 500}, "mz_range"),
        ({"mz_range": (None, 500)}, "mz_range"),
        ({"mz_range": ("1", "2")}, "mz_range"),
        ({"mz_range": (1, 9)}, "no peaks from"),
        ({"snr": 0}, "snr"),
        ({"min_frequency": 5}, "min_frequency"),
        ({"mask": "tisue"}, "mask"),
        ({"mask": np.ones((2, 2), bool)}, "shape"),
        ({"mask": np.zeros((6, 6), bool)}, "keeps no"),
        ({"mask": np.full((6, 6), 0.3)}, "Threshold"),
    ],
)
def test_bad_options(centroids, options, message):
    with pytest.raises(msi.InputError, match=message):
        msi.extract_features(centroids, **options)


@pytest.mark.parametrize("as_file", [False, True])
def test_intensities_that_would_overflow_are_refused(features, tmp_path, as_file):
    def prepared(table):
        if as_file:
            return msi.prepare(planted.write_table(tmp_path / "a.imzML", table))
        return msi.prepare(msi.from_table(table, features.mz, *np.divmod(np.arange(100), 10)))

    table = features.intensities[500:600] / features.intensities.max()
    assert np.isfinite(prepared(1e29 * table).intensities).all()
    with pytest.raises(msi.InputError, match=r"intensity of \de\+3\d, and the limit is 1e\+30"):
        prepared(1e36 * table)


def test_a_centroid_that_strays_past_the_border_stays_with_its_own_ion(tmp_path):
    rng, mz = np.random.default_rng(0), np.array([600, 800, 800 * (1 + 10e-6), 900])
    places = mz * (1 + 2e-6 * rng.normal(size=(3000, 4)))
    heights = np.tile([50.0, 100, 1000, 70], (3000, 1))
    assert ((places[:, 1:3] > mz[1:3].mean()) != [False, True]).sum() > 20
    positions = np.column_stack(np.divmod(np.arange(3000), 60)) + 1
    path = planted.write(tmp_path / "a.imzML", zip(places, heights, strict=True), positions)
    features = msi.extract_features(msi.open_imzml(path), peaks=mz, normalize=None)
    assert (features.intensities[:, 1:3] != [100, 1000]).any(axis=1).sum() <= 3
