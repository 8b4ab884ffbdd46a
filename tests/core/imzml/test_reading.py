import os
import sys
import unicodedata
import zlib
from concurrent.futures import ThreadPoolExecutor

import imzml_text as text
import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.core.imzml import binary

PLANTED = np.arange(1.0, 13).reshape(3, 4)


def image(path):
    return msi.open_imzml(path).ion_image(500, ppm=10)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_WORTH_CACHING_BYTES", 0)
    monkeypatch.setenv("NAPARI_MSI_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize("stem", ["my file", "run.2.final", "Gehirn ü 脳", "[a] 50% #1 &'", ".x"])
def test_either_file_of_an_oddly_named_pair_opens(tmp_path, stem):
    path = text.write(tmp_path / f"{stem}.imzML")
    path.with_suffix(".ibd").rename(other := tmp_path / unicodedata.normalize("NFD", f"{stem}.IBD"))
    for given in (path, str(other)):
        np.testing.assert_array_equal(image(given), PLANTED)


def test_wrong_paths(tmp_path):
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "a.imzML", "does not exist")):
        with pytest.raises(msi.InputError, match=message):
            msi.open_imzml(path)


@pytest.mark.parametrize("packed", [False, True, [True, False, False] * 4])
def test_types_order_and_compression_may_change_midway(tmp_path, packed):
    spectra = text.examples()
    for i, kind in enumerate(["i1", "i2", "i4", "i8", "f8"], 2):
        spectra[i] = spectra[i][0].astype("f4"), spectra[i][1].astype(kind)
    spectra[9] = spectra[9][0][::-1], spectra[9][1][::-1]
    spectra[10] = np.append(np.nan, spectra[10][0]), np.append(7, spectra[10][1])
    path = text.write(tmp_path / "a.imzML", spectra, packed)
    np.testing.assert_array_equal(image(path), PLANTED)
    section = msi.open_imzml(path)
    totals = [values[np.isfinite(mz)].sum() for mz, values in spectra]
    np.testing.assert_array_equal(section.tic_image().ravel(), totals)
    np.testing.assert_array_equal(section.ion_image(500), PLANTED)  # now with the order known
    np.testing.assert_array_equal(section.spectrum(9), np.array(spectra[9])[:, ::-1])


def test_zlib_larger_than_declared(tmp_path):
    data = zlib.compress(bytes(8_000_000))
    arrays = [text.array(role, "f8", 16, 5, len(data), True) for role in (text.MZ, text.INTENSITY)]
    (tmp_path / "a.ibd").write_bytes(text.UUID + data)
    (tmp_path / "a.imzML").write_text(text.header([text.spectrum(0, arrays)]), "utf-8")
    with pytest.raises(msi.InputError, match="larger than declared"):
        image(tmp_path / "a.imzML")


def test_damaged_zlib_leaves_nothing_in_the_cache(tmp_path, cache):
    path = text.write(tmp_path / "a.imzML", packed=True)
    path.with_suffix(".ibd").write_bytes(path.with_suffix(".ibd").read_bytes()[:-6] + bytes(6))
    with pytest.raises(msi.InputError, match="spectrum 12 is damaged"):
        image(path)
    assert not list(cache.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
@pytest.mark.parametrize("stride", [2**28, 2**30])
@pytest.mark.parametrize("stored", ["i4", "u4", "i8"])
def test_wrapped_offsets(tmp_path, stride, stored):
    spectra = []
    with (tmp_path / "a.ibd").open("wb") as file:
        for i in range(12):
            file.seek(16 + i * stride)
            file.write(np.array([500.0, i + 1]).tobytes())
            offsets = (np.array([16, 24]) + i * stride).astype(stored)
            places = zip((text.MZ, text.INTENSITY), offsets, strict=True)
            spectra.append(text.spectrum(i, [text.array(r, "f8", o, 1, 8) for r, o in places]))
    (tmp_path / "a.imzML").write_text(text.header(spectra), "utf-8")
    np.testing.assert_array_equal(image(tmp_path / "a.imzML"), PLANTED)
    (tmp_path / "a.ibd").unlink()


@pytest.mark.parametrize("suffix", [".imzML", ".ibd"])
@pytest.mark.parametrize("share", [0.3, 0.61, 0.95])
def test_partial_keeps_the_complete_spectra(tmp_path, suffix, share):
    path = text.write(tmp_path / "a.imzML")
    cut = path.with_suffix(suffix)
    os.truncate(cut, int(share * cut.stat().st_size))
    with pytest.raises(msi.InputError, match="partial=True"):
        msi.open_imzml(path)
    with pytest.warns(msi.InputWarning, match=r"Kept \d+ of 12"):
        section = msi.open_imzml(path, partial=True)
    assert 12 * share - 2 < len(section) < 12
    found = section.ion_image(500).ravel()
    np.testing.assert_array_equal(found[: len(section)], PLANTED.ravel()[: len(section)])


@pytest.mark.parametrize("packed", [False, True])
def test_threads_share_a_section(tmp_path, packed):
    spectra = text.examples(200)
    section = msi.open_imzml(text.write(tmp_path / "a.imzML", spectra, packed))

    def read(i):
        np.testing.assert_array_equal(section.ion_image(500).ravel(), np.arange(1, 201))
        np.testing.assert_array_equal(section.spectrum(i), spectra[i])
        assert section.tic_image().ravel()[i] == spectra[i][1].sum()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(read, range(40)))


