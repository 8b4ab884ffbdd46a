"""Ions in m/z and mobility: reading, picking, windows, cross sections and studies."""

import zlib

import numpy as np
import planted_mobility as planted
import pytest
from pyimzml.ImzMLParser import ImzMLParser

from napari_msi import core as msi
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.imzml import markup
from napari_msi.core.imzml.writer import write_imzml
from napari_msi.core.spectra.mobility.ccs import cross_section


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return planted.run(tmp_path_factory.mktemp("mobility") / "run.imzML")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ppm": 20, "width": 0.012, "noise": 2000, "shape": (6, 8)},
        {"ppm": 3, "width": 0.002, "scan": 0.008},  # an ion keeps to one or two scans
        {"copies": 8, "shape": (30, 16)},  # as after resampling, so that noise recurs
        {"counts": 5, "shape": (20, 30)},
        {"shape": (2, 3), "counts": 200},
        {"centroids": True, "ppm": 3, "width": 0.004},
        {"centroids": True, "ppm": 0, "width": 0, "noise": 0},
    ],
    ids=str,
)
def test_simulated_runs_give_exactly_their_ions(tmp_path, options):
    made = planted.run(tmp_path / "a.imzML", 1, planted.lipids(30), **options)
    features = msi.extract_features(msi.open_section(made.path), normalize=None)
    columns = made.columns(features)
    assert sorted(columns) == list(range(len(features.mz)))
    share = features.intensities[:, columns].sum(axis=0) / made.amounts.sum(axis=0)
    np.testing.assert_allclose(share, 0.98, atol=0.05)
    assert len({f"{mz:.4f}" for mz in features.mz}) == len(features.mz)


@pytest.mark.parametrize(("gap", "gain", "n_found"), [(0.04, 1, 2), (0.06, 30, 2), (0.015, 1, 1)])
def test_isomers_are_parted_where_a_valley_lies_between_them(tmp_path, gap, gain, n_found):
    mz, mobility = planted.lipids()
    mobility[1:6:2] = mobility[:6:2] + gap
    made = planted.run(tmp_path / "a.imzML", ions=(mz, mobility), gain=gain, shape=(6, 8))
    found = msi.extract_features(msi.open_section(made.path)).mz
    assert np.isclose(found, mz[0], atol=0.02).sum() == n_found


def test_isobars_that_only_mobility_parts_keep_their_own_masses(tmp_path):
    mz, mobility = planted.lipids()
    mz[1] *= 1 + 12e-6
    made = planted.run(tmp_path / "a.imzML", ions=(mz, mobility))
    features = msi.extract_features(msi.open_section(made.path))
    np.testing.assert_allclose(features.mz[made.columns(features)[:2]], mz[:2], rtol=0.5e-6)


def test_images_and_the_mobilogram_of_a_section(made):
    section = msi.open_section(made.path)
    for ion in (0, 1):
        window = made.mobility[ion] + np.array([-0.04, 0.04])
        image = section.ion_image(made.mz[0], 50, mobility=tuple(window))
        np.testing.assert_allclose(image.ravel(), made.amounts[:, ion], atol=200)
    both = section.ion_image(made.mz[0], 50)
    mobility, intensity = section.mobilogram(made.mz[0], 50)
    assert intensity.sum() == pytest.approx(both.mean())
    for ion, side in enumerate((mobility < 1.42, mobility > 1.42)):
        centre = np.average(mobility[side], weights=intensity[side])
        assert centre == pytest.approx(made.mobility[ion], abs=0.001)
    with pytest.raises(msi.InputError, match="lower and a higher 1/K0"):
        section.ion_image(made.mz[0], mobility=(1.5, 1.4))


def test_a_section_without_mobility_refuses_it(simulated, features, made):
    assert "mobility" not in features.ions
    model = msi.embed(msi.extract_features(msi.open_section(made.path)), msi.PCA())
    for ask in (
        lambda: simulated.section.ion_image(simulated.mz[0], mobility=(1, 2)),
        lambda: simulated.section.mobilogram(simulated.mz[0]),
        lambda: features.image(features.mz[0], mobility=1.2),
        lambda: model.apply(simulated.section),
    ):
        with pytest.raises(msi.InputError, match="no ion mobility"):
            ask()


def test_summing_over_mobility(made):
    section = msi.open_section(made.path)
    summed = msi.extract_features(section, normalize=None, sum_mobility=True)
    assert "mobility" not in summed.ions and len(summed.mz) == len(set(made.mz))
    total = made.amounts[:, :2].sum()
    assert summed.image(made.mz[0]).sum() == pytest.approx(total, rel=0.03)
    with pytest.warns(msi.InputWarning, match="summed over ion mobility"):
        given = msi.extract_features(section, peaks=made.mz[0] + np.r_[0, 1e-4], normalize=None)
    np.testing.assert_allclose(given.intensities.sum(axis=0), total, rtol=0.03)


