import fnmatch
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.core.data.readers.table import TableReader
from napari_msi.core.data.sections.opening import READERS
from napari_msi.core.export.script import python_for
from napari_msi.core.tables.peak_table import PeakTable, Positions


def verbs(features):
    return [step["verb"] for step in features.provenance["steps"]]


def test_analyze_is_the_public_steps(simulated, features, tmp_path):
    prepared, results = msi.analyze(str(simulated.section.path), model=msi.PCA(), n_clusters=4)
    np.testing.assert_array_equal(prepared.intensities, features.intensities)
    np.testing.assert_array_equal(results["regions"].labels, msi.segment(features, 4).labels)
    msi.save(tmp_path / "a.h5ad", prepared, results)
    assert list(msi.analyze(tmp_path / "a.h5ad", model=msi.PCA())[1]) == list(results)
    with pytest.raises(msi.InputError, match="prepared already"):
        msi.prepare(tmp_path / "a.h5ad")


@pytest.mark.slow
def test_a_design_is_aligned_masked_and_corrected(simulated_study):
    features, results = msi.analyze(simulated_study.design_path, model=msi.PCA())
    assert verbs(features) == ["align", "extract_features", "correct_batches"]
    assert features.provenance["parameters"]["mask"] == "tissue"
    assert results["regions"].features is features
    again = msi.analyze(msi.prepare(simulated_study.design_path), model=msi.PCA(), batch="section")
    np.testing.assert_array_equal(again[1]["regions"].labels, results["regions"].labels)
    with pytest.warns(msi.InputWarning, match="Align the study"):
        assert verbs(msi.prepare(simulated_study.design_path, align=False)) == ["extract_features"]


def test_the_verbs_do_not_read_the_provenance(simulated):
    features = msi.prepare(simulated.section)
    expected = msi.segment(features, 3).split(1).labels
    features.provenance.clear()
    regions = msi.segment(features.subset(ions=features.mz), 3)
    regions.provenance.pop("applied")
    np.testing.assert_array_equal(regions.split(1).labels, expected)


def test_a_reader_needs_only_its_entry(tmp_path, monkeypatch):
    def read(path, options, progress):
        x, y, *ions = np.loadtxt(path, np.float32).T
        table = PeakTable(np.column_stack(ions), [500.0, 600.0], Positions(x, y))
        return TableReader(table, path.stem, path)

    toy = SimpleNamespace(SUFFIXES=(".toy",), content=lambda path: "section", open=read)
    monkeypatch.setitem(READERS, "toy", toy)
    for name in "ab":
        (tmp_path / f"{name}.toy").write_text("0 0 1 3\n1 0 2 2\n")
    script = {}
    exec(python_for(msi.prepare(tmp_path / "a.toy", normalize=None)), script)
    assert script["result"].image(600).tolist() == [[3, 2]]
    assert list(msi.open_study([tmp_path / "a.toy", tmp_path / "b.toy"]).sections) == ["a", "b"]


def test_napari_is_told_of_every_readers_suffixes():
    told = re.findall(r'"(\*\.[\w*]+)"', (Path(__file__).parents[2] / "napari.yaml").read_text())
    for suffix in (one for reader in READERS.values() for one in reader.SUFFIXES):
        assert any(fnmatch.fnmatch(f"a{suffix}", pattern.lower()) for pattern in told), suffix
