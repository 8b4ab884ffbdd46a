import numpy as np
import planted
import pytest

from napari_msi import core as msi


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.imzML"


def found(path, **options):
    return msi.extract_features(msi.open_imzml(path), **options)


def write_ions(path, mz, heights, profile, jitter_ppm=1.0, shift_ppm=0.0):
    """Pixels × ions as centroids, or as noisy profiles whose peaks are 50 ppm wide."""
    rng = np.random.default_rng(0)
    ppm = jitter_ppm * rng.normal(size=heights.shape) + np.reshape(shift_ppm, (-1, 1))
    rows = zip(mz * (1 + 1e-6 * ppm), heights, strict=True)
    if not profile:
        return planted.write(path, ((seen[row > 0], row[row > 0]) for seen, row in rows))
    axis = np.exp(np.arange(np.log(mz[0] - 2), np.log(mz[-1] + 2), 1e-5))

    def spectrum(seen, row):
        values = row @ np.exp2(-(((axis / seen[:, None] - 1) / 25e-6) ** 2).clip(max=50))
        return axis, np.maximum(values + rng.normal(0, 2, len(axis)), 0)

    return planted.write(path, (spectrum(*row) for row in rows), mode="continuous")


@pytest.mark.parametrize(("jitter", "noise"), [(0, 50), (0.2, 30), (3, 50), (10, 100)])
def test_centroids(path, jitter, noise):
    mz = planted.centroids(path, 1, jitter, noise)
    picked, tolerance = found(path).mz, 1e-6 * mz * max(1.5 * jitter, 0.3)
    assert min(planted.score(picked, mz, tolerance)) >= 0.95
    assert planted.score(picked, mz[:5], tolerance[:5])[0] == 1  # in 1 % of the pixels


@pytest.mark.slow
@pytest.mark.parametrize(
    "instrument",
    [
        (1000, (2000, 20000)),
        (8000, (600, 1000), 1, "poisson", 200),
        (8000, (600, 1000), 1, "poisson", 0, True),
        (8000, (600, 1000), 0, "gaussian", 100),
        (60000, (500, 600), 1.5, "blips", 0, True),
        (300000, (400, 410), 2),
    ],
    ids=["linear", "baseline", "counts without zeros", "trap", "Orbitrap", "FT-ICR"],
)
def test_profiles(path, instrument):
    mz, width = planted.profiles(path, 0, *instrument)
    picked = found(path).mz
    assert min(planted.score(picked, mz, width / 4)) >= 0.95
    assert planted.score(picked, mz[:5], width[:5] / 4)[0] == 1


@pytest.mark.parametrize(("profile", "gap_ppm"), [(False, 8), (True, 90)])
@pytest.mark.parametrize("apart", [False, True], ids=["together", "in two regions"])
def test_doublets_stay_two_ions(path, profile, gap_ppm, apart):
    mz = np.linspace(500, 520, 16)
    mz[[3, 9]] = mz[[2, 8]] * (1 + 1e-6 * gap_ppm)
    heights = np.random.default_rng(0).lognormal(4.5, 0.3, (100, 16))
    if apart:
        heights[:50, [2, 8]] = heights[50:, [3, 9]] = 0
    picked = found(write_ions(path, mz, heights, profile)).mz
    np.testing.assert_allclose(picked, mz, rtol=gap_ppm * 0.15e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("profile", "size"), [(False, 6), (False, 40), (True, 40), (True, 120)])
@pytest.mark.parametrize("course", ["steady", "halves", "last fifth", "thirds"])
def test_a_drifting_ion_stays_one_feature(path, profile, size, course):
    time = np.linspace(0, 1, 150, endpoint=False)
    courses = {"halves": time > 0.5, "last fifth": time > 0.8, "thirds": time * 3 // 1}
    mz = np.linspace(500, 520, 16)
    rng = np.random.default_rng(0)
    heights = rng.lognormal(5, 0.5, 16) * rng.lognormal(0, 0.2, (150, 16))
    write_ions(path, mz, heights, profile, shift_ppm=size * courses.get(course, time))
    features = found(path, normalize=None)
    np.testing.assert_allclose(features.mz, mz, rtol=2e-6 * size)
    caught = features.intensities / heights
    assert np.quantile(caught, 0.02) > 0.7 * np.median(caught)


@pytest.mark.parametrize("n_spectra", [1, 2, 5])
@pytest.mark.parametrize("profile", [False, True])
def test_few_spectra(path, n_spectra, profile):
    mz = np.sort(np.random.default_rng(3).uniform(500, 540, 12))
    picked = found(write_ions(path, mz, np.full((n_spectra, 12), 200.0), profile)).mz
    recall, precision = planted.score(picked, mz, 1e-5 * mz)
    assert recall == 1
    assert precision > 0.9


@pytest.mark.parametrize(("name", "ppm"), [("scils", 60), ("metaspace_centroid", 5)])
def test_real_files_keep_their_strongest_peaks_once(shared, name, ppm):
    section = msi.open_imzml(shared / "imzml" / f"{name}.imzML")
    picked, (mz, intensity) = msi.extract_features(section).mz, section.spectrum(0)
    strongest = mz[np.argsort(-intensity)[:20]]
    assert (np.abs(picked[:, None] / strongest - 1) < 1e-6 * ppm).sum(axis=0).tolist() == [1] * 20


def test_isotopes(path):
    rng = np.random.default_rng(0)
    a, b, c, d = rng.lognormal(6, 0.5, (4, 100))
    ions = {  # m/z: heights, parent
        600.0: (a, np.nan),
        601.00335: (0.35 * a, 600),
        602.0067: (0.07 * a, 600),
        700.0: (b, np.nan),
        700.50168: (0.7 * b, 700),  # doubly charged
        800.0: (c, np.nan),
        801.00335: (0.3 * d, np.nan),  # another image
        900.0: (d, np.nan),
        901.00335: (3 * d, np.nan),  # too strong
    }
    heights, parents = zip(*ions.values(), strict=True)
    features = found(write_ions(path, np.array(list(ions)), np.column_stack(heights), False))
    np.testing.assert_allclose(features.ions["isotope_of"], parents, atol=1e-3)
