"""Planted ions in each kind of spectrum, with default options. MSI_SEEDS tries more seeds."""

import imzml_text
import numpy as np
import planted
import planted_spectra as kinds
import pytest
from planted_spectra import compare, seeds

from napari_msi import core as msi


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.imzML"


def raw(truth, **options):
    return msi.extract_features(msi.open_imzml(truth.path), normalize=None, **options)


def check(truth, least_correlation, loss=None, **options):
    missed, extra, correlation, share = compare(raw(truth, **options), truth)
    assert (missed, extra) == (0, 0), truth.settings
    assert correlation.min() > least_correlation, truth.settings
    if loss is not None:
        np.testing.assert_allclose(share, 1, atol=loss, err_msg=str(truth.settings))


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(
    ("kind", "settings", "least_correlation", "loss"),
    [
        (kinds.sims_counts, {"n_pixels": 100, "stray": 20}, 0.9, 0.12),
        (kinds.unit_mass, {"n_pixels": 64}, 0.9999, 1e-5),
        (kinds.mobility, {"n_pixels": 100}, 0.97, 0.03),
        (kinds.rounded, {"n_pixels": 100}, 0.95, 0.05),
        (kinds.weak_scatter, {"n_pixels": 100, "noise": 20}, 0.9, 0.05),
        (kinds.peak_table, {"n_pixels": 60}, 0.9999, 1e-5),
        (kinds.trimmed, {"n_pixels": 64}, 0.99, 0.1),
        (kinds.linear_tof, {"n_pixels": 64, "noise": 0.05, "offset": 0}, 0.95, 0.1),
        (kinds.high_baseline, {"n_pixels": 64}, 0.95, 0.15),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_every_ion_is_one_feature(path, kind, settings, least_correlation, loss, seed):
    check(kind(path, seed, **settings), least_correlation, loss)


def test_the_width_of_peaks_of_very_few_counts(path):
    check(kinds.sims_counts(path, 81, n_pixels=100, counts=2, stray=0, points=9), 0.9, 0.1)


@pytest.mark.parametrize("added_up", [False, True])
def test_two_mobility_scans_that_often_share_a_step(path, added_up):
    settings = {"scans": 2, "step_ppm": 15, "jitter_ppm": 2, "noise": 0, "n_ions": 24}
    check(kinds.mobility(path, 0, n_pixels=100, added_up=added_up, **settings), 0.999, 1e-3)


def test_a_rare_hop_to_the_next_bin_is_not_lost(path):
    check(kinds.rounded(path, 25, step=0.0125, jitter_ppm=1, noise=0), 0.999, 1e-3)


def test_a_lone_weak_ion_gets_a_wider_window(path):
    check(kinds.weak_scatter(path, 35, noise=0), 0.95, 0.02)


@pytest.mark.parametrize("decimals", [2, 4, 8])
def test_a_crowded_table_without_its_zeros(path, decimals):
    settings = {"n_ions": 500, "mz_range": (700, 760), "filled": 0.1, "stored": "processed"}
    check(kinds.peak_table(path, 0, n_pixels=60, decimals=decimals, **settings), 0.9999, 1e-5)


def test_unit_mass_channels_without_their_zeros_at_high_mass(path):
    settings = {"mz_range": (400, 2000), "stored": "processed", "declared": "centroid"}
    check(kinds.unit_mass(path, 0, n_pixels=64, counts=10, smooth=False, **settings), 0.9999, 1e-5)


@pytest.mark.parametrize("baseline", [0, 1, 10])
def test_crowded_peaks_are_not_taken_for_a_baseline(path, baseline):
    settings = {"n_ions": 30, "mz_range": (4000, 7000), "resolution": 300, "points": 16}
    check(kinds.high_baseline(path, 27, baseline=baseline, **settings), 0.98, 0.1)


def test_weak_peaks_on_a_steep_baseline(path):
    check(kinds.high_baseline(path, 10, n_pixels=64, baseline=40, decay=6), 0.98, 0.15)


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("normalize", ["tic", "rms", "median"])
def test_blank_pixels_in_negative_noise_stay_faint(path, normalize, seed):
    truth = kinds.linear_tof(path, seed, n_pixels=64, blank=0.33, mz_range=(4000, 7000))
    features = msi.extract_features(msi.open_imzml(path), normalize=normalize)
    size, is_blank = np.abs(features.intensities).sum(axis=1), ~truth.amounts.any(axis=1)
    assert size[is_blank].max() < 0.5 * np.median(size[~is_blank])


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize(
    "kind", [kinds.linear_tof, kinds.sims_counts, kinds.mobility, kinds.rounded, kinds.unit_mass]
)
def test_the_default_ion_image_follows_the_instrument(path, kind, seed):
    truth = kind(path, seed, n_pixels=100)
    section = msi.open_imzml(path)
    for ion in np.argsort(-truth.amounts.sum(axis=0))[:5]:
        image = section.ion_image(truth.mz[ion]).ravel()
        assert np.corrcoef(image, truth.amounts[:, ion])[0, 1] > 0.95
        assert image.sum() == pytest.approx(truth.amounts[:, ion].sum(), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("centroids", [False, True])
@pytest.mark.parametrize("window", ["none", "half sine", "hann"])
def test_side_lobes_go_and_isotopes_and_neighbours_stay(path, window, centroids, seed):
    settings = {"n_pixels": 108, "n_ions": 5, "spread": 0.5, "noise": 0.02, "neighbour": 9}
    check(kinds.side_lobes(path, seed, window=window, centroids=centroids, **settings), 0.9)


def test_evenly_spaced_lobes_do_not_make_centroids_a_profile(path):
    kinds.side_lobes(path, 9, window="none", centroids=True)
    assert not msi.open_imzml(path).is_profile


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("profile", [False, True])
def test_faithful_neighbours_are_no_lobes(path, profile, seed):
    """Fine structure, doublets and the isotopes of a highly charged ion all follow their parent."""
    rng = np.random.default_rng(seed)
    patterns = [
        {0: 1, 0.997: 0.01, 1.00335: 0.4, 1.0063: 0.01},
        {0: 1, 0.012: 0.1},
        {0: 0.1, 0.009: 1},
        dict(zip(np.arange(6) / 8, [0.25, 0.7, 1, 0.8, 0.4, 0.15], strict=True)),
        {0: 1, 1.00335: 0.45},
        {0: 1},
    ]
    mz = np.concatenate([700 + 1.5 * n + np.array(list(one)) for n, one in enumerate(patterns)])
    parents = 500 * kinds.tissue(rng, 49, len(patterns), 0.5).T
    pairs = zip(parents, patterns, strict=True)
    amounts = np.hstack([np.outer(parent, list(one.values())) for parent, one in pairs])
    if profile:
        axis = np.arange(699.9, 708, 0.0003)
        table = amounts @ kinds.gaussians(axis, mz, np.full(len(mz), 0.001))
        table = np.abs(table + rng.normal(0, 0.1, table.shape))
        planted.write(path, ((axis, row) for row in table), mode="continuous")
    else:
        planted.write(path, ((mz + rng.normal(0, 1e-4, len(mz)), row) for row in amounts))
    check(kinds.Planted(path, mz, amounts, np.full(len(mz), 5e-4), {}), 0.95)


@pytest.mark.parametrize("levels", [(1, 2), (2, 1, 2, 2), (3, 2)])
def test_ms_levels_are_never_mixed(path, levels):
    rng, binary, spectra = np.random.default_rng(0), imzml_text.UUID, []
    ions = {level: kinds.spaced(rng, (100, 1000 / level), 12) for level in levels}
    for index, level in enumerate(levels * 20):
        mz, arrays = ions[level] * rng.normal(1, 2e-6, 12), []
        for role, values in (imzml_text.MZ, mz), (imzml_text.INTENSITY, rng.uniform(9, 99, 12)):
            arrays.append(imzml_text.array(role, "f8", len(binary), 12, values.nbytes))
            binary += values.tobytes()
        said = imzml_text.term("MS:1000511", "ms level", level)
        spectra.append(imzml_text.spectrum(index, arrays, said))
    path.write_text(imzml_text.header(spectra), "utf-8")
    path.with_suffix(".ibd").write_bytes(binary)
    with pytest.warns(msi.InputWarning, match="ms_level="):
        lowest = msi.open_imzml(path)
    np.testing.assert_allclose(msi.extract_features(lowest).mz, ions[min(levels)], rtol=3e-6)
    highest = msi.open_imzml(path, ms_level=max(levels))
    assert len(highest) == 20 * levels.count(max(levels))
    np.testing.assert_allclose(msi.extract_features(highest).mz, ions[max(levels)], rtol=3e-6)
    with pytest.raises(msi.InputError, match="no MS4 scans"):
        msi.open_imzml(path, ms_level=4)
