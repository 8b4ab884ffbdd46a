"""Whatever is read back from a cache is verified."""

import importlib.util
import os
import shutil
from pathlib import Path

import numpy as np
import planted
import pytest
from pyimzml.compression import ZlibCompression

from napari_msi import core as msi
from napari_msi.core.imzml import binary
from napari_msi.core.simulate import samples

KERNEL = """
from napari_msi.core.base.jit import kernel

@kernel
def twice(x):
    return 2 * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_MSI_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def flipping(files):
    """A hundred times, change up to three bytes of one file, and keep its date."""
    for rng in map(np.random.default_rng, range(100)):
        path = files[rng.integers(len(files))]
        status, content = path.stat(), np.fromfile(path, np.uint8)
        reach = min(len(content), 128) if rng.random() < 0.2 else len(content)  # or its header
        content[rng.integers(reach, size=rng.integers(1, 4))] ^= rng.integers(1, 256, dtype="u1")
        content.tofile(draft := path.with_name("draft"))
        os.utime(draft.replace(path), ns=(status.st_atime_ns, status.st_mtime_ns))
        yield path


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".inflated", ".arrays"])
def test_flipped_bytes_never_change_intensities(tmp_path, cache, monkeypatch, suffix):
    monkeypatch.setattr(binary, "_WORTH_CACHING_BYTES", 0)
    rng, mz = np.random.default_rng(0), np.linspace(400, 900, 20)
    spectra = ((mz, rng.uniform(1, 99, 20)) for _ in range(36))
    path = planted.write(tmp_path / "a.imzML", spectra, intensity_compression=ZlibCompression())

    def result():
        with msi.open_imzml(path) as section:
            if suffix == ".arrays":
                return msi.extract_features(section).intensities
            return [section.ion_image(one, 0.001) for one in mz]

    expected, files = result(), sorted(cache.glob(f"*{suffix}"))
    whole = {one: one.read_bytes() for one in files}
    for file in flipping(files):
        np.testing.assert_array_equal(result(), expected)
        assert suffix == ".arrays" or file.read_bytes() == whole[file]


@pytest.mark.slow
def test_a_damaged_sample_is_made_again(cache, monkeypatch, simulated_study):
    made = simulated_study.design_path.parent
    originals = [made / "design.csv", *sorted(made.glob("mouse*"))[:2]]
    monkeypatch.setattr(
        samples, "simulate_study", lambda to: [shutil.copy(p, to) for p in originals]
    )
    folder = samples.sample_study_path().parent
    for _ in flipping(sorted(folder.iterdir())):
        samples.sample_study_path()
        assert all((folder / one.name).read_bytes() == one.read_bytes() for one in originals)
    monkeypatch.setattr(samples, "simulate_study", None)
    samples.sample_study_path()


@pytest.fixture
def compiled(tmp_path):
    """Gives the kernel as a new process would have it."""
    (tmp_path / "loops.py").write_text(KERNEL)

    def anew():
        spec = importlib.util.spec_from_file_location("loops", tmp_path / "loops.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.twice

    return anew


@pytest.mark.slow
def test_damaged_machine_code_is_never_run(compiled):
    first, second = compiled(), compiled()
    assert first(2) == second(2) == 4
    assert not first.stats.cache_hits and second.stats.cache_hits
    for _ in flipping(list(Path(first.stats.cache_path).glob("*.nb?"))):
        assert (again := compiled())(2) == 4 and not again.stats.cache_hits


def test_a_kernel_runs_where_its_code_cannot_be_kept(compiled):
    twice = compiled()
    shutil.rmtree(folder := Path(twice.stats.cache_path))
    folder.touch()
    assert twice(2) == 4
