import re
import subprocess
import sys

import numpy as np
import pandas as pd
import planted
import pytest
from matplotlib.image import imread
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.slow
def test_the_default_run_recovers_eight_classes(tmp_path):
    made = msi.simulate_section(tmp_path / "a.imzML", n_regions=8)
    result = run("analyze", made.section.path, "--out", tmp_path / "out", "--clusters", 8)
    assert result.exit_code == 0 and "Training the VAE" in result.stderr
    pixels = pd.read_csv(tmp_path / "out" / "pixels.csv")
    np.testing.assert_array_equal(pixels[["x", "y", "z"]], made.section.coordinates)
    assert adjusted_rand_score(made.labels, pixels["cluster"]) >= 0.8
    assert set(pd.read_csv(tmp_path / "out" / "markers.csv")["cluster"]) == set(range(1, 9))
    for name in ("embedding.png", "clusters.png"):
        assert imread(tmp_path / "out" / name)[..., :3].std(axis=2).mean() > 0.05  # in colour


@pytest.mark.slow
def test_other_processes_change_no_result(simulated, features, tmp_path):
    """The command then loads no training code itself, so they did the work."""
    script = (
        "import atexit, sys; from napari_msi.cli import main; from napari_msi.core.base import side"
        "; side.thread_count = lambda: 2"
        "; atexit.register(lambda: print(side.TRAINING in sys.modules)); main()"
    )
    command = [sys.executable, "-c", script, "analyze", simulated.section.path, "--out", tmp_path]
    assert subprocess.run(command, capture_output=True, check=True).stdout.split()[-1] == b"False"
    regions = msi.segment(msi.embed(features))
    pixels = pd.read_csv(tmp_path / "pixels.csv")
    np.testing.assert_array_equal(pixels["cluster"], regions.labels)
    np.testing.assert_allclose(pixels["latent_1"], regions.embedding.scores[:, 0], atol=1e-4)
    stability = pd.read_csv(tmp_path / "regions.csv")["stability"]
    np.testing.assert_allclose(stability, regions.stability()["stability"], atol=1e-4)


@pytest.mark.slow
def test_flags_reach_the_core(simulated, tmp_path):
    flags = "--method pca --clusters 3 --smoothing 0 --normalize rms --mz-range 700 900 --ppm 8"
    assert run("analyze", simulated.section.path, "--out", tmp_path, *flags.split()).exit_code == 0
    features = msi.extract_features(simulated.section, normalize="rms", mz_range=(700, 900), ppm=8)
    regions = msi.segment(msi.embed(features, msi.PCA()), 3, smoothing=0)
    pixels = pd.read_csv(tmp_path / "pixels.csv")
    np.testing.assert_array_equal(pixels["cluster"], regions.labels)
    np.testing.assert_allclose(pixels["latent_1"], regions.embedding.scores[:, 0], atol=1e-5)


@pytest.mark.slow
def test_the_regions_can_be_found_in_the_embedding(simulated, features, tmp_path):
    flags = ["--method", "pca", "--basis", "embedding"]
    result = run("analyze", simulated.section.path, "--out", tmp_path, *flags)
    assert "Found in the embedding's 3 axes" in result.stdout
    regions = msi.segment(msi.embed(features, msi.PCA()), basis="embedding")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "pixels.csv")["cluster"], regions.labels)


@pytest.mark.slow
def test_earlier_results_are_replaced_only_when_asked(simulated, tmp_path):
    command = ("analyze", simulated.section.path, "--out", tmp_path, "--method", "pca")
    (tmp_path / "notes.txt").write_text("mine")
    run(*command)
    before = (tmp_path / "pixels.csv").read_text()
    refused = run(*command, "--clusters", 2)
    assert refused.exit_code == 1 and "--overwrite" in refused.stderr
    assert run(*command, "--clusters", 10**6, "--overwrite").exit_code == 1
    assert (tmp_path / "pixels.csv").read_text() == before
    assert run(*command, "--clusters", 2, "--overwrite").exit_code == 0
    assert pd.read_csv(tmp_path / "pixels.csv")["cluster"].max() == 2
    assert not (tmp_path / "sweep.png").exists() and (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--method umap", "'vae'"),
        ("--normalize x", "--normalize"),
        ("--peaks a,b", "--peaks"),
        ("--axis 5 1 1", "axis"),
        ("--mz-range 1 2", "no peaks"),
    ],
)
def test_bad_flags_give_one_plain_message(simulated, tmp_path, flags, words):
    result = run("analyze", simulated.section.path, "--out", tmp_path, *flags.split())
    assert result.exit_code == 1 and result.stderr.count("Error:") == 1 and words in result.stderr


