"""`analyze` on two real sections, beside the first release, whose source comes from git."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time

import numpy as np

from benchmarks.common import DATA, ROOT, Unavailable, public, table
from napari_msi import core as msi

RELEASED = "398f673"
REPEATS = 3


def released_source():
    folder = DATA / RELEASED
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASED, "src"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise Unavailable(f"This checkout lacks commit {RELEASED}. Fetch the whole history.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder / "src"


def bladder():
    """As imzML, since the first release reads no peak tables."""
    path = DATA / "bladder.imzML"
    if not path.exists():
        section = msi.open_table(public("tissue/mouse_bladder_79.npz"))
        msi.export_imzml(path, msi.extract_features(section, normalize=None))
    return path


def analyze(source, path, kernels):
    """The seconds on the clock and on the processors, with an empty cache of features."""
    shutil.rmtree(out := DATA / "out", ignore_errors=True)
    with tempfile.TemporaryDirectory(dir=DATA) as cache:
        settings = {"PYTHONPATH": source, "NAPARI_MSI_CACHE": cache, "NUMBA_CACHE_DIR": kernels}
        command = [sys.executable, "-m", "napari_msi", "analyze", path, "--out", out]
        start, before = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
        return time.perf_counter() - start, sum(os.times()[2:4]) - before


def run():
    sources, rows = (released_source(), ROOT / "src"), []
    for name, path in (("Barley", public("tissue/barley_seed.imzML")), ("Bladder", bladder())):
        with tempfile.TemporaryDirectory(dir=DATA) as kernels:
            first, *later = (
                [analyze(source, path, kernels) for source in sources] for _ in range(1 + REPEATS)
            )
        (old, old_work), (new, new_work) = np.median(later, axis=0)
        for label, before, now in (
            (name, old, new),
            (f"{name}, processor time", old_work, new_work),
            (f"{name}, first run, which compiles", first[0][0], first[1][0]),
        ):
            rows.append((label, f"{before:.1f} s", f"{now:.1f} s", f"{before / now:.2f}×"))
    return table(["Section", "First release", "Now", "Ratio"], rows)
