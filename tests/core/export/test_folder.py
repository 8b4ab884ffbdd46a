import os
import subprocess
import sys

import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.core.export.folder import results_folder

RUNNING = """
import pathlib, sys
from napari_msi.core.export.folder import results_folder

with results_folder(pathlib.Path(sys.argv[1]), overwrite=False) as draft:
    (draft / "report.html").touch()
    print(flush=True)
    input()
"""


def test_a_second_run_is_refused_and_a_killed_one_leaves_nothing_for_long(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", RUNNING, tmp_path], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(msi.InputError, match="Another run is writing"):
            results_folder(tmp_path, overwrite=True).__enter__()
        first.kill()
    assert list(tmp_path.glob("*.unfinished/report.html"))
    with results_folder(tmp_path, overwrite=False) as draft:
        (draft / "report.html").touch()
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_an_abandoned_draft_of_a_file_goes_when_that_is_written_again(tmp_path):
    old, young = (tmp_path / f".a[1].ome.tif.{n}.unfinished" for n in range(2))
    old.touch(), young.touch(), os.utime(old, (0, 0))
    msi.export_image(tmp_path / "a[1].ome.tif", np.eye(3))
    assert young.exists() and not old.exists()