@pytest.mark.parametrize("command", ["analyze", "view", "demo"])
def test_a_missing_file_is_named(tmp_path, command):
    result = run(command, tmp_path / "[b]one.imzML", *(("--out", tmp_path) * (command != "view")))
    assert result.exit_code == 1 and "[b]one.imzML does not exist" in result.stderr


@pytest.mark.slow
def test_sources_and_a_trajectory_are_written(tmp_path):
    place = planted.waves(tmp_path / "a.imzML", 0)
    flags = "--method pca --clusters 3 --sources 3 --trajectory"
    assert (
        run("analyze", tmp_path / "a.imzML", "--out", tmp_path / "out", *flags.split()).exit_code
        == 0
    )
    pixels = pd.read_csv(tmp_path / "out" / "pixels.csv")
    assert abs(pixels["trajectory_1"].corr(pd.Series(place), "spearman")) > 0.98
    assert (
        len(pd.read_csv(tmp_path / "out" / "sources.csv")) == pixels.filter(like="source_").shape[1]
    )
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"sources.png", "trajectory.png", "trajectory_ranking.csv"} <= written


@pytest.fixture
def pair(features, tmp_path):
    """The simulated section as SCiLS Lab would export it."""
    spots = [f"Spot {n + 1}" for n in range(len(features))]
    values = pd.DataFrame(features.intensities.T, pd.Index(features.mz, name="m/z"), spots)
    values.to_csv(tmp_path / "values.csv", sep=";")
    (25 * features.pixels[["x", "y"]]).rename_axis("Spot index").to_csv(tmp_path / "spots.csv")
    return tmp_path / "values.csv", tmp_path / "spots.csv"


@pytest.mark.slow
def test_a_peak_table_works_in_the_commands(pair, simulated, features, tmp_path):
    shown = run("info", pair[0], "--positions", pair[1], "--verify")
    assert "25 × 25 µm" in shown.stdout and "aligned peak table" in shown.stdout
    assert not shown.stderr
    result = run("analyze", pair[0], "--out", tmp_path / "out", "--method", "pca", "--clusters", 5)
    assert "taken from spots.csv" in result.stderr and "Kind: an aligned" in result.stdout
    saved, results = msi.load(tmp_path / "out" / "analysis.h5ad")
    np.testing.assert_allclose(saved.mz, features.mz)
    assert adjusted_rand_score(simulated.labels, results["regions"].labels) > 0.8
    assert "taken from spots.csv" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "expected", "warns"),
    [
        ("885,5499", [885.5499], False),
        ("885,0549", [885.0549], False),
        ("700,885", [700, 885], True),
    ],
)
def test_the_range_decides_what_a_comma_in_peaks_means(tmp_path, typed, expected, warns):
    values = np.random.default_rng(0).random((9, 4)) + 1
    y, x = np.indices((3, 3)).reshape(2, -1)
    np.savez(tmp_path / "a.npz", mz=[700, 885, 885.0549, 885.5499], intensities=values, x=x, y=y)
    flags = f"--method pca --components 1 --clusters 2 --normalize none --peaks {typed}"
    result = run("analyze", tmp_path / "a.npz", "--out", tmp_path / "out", *flags.split())
    assert msi.load(tmp_path / "out" / "analysis.h5ad")[0].mz.tolist() == expected
    assert ("read as two" in result.stderr) == warns


def test_info_says_what_was_inferred(tmp_path):
    planted.centroids(tmp_path / "c.imzML", 0, 3, 20, n_pixels=200)
    planted.profiles(tmp_path / "p.imzML", 0, 8000, (600, 700), n_pixels=100, n_ions=10)
    centroids, profiles = (run("info", tmp_path / f"{name}.imzML").stdout for name in "cp")
    assert float(re.search(r"Scatter +([\d.]+) ppm", centroids)[1]) == pytest.approx(3, rel=0.2)
    assert float(re.search(r"Tolerance +± ([\d.]+) ppm", centroids)[1]) == pytest.approx(
        12, rel=0.2
    )
    power = re.search(r"Resolving power +([\d,]+)", profiles)[1].replace(",", "")
    assert float(power) == pytest.approx(8000, rel=0.1)
