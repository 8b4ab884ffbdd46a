"""What only large data set in motion, with the limits lowered: tiles, and a cluster's workers."""

import mmap
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi
from napari_msi.core.analysis.regions import whitened
from napari_msi.core.base import scratch
from napari_msi.core.data.features import distributed as partitions
from napari_msi.core.data.sections import picking
from napari_msi.core.data.sections.inspection import Inspection
from napari_msi.core.spectra.mass_error import MassErrors


@pytest.mark.slow
def test_regions_that_are_sought_in_tiles_label_every_pixel(tmp_path, monkeypatch):
    made = msi.simulate_section(tmp_path / "a.imzML", shape=(110, 130), n_regions=5, n_ions=60)
    embedding = msi.embed(msi.extract_features(made.section), msi.PCA())
    monkeypatch.setattr(whitened, "_SEARCHED_PIXELS", 5000)
    with mock.patch.object(whitened, "_labelled", side_effect=whitened._labelled) as labelling:
        regions = msi.segment(embedding)
    assert labelling.called and regions.n_clusters == 5
    assert adjusted_rand_score(made.labels, regions.labels) > 0.98
    np.testing.assert_allclose(regions.probabilities.sum(axis=1), 1, atol=1e-5)
    assert regions.stability()["stability"].min() > 0.8
    assert regions.merge(1, 2).split(1).n_clusters == 5
    assert msi.segment(embedding, 3).n_clusters == 3
    msi.save(tmp_path / "a.h5ad", regions.features, {"regions": regions})
    saved = msi.load(tmp_path / "a.h5ad")[1]["regions"]
    np.testing.assert_array_equal(saved.probabilities, regions.probabilities)


def analysed(study):
    features = msi.correct_batches(plain := msi.extract_features(study, mask="tissue"))
    regions = msi.segment(msi.embed(features, msi.PCA()))
    model = msi.classify(plain, "group", groups="subject")
    return regions.embedding.scores, regions.labels, model.labels


def cluster():
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
        "threads_per_worker": 1,
    }
    return LocalCluster(n_workers=2, processes=False, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::napari_msi.core.base.errors.InputWarning")
def test_workers_place_label_and_classify_as_this_process_does(study, monkeypatch):
    monkeypatch.setattr(whitened, "_SEARCHED_PIXELS", 3000)
    expected = analysed(study)
    monkeypatch.setattr(scratch, "_HELD_BYTES", 0)  # so that what the workers get comes from disk
    monkeypatch.setattr(scratch, "_LEAST_BYTES", 1)
    outcomes, run = [], partitions.map_tasks

    def noted(*arguments):
        outcomes.extend(found := list(run(*arguments)))
        return iter(found)

    with cluster() as local, Client(local), mock.patch.object(partitions, "map_tasks", noted):
        found = analysed(study)
    assert len(outcomes) >= 3 * len(study) and None not in outcomes
    np.testing.assert_allclose(found[0], expected[0], atol=1e-4)
    for ours, theirs in zip(found[1:], expected[1:], strict=True):
        assert (ours == theirs).mean() > 0.999


@pytest.mark.slow
def test_features_that_were_edited_are_not_made_again_from_the_files(study):
    with cluster() as local, Client(local):
        features = msi.extract_features(study, mask="tissue")
        features.intensities[:100] *= np.linspace(0.1, 9, len(features.mz), dtype=np.float32)
        found = msi.embed(features, msi.PCA()).scores
    np.testing.assert_allclose(found, msi.embed(features, msi.PCA()).scores, atol=1e-4)


@pytest.mark.slow
def test_peaks_that_a_worker_found_are_not_sought_again(simulated_study, monkeypatch):
    monkeypatch.setenv("NAPARI_MSI_CACHE_GB", "0")
    expected = msi.align(msi.open_study(simulated_study.design_path)).drift
    study = msi.open_study(simulated_study.design_path)
    finding = mock.patch.object(picking, "_find", side_effect=picking._find)
    with cluster() as local, Client(local), finding as found:
        msi.check_quality(study)
        pd.testing.assert_frame_equal(msi.align(study).drift, expected)
    assert found.call_count == len(study)


def test_inspections_from_workers_leave_the_memory_when_it_is_full(monkeypatch):
    values = np.random.default_rng(0).random((6, 5000))
    errors = MassErrors(values[2:4].T, values[4:].T)
    sent = Inspection(*values[:2], np.zeros(5000, np.int8), errors, (100.0, 900.0))
    monkeypatch.setattr(scratch, "_HELD_BYTES", 0)
    received = pickle.loads(pickle.dumps(sent))
    np.testing.assert_equal(received.arrays(), sent.arrays())
    for array in (received.signal, *received.errors):
        while isinstance(array, np.ndarray):
            array = array.base
        assert isinstance(array, mmap.mmap)
