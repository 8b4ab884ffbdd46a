import copy
import re
from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import planted
import pytest
import tifffile
from lxml import html
from matplotlib.image import imread
from scipy.spatial import KDTree

from napari_msi import core as msi
from napari_msi.core.data.features.features import origin_of, set_origin, subset_of
from napari_msi.core.export import images
from napari_msi.core.export.methods_text import methods_paragraph

GAPS = {
    "text": ["a", np.nan, "b", None],
    "number": [1.5, np.nan, 10.115, np.nan],
    "boxed": pd.array([1, None, 2, None], "Int64"),
    "flag": [True, None, False, None],
    "date": pd.to_datetime(["2026-01-01", None, "2026-01-02", None]),
    "kind": pd.Categorical(["a", None, "b", None]),
    "string": pd.array(["a", None, "b", None], "string"),
    "unknown": [None] * 4,
}


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gappy")
    made = msi.simulate_study(folder, n_subjects=2, shape=(8, 10), n_ions=30, margins=(0, 0))
    study = msi.align(msi.open_study(made.design_path))
    study.design = study.design.assign(**GAPS)
    return msi.extract_features(study)


def report_rows(path, features, results=None):
    msi.write_report(path, features, results or {})
    rows = [[cell.text or "" for cell in row] for row in html.parse(path).iter("tr")]
    assert not {"nan", "None", "NaT", "<NA>"} & {cell for row in rows for cell in row}
    return rows


@pytest.mark.slow
def test_sections_lie_side_by_side_for_squidpy(gappy, features, tmp_path):
    msi.save(tmp_path / "a.h5ad", gappy)
    data = anndata.read_h5ad(tmp_path / "a.h5ad")
    spatial, section = data.obsm["spatial"], data.obs["section"].to_numpy()
    first, second = KDTree(spatial).query_pairs(1.5, output_type="ndarray").T
    assert len(first) and (section[first] == section[second]).all()
    np.testing.assert_array_equal(data.obs[["x", "y"]], gappy.pixels[["x", "y"]])
    assert ((data.obs[["x", "y"]] - spatial).groupby(section).nunique() == 1).all(axis=None)
    msi.save(tmp_path / "b.h5ad", features)
    single = anndata.read_h5ad(tmp_path / "b.h5ad").obsm["spatial"]
    np.testing.assert_array_equal(single, features.pixels[["x", "y"]])


@pytest.mark.slow
def test_a_missing_covariate_is_missing_everywhere(gappy, tmp_path):
    missing = gappy.design[list(GAPS)].isna()
    msi.save(tmp_path / "a.h5ad", gappy)
    obs = anndata.read_h5ad(tmp_path / "a.h5ad").obs.drop_duplicates("section")
    assert list(obs["text"].cat.categories) == ["a", "b"] and obs["boxed"].sum() == 3
    msi.export_table(tmp_path / "a.csv", gappy.design)
    table = pd.read_csv(tmp_path / "a.csv", keep_default_na=False, na_values=[""])
    for found in (obs, table, msi.load(tmp_path / "a.h5ad")[0].design):
        np.testing.assert_array_equal(found[list(GAPS)].isna(), missing)
    assert any("10.115" in row for row in report_rows(tmp_path / "a.html", gappy))


@pytest.mark.slow
def test_the_report_tells_what_was_inferred_for_each_section(gappy, features, tmp_path):
    named = {row[0] for row in report_rows(tmp_path / "a.html", features)}
    assert {"Kind", "Scatter", "Tolerance"} <= named
    other = copy.copy(gappy)
    set_origin(other, inputs=copy.deepcopy(origin_of(gappy).inputs))
    (_, first), (name, second), *_ = other.provenance["inputs"].items()
    first["Side lobes"] = "12 were left out"
    del second["Scatter"]
    second |= {"Kind": "profiles", "Resolving power": "900 at m/z 780", "Baseline": "removed"}
    rows = report_rows(tmp_path / "a.html", other)
    start = next(n for n, row in enumerate(rows) if "Resolving power" in row)
    table = pd.DataFrame(rows[start + 1 : start + 5], columns=rows[start]).set_index("name")
    assert table["Baseline"].tolist() == ["", "removed", "", ""]
    assert table["Side lobes"].tolist() == ["12 were left out", "", "", ""]
    assert table.at[name, "Kind"] == "profiles" and not table.at[name, "Scatter"]
    assert "left out in 1 of 4 sections" in methods_paragraph(other, [])[0]
    narrowed = subset_of(gappy, (gappy.pixels["section"] != name).to_numpy())
    assert name not in {row[0] for row in report_rows(tmp_path / "a.html", narrowed)}


def paragraph(features, *results):
    return methods_paragraph(features, results)[0]


def test_smoothing_is_reported_only_if_it_was_applied(features, tmp_path):
    noise = planted.write_table(
        tmp_path / "a.imzML", np.random.default_rng(0).poisson(30, (1600, 40))
    )
    embedding = msi.embed(msi.extract_features(msi.open_imzml(noise)), msi.PCA())
    with pytest.warns(msi.InputWarning, match="mingled"):
        off = msi.segment(embedding, 4)
    assert off.provenance["parameters"]["smoothing"] == 1
    assert "without spatial smoothing" in (text := paragraph(off.features, off))
    assert "Potts" not in text
    on = msi.segment(msi.embed(features, msi.PCA()), 5)
    assert "smoothed by a Potts field whose couplings were learnt" in paragraph(features, on)
    old = replace(on, provenance={k: v for k, v in on.provenance.items() if k != "applied"})
    assert "does not record whether it was applied" in paragraph(features, old)


