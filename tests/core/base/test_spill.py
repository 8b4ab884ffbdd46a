import gc

import numpy as np

from napari_msi import core as msi
from napari_msi.core.base import scratch


def is_mapped(array):
    return isinstance(array, np.memmap) or (hasattr(array, "base") and is_mapped(array.base))


def test_arrays_go_to_the_disk_once_the_memory_is_spent_and_come_back_whole(monkeypatch):
    monkeypatch.setattr(scratch, "_spill", own := scratch._Spill())
    monkeypatch.setattr(scratch, "_HELD_BYTES", 100_000)
    monkeypatch.setattr(scratch, "_SLAB_BYTES", 200_000)
    rng = np.random.default_rng(0)
    kinds = [np.float64, np.int8, np.float32, np.int64] * 3
    arrays = [(100 * rng.random((6001, 3))).astype(kind) for kind in kinds]
    kept = [scratch.spilled(one.copy()) for one in arrays]
    assert [not is_mapped(one) for one in kept] == [False, True, True] + [False] * 9
    for one, expected in zip(kept, arrays, strict=True):
        np.testing.assert_array_equal(one, expected, strict=True)
    del kept, one
    gc.collect()
    assert own._slab() is None and not is_mapped(scratch.spilled(arrays[2].copy()))


def test_a_section_on_the_disk_gives_the_same_results(simulated, features, monkeypatch):
    expected = msi.check_quality(simulated.section).pixels
    monkeypatch.setenv("NAPARI_MSI_CACHE_GB", "0")
    monkeypatch.setattr(scratch, "_HELD_BYTES", 0)
    monkeypatch.setattr(scratch, "_LEAST_BYTES", 1)
    section = msi.open_imzml(simulated.section.path)
    assert is_mapped(section.coordinates) and msi.check_quality(section).pixels.equals(expected)
    np.testing.assert_array_equal(msi.extract_features(section).intensities, features.intensities)