def test_nothing_is_written_beside_the_data(tmp_path, cache):
    (folder := tmp_path / "share").mkdir()
    path = text.write(folder / "a.imzML", packed=True)
    before = {file: file.stat().st_mtime_ns for file in (folder, *folder.iterdir())}
    for file in before:
        file.chmod(0o555)
    try:
        msi.extract_features(msi.open_imzml(path))
    finally:
        folder.chmod(0o755)
    assert before == {file: file.stat().st_mtime_ns for file in (folder, *folder.iterdir())}
    assert {entry.suffix for entry in cache.iterdir()} == {".inflated", ".arrays"}


def test_cache_is_reused_and_notices_a_changed_file(tmp_path, cache, monkeypatch):
    path = text.write(tmp_path / "a.imzML", packed=True)
    image(path)
    with monkeypatch.context() as patch:
        patch.setattr(binary.BinaryFile, "_plain_run", None)
        np.testing.assert_array_equal(image(path), PLANTED)
    text.write(path, text.examples()[::-1], packed=True)
    np.testing.assert_array_equal(image(path).ravel(), PLANTED.ravel()[::-1])


@pytest.mark.parametrize(("bound", "n_files"), [("2.5e-6", 2), ("0", 0)])
def test_cache_is_bounded(tmp_path, cache, monkeypatch, bound, n_files):
    monkeypatch.setenv("NAPARI_MSI_CACHE_GB", bound)
    for name in "abcd":  # 1,008 bytes each
        path = text.write(tmp_path / f"{name}.imzML", packed=True)
        np.testing.assert_array_equal(image(path), PLANTED)
    assert len(list(cache.iterdir())) == n_files


def test_a_cached_copy_has_its_folders_permissions(tmp_path, cache):
    image(text.write(tmp_path / "a.imzML", packed=True))
    (copy,) = cache.iterdir()
    assert copy.stat().st_mode == (tmp_path / "a.ibd").stat().st_mode


def test_two_readers_can_fill_the_cache_at_once(tmp_path, cache):
    path = text.write(tmp_path / "a.imzML", packed=True)
    slow, quick = msi.open_imzml(path), msi.open_imzml(path)

    def overtake(_, stage):
        if stage == "Decompressing":
            quick.ion_image(500, ppm=10)

    np.testing.assert_array_equal(slow.ion_image(500, ppm=10, progress=overtake), PLANTED)
    assert len(list(cache.iterdir())) == 1


def test_works_without_a_cache_folder(tmp_path, cache):
    cache.touch()
    np.testing.assert_array_equal(image(text.write(tmp_path / "a.imzML", packed=True)), PLANTED)


def test_a_file_that_changes_while_open_is_refused(tmp_path):
    section = msi.open_imzml(text.write(tmp_path / "a.imzML"))
    with (tmp_path / "a.ibd").open("ab") as file:
        file.write(b"more")
    with pytest.raises(msi.InputError, match="has changed"):
        section.ion_image(500)