def test_a_study_with_a_section_that_lacks_mobility_is_summed(made, tmp_path):
    summed = msi.prepare(made.path, sum_mobility=True)
    study = msi.open_study([made.path, *msi.export_imzml(tmp_path / "plain.imzML", summed)])
    with pytest.warns(msi.InputWarning, match="plain.* has none"):
        np.testing.assert_allclose(msi.extract_features(study).mz, summed.mz)


def test_a_steady_run_shows_no_mass_drift(made):
    assert "drift" not in msi.check_quality(msi.open_section(made.path)).summary()


def test_a_compressed_and_unsorted_mobility_array(tmp_path):
    spectra = [([600.0, 500, 500], [1, 2, 4], [1.3, 1.1, 1.2]), ([], [], []), ([500.0], [8], [1.2])]
    path, places = tmp_path / "a.imzML", np.array([[1, 1], [2, 1], [3, 1]])
    write_imzml(path, spectra, places, continuous=False, centroided=True, has_mobility=True)
    data, template = path.with_suffix(".ibd").read_bytes()[:16], markup.spectrum(True)
    text = path.read_text().partition("   <spectrum ")[0].replace("MS:1000576", "MS:1000574")
    for row, arrays in enumerate(spectra):
        values = [row, row, 0, row + 1, 1, 1]
        for array, dtype in zip(arrays, ("f8", "f4", "f8"), strict=True):
            packed = zlib.compress(np.array(array, dtype).tobytes())
            values, data = [*values, len(array), len(packed), len(data)], data + packed
        text += template % tuple(values)
    path.write_text(text + markup.CLOSING)
    path.with_suffix(".ibd").write_bytes(data)
    section = msi.open_section(path)
    assert section.ion_image(500, 10, mobility=(1.15, 1.25)).tolist() == [[4, 0, 8]]
    assert spectra_of(section).reader.read(np.arange(3)).mobility.tolist() == [1.1, 1.2, 1.3, 1.2]
    path.write_text(path.read_text().replace('length" value="3"', 'length" value="2"', 2))
    with pytest.raises(msi.InputError, match="m/z and mobility arrays of unequal length"):
        msi.open_section(path)


def test_exported_features_reopen_as_they_were(made, tmp_path):
    features = msi.extract_features(msi.open_section(made.path))
    (path,) = msi.export_imzml(tmp_path / "out.imzML", features)
    with ImzMLParser(path) as parser:
        np.testing.assert_array_equal(parser.getspectrum(5), [features.mz, features.intensities[5]])
    again = msi.prepare(path, normalize=None)
    np.testing.assert_allclose(*(f.ions[["mz", "mobility"]] for f in (again, features)), 1e-12)
    np.testing.assert_array_equal(again.intensities, features.intensities)


def test_cross_sections_follow_from_the_charge(tmp_path):
    # The equation as other programs for the timsTOF have it, with its constants multiplied out.
    usual = 18509.86 * 2 * 0.9 / np.sqrt(305 * 1400 * 28.013 / (1400 + 28.013))
    assert cross_section(700, 0.9, 2) == pytest.approx(usual, rel=1e-4)
    mz, mobility = planted.lipids()
    mz[[3, 5]] = mz[1] + np.array([0.5, 1]) * 1.00335
    made = planted.run(tmp_path / "a.imzML", ions=(mz, mobility))
    features = msi.extract_features(msi.open_section(made.path))
    ions = features.ions.iloc[made.columns(features)]
    assert ions["charge"].fillna(0).tolist() == [1, 2] * 3 + [0] * (len(mz) - 6)
    assert ions["isotope_of"].iloc[2:4].tolist() == ions["mz"].iloc[:2].tolist()
    np.testing.assert_allclose(ions["ccs"].iloc[:2], [281.4, 590.1], rtol=2e-3)
    assert ions["ccs"].iloc[6:].isna().all() and set(ions["ccs_gas"]) == {"N2"}


