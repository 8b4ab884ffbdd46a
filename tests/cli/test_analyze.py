import numpy as np
import pandas as pd
import planted
import pytest
from matplotlib.image import imread
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.export.outputs import OUTPUT_NAMES


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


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


def test_flags_reach_the_core(simulated, tmp_path):
    flags = "--method pca --clusters 3 --smoothing 0 --normalize rms --mz-range 700 900 --ppm 8"
    assert run("analyze", simulated.section.path, "--out", tmp_path, *flags.split()).exit_code == 0
    features = msi.extract_features(simulated.section, normalize="rms", mz_range=(700, 900), ppm=8)
    regions = msi.segment(msi.embed(features, msi.PCA()), 3, smoothing=0)
    pixels = pd.read_csv(tmp_path / "pixels.csv")
    np.testing.assert_array_equal(pixels["cluster"], regions.labels)
    np.testing.assert_allclose(pixels["latent_1"], regions.embedding.scores[:, 0], atol=1e-5)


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
    assert {"sources.png", "trajectory.png", "trajectory_ranking.csv"} <= written <= OUTPUT_NAMES