def test_regions_that_were_left_speckled_are_named(tmp_path):
    rng = np.random.default_rng(2)
    is_left, left = np.arange(3600) % 60 < 30, rng.lognormal(3, 1, 60)
    counts = rng.poisson(np.where(is_left[:, None], left, left * rng.lognormal(0, 0.5, 60)))
    section = msi.open_imzml(planted.write_table(tmp_path / "a.imzML", counts, (60, 60)))
    with pytest.warns(msi.InputWarning, match="mingled"):
        regions = msi.segment(msi.embed(msi.extract_features(section), msi.PCA()), 3)
    assert regions.provenance["applied"]["unsmoothed"] == [[2, 3]]
    assert "Regions 2 and 3 were mingled" in paragraph(regions.features, regions)


def test_skipped_cleaning_is_not_reported(simulated):
    with pytest.warns(msi.InputWarning, match="skipped"):
        features = msi.extract_features(simulated.section, smooth=True, baseline=True)
    text = paragraph(features)
    assert "recognised as centroids" in text and "picked peaks" in text
    assert features.provenance["inputs"]["tissue"]["Tolerance"] in text
    assert not re.search("smoothed|baseline", text)
    # As older results have it.
    features.provenance["parameters"] |= {"smooth": True, "baseline": True}
    for key in ("Kind", "Tolerance"):
        del features.provenance["inputs"]["tissue"][key]
    assert not re.search("smoothed|baseline|inferred", paragraph(features))


@pytest.mark.slow
def test_a_baseline_that_was_removed_unasked_is_reported(tmp_path):
    rng, mz = np.random.default_rng(0), np.linspace(2000, 8000, 6000)
    peaks = sum(100 * np.exp(-0.5 * ((mz / at - 1) * 700) ** 2) for at in range(2300, 8000, 500))
    spectra = ((mz, 900 * np.exp(-mz / 4000) + peaks + rng.normal(0, 2, 6000)) for _ in range(36))
    section = msi.open_imzml(planted.write(tmp_path / "a.imzML", spectra, mode="continuous"))
    features = msi.extract_features(section)
    assert "A high baseline was detected, and removed" in paragraph(features)
    assert "removed" not in paragraph(msi.extract_features(section, baseline=False))
    rows = report_rows(tmp_path / "a.html", features)
    assert ["Baseline", "removed"] in rows and "Resolving power" in {row[0] for row in rows}


def test_a_tables_columns_are_taken_and_not_picked(features, tmp_path):
    section = msi.open_imzml(*msi.export_imzml(tmp_path / "a.imzML", features))
    text = paragraph(msi.extract_features(section))
    assert "all columns were taken" in text and "picked peaks" not in text
    assert "at least 50%" in paragraph(msi.extract_features(section, min_frequency=0.5))
    given = paragraph(msi.extract_features(section, peaks=features.mz[:3]))
    assert "3 given peaks" in given and not re.search("(all|every) column", given)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "share"), [(100, 1), (8, 1), (100, 0.003)])
def test_a_hot_pixel_does_not_set_the_colours(side, share, tmp_path):
    rng = np.random.default_rng(0)
    image = rng.uniform(50, 100, (side, side)) * (rng.random((side, side)) < share)
    image[0, :2] = 1e6, np.nan
    drawn = images._array_figure(image, 2, None, "").axes
    assert 90 < drawn[0].images[0].get_clim()[1] <= 100
    assert drawn[1]._colorbar.extend in ("max", "both")
    msi.export_image(tmp_path / "a.png", image)
    left = imread(tmp_path / "a.png")[:, :1800]
    is_bright = (left[..., 1] > 0.6) & (left[..., 2] < 0.6)
    assert is_bright.mean() > max(0.15 * share, 2 / side**2)


@pytest.mark.slow
@pytest.mark.parametrize("value", [0, 5, -5, np.nan, np.inf, True])
def test_a_flat_image_is_drawn(value, tmp_path, monkeypatch):
    image, figures = np.full((4, 4), value), []
    msi.export_image(tmp_path / "a.svg", image)
    assert "<image" in (tmp_path / "a.svg").read_text("utf-8")
    monkeypatch.setattr(images, "save_figure", lambda path, figure, dpi: figures.append(figure))
    msi.export_image(tmp_path / "a.svg", image)
    [drawn] = figures[0].axes[0].images
    low, high = drawn.get_clim()
    assert np.isfinite([low, high]).all() and low < high
    shown = drawn.get_array()
    assert shown.shape == (4, 4)
    assert shown.compressed().tolist() == image[np.isfinite(image)].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("size", [50, np.float32(50), [50, 50], np.array([50, 50])])
def test_one_number_is_a_pixel_size(size, tmp_path):
    counts = np.random.default_rng(0).poisson(30, (400, 6))
    features = msi.extract_features(
        msi.open_imzml(planted.write_table(tmp_path / "a.imzML", counts))
    )
    for image in (np.eye(20), msi.segment(msi.embed(features, msi.PCA()), 2, smoothing=0)):
        for suffix in (".ome.tif", ".svg", ".png"):
            msi.export_image(tmp_path / f"a{suffix}", image, pixel_size=size)
        with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
            pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert pixels["PhysicalSizeX"] == pixels["PhysicalSizeY"] == 50
        assert "200 µm" in (tmp_path / "a.svg").read_text("utf-8")


@pytest.mark.parametrize("size", [0, -1, np.nan, np.inf, "50", True, (1, 2, 3), (1, None), ()])
@pytest.mark.parametrize("name", ["a.png", "a.ome.tif"])
def test_a_bad_pixel_size_is_refused(size, name, tmp_path):
    with pytest.raises(msi.InputError, match=f"{name}.*pixel_size is.*one length"):
        msi.export_image(tmp_path / name, np.eye(4), pixel_size=size)