@pytest.mark.parametrize("centroids", [False, True])
def test_a_study_is_matched_in_both_dimensions(tmp_path, centroids):
    options = {"centroids": centroids, "shape": (8, 8), "ppm": 3, "width": 0.004}
    mz, mobility = planted.lipids(30)
    runs = [
        planted.run(tmp_path / f"{n}.imzML", n, (mz * shift, mobility), stretch=stretch, **options)
        for n, (shift, stretch) in enumerate([(1, 1), (1 + 2e-6, 1.015), (1 - 2e-6, 0.99)])
    ]
    study = msi.open_study([one.path for one in runs])
    with pytest.warns(msi.InputWarning, match=r"2.[45] % in ion mobility"):
        msi.extract_features(study)
    aligned = msi.align(study)
    features = msi.extract_features(aligned, normalize=None)
    columns = runs[0].columns(features)
    assert sorted(columns) == list(range(len(features.mz)))
    for name, one in zip("012", runs, strict=True):
        totals = features.aggregate("section", "sum").loc[name].iloc[columns]
        np.testing.assert_allclose(totals, one.amounts.sum(axis=0), rtol=0.1)
        image = aligned.sections[name].ion_image(mz[0], 20, mobility=(1.365, 1.395))
        assert image.sum() == pytest.approx(one.amounts[:, 0].sum(), rel=0.03)


def test_a_model_brings_another_run_to_its_mobility_scale(made, tmp_path):
    model = msi.embed(msi.prepare(made.path, normalize=None), msi.PCA())
    other = planted.run(tmp_path / "a.imzML", 1, stretch=1.03)
    with pytest.warns(msi.InputWarning, match="scaled by 0.971"):
        features = model.apply(msi.open_section(other.path)).features
    totals = features.intensities[:, made.columns(features)].sum(axis=0)
    np.testing.assert_allclose(totals, other.amounts.sum(axis=0), rtol=0.08)


def test_the_generated_file_gives_exactly_its_planted_ions(shared):
    truth = np.load(shared / "instruments/mobility.truth.npz")
    features = msi.prepare(shared / "instruments/mobility.imzML", normalize=None)
    assert len(features.mz) == len(truth["mz"])
    x, y = truth["x"] - truth["x"].min(), truth["y"] - truth["y"].min()
    for mz, mobility, amounts in zip(
        truth["mz"], truth["mobility"], truth["amounts"].T, strict=True
    ):
        np.testing.assert_allclose(features.image(mz, mobility=mobility)[y, x], amounts, 1e-6)


@pytest.mark.slow
def test_the_five_real_pairs_are_ten_features(shared):
    expected = np.load(shared / "instruments/tdf.expected.npz")
    section = msi.open_section(shared / "instruments/tdf.d")
    features = msi.extract_features(section, normalize=None)
    ions, (ppm, reach) = features.ions, expected["ion_window"]
    each = (expected[f"pair_{name}"].ravel() for name in ("mz", "mobility", "total"))
    for mz, mobility, total in zip(*each, strict=True):
        is_near = ((ions["mz"] / mz - 1).abs() < 1e-6 * ppm) & (
            (ions["mobility"] - mobility).abs() < 2 * reach
        )
        (ion,) = ions[is_near].itertuples()
        assert abs(ion.mz / mz - 1) < 2e-6 and abs(ion.mobility - mobility) < 0.003
        image = section.ion_image(mz, ppm, mobility=(mobility - reach, mobility + reach))
        assert np.nansum(image) == pytest.approx(total, rel=0.01)
        window = ion.mobility_low, ion.mobility_high  # wider than that of the expected totals
        image = section.ion_image(
            (ion.low + ion.high) / 2, da=(ion.high - ion.low) / 2, mobility=window
        )
        np.testing.assert_allclose(features.image(ion.mz), image)
        assert 1 < np.nansum(image) / total < 1.3


def test_ions_that_mobility_does_not_resolve_are_given_none(tmp_path, made):
    rng, mz = np.random.default_rng(0), made.mz[[0, 2, 4, *range(6, 18)]]
    spectra = [
        (mz * rng.normal(1, 2e-6, 15), rng.uniform(50, 100, 15), rng.uniform(0.6, 1.6, 15))
        for _ in range(48)
    ]
    places, path = np.argwhere(np.ones((6, 8))) + 1, tmp_path / "flat.imzML"
    write_imzml(path, spectra, places, continuous=False, has_mobility=True, centroided=True)
    features = msi.extract_features(msi.open_imzml(path), normalize=None)
    np.testing.assert_allclose(features.mz, np.sort(mz), rtol=2e-6)
    assert "mobility" not in features.ions
    design = tmp_path / "design.csv"
    design.write_text(f"file\n{path}\n{made.path}\n")
    with pytest.warns(msi.InputWarning, match="resolves no ion in .*flat"):
        both = msi.extract_features(msi.open_study(design), normalize=None)
    assert "mobility" not in both.ions
