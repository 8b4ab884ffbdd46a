"""`analyze` on two real sections, beside the first release, whose source comes from git."""

import compileall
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
from benchmarks.reading import large_file
from napari_msi import core as msi

RELEASED = "398f673"
REPEATS = 5
LOOKING = """
import sys, timeit
import numpy as np
from napari_msi import core as msi
section = msi.open_imzml(sys.argv[1])
ions = section.spectrum(0)[0][::40]
section.ion_image(ions[0], 10)
opening = timeit.repeat(lambda: msi.open_imzml(sys.argv[1]), number=1, repeat=5)
images = [timeit.timeit(lambda: section.ion_image(mz, 10), number=1) for mz in ions]
print(np.median(opening), np.median(images))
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


def looking(source):
    """The seconds to open a large file, and for one of its ion images."""
    command = [sys.executable, "-c", LOOKING, large_file()]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": source})
    return list(map(float, output.split()))


def run():
    sources, rows = (released_source(), ROOT / "src"), []
    for source in sources:
        compileall.compile_dir(source, quiet=1)  # as an installation does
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
    before, now = np.median([list(map(looking, sources)) for _ in range(REPEATS)], axis=0)
    for label, old, new in zip(
        ("Opening 100,000 spectra", "An ion image"), before, now, strict=True
    ):
        rows.append((label, f"{old:.3f} s", f"{new:.3f} s", f"{old / new:.2f}×"))
    return table(["Task", "First release", "Now", "Ratio"], rows)
