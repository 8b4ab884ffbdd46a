import dataclasses
import json
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from core.export import make_version_1, make_version_1_section, make_version_2

import napari_msi
from napari_msi import core as msi
from napari_msi.core.export.methods_text import methods_paragraph
from napari_msi.core.export.script import python_for

VERSION_1 = Path(__file__).with_name("version_1.h5ad")


def assert_same(first, second):
    assert type(first) is type(second) or np.isscalar(first)
    if isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    elif isinstance(first, dict):
        assert list(first) == list(second)
        assert_same(list(first.values()), list(second.values()))
    elif isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    elif isinstance(first, msi.Features):
        for name in (
            "intensities",
            "pixels",
            "ions",
            "design",
            "drift",
            "provenance",
            "_recipe",
            "_layout",
        ):
            assert_same(getattr(first, name), getattr(second, name))
    elif dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            ours, theirs = getattr(first, field.name), getattr(second, field.name)
            is_foreign = type(ours).__module__.startswith("sklearn")
            if field.init and not (field.name == "features" and ours is None):
                assert_same(None if is_foreign else ours, theirs)
    elif hasattr(first, "get_params"):
        assert_same(*(dict(sorted(vars(model).items())) for model in (first, second)))
    else:
        assert first == second


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    study = msi.align(msi.open_study(make_version_1.simulate(folder / "raw").design_path))
    study.design["dose (µg/kg)"] = [0.5, np.nan, 2, 2, 0, 0, 1, 1]
    study.design["date"] = pd.date_range("2026-01-01", periods=8)
    features, results = make_version_1.analyse(study)
    results["by/region"] = msi.find_biomarkers(
        features.mean_spectra(msi.segment(results["pca"], 2)),
        study.design,
        ["group", "region"],
        "subject",
        n_components=2,
    )
    results["x"] = msi.segment(msi.embed(features, msi.PCA(2)), 3)
    msi.save(folder / "run.h5ad", features, results)
    study.close()
    shutil.rmtree(folder / "raw")
    return folder / "run.h5ad", features, results


def test_every_result_survives_without_the_raw_data(saved):
    path, *original = saved
    features, results = msi.load(path)
    assert_same(original, [features, results])
    assert results["regions"].embedding is results["vae"] and results["foreign"].model is None
    made = results["vae"].provenance
    assert (made["seed"], made["version"], made["parameters"]["epochs"]) == (
        0,
        napari_msi.__version__,
        30,
    )
    assert made["files"]["mouse1_day1"].endswith("mouse1_day1.imzML")
    assert results["tests"].provenance["files"] == made["files"]


def test_anndata_opens_it_by_scanpys_conventions(saved):
    path, features, results = saved
    data = anndata.read_h5ad(path)
    np.testing.assert_array_equal(data.X, features.intensities)
    np.testing.assert_array_equal(data.var["mz"], features.mz)
    assert len(np.unique(data.obsm["spatial"], axis=0)) == len(features)
    np.testing.assert_array_equal(data.obsm["X_vae"], results["vae"].scores)
    np.testing.assert_array_equal(data.obs["regions"].astype(int), results["regions"].labels)
    np.testing.assert_array_equal(data.obs["x"], features.pixels["x"])
    assert set(data.obs["group"]) == {"control", "treated"}


def test_a_loaded_embedding_is_applied_to_a_new_section(features, tmp_path):
    embedding = msi.embed(features, msi.VAE(epochs=3))
    msi.save(tmp_path / "a.h5ad", features, {"vae": embedding})
    new = msi.simulate_section(tmp_path / "b.imzML", shape=(9, 9), n_regions=5, n_ions=60).section
    loaded = msi.load(tmp_path / "a.h5ad")[1]["vae"]
    np.testing.assert_array_equal(loaded.apply(new).rgb(), embedding.apply(new).rgb())
    # The seed that was drawn is recorded, so the fit can be repeated.
    again = msi.embed(features, msi.VAE(epochs=3, random_state=loaded.provenance["seed"]))
    np.testing.assert_array_equal(again.scores, embedding.scores)


def test_version_1_opens_whole():
    expected = json.loads(VERSION_1.with_suffix(".json").read_text())
    assert make_version_1.fingerprint(*msi.load(VERSION_1)) == pytest.approx(expected, rel=1e-4)


def assert_holds(loaded, stored):
    """A later release may know more of a result, but nothing less and nothing else."""
    if not isinstance(stored, dict):
        assert loaded == stored
        return
    for key in stored:
        assert_holds(loaded[key], stored[key])


@pytest.mark.parametrize("name", make_version_1_section.FILES)
def test_version_1_has_the_values_that_its_release_read(name, tmp_path):
    expected = json.loads(VERSION_1.with_name("version_1_contents.json").read_text())[name]
    assert_holds(make_version_1_section.contents(name), expected)
    features, results = msi.load(VERSION_1.with_name(name))
    msi.save(tmp_path / "again.h5ad", features, results)
    assert_same([features, results], list(msi.load(tmp_path / "again.h5ad")))
    assert ("were aligned" in methods_paragraph(features, [])[0]) == (features.drift is not None)


