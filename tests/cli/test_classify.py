import numpy as np
import pandas as pd
import planted_runs as runs
import pytest
from planted_classes import Population, named
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app


def classify(*arguments):
    return CliRunner().invoke(app, ["classify", *map(str, arguments)])


@pytest.fixture
def slide(tmp_path, monkeypatch):
    """Four cores in a file, a table that labels half of their pixels, and the truth."""
    monkeypatch.chdir(tmp_path)
    people = Population(0, effect=1)
    section, truth, subject = people.cores([people.anatomy(10, (0.5, 0.5)) for _ in range(4)])
    features = msi.extract_features(section, normalize=None)
    pixels = features.pixels[["x", "y"]]
    np.savez("slide.npz", mz=features.mz, intensities=features.intensities, **pixels)
    table = pixels.assign(Class=named(truth), Patient=subject // 2).sample(200, random_state=0)
    gaps = pixels.drop(table.index)[:20]
    pd.concat([table, gaps]).to_csv("labels.csv", sep=";", index=False, na_rep="NA")
    return table, named(truth)


@pytest.mark.slow
def test_a_table_trains_and_the_results_file_applies(slide):
    done = classify("slide.npz", "--labels", "labels.csv", "--groups", "patient", "--out", "a")
    assert done.exit_code == 0 and "holding out 2 given groups" in done.output
    first = pd.read_csv("a/pixels.csv")
    assert np.mean(first["class"] == slide[1]) > 0.95 and first["taught"].count() == 200
    assert classify("slide.npz", "--model", "a/analysis.h5ad", "--out", "b").exit_code == 0
    assert pd.read_csv("b/pixels.csv")["class"].equals(first["class"])


@pytest.mark.slow
def test_a_designs_column_trains_and_a_drifted_section_is_aligned(tmp_path):
    made = msi.simulate_study(tmp_path, n_subjects=6, n_sections=1, shape=(12, 14), drift_ppm=30)
    pd.read_csv(made.design_path)[:5].to_csv(made.design_path, index=False)
    done = classify(made.design_path, "--labels", "group", "--out", tmp_path / "a")
    assert "holding out 5 subjects" in done.output
    new = tmp_path / "mouse6_day1.imzML", "--model", tmp_path / "a" / "analysis.h5ad"
    assert "another mass scale" in classify(*new, "--out", tmp_path / "b").output
    assert "Warning" not in classify(*new, "--align", "--out", tmp_path / "c").output
    assert np.mean(pd.read_csv(tmp_path / "c" / "pixels.csv")["class"] == "treated") > 0.9


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.assign(x=table["x"] * 50), "are no analysed pixel"),
        (lambda table: table.assign(x=table["x"] + 0.5), "Give whole numbers"),
        (lambda table: pd.concat([table, table[:1].assign(Class="c")]), "in two ways"),
        (lambda table: table.drop(columns="Class"), "class"),
    ],
)
def test_a_faulty_table_is_refused(slide, change, words):
    change(slide[0]).to_csv("labels.csv", index=False)
    done = classify("slide.npz", "--labels", "labels.csv", "--out", "a")
    assert done.exit_code == 1 and words in done.output and "labels.csv" in done.output


@pytest.mark.slow
def test_a_run_that_drifts_is_recalibrated_before_training(tmp_path):
    path = runs.run(tmp_path / "a.imzML", 0, drift=15).section.path
    x, y, _ = msi.open_section(path).coordinates.T
    pd.DataFrame({"x": x, "y": y, "class": x > x.mean()}).to_csv(tmp_path / "a.csv", index=False)
    done = classify(path, "--labels", tmp_path / "a.csv", "--out", tmp_path / "out")
    assert "was recalibrated" in done.output
    assert len(msi.load(tmp_path / "out" / "analysis.h5ad")[0].mz) == 60


def test_a_peak_tables_own_column_trains(slide):
    arrays = np.load("slide.npz")
    np.savez("own.npz", **arrays, side=np.where(arrays["x"] > arrays["x"].mean(), "right", "left"))
    assert classify("own.npz", "--labels", "side", "--out", "a").exit_code == 0
    assert msi.load("a/analysis.h5ad")[1]["classifier"].classes == ["left", "right"]
