import errno
import gc
import os

import numpy as np
import psutil
import pytest

from napari_msi import core as msi
from napari_msi.core.base import scratch
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import run_chunks

needs_pwrite = pytest.mark.skipif(not hasattr(os, "pwrite"), reason="Windows writes to the map")
VALUES = np.random.default_rng(0).random((700, 301))


@pytest.mark.parametrize(
    "part", [np.s_[:], np.s_[3:650], np.s_[699:], np.s_[5:5], np.s_[::2], np.s_[:, 7:9]], ids=str
)
@pytest.mark.parametrize("make", [np.zeros, scratch.mapped_array])
def test_storing_is_assigning(make, part):
    table, expected = (one(VALUES.shape, np.float32) for one in (make, np.zeros))
    expected[part] = VALUES[part]
    scratch.store(np.asarray(table)[part], VALUES[part])
    np.testing.assert_array_equal(table, expected)


def test_threads_store_rows_that_share_a_page_with_each_other_and_with_the_map():
    table = scratch.mapped_array(VALUES.shape, np.float64)
    table[:] = VALUES
    chunks = row_chunks(len(table), 1, 3)
    run_chunks(lambda rows: scratch.store(table[rows], 2 * table[rows]), chunks)
    np.testing.assert_array_equal(table, 2 * VALUES)


@needs_pwrite
def test_a_write_that_is_cut_short_goes_on(monkeypatch):
    table, write = scratch.mapped_array(VALUES.shape, np.float64), os.pwrite
    monkeypatch.setattr(os, "pwrite", lambda file, data, at: write(file, data[:50_001], at))
    scratch.store(table[10:], VALUES[10:])
    np.testing.assert_array_equal(table[10:], VALUES[10:])
    assert not table[:10].any()


@needs_pwrite
def test_a_disk_that_fills_during_the_work_is_named(simulated, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("NAPARI_MSI_CACHE", str(tmp_path / "small"))
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(msi.InputError, match=r"small cannot be written: No space.*Free some"):
        msi.extract_features(simulated.section)


@needs_pwrite
def test_the_file_is_let_go_with_its_last_view():
    gc.collect()
    before = psutil.Process().num_fds()
    view = np.asarray(scratch.mapped_array(VALUES.shape, np.float64))[1:]
    scratch.store(view, VALUES[1:])
    assert psutil.Process().num_fds() > before
    del view
    assert psutil.Process().num_fds() <= before
