import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.simulate.coronal import TISSUES
from napari_msi.core.simulate.samples import make_sample_section


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    path = tmp_path_factory.mktemp("brain") / "a.imzML"
    return make_sample_section(path), msi.open_imzml(path)


@pytest.mark.slow
def test_the_demo_finds_the_planted_tissues_and_molecules_and_places_the_stain(planted, tmp_path):
    truth, _ = planted
    arguments = ["demo", "--no-viewer", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0 and "simulated" in result.stdout
    pixels = pd.read_csv(tmp_path / "pixels.csv")
    assert adjusted_rand_score(truth.labels, pixels["cluster"]) > 0.95

    named = pd.read_csv(tmp_path / "annotations.csv")
    assert set(named["formula"]) == set(truth.ions.dropna(subset="name")["formula"])
    myelin = pixels["cluster"][truth.labels == TISSUES.index("white matter")].mode()[0]
    markers = pd.read_csv(tmp_path / "markers.csv")
    assert markers["name"][markers["cluster"] == myelin].iloc[0].startswith("SHexCer")

    # The layer of cells is a pixel or two wide, so it is dark only under a stain that lies right.
    red = msi.load(tmp_path / "analysis.h5ad")[1]["histology"].resample()[..., 0]
    red = red[pixels["y"] - 1, pixels["x"] - 1]
    dark, light = (red[truth.labels == TISSUES.index(one)] for one in ("cell layer", "hippocampus"))
    assert np.percentile(dark, 90) < np.percentile(light, 10)
    assert (tmp_path / "regions.geojson").exists()


@pytest.mark.slow
def test_the_committed_sample_is_the_one_that_is_simulated(planted, pytestconfig):
    committed = msi.open_imzml(pytestconfig.rootpath / "sample_data" / "simulated_section.imzML")
    np.testing.assert_allclose(committed.tic_image(), planted[1].tic_image(), rtol=1e-3)
