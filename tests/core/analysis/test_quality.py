import pickle

import numpy as np
import planted_runs as runs
import pytest

from napari_msi import core as msi
from napari_msi.core.analysis.quality.present import over_time
from napari_msi.core.export.script import python_for


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.imzML"


def kinds(source):
    return msi.check_quality(source).findings["kind"].tolist()


def misfit(made, section):
    left = section.mass_error_image().ravel() - made.error
    return left.std()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("fault", [None, "fading signal", "stripes", "dead pixels", "hot pixels"])
def test_each_fault_is_found_and_nothing_else(path, fault, seed):
    assert kinds(runs.run(path, seed, fault=fault).section) == [fault] * bool(fault)


def test_a_few_pixels_still_give_a_curve_over_the_run(path):
    quality = msi.check_quality(runs.run(path, 0, fault="fading signal", shape=(4, 4)).section)
    (curve,) = over_time(quality, "signal")
    assert len(curve) == 10 and curve.iloc[:3].mean() > curve.iloc[-3:].mean()


def test_a_high_baseline(path):
    made = runs.run(path, 0, fault="high baseline", resolution=20_000, shape=(12, 12))
    assert kinds(made.section) == ["high baseline"]


def test_features_still_show_the_faults_that_normalising_hid(path, tmp_path):
    features = msi.extract_features(runs.run(path, 0, fault="fading signal").section)
    msi.save(tmp_path / "a.h5ad", features)
    quality = msi.check_quality(msi.load(tmp_path / "a.h5ad")[0])
    assert quality.table["fading_percent"].item() == pytest.approx(-50, abs=4)
    msi.write_report(tmp_path / "a.html", features, {"pca": msi.embed(features, msi.PCA())})
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.index("less signal at the end") < page.index(
        "Each pixel&#39;s spectrum as a colour"
    )


@pytest.mark.parametrize("change", [lambda v: v[:, ::-1], lambda v: v / 20])
def test_a_section_unlike_the_rest(tmp_path, change):
    design = runs.days(tmp_path, 0, spread=0.1).design
    assert kinds(msi.open_study(design)) == []
    arrays = dict(np.load(odd := tmp_path / "day1_0_0.npz"))
    np.savez(odd, **arrays | {"intensities": change(arrays["intensities"])})
    found = msi.check_quality(msi.open_study(design)).findings
    assert found[["section", "kind"]].to_numpy().tolist() == [[odd.stem, "unlike the rest"]]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("mouse_bladder_79", ["dead pixels"]), ("her2_tumour2", []), ("prostate_neg", [])],
)
def test_real_anatomy_is_no_finding(shared, name, expected):
    assert kinds(msi.open_table(shared / "tissue" / f"{name}.npz")) == expected


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [None, 120_000], ids=["centroids", "profiles"])
def test_recalibration_parts_the_twins(path, resolution):
    made = runs.run(path, 0, drift=15, resolution=resolution, shape=(24, 30))
    steady = msi.recalibrate(made.section)
    assert kinds(made.section) == ["mass drift"] and kinds(steady) == []
    assert misfit(made, steady) < 0.2
    assert (
        runs.twin_fidelity(made, made.section).min()
        < 0.9
        < 0.95
        < runs.twin_fidelity(made, steady).min()
    )
    assert len(msi.extract_features(steady).mz) == 60
    image = pickle.loads(pickle.dumps(steady)).ion_image(
        made.mz[0] * (1 + 1e-6 * made.error.mean()), 8
    )
    assert np.corrcoef(image.ravel(), made.amounts[:, 0])[0, 1] > 0.99


def test_pixels_with_few_peaks_borrow_from_their_neighbours(path):
    made = runs.run(path, 0, drift=15, sparse=True)
    is_bare = (made.amounts > 0).sum(axis=1) == 0
    left = made.section.mass_error_image().ravel() - made.error
    assert is_bare.sum() > 100 and (left - left.mean())[is_bare].std() < 1


def test_a_steady_run_stays_as_it_is(path):
    made = runs.run(path, 0)
    before, after = (s.spectrum(7)[0] for s in (made.section, msi.recalibrate(made.section)))
    np.testing.assert_allclose(after, before, rtol=5e-8)


def test_references_give_true_masses_and_the_script_repeats_it(path):
    made = runs.run(path, 1, drift=15)
    section = msi.recalibrate(made.section, reference=np.sort(made.mz[20:30]))
    np.testing.assert_allclose(section.mass_error_image().ravel(), made.error, atol=1)
    features = msi.extract_features(section)
    np.testing.assert_allclose(features.mz, np.sort(made.mz), rtol=0.7e-6)
    exec(python_for(features), names := {})
    np.testing.assert_array_equal(names["result"].intensities, features.intensities)


def test_recalibration_and_alignment_combine_in_either_order(tmp_path):
    made = [
        runs.run(tmp_path / f"{n}.imzML", 0, drift, shape=(20, 25))
        for n, drift in enumerate((15, -9))
    ]
    study = msi.open_study([one.section.path for one in made])
    for first, second in ((msi.recalibrate, msi.align), (msi.align, msi.recalibrate)):
        features = msi.extract_features(second(first(study)))
        assert len(features.mz) == 60
        assert [step["verb"] for step in features.provenance["steps"][:2]] == [
            first.__name__,
            second.__name__,
        ]


def test_a_table_has_nothing_to_recalibrate():
    section = msi.from_table(np.eye(4) + 1, [100.1, 200.2, 300.3, 400.4], range(4), [0] * 4)
    with pytest.warns(msi.InputWarning, match="aligned table"):
        assert not msi.recalibrate(section).mass_error_image().any()
