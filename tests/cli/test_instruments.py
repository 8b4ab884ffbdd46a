import numpy as np
import planted_instruments as planted
import pytest
from cli.test_analyze import run
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi


@pytest.mark.slow
def test_analyze_finds_the_bands_of_a_tdf_run(tmp_path):
    mz, _, bands = planted.tims_tissue(tmp_path / "a.d", (15, 18))
    run("analyze", tmp_path / "a.d", "--out", tmp_path / "out", "--method", "pca")
    features, results = msi.load(tmp_path / "out" / "analysis.h5ad")
    np.testing.assert_allclose(features.mz, mz, rtol=5e-6)
    assert adjusted_rand_score(bands.ravel(), results["regions"].labels) > 0.95


@pytest.mark.parametrize(("flags", "kind"), [((), "centroid"), (("--profile",), "profile")])
def test_a_tsf_run_gives_its_profiles_on_request(shared, flags, kind):
    assert f"TSF, {kind}" in run("info", shared / "instruments" / "tsf.d", *flags).stdout
