import hashlib
import json

import numpy as np
import planted
import pytest

from napari_msi import core as msi
from napari_msi.core.data.sections.section import spectra_of


def disagreement(made, study):
    """Each ion's spread across sections in ppm, read from the aligned spectra themselves."""
    found = np.full(made.seen.shape, np.nan)
    raw = msi.open_study(made.design_path).sections
    for row, (name, section) in enumerate(study.sections.items()):
        before, after = (
            np.sort(np.concatenate([s.spectrum(i)[0] for i in range(200, 220)]))
            for s in (raw[name], section)
        )
        found[row] = made.seen.loc[name] * np.interp(made.seen.loc[name], before, after / before)
    return 1e6 * (found / made.mz - 1)


@pytest.fixture(scope="module", params=[0, 1])
def drifted(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("drifted")
    return msi.simulate_study(
        folder, n_subjects=4, n_sections=1, n_ions=120, missing=0.15, random_state=request.param
    )


@pytest.mark.slow
def test_sections_agree_and_each_ion_is_one_feature(drifted):
    def digests():
        return {
            p: hashlib.sha1(p.read_bytes()).digest() for p in drifted.design_path.parent.iterdir()
        }

    before = digests()
    study = msi.align(msi.open_study(drifted.design_path))
    offsets = disagreement(drifted, study)
    assert np.nanquantile(np.nanmax(offsets, axis=0) - np.nanmin(offsets, axis=0), 0.95) < 1
    assert (
        study.drift["before_ppm"].abs().max()
        > 5
        > study.drift["after_ppm"].abs().quantile(0.95) * 5
    )
    assert "not true masses" in study.summary()
    features = msi.extract_features(study)
    counts = (np.abs(features.mz[:, None] / drifted.mz - 1) < 30e-6).sum(axis=0)
    np.testing.assert_array_equal(counts, drifted.seen.notna().any())
    name, section = list(study.sections.items())[2]
    mz = features.mz[features.mean_spectra().loc[name].argmax()]
    raw = msi.extract_features(study, peaks=[mz], ppm=6, normalize=None).image(mz, name)
    np.testing.assert_array_equal(raw, section.ion_image(mz, 6))
    assert np.nanmedian(raw) > 20 and digests() == before


def test_an_unaligned_study_is_doubted(drifted):
    with pytest.warns(msi.InputWarning, match="Align the study"):
        msi.extract_features(msi.open_study(drifted.design_path))


@pytest.mark.slow
def test_reference_masses_give_true_masses(drifted):
    study = msi.align(msi.open_study(drifted.design_path), reference=drifted.mz[::6])
    assert np.nanquantile(np.abs(disagreement(drifted, study)), 0.9) < 1
    assert "calibrated" in study.summary()


@pytest.mark.parametrize("n_masses", [1, 3, 12])
def test_a_single_section_is_calibrated(simulated, tmp_path, n_masses):
    spectra = (
        (mz * (1 + 30e-6), values) for mz, values in map(simulated.section.spectrum, range(400))
    )
    section = msi.open_imzml(planted.write(tmp_path / "a.imzML", spectra))
    calibrated = msi.align(section, simulated.mz[:: 60 // n_masses])
    np.testing.assert_allclose(msi.extract_features(calibrated).mz, simulated.mz, 1e-6)
    np.testing.assert_allclose(calibrated.drift["before_ppm"], 30, atol=1)
    with pytest.raises(msi.InputError, match="reference"):
        msi.align(section)


def test_decoy_peaks_do_not_mislead(tmp_path):
    rng = np.random.default_rng(0)
    mz = np.sort(rng.uniform(300, 900, 150))
    drifts = [0 * mz, 15 * np.sin(mz / 100), -20 + mz / 40]
    for run, drift in enumerate(drifts):
        own = (mz * (1 + 1e-6 * drift))[rng.random(150) > 0.25]
        decoys = rng.choice(mz, 60, replace=False) * (
            1 + 1e-6 * rng.choice([-1, 1], 60) * rng.uniform(30, 90, 60)
        )
        peaks = np.sort(np.append(own, decoys))
        spectra = (
            (peaks * (1 + 0.5e-6 * rng.normal(size=len(peaks))), np.full(len(peaks), 50))
            for _ in range(60)
        )
        planted.write(tmp_path / f"{run}.imzML", spectra)
    study = msi.align(msi.open_study(sorted(tmp_path.glob("*.imzML"))))
    moved = [
        spectra_of(s).warp(mz * (1 + 1e-6 * d))
        for s, d in zip(study.sections.values(), drifts, strict=True)
    ]
    assert np.quantile(np.ptp(moved, axis=0) / mz, 0.95) < 1e-6


def test_sections_with_hardly_any_peaks_are_named(tmp_path):
    for name in "ab":
        planted.write(tmp_path / f"{name}.imzML", [([300.0, 400.0], [5.0, 9.0])] * 30)
    with pytest.raises(msi.InputError, match=r"fewer than 5 peaks in 'a'.*'b'"):
        msi.align(msi.open_study(sorted(tmp_path.glob("*.imzML"))))


def test_a_section_of_other_ions_is_named(drifted, tmp_path):
    stranger = msi.simulate_section(
        tmp_path / "stranger.imzML", shape=(12, 12), n_ions=40, random_state=9
    )
    paths = [*drifted.design_path.parent.glob("*.imzML"), stranger.section.path]
    with pytest.raises(msi.InputError, match="'stranger' share too few peaks"):
        msi.align(msi.open_study(paths))


MZ = np.linspace(400, 1000, 40)


def off_by(path, ppm, mz=MZ):
    rng = np.random.default_rng(0)
    noisy = (mz * (1 + 1e-6 * (ppm + rng.normal(0, 0.5, len(mz)))) for _ in range(40))
    return planted.write(path, ((one, np.full(len(mz), 50)) for one in noisy))


@pytest.mark.parametrize(
    ("n_masses", "absent", "slope"), [(3, [2], 0), (4, [0], 0), (5, [1, 4], 0), (6, [5], 12)]
)
def test_an_absent_reference_with_a_neighbour_is_left_out(tmp_path, n_masses, absent, slope):
    section = msi.open_imzml(off_by(tmp_path / "a.imzML", 7 + np.linspace(0, slope, 40)))
    masses = MZ[np.linspace(0, 39, n_masses).astype(int)]
    np.testing.assert_allclose(msi.extract_features(msi.align(section, masses)).mz, MZ, 1e-6)
    masses[absent] *= 1 - 25e-6
    with pytest.warns(msi.InputWarning, match=f"{masses[absent[-1]]:.4f} disagrees"):
        features = msi.extract_features(msi.align(section, masses))
    np.testing.assert_allclose(features.mz, MZ, 3e-6)


def test_two_references_that_disagree_are_doubted(tmp_path):
    section = msi.open_imzml(off_by(tmp_path / "a.imzML", 7))
    with pytest.warns(msi.InputWarning, match="no majority"):
        msi.align(section, MZ[[3, 30]] * [1, 1 - 25e-6])


def test_the_shared_absent_calibrant_moves_no_ion(shared):
    folder = shared / "situations/absent_calibrant"
    with pytest.warns(msi.InputWarning, match=r"897\.5767"):
        section = msi.align(msi.open_imzml(folder / "section.imzML"), folder / "reference.csv")
    mz, true = msi.extract_features(section).mz, json.loads((folder / "truth.json").read_text())
    assert np.abs(mz[:, None] / true["mz"] - 1).min(axis=0).max() < 1e-6


@pytest.mark.parametrize(
    ("usual", "odd"), [([-0.5, 0.5], [18]), ([-2, 0, 2, 1, -1], [-36]), ([-1, 0, 1], [40, 60])]
)
def test_odd_runs_are_named_and_move_no_other(tmp_path, usual, odd):
    paths = [off_by(tmp_path / f"run{n}.imzML", ppm) for n, ppm in enumerate(odd + usual)]
    msi.align(msi.open_study(paths[len(odd) :]))
    with pytest.warns(msi.InputWarning, match="ppm off that of the other runs") as caught:
        study = msi.align(msi.open_study(paths))
    assert [f"'run{n}'" in str(one.message) for n, one in enumerate(caught)] == [True] * len(odd)
    np.testing.assert_allclose(msi.extract_features(study).mz, MZ, 0.5e-6)
    assert "outlying 'run0'" in spectra_of(study.sections["run0"]).steps[-1]["sentence"]
