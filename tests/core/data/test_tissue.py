import warnings

import numpy as np
import planted
import pytest

from napari_msi import core as msi

SHAPE = (30, 36)
V, U = np.meshgrid(*(np.linspace(-0.5, 0.5, n) for n in SHAPE), indexing="ij")
DEPTHS = {  # positive inside the tissue
    "middle": 0.36 - np.hypot(U, V),
    "small": 0.13 - np.hypot(U, V),
    "off the edge": 0.6 - np.hypot(U + 0.35, V),
    "all but a corner": 0.55 - U - V,
    "two pieces": 0.18 - np.hypot(np.abs(U) - 0.25, V),
    "ring": 0.14 - np.abs(np.hypot(U, V) - 0.27),
}


def scene(depth, brightness, counts=30, leak=0.05):
    """Three regions with a soft edge, on a background rich in 12 of the 60 ions."""
    rng = np.random.default_rng(0)
    share = np.clip(0.5 + 15 * depth, 0, 1).reshape(-1, 1)
    regions = (np.arctan2(V, U).ravel() * 1.5 / np.pi % 3).astype(int)
    tissue = rng.lognormal(0, 0.7, 60) * rng.lognormal(0, 0.6, (3, 60))
    tissue[:, :12] *= 0.2
    background = rng.lognormal(0, 0.7, 60) * np.where(np.arange(60) < 12, 1, leak)
    background *= brightness * tissue.sum(axis=1).mean() / background.sum()
    expected = counts * (share * tissue[regions] + (1 - share) * background)
    return rng.poisson(expected * rng.lognormal(0, 0.25, share.shape)), share.reshape(SHAPE)


def detected(folder, table, keep=None):
    section = msi.open_imzml(planted.write_table(folder / "a.imzML", table, SHAPE, keep))
    features = msi.extract_features(section, mask="tissue")
    return np.isfinite(features.image(features.mz[0]))


@pytest.mark.slow
@pytest.mark.parametrize("layout", DEPTHS)
@pytest.mark.parametrize(
    "background",
    [(0.1,), (3,), (0.01, 1, 1), (0,)],
    ids=["dark", "bright matrix", "stray counts", "empty"],
)
def test_tissue_is_found(tmp_path, layout, background):
    table, share = scene(DEPTHS[layout], *background)
    found = detected(tmp_path, table)
    assert found[share == 1].mean() > 0.98
    assert found[share == 0].mean() < 0.02


def test_failed_lines_do_not_hide_the_matrix(tmp_path):
    table, share = scene(DEPTHS["middle"], 2)
    table[: 3 * SHAPE[1]] = 0
    found = detected(tmp_path, table)
    assert found[share == 1].all()
    assert not found[share == 0].any()


def test_without_background_every_pixel_is_kept(tmp_path):
    with pytest.warns(msi.InputWarning, match="no background"):
        assert detected(tmp_path, scene(np.ones(SHAPE), 1)[0]).all()


def test_the_outer_layer_of_a_traced_section_is_tissue(tmp_path):
    rng, radius = np.random.default_rng(0), np.hypot(U, V)
    layers = rng.lognormal(3, 0.7, 60) * rng.lognormal(0, 0.6, (2, 60))
    keep = radius < 0.52
    with pytest.warns(msi.InputWarning, match="no background"):
        detected(tmp_path, rng.poisson(layers[1 * (radius[keep] > 0.4)]), keep)


def test_a_real_traced_section_is_kept_whole(shared):
    section = msi.open_imzml(shared / "tissue" / "barley_seed.imzML")
    with pytest.warns(msi.InputWarning, match="no background"):
        assert len(msi.extract_features(section, mask="tissue")) == len(section)


@pytest.mark.slow
def test_a_real_layer_that_runs_off_the_edge_is_tissue(shared, tmp_path):
    data = np.load(shared / "tissue" / "mouse_bladder_3ions.npz")
    table, places = data["intensities"], np.column_stack([data["x"], data["y"]])
    kept = (places % 2 == 0).all(axis=1)
    spectra = ((np.sort(data["mz"]), row) for row in table[kept])
    path = planted.write(tmp_path / "a.imzML", spectra, places[kept] // 2, "continuous")
    features = msi.extract_features(msi.open_imzml(path), mask="tissue")
    found = np.isfinite(features.image(features.mz[0]))
    assert found[30:, 30:100].mean() > 0.9
    assert found[:10, :20].mean() < 0.02


@pytest.mark.parametrize("layout", ["middle", "small", "two pieces"])
def test_tissue_that_surrounds_other_tissue_is_no_background(tmp_path, layout):
    rng = np.random.default_rng(0)
    kinds = rng.lognormal(3, 0.7, 60) * rng.lognormal(0, 0.8, (2, 60))
    with pytest.warns(msi.InputWarning, match="no background"):
        assert detected(tmp_path, rng.poisson(kinds[1 * (DEPTHS[layout].ravel() > 0)])).all()


@pytest.mark.parametrize("number", range(1, 6))
def test_a_real_area_from_inside_the_tissue_is_kept_whole(shared, number):
    section = msi.open_table(shared / f"situations/mask_without_background/area{number}.npz")
    with warnings.catch_warnings(action="ignore", category=msi.InputWarning):
        assert len(msi.extract_features(section, mask="tissue")) > 0.99 * len(section)
