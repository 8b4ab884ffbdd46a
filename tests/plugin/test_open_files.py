import shutil

import gui
import locks
import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.plugin import layers, reader, scene


@pytest.fixture
def ibd(simulated, tmp_path):
    shutil.copy(simulated.section.path, tmp_path / "a.imzML")
    return shutil.copy(simulated.section.path.with_suffix(".ibd"), tmp_path / "a.ibd")


@pytest.mark.parametrize("is_large", [False, True])
def test_the_file_is_released_with_its_last_layer(viewer, ibd, simulated, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(reader, "_QUICK_BYTES", 0)
    gui.drop(viewer, ibd)
    gui.wait_until(lambda: viewer.layers[0].name.startswith("TIC"))
    gui.settle(viewer)
    section = scene.source_of(viewer.layers[0])
    scene.add(viewer, _from(section, layers.ion_layer(section, simulated.mz[0], 10, "ppm", None)))
    del viewer.layers[0]
    assert locks.is_held(ibd)
    viewer.layers.clear()
    gui.settle(viewer)
    assert not locks.is_held(ibd)


def test_a_script_keeps_its_section_when_the_layers_are_deleted(viewer, ibd, simulated):
    section = msi.open_imzml(ibd)
    scene.add(viewer, layers.layers_of(section)[0])
    layer = viewer.layers.pop()
    np.testing.assert_array_equal(section.spectrum(5), simulated.section.spectrum(5))
    assert not locks.is_held(ibd)
    viewer.add_layer(layer)
    assert locks.is_held(ibd)
    viewer.close()
    assert not locks.is_held(ibd)


def test_an_aligned_study_holds_its_files_until_it_is_deleted(viewer, tmp_path):
    made = msi.simulate_study(tmp_path, n_sections=1, shape=(16, 20), n_ions=60)
    files = list(tmp_path.glob("*.ibd"))
    viewer.open(made.design_path, plugin="napari-msi")
    gui.run(panel := gui.panel(viewer, "Study"))
    assert panel.result.drift is not None and all(map(locks.is_held, files))
    viewer.layers.clear()
    gui.settle(viewer)
    assert not any(map(locks.is_held, files))


def _from(section, data):
    data[1]["metadata"][layers.SOURCE] = section
    return data
