import subprocess
import sys

import numpy as np
import pandas as pd
import planted
import pytest
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.export.outputs import output_names

MODEL = ("--fixed", "group", "--random", "subject")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def n_found(made, signals):
    significant = signals.loc[signals["significant"], "signal"].to_numpy()
    return (np.abs(significant[:, None] / made.changed - 1) < 30e-6).any(axis=0).sum()


@pytest.mark.slow
def test_one_command_finds_the_planted_ions(simulated_study, tmp_path):
    result = run(
        "study",
        simulated_study.design_path,
        "--out",
        tmp_path,
        *MODEL,
        "--method",
        "pca",
        "--clusters",
        4,
    )
    assert result.exit_code == 0 and "not true masses" in result.stdout
    found = n_found(simulated_study, pd.read_csv(tmp_path / "signal_tests.csv"))
    assert found >= 0.9 * len(simulated_study.changed)
    written = {path.name for path in tmp_path.iterdir()}
    assert (
        {"tissue.png", "drift.png", "report.html", "biomarker_maps.png"}
        <= written
        <= output_names()
    )
    assert msi.load(tmp_path / "analysis.h5ad")[1]["biomarkers"].table["significant"].any()

    raw = msi.open_study(simulated_study.design_path)
    with pytest.warns(msi.InputWarning, match="Align"):
        spectra = msi.extract_features(raw, mask="tissue").mean_spectra()
    assert (
        n_found(
            simulated_study, msi.find_biomarkers(spectra, raw.design, "group", "subject").signals
        )
        < found
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*the total ion count of")
def test_tissue_area_is_no_biomarker(tmp_path):
    study = msi.align(
        msi.open_study(msi.simulate_study(tmp_path, fold_change=1, margins=(0.12, 0.4)).design_path)
    )
    everywhere, tissue = (
        msi.find_biomarkers(
            msi.extract_features(study, mask=mask).mean_spectra(), study.design, "group", "subject"
        )
        for mask in (None, "tissue")
    )
    assert everywhere.signals["significant"].sum() > 5
    assert not tissue.table["significant"].any() and not tissue.signals["significant"].any()


def test_a_faulty_model_fails_before_the_work(simulated_study, tmp_path):
    result = run("study", simulated_study.design_path, "--out", tmp_path / "out", "--fixed", "dose")
    assert result.exit_code == 1 and "no column 'dose'" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_table_alone_is_tested(tmp_path):
    spectra, design, _ = planted.subjects_table(0, effect=8)
    spectra.to_csv(tmp_path / "spectra.csv", index_label="sample")
    design[::-1].to_csv(tmp_path / "design.csv", sep=";", index_label="sample")
    result = run(
        "biomarkers",
        tmp_path / "spectra.csv",
        tmp_path / "design.csv",
        *MODEL,
        "--out",
        tmp_path / "out",
    )
    assert result.exit_code == 0 and (tmp_path / "out" / "report.html").exists()
    expected = msi.find_biomarkers(spectra, design, "group", "subject").table["p"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / "tests.csv")["p"], expected, 1e-4)


@pytest.mark.slow
def test_regions_are_in_the_model_but_not_tested(tmp_path):
    made = msi.simulate_study(
        tmp_path, n_subjects=4, n_sections=1, shape=(8, 10), n_ions=30, margins=(0, 0)
    )
    flags = "--method pca --clusters 2 --mask none --by-region --tested-sources 2"
    command = ["study", made.design_path, "--out", tmp_path / "out", *flags.split()]
    assert run(*command, "--fixed", "region").exit_code != 0 and not (tmp_path / "out").exists()
    assert "no test of 'region'" in run(*command, "--fixed", "group").output
    found = msi.load(tmp_path / "out" / "analysis.h5ad")[1]["biomarkers"]
    assert set(found.table["term"]) == {"group"}
    assert found.provenance["parameters"]["fixed"] == ["group", "region"]
    assert "No test is reported for region" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_regions_and_validation_on_a_named_scheduler(tmp_path):
    from distributed import LocalCluster

    made = msi.simulate_study(
        tmp_path, n_subjects=4, n_sections=1, shape=(8, 10), n_ions=30, margins=(0, 0)
    )
    flags = "--method pca --clusters 2 --mask none --fixed group"
    flags += " --by-region --leave-one-out --tested-sources 2"
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        address = cluster.scheduler_address
        result = run(
            "study",
            made.design_path,
            "--out",
            tmp_path / "out",
            *flags.split(),
            "--scheduler",
            address,
        )
        assert cluster.scheduler.n_tasks > 0
    assert result.exit_code == 0
    assert set(pd.read_csv(tmp_path / "out" / "tests.csv")["term"]) == {"group"}
    errors = pd.read_csv(tmp_path / "out" / "leave_one_out.csv", index_col="section")
    assert list(errors) == ["pca", "vae"] and len(errors) == 4 and (errors > 0).all(axis=None)


@pytest.mark.slow
def test_searching_while_another_process_trains_changes_no_result(simulated_study, tmp_path):
    script = (
        "from napari_msi.cli import main; from napari_msi.core.base import side"
        "; side.thread_count = lambda: 2; main()"
    )
    command = [sys.executable, "-c", script, "study", simulated_study.design_path]
    subprocess.run([*command, "--out", tmp_path], capture_output=True, check=True)
    features, results = msi.load(tmp_path / "analysis.h5ad")
    regions = msi.segment(msi.embed(features))
    assert regions.n_clusters > 1
    np.testing.assert_array_equal(results["regions"].labels, regions.labels)
    stability = pd.read_csv(tmp_path / "regions.csv")["stability"]
    np.testing.assert_allclose(stability, regions.stability()["stability"], atol=1e-4)
