import os
from unittest import mock

import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.sections import picking


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_MSI_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def path(tmp_path, cache):
    return msi.simulate_section(tmp_path / "a.imzML", shape=(12, 16), n_ions=20).section.path


def extracted(path, **options):
    """The intensities, and how often peaks were picked or summed for them."""
    with (
        mock.patch.object(picking, "_find", side_effect=picking._find) as picks,
        mock.patch.object(Recipe, "_fill", autospec=True, side_effect=Recipe._fill) as sums,
    ):
        features = msi.extract_features(msi.open_imzml(path), **options)
    return features.intensities, picks.call_count + sums.call_count


def without_cache(path, **options):
    with mock.patch.dict(os.environ, NAPARI_MSI_CACHE_GB="0"):
        return extracted(path, **options)[0]


def test_an_unchanged_file_is_not_worked_on_twice(path):
    (first, n_reads), (second, n_again) = extracted(path), extracted(path)
    np.testing.assert_array_equal(second, first)
    assert n_reads > 0 and n_again == 0


@pytest.mark.parametrize(
    "options",
    [{"normalize": "rms"}, {"ppm": 2}, {"mz_range": (700, 900)}, {"mask": np.tri(12, 16) > 0}],
)
def test_other_options_are_not_served_the_first_answer(path, options):
    extracted(path)
    np.testing.assert_array_equal(extracted(path, **options)[0], without_cache(path, **options))


@pytest.mark.parametrize("suffix", [".ibd", ".imzML"])
def test_a_change_that_keeps_size_and_date_is_noticed(path, suffix):
    before, file = extracted(path)[0], path.with_suffix(suffix)
    stamp, content = file.stat(), file.read_bytes()
    if suffix == ".ibd":
        intensity = msi.open_imzml(path).spectrum(90)[1].astype(np.float32)
        changed = content.replace(intensity.tobytes(), intensity[::-1].tobytes())
    else:
        changed = content.replace(b"centroid spectrum", b"profile spectrum ")
        changed = changed.replace(b"MS:1000127", b"MS:1000128")
    assert changed != content
    with file.open("r+b") as opened:
        opened.write(changed)
    os.utime(file, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    with mock.patch("warnings.warn"):
        after, n_reads = extracted(path)
        np.testing.assert_array_equal(after, without_cache(path))
    assert n_reads > 0 and (suffix != ".ibd" or not np.array_equal(after, before))


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty"])
def test_a_damaged_entry_is_made_again(path, cache, damage):
    expected = extracted(path)[0]
    for entry in cache.glob("*.arrays"):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 0x55
        entry.write_bytes({"cut": content[:200], "flipped": content, "empty": b""}[damage])
    found, n_reads = extracted(path)
    np.testing.assert_array_equal(found, expected)
    assert n_reads > 0


def test_the_cache_keeps_to_its_limit_and_to_its_own_files(path, cache, monkeypatch):
    extracted(path)
    (cache / "mine.txt").write_text("not the cache's")
    limit = 2.5 * sum(entry.stat().st_size for entry in cache.glob("*.arrays"))
    monkeypatch.setenv("NAPARI_MSI_CACHE_GB", str(limit / 1e9))
    for ppm in range(5, 11):
        extracted(path, ppm=ppm)
    assert limit / 2 < sum(entry.stat().st_size for entry in cache.glob("*.arrays")) <= limit
    assert (cache / "mine.txt").exists() and extracted(path, ppm=10)[1] == 0
