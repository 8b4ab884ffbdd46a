"""The waits that users meet most, beside the last release, whose source comes from git."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial

import numpy as np
import psutil
from PIL import ImageGrab
from qtpy.QtWidgets import QApplication

from benchmarks.common import DATA, ROOT, Unavailable, oval, public, simulated, table

RELEASED = "65e49e5"
REPEATS = 3
SOURCES = """
import sys, time
from napari_msi import core as msi
features = msi.extract_features(msi.open_table(sys.argv[1]))
start = time.perf_counter()
msi.unmix(features)
print(time.perf_counter() - start)
"""


def released_source():
    folder = DATA / RELEASED
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASED, "src"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise Unavailable(f"This checkout lacks commit {RELEASED}. Fetch the whole history.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder / "src"


def analyze(path, settings):
    shutil.rmtree(out := DATA / "out", ignore_errors=True)
    command = [sys.executable, "-m", "napari_msi", "analyze", path, "--out", out]
    start = time.perf_counter()
    subprocess.run(command, env=settings, check=True, capture_output=True)
    return time.perf_counter() - start


def shows_a_picture():
    """Whether the screen has the many shades of grey of a TIC image. The theme's are bluish."""
    pixels = np.asarray(ImageGrab.grab())[::4, ::4]
    greys = pixels[(pixels[..., 0] == pixels[..., 1]) & (pixels[..., 1] == pixels[..., 2]), 0]
    return np.count_nonzero(np.bincount(greys, minlength=1) > 20) > 30


def first_picture(path, settings):
    """Until any picture shows, and until the viewer's own does, with no splash window left."""
    command, start = [sys.executable, "-m", "napari_msi", "view", path], time.perf_counter()
    with psutil.Popen(command, env=settings, stderr=subprocess.DEVNULL) as viewer:

        def when(condition):
            while not condition():
                assert viewer.poll() is None and time.perf_counter() - start < 120, command
                time.sleep(0.1)
            return time.perf_counter() - start

        try:
            return when(shows_a_picture), when(lambda: not viewer.children() and shows_a_picture())
        finally:
            viewer.kill()


def sources(path, settings):
    return float(subprocess.check_output([sys.executable, "-c", SOURCES, path], env=settings))


def with_empty_cache(measure, source):
    with tempfile.TemporaryDirectory(dir=DATA) as cache:
        return measure(os.environ | {"PYTHONPATH": str(source), "NAPARI_MSI_CACHE": cache})


def run():
    _screen = QApplication.instance() or QApplication([])  # Xvfb restarts once it has no client
    versions, rows = (released_source(), ROOT / "src"), []
    for source in versions:
        compileall.compile_dir(source, quiet=1)  # as an installation does
    bladder = public("tissue/mouse_bladder_79.npz")
    large = simulated("wide_section", shape=oval(100_000), n_ions=900)[0]
    tasks = {
        "`analyze`, 100,000 pixels × 900 ions": partial(analyze, large),
        "`analyze`, bladder": partial(analyze, bladder),
        "`view` to its first picture, 100,000 pixels × 900 ions": partial(first_picture, large),
        "`view` to its first picture, bladder": partial(first_picture, bladder),
        "`unmix`, bladder": partial(sources, bladder),
    }
    for name, measure in tasks.items():
        runs = [[with_empty_cache(measure, one) for one in versions] for _ in range(1 + REPEATS)]
        before, now = np.median(runs[1:], axis=0)  # the first run compiles
        labels = name, "The same, to the picture in napari"
        for label, old, new in zip(labels, np.ravel(before), np.ravel(now), strict=False):
            rows.append((label, f"{old:.1f} s", f"{new:.1f} s", f"{old / new:.2f}×"))
    return table(["Task", "Last release", "Now", "Ratio"], rows)
