import pandas as pd
import planted_runs as runs
import pytest
from cli.test_analyze import run

from napari_msi import core as msi


@pytest.mark.slow
def test_check_prints_the_findings_and_writes_a_report(tmp_path):
    made = runs.run(tmp_path / "a.imzML", 0, drift=15, fault="stripes")
    result = run("check", made.section.path, "--out", tmp_path / "out")
    assert "a, mass drift: The m/z scale wanders" in result.stdout
    found = pd.read_csv(tmp_path / "out" / "quality_findings.csv")
    assert found["kind"].tolist() == ["mass drift", "stripes"]
    assert "differ in signal" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "is_corrected"), [("--recalibrate", True), ("--no-recalibrate", False)]
)
def test_analyze_recalibrates_a_run_that_drifts(tmp_path, flag, is_corrected):
    made = runs.run(tmp_path / "a.imzML", 0, drift=15)
    standard = "--normalize", made.mz[made.amounts[:, 20:].min(axis=0).argmax() + 20], "--ppm", 30
    flags = "--method", "pca", "--clusters", 5, flag, *(() if is_corrected else standard)
    result = run("analyze", made.section.path, "--out", tmp_path, *flags)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("was recalibrated" in result.stdout) == ("robust line" in page) == is_corrected
    assert ("internal standard at m/z" in page) != is_corrected
    assert (len(msi.load(tmp_path / "analysis.h5ad")[0].mz) == 60) == is_corrected


@pytest.mark.slow
def test_study_corrects_the_pictures_and_tests_the_uncorrected(tmp_path):
    made = runs.days(tmp_path, 0, shape=(12, 14), n_subjects=2, effect=0.7)
    flags = "--no-align --mask none --method pca --clusters 6 --fixed group --batch day"
    result = run("study", made.design, "--out", tmp_path / "out", *flags.split())
    assert "gain in each day" in result.stdout and "allows for day" in result.stdout
    shown, results = msi.load(tmp_path / "out" / "analysis.h5ad")
    assert "batches" in shown.provenance and results["regions"].features is shown
    plain = msi.extract_features(msi.open_study(made.design))
    expected = msi.find_biomarkers(plain.mean_spectra(), plain.design, "group", batch="day")
    pd.testing.assert_frame_equal(results["biomarkers"].signals, expected.signals)
    assert (tmp_path / "out" / "batches.png").exists()
