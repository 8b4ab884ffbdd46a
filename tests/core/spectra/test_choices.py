"""What the user gives in place of what is inferred. MSI_SEEDS tries more seeds."""

import numpy as np
import planted
import planted_spectra as kinds
import pytest
from planted_spectra import compare, seeds

from napari_msi import core as msi


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.imzML"


def raw(path, **options):
    return msi.extract_features(msi.open_imzml(path), normalize=None, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2))
def test_baseline_and_smoothing_do_not_reach_across_gaps(path, seed):
    truth = kinds.trimmed(path, seed, n_pixels=36)
    section = msi.open_imzml(path)
    plain = msi.extract_features(section)
    assert compare(plain, truth)[:2] == (0, 0)
    for option, loss in ("baseline", 0.005), ("smooth", 0.05):
        changed = msi.extract_features(section, **{option: True}).intensities
        ratio = np.asarray(changed) / plain.intensities
        np.testing.assert_allclose(np.quantile(ratio, [0.01, 0.99]), 1, atol=loss)


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("widths", [0.9, 1.3, 4, 12])
@pytest.mark.parametrize("kind", [kinds.trimmed, kinds.sims_counts, kinds.linear_tof])
def test_an_axis_keeps_the_area_of_peaks(path, kind, widths, seed):
    quiet = {"trimmed": {"blips": 0}, "sims_counts": {"stray": 0, "counts": 60}}
    quiet = quiet.get(kind.__name__, {"noise": 0, "blank": 0, "mz_range": (2000, 20000)})
    truth = kind(path, seed, n_pixels=16, n_ions=4, **quiet)
    for ion, mz in enumerate(truth.mz[1:3], 1):
        fwhm = mz / truth.settings["resolution"]
        fwhm *= (mz / 400) ** 0.5 if kind is kinds.trimmed else 1
        axis = mz + widths * fwhm * (0.4 + np.arange(-1 - 3 // widths, 2 + 3 // widths))
        area = raw(path, axis=axis).intensities.sum(axis=1) * widths * fwhm
        step = fwhm / truth.settings["points"]
        if kind is not kinds.trimmed:  # even in the root of m/z
            ends = truth.settings.get("mz_range", (20, 125))
            step *= (np.sqrt(np.prod(ends)) / mz) ** 0.5
        assert area.sum() == pytest.approx(truth.amounts[:, ion].sum() * step, rel=0.05)
        assert np.corrcoef(area, truth.amounts[:, ion])[0, 1] > 0.97


def test_a_high_baseline_can_be_kept(path):
    truth = kinds.high_baseline(path, 0, n_pixels=64, baseline=10)
    removed, kept = raw(path), raw(path, baseline=False)
    assert compare(removed, truth)[2].min() > 0.98
    assert compare(kept, truth)[2].min() < 0.6
    said = [one.provenance["inputs"]["a"]["Baseline"] for one in (removed, kept)]
    assert said == ["removed", "kept"]


@pytest.mark.parametrize("centroids", [False, True])
def test_side_lobes_can_be_kept(path, centroids):
    truth = kinds.side_lobes(path, 3, window="none", n_ions=5, spread=0.5, centroids=centroids)
    default, kept = raw(path), raw(path, side_lobes=True)
    n_lobes = len(kept.mz) - len(default.mz)
    assert compare(kept, truth)[0] == 0
    assert n_lobes > 20
    assert default.provenance["inputs"]["a"]["Side lobes"].endswith("were left out")


def test_a_table_can_be_taken_as_centroids_and_back(path):
    rng = np.random.default_rng(0)
    mz, table = kinds.spaced(rng, (200, 900), 20), rng.uniform(10, 99, (49, 20))
    table[1:, 7] = 0
    planted.write(path, ((mz[row > 0], row[row > 0]) for row in table))
    section = msi.open_imzml(path)
    for kind, wanted in ("centroid", np.delete(mz, 7)), (None, mz), ("table", mz):
        np.testing.assert_allclose(msi.extract_features(section, spectra=kind).mz, wanted)


def test_scattered_centroids_are_refused_as_a_table(path):
    kinds.weak_scatter(path, 0, n_pixels=100, noise=200)
    with pytest.raises(msi.InputError, match="no aligned table"):
        raw(path, spectra="table")


def misjudged(path, seed, shift_ppm=0.0):
    """Profiles of one point to a peak width that say they are centroids, in a blank margin."""
    rng = np.random.default_rng(seed)
    mz = kinds.spaced(np.random.default_rng(0), (600, 900), 20)
    axis = kinds.flight_axis((600, 900), 100)
    y, x = np.indices((14, 14)).reshape(2, -1)
    is_tissue = np.hypot(y - 6.5, x - 6.5) < 5
    amounts = 100 * kinds.tissue(rng, 196, 20, 0.3) * is_tissue[:, None]
    table = amounts @ kinds.gaussians(axis, mz * (1 + 1e-6 * shift_ppm), 1.2e-4 * mz)
    table += rng.uniform(0, 1, table.shape)
    planted.write(path, ((axis, row) for row in table), mode="continuous", spec_type="centroid")
    return kinds.Planted(path, mz, amounts, 5e-5 * mz, {}), is_tissue


def test_the_given_kind_holds_for_the_tissue_mask(path):
    truth, is_tissue = misjudged(path, 0)
    assert len(raw(path).mz) > 1000
    features = raw(path, spectra="profile", mask="tissue")
    np.testing.assert_allclose(features.mz, truth.mz, rtol=2e-5)
    assert len(features.intensities) == pytest.approx(is_tissue.sum(), rel=0.1)
    assert np.min(features.intensities) > 10


def test_the_given_kind_holds_for_alignment(path):
    truth, _ = misjudged(path, 0, shift_ppm=80)
    aligned = msi.align(msi.open_imzml(path), truth.mz, spectra="profile")
    assert aligned.drift["before_ppm"].median() == pytest.approx(80, abs=5)
    picked = msi.extract_features(aligned, spectra="profile").mz
    np.testing.assert_allclose(picked, truth.mz, rtol=2e-5)


def test_an_embedding_treats_a_new_section_like_its_own(path, tmp_path):
    first, _ = misjudged(path, 0)
    other, _ = misjudged(tmp_path / "b.imzML", 1)
    features = raw(first.path, spectra="profile", baseline=True)
    applied = msi.embed(features, msi.PCA(2)).apply(msi.open_imzml(other.path)).features
    _, _, correlation, share = compare(applied, other)
    assert correlation.min() > 0.99
    np.testing.assert_allclose(share, compare(features, first)[3], rtol=0.02)


@pytest.mark.parametrize(
    "kind", [kinds.mobility, kinds.peak_table, kinds.linear_tof, kinds.sims_counts]
)
def test_given_peaks_outside_the_range_are_no_columns_of_zeros(path, kind):
    truth = kind(path, 1, n_pixels=36)
    inside, outside = truth.mz[[1, -1]], [truth.mz[0] / 3, truth.mz[-1] * 2]
    with pytest.warns(msi.InputWarning, match="outside the range"):
        features = raw(path, peaks=[*inside, *outside])
    np.testing.assert_array_equal(features.mz, inside)
    assert np.asarray(features.intensities).any(axis=0).all()
    with pytest.raises(msi.InputError, match="outside the range"):
        raw(path, peaks=outside)
