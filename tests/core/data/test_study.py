import os
import shutil

import numpy as np
import pandas as pd
import planted
import psutil
import pytest

from napari_msi import core as msi
from napari_msi.core.data.extraction import integration
from napari_msi.core.data.sections.spectra import Spectra


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Raw Data").mkdir()
    for name in ("Leber ä", "b"):
        planted.write(
            tmp_path / "Raw Data" / f"{name}.imzML", [([100, 200], [1, 2])], polarity="negative"
        )
    return tmp_path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,dose\nRaw Data/Leber ä.imzML,0.5\nRaw Data/b.imzML,2\n", "utf-8"),
        (
            "My study\r\n\r\n File ;dose\r\n"
            "raw data\\LEBER Ä.imzml;0,5\r\n;\r\n.\\Raw Data\\b ;2\r\n",
            "cp1252",
        ),
        ("dose\tFILE\n0.5\tRaw Data/Leber ä.ibd\n2\tRaw Data/b.imzML", "utf-16"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*was read as cp1252")
def test_a_design_reads_as_people_save_it(folder, text, encoding):
    (folder / "design.csv").write_bytes(text.encode(encoding))
    study = msi.open_study(folder / "design.csv")
    assert study.design["dose"].to_dict() == {"Leber ä": 0.5, "b": 2}
    assert list(study.sections) == list(study.design.index)


def test_a_path_from_another_computer_is_found_beside_the_table(folder):
    pd.DataFrame({"file": ["D:\\MSI\\Raw Data\\b.imzML"]}).to_excel(
        folder / "design.xlsx", index=False
    )
    with pytest.warns(msi.InputWarning, match="not on this computer"):
        assert list(msi.open_study(folder / "design.xlsx").sections) == ["b"]


def test_all_missing_files_are_reported_at_once(folder):
    (folder / "Raw Data" / "b.ibd").unlink()
    (folder / "design.csv").write_text("file\none.imzML\nRaw Data/b.imzML\ntwo.imzML\n")
    with pytest.raises(msi.InputError, match=r"one.imzML, b.ibd, two.imzML"):
        msi.open_study(folder / "design.csv")


def test_namesakes_get_their_folders_and_repeats_are_refused(folder):
    paths = [
        folder / "Raw Data" / "b.imzML",
        shutil.copytree(folder / "Raw Data", folder / "two") / "b.imzML",
    ]
    assert list(msi.open_study(paths).sections) == ["Raw Data/b", "two/b"]
    with pytest.raises(msi.InputError, match="more than once"):
        msi.open_study([paths[0], paths[0].with_suffix(".ibd")])


def test_mixed_polarities_are_refused(folder):
    other = planted.write(folder / "c.imzML", [([100], [1])], polarity="positive")
    with pytest.raises(msi.InputError, match="negative: 'b'; positive: 'c'"):
        msi.open_study([folder / "Raw Data" / "b.imzML", other])


@pytest.mark.slow
def test_every_verb_works_across_sections(study):
    features = msi.extract_features(study, mask="tissue")
    first, second = list(study.sections)[:2]
    regions = msi.segment(msi.embed(features, msi.PCA()), 4)
    assert regions.image(first).shape == study.sections[first].shape
    # The core of the phantom is one tissue in every section.
    assert regions.image(first)[10, 13] == regions.image(second)[10, 13]
    with pytest.raises(msi.InputError, match=first):
        regions.image()
    chosen = (features.pixels["section"] == second) & (regions.labels == 2)
    np.testing.assert_allclose(
        features.mean_spectra(regions).loc[second, 2],
        features.intensities[chosen].mean(axis=0),
        1e-4,
    )
    assert (
        np.isfinite(msi.trace(features).image(second)).sum()
        == (features.pixels["section"] == second).sum()
    )
    assert (
        msi.unmix(features, msi.MetICA(3, 10)).images(first).shape[1:]
        == study.sections[first].shape
    )


@pytest.mark.slow
def test_leaving_one_out_equals_applying_a_model_of_the_rest(study):
    features = msi.extract_features(study)
    errors = msi.leave_one_out(features, {"pca": msi.PCA()}, transform="none")
    held = (features.pixels["section"] == errors.index[3]).to_numpy()
    model, X = msi.PCA().fit(features.intensities[~held]), features.intensities[held]
    assert errors["pca"].iloc[3] == pytest.approx(
        ((model.inverse_transform(model.transform(X)) - X) ** 2).mean(), 1e-3
    )


@pytest.mark.slow
def test_a_cluster_gives_the_local_features_though_a_worker_is_killed(simulated_study, monkeypatch):
    from distributed import Client, LocalCluster

    paths = sorted(simulated_study.design_path.parent.glob("*.imzML"))[:4]
    local = msi.extract_features(msi.align(msi.open_study(paths)), mask="tissue")
    monkeypatch.setattr(integration, "_VALUES_PER_TASK", 5000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_midway(fraction, stage):
            if stage == "Extracting features" and fraction > 0.7 and victims:
                psutil.Process(victims.pop()).kill()

        monkeypatch.setattr(Spectra, "map", None)  # spectra may only be read on workers
        remote = msi.extract_features(
            msi.align(msi.open_study(paths)), mask="tissue", progress=kill_midway
        )
    assert not victims
    np.testing.assert_array_equal(remote.mz, local.mz)
    np.testing.assert_array_equal(remote.intensities, local.intensities)
