import numpy as np
import pandas as pd
import pytest
from planted_array import array_of_cores
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def slide(tmp_path, monkeypatch):
    """Eight cores with two tissues. In the lower row, the first ion is tripled in one of them."""
    monkeypatch.chdir(tmp_path)
    image, names = array_of_cores(0, grid=(2, 4), missing=0, cracked=0, tilt=0)
    rng, (y, x) = np.random.default_rng(0), np.nonzero(image)
    tissue = x // 6 % 2
    means = rng.lognormal(4, 0.5, (2, 20))[tissue] * rng.lognormal(0, 0.05, (9, 20))[image[y, x]]
    means[(image[y, x] > 4) & (tissue == 1), 0] *= 3
    np.savez(
        "slide.npz",
        mz=500.5 + 7 * np.arange(20),
        intensities=rng.poisson(means),
        x=x,
        y=y,
        layer=tissue,
    )
    pd.DataFrame({"core": names, "diet": ["lean"] * 4 + ["obese"] * 4}).to_csv(
        "design.csv", index=False
    )
    return "slide.npz", "--design", "design.csv"


@pytest.mark.slow
def test_one_command_compares_the_cores_of_a_slide(slide):
    flags = "--groups", "diet", "--within", "layer", "--pixel-size", 20, "--without", "A1"
    done = run("compare", *slide, *flags, "--out", "out")
    assert done.exit_code == 0 and "3 in lean; 4 in obese" in done.output
    table = pd.read_csv("out/comparison.csv")
    assert table.query("q < 0.01")[["mz", "within"]].values.tolist() == [[500.5, 1]]
    features, results = msi.load("out/analysis.h5ad")
    assert features.provenance["inputs"]["B2"]["Pixel size"].startswith("20 × 20")
    assert results["comparison"].table["q"].min() == pytest.approx(table["q"].min())
    again = run(
        "compare", "out/analysis.h5ad", "--groups", "diet", "--within", "regions", "--out", "again"
    )
    # The changed tissue becomes a region of its own, in which there is nothing to compare with.
    assert again.exit_code == 0 and "only one group has" in again.output


@pytest.mark.slow
def test_the_study_command_takes_a_slide(slide):
    done = run("study", *slide, "--fixed", "diet", "--method", "pca", "--out", "out")
    assert done.exit_code == 0 and "8 samples of one run" in done.output
    assert pd.read_csv("out/signal_tests.csv")["signal"][0] == 500.5


def test_a_wrong_column_fails_before_the_work(slide):
    done = run("compare", *slide, "--groups", "dose", "--out", "out")
    assert done.exit_code == 1 and "'diet'" in done.output and "--design" in done.output