@pytest.mark.slow
def test_version_2_has_the_values_that_its_release_read(tmp_path):
    expected = json.loads(make_version_2.FILE.with_suffix(".json").read_text())
    found = make_version_2.contents()
    assert found.pop("applied") == pytest.approx(expected.pop("applied"), rel=1e-4)
    assert_holds(found, expected)
    features, results = msi.load(make_version_2.FILE)
    assert "Found in all 20 ions" in results["regions"].summary()
    assert "Found in the embedding" in results["plain"].summary()
    msi.save(tmp_path / "again.h5ad", features, results)
    assert_same([features, results], list(msi.load(tmp_path / "again.h5ad")))
    msi.write_report(tmp_path / "report.html", features, results)
    assert "rim" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither SIGKILL nor such limits")
@pytest.mark.parametrize(
    ("sabotage", "status"),
    [
        ("progress=lambda done, _: os.kill(os.getpid(), signal.SIGKILL)", -9),
        ("progress=resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))", 1),
    ],
    ids=["killed", "full disk"],
)
def test_a_failed_save_leaves_the_earlier_file(tmp_path, sabotage, status):
    path = shutil.copy(VERSION_1, tmp_path / "run.h5ad")
    code = (
        "import anndata, os, resource, signal, sys; from napari_msi import core as msi\n"
        f"msi.save(sys.argv[1], *msi.load(sys.argv[1]), {sabotage})"
    )
    ended = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert ended.returncode == status and path.read_bytes() == VERSION_1.read_bytes()
    if status == 1:
        assert "Any earlier file is intact" in ended.stderr and list(tmp_path.iterdir()) == [path]


def change(key, value):
    def edit(path):
        with h5py.File(path, "r+") as file:
            file[key][...] = value

    return edit


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (change("uns/napari_msi/format_version", 3), "newer release.*Upgrade"),
        (change("X", 0), "damaged"),
        (change("obsm/X_vae", 0), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (lambda path: path.write_text("hello"), "no results file"),
        (lambda path: anndata.read_h5ad(path)[:10].copy().write_h5ad(path), "rewritten"),
        (
            lambda path: anndata.AnnData(np.ones((2, 2))).write_h5ad(path),
            "not written by napari-msi",
        ),
    ],
)
def test_other_files_get_a_clear_message(tmp_path, spoil, words):
    spoil(path := shutil.copy(VERSION_1, tmp_path / "odd.h5ad"))
    with pytest.raises(msi.InputError, match=f"odd.h5ad.*{words}"):
        msi.load(path)


def test_one_file_holds_several_sets_of_features(saved, features, tmp_path):
    results = {"own": msi.embed(features, msi.PCA()), "study": saved[2]["regions"]}
    results["tests"] = dataclasses.replace(saved[2]["tests"], features=saved[1])
    msi.save(tmp_path / "a.h5ad", features, results)
    first, loaded = msi.load(tmp_path / "a.h5ad")
    assert_same([features, results], [first, loaded])
    assert loaded["own"].features is first and loaded["tests"].features is loaded["study"].features
    assert set(anndata.read_h5ad(tmp_path / "a.h5ad").obsm) == {"spatial", "X_own"}


@pytest.mark.parametrize("known", ['"Regions"', '"probabilities"', '"n_pcs"', '"table"'])
def test_what_a_later_release_added_is_not_called_damage(saved, tmp_path, known):
    with h5py.File(shutil.copy(saved[0], tmp_path / "a.h5ad"), "r+") as file:
        home = file["uns/napari_msi"]
        manifest = home["manifest"][()].decode().replace(known, '"novelty"')
        anndata.io.write_elem(home, "manifest", manifest)
        anndata.io.write_elem(home, "manifest_checksum", zlib.crc32(manifest.encode()))
    with pytest.raises(msi.InputError, match=r"newer release.*novelty.*Upgrade"):
        msi.load(tmp_path / "a.h5ad")


def test_the_steps_are_replayed_in_order(simulated):
    section = msi.align(msi.align(simulated.section, simulated.mz * 1.00002), simulated.mz[:3])
    features = msi.extract_features(section)
    assert [s["verb"] for s in features.provenance["steps"]] == [*["align"] * 2, "extract_features"]
    exec(python_for(features), names := {})
    np.testing.assert_array_equal(names["result"].mz, features.mz)


def test_squidpy_finds_an_image_that_holds_every_pixel_of_each_section(study, tmp_path):
    msi.save(tmp_path / "a.h5ad", msi.extract_features(study))
    data = anndata.read_h5ad(tmp_path / "a.h5ad")
    assert set(data.uns["spatial"]) == set(data.obs["section"].cat.categories)
    for name, own in data.uns["spatial"].items():
        places, factors = data.obsm["spatial"][data.obs["section"] == name], own["scalefactors"]
        assert factors["spot_diameter_fullres"] == 1
        assert (places * factors["tissue_hires_scalef"] < own["images"]["hires"].shape[1::-1]).all()
