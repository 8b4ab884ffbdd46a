import contextlib
import pickle
import shutil
import sqlite3

import numpy as np
import planted_instruments as planted
import pytest
from planted_instruments import edit, small_run

from napari_msi import core as msi
from napari_msi.core.base import scratch
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.timstof import spectra

KINDS = pytest.mark.parametrize("kind", ["tsf", "tdf"])
PLANTED = 100 * np.arange(1, 13).reshape(3, 4)


def reader_of(path, **options):
    return spectra_of(msi.open_section(path, **options)).reader


def listing(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}


@KINDS
def test_a_real_run_agrees_with_brukers_library(shared, kind):
    path = shared / "instruments" / f"{kind}.d"
    section, expected = msi.open_section(path), np.load(path.with_suffix(".expected.npz"))
    for frame in expected["frames"]:
        block = spectra_of(section).reader.read(np.array([frame]))
        order = np.argsort(expected[f"tof_{frame}"], kind="stable")
        np.testing.assert_allclose(block.mz, expected[f"mz_{frame}"][order], rtol=1e-9)
        np.testing.assert_array_equal(block.intensity, expected[f"intensity_{frame}"][order])
        if kind == "tdf":
            np.testing.assert_allclose(block.mobility, expected[f"mobility_{frame}"][order])
    x, y = expected["x"], expected["y"]
    np.testing.assert_allclose(section.tic_image()[y - y.min(), x - x.min()], expected["tic"])
    np.testing.assert_allclose(section.pixel_size, expected["pixel_size"], rtol=0.02)
    assert section.polarity == "negative" and not section.is_profile


def test_real_ions_have_the_totals_that_brukers_library_gives(shared):
    reader = reader_of(shared / "instruments" / "tdf.d")
    expected, rows = np.load(shared / "instruments" / "tdf.expected.npz"), np.arange(342)
    ions = (expected[f"pair_{name}"].ravel() for name in ("mz", "mobility", "total"))
    for mz, k, total in zip(*ions, strict=True):
        window = mz * (1 - 20e-6), mz * (1 + 20e-6)
        assert reader.sum_window(rows, *window, mobility=(k - 0.02, k + 0.02)).sum() == total


def test_real_profiles_agree_with_brukers_library(shared):
    section = msi.open_section(shared / "instruments" / "tsf.d", profile=True)
    expected = np.load(shared / "instruments" / "tsf.expected.npz")
    for frame in expected["frames"]:
        mz, intensity = section.spectrum(frame)
        np.testing.assert_allclose(mz[intensity > 0], expected[f"profile_mz_{frame}"], rtol=1e-9)
        assert intensity.sum() == expected["profile_tic"][frame]
    assert section.is_profile


@pytest.mark.parametrize("changed", [{}, {"C3": 2e-5, "C4": -0.02}])
def test_mz_follows_the_calibration_and_each_frames_temperature(tmp_path, changed):
    mz, temperatures = np.array([420.1234, 885.5499, 1900.9]), [24.0, 25.0, 27.5]
    steps = [planted.step_of(mz, t1, **changed) for t1 in temperatures]
    blocks = [planted.tsf_block(own, [1, 2, 3], widths=True) for own in steps]
    run = planted.write_run(
        tmp_path / "a.d", "tsf", blocks, range(3), 0, t1=temperatures, mz=changed
    )
    for row in range(3):
        np.testing.assert_allclose(msi.open_section(run).spectrum(row), [mz, [1, 2, 3]], rtol=1e-11)


def test_the_second_calibration_model_agrees_with_brukers_library(shared, tmp_path):
    """The only real run of that model is one spot, so a copy of it gets a second pixel."""
    run = tmp_path / "a.d"
    shutil.copytree(shared / "instruments" / "spot.d", run, copy_function=shutil.copyfile)
    run.chmod(0o700)
    for table, key in (("Frames", "Time = 1, Id"), ("MaldiFrameInfo", "Frame")):
        edit(run, f"CREATE TABLE own AS SELECT * FROM {table}")
        edit(run, f"UPDATE own SET {key} = 2")
        edit(run, f"INSERT INTO {table} SELECT * FROM own")
        edit(run, "DROP TABLE own")
    edit(run, "UPDATE MaldiFrameInfo SET XIndexPos = Frame")
    block = reader_of(run).read(np.array([0]))
    expected = np.load(shared / "instruments" / "spot.expected.npz")
    order = np.argsort(expected["tof_0"], kind="stable")
    np.testing.assert_allclose(block.mz, expected["mz_0"][order], rtol=1e-9)
    np.testing.assert_allclose(block.mobility, expected["mobility_0"][order])


@pytest.mark.parametrize("kept_in", ["memory", "cache", "neither"])
@KINDS
def test_a_window_holds_what_the_spectra_have_in_it(tmp_path, monkeypatch, kind, kept_in):
    if kept_in == "cache":
        monkeypatch.setattr(spectra, "_WORTH_CACHING_BYTES", 0)
    if kept_in != "memory":
        monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 0)
    rng, blocks = np.random.default_rng(0), []
    for n in (0, 1, *rng.integers(0, 900, 68), 0):
        steps, raw = rng.integers(100_000, 100_300, n), rng.integers(1, 2**32 // 9, n)
        tdf = planted.tdf_block(steps, rng.integers(0, planted.N_SCANS, n), raw)
        blocks.append(tdf if kind == "tdf" else planted.tsf_block(steps, raw))
    t1 = rng.uniform(23, 27, 71)
    reader = reader_of(planted.write_run(tmp_path / "a.d", kind, blocks, range(71), 0, t1=t1))
    rows = np.delete(np.arange(71), 5)
    block = reader.read(rows)
    assert all((np.diff(mz) >= 0).all() for mz, _ in block)
    # Both ends are the m/z of points, which count.
    low, high = np.sort([rng.choice(mz if len(mz) else [1.0], 2) for mz, _ in block]).T
    own = np.repeat(np.arange(70), np.diff(block.bounds))
    is_inside = (low[own] <= block.mz) & (block.mz <= high[own])
    mobility = (1.2, 1.5) if kind == "tdf" else None
    if mobility:
        is_inside &= (block.mobility >= 1.2) & (block.mobility <= 1.5)
    expected = np.bincount(own, block.intensity * is_inside, 70)
    np.testing.assert_array_equal(reader.sum_window(rows, low, high, mobility=mobility), expected)
    assert (reader._decoder.unpacked is None) == (kept_in == "neither")


def test_profiles_are_read_on_request(tmp_path):
    steps = np.arange(planted.N_STEPS)
    peak = np.exp(-0.5 * ((steps - planted.step_of(700)) / 2) ** 2)
    blocks = [planted.tsf_block([], [], np.rint(1e5 * n * peak)) for n in (1, 2, 3)]
    run = planted.write_run(tmp_path / "a.d", "tsf", blocks, range(3), 0, HasProfileSpectra=1)
    assert not msi.open_section(run).tic_image().any()
    image = msi.open_section(run, profile=True).ion_image(700, da=0.1)
    np.testing.assert_allclose(image, 1e5 * peak.sum() * np.array([[1, 2, 3]]), rtol=1e-4)
    assert msi.open_study([run], profile=True).sections["a"].is_profile
    edit(run, "INSERT INTO GlobalMetadata VALUES ('HasLineSpectra', '0')")
    assert msi.open_section(run).is_profile
    with pytest.raises(msi.InputError, match="without profiles"):
        msi.open_section(small_run(tmp_path / "b.d", "tsf"), profile=True)


@KINDS
def test_any_file_of_a_run_opens_it_and_nothing_is_written(tmp_path, kind):
    run = small_run(tmp_path / "ä #1 50%.D", kind)
    edit(run, "PRAGMA journal_mode = WAL")  # which even a reader gives side files
    (run / "SampleInfo.xml").write_text("<SampleTable/>")
    before = listing(run)
    for path in (run, *before):
        section = msi.open_section(path)
        assert (section.path, section.name, section.pixel_size) == (run, run.stem, (20, 20))
        section = pickle.loads(pickle.dumps(section))
        np.testing.assert_array_equal(section.ion_image(500, da=0.1), PLANTED)
    assert listing(run) == before


def test_a_run_that_is_being_acquired_gives_its_frames_so_far(tmp_path):
    run = small_run(tmp_path / "a.d", "tdf", ClosedProperly=0)
    with contextlib.closing(sqlite3.connect(run / "analysis.tdf")) as instrument:
        instrument.execute("PRAGMA journal_mode = WAL")
        with instrument:
            instrument.execute("DELETE FROM MaldiFrameInfo WHERE Frame > 8")
        before = listing(run)
        with pytest.warns(msi.InputWarning) as caught:
            section = msi.open_section(run)
        assert listing(run) == before
    assert "being acquired" in str(caught[0].message) and "4 of its" in str(caught[1].message)
    with (run / "analysis.tdf_bin").open("ab") as file:
        file.write(b"the next frame")
    np.testing.assert_array_equal(section.ion_image(500, da=0.1), PLANTED[:2])


@KINDS
def test_a_truncated_binary_is_refused_or_salvaged(tmp_path, kind):
    binary = (run := small_run(tmp_path / "a.d", kind)) / f"analysis.{kind}_bin"
    section = msi.open_section(run)
    binary.write_bytes(binary.read_bytes()[:-1])
    with pytest.raises(msi.InputError, match="has changed"):
        section.tic_image()
    with pytest.raises(msi.InputError, match=r"_bin is truncated.*11 of the run's 12.*partial"):
        msi.open_section(run)
    with pytest.warns(msi.InputWarning, match="truncated"):
        assert len(msi.open_section(run, partial=True)) == 11
    binary.unlink()
    with pytest.raises(msi.InputError, match=r"_bin is missing.*Copy"):
        msi.open_section(run)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (
            "UPDATE GlobalMetadata SET Value = 1 WHERE Key LIKE 'TimsC%'",
            "compression type 1.*imzML",
        ),
        ("UPDATE MzCalibration SET ModelType = 3", "m/z calibration of model 3.*imzML"),
        ("UPDATE MzCalibration SET ModelType = 2", "variant of the m/z calibration"),
        ("UPDATE TimsCalibration SET ModelType = 1", "mobility calibration of model 1"),
        ("UPDATE TimsCalibration SET C5 = 0", "variant of the mobility calibration"),
        ("UPDATE MzCalibration SET C1 = -1", "impossible"),
        ("UPDATE MzCalibration SET C2 = -1e6", "impossible"),
        ("UPDATE Frames SET MzCalibration = 9", "calibration lacks"),
        ("UPDATE Frames SET AccumulationTime = 0", "AccumulationTime"),
        ("UPDATE Frames SET NumPeaks = 1e12", "NumPeaks"),
        ("UPDATE Frames SET NumPeaks = 3e7", "another number of points"),
        ("UPDATE Frames SET TimsId = 0", "claims a length"),
        ("UPDATE MaldiFrameInfo SET XIndexPos = -1", "no image.*plate"),
        ("DROP TABLE MaldiFrameInfo", "no image.*LC-MS"),
        ("DROP TABLE Frames", "damaged.*Copy"),
        ("DELETE FROM Frames", "no frames"),
    ],
)
def test_a_run_that_cannot_be_trusted_is_refused(tmp_path, statement, message):
    edit(run := small_run(tmp_path / "a.d", "tdf"), statement)
    with pytest.raises(msi.InputError, match=rf"a\.d.*{message}"):
        msi.open_section(run).tic_image()


def test_ms_levels_are_kept_apart_and_polarities_are_reported(tmp_path):
    edit(run := small_run(tmp_path / "a.d", "tsf"), "UPDATE Frames SET MsMsType = 2 WHERE Id > 8")
    with pytest.warns(msi.InputWarning, match="MS levels"):
        assert len(msi.open_section(run)) == 8
    assert len(msi.open_section(run, ms_level=2)) == 4
    edit(run, "UPDATE Frames SET Polarity = '+' WHERE Id = 1")
    with pytest.warns(msi.InputWarning, match="positive and negative"):
        assert msi.open_section(run, ms_level=1).polarity == "mixed"


@pytest.mark.parametrize("shift", [0, 10])
def test_regions_serve_as_samples_even_if_their_positions_overlap(tmp_path, shift):
    region, y, x = np.indices((2, 3, 4)).reshape(3, -1)
    section = msi.open_section(
        small_run(tmp_path / "a.d", "tsf", x + shift * region, y, region=region)
    )
    samples = msi.split_section(section, "region").sections
    np.testing.assert_array_equal(samples["R01"].ion_image(500, da=0.1), PLANTED + 1200)
    assert np.isfinite(section.tic_image()).sum() == 24
    assert (
        list(msi.extract_features(section, normalize=None).pixels["region"])
        == ["R00"] * 12 + ["R01"] * 12
    )


def test_regions_of_different_rasters_have_no_pixel_size(tmp_path):
    region, y, x = np.indices((2, 3, 4)).reshape(3, -1)
    run = small_run(
        tmp_path / "a.d", "tsf", x + 9 * region, y, region=region, raster=20 + 30 * region
    )
    with pytest.warns(msi.InputWarning, match="rasters from 20 to 50 µm"):
        assert msi.open_section(run).pixel_size is None


def test_a_design_names_runs_in_any_way(tmp_path):
    for name in "abcd":
        small_run(tmp_path / f"{name}.d", "tsf")
    (tmp_path / "design.csv").write_text("file,group\na.d,1\nB.D\\,1\nc,2\nd.d/analysis.tsf,2\n")
    assert list(msi.open_study(tmp_path / "design.csv").sections) == list("abcd")
    with pytest.raises(msi.InputError, match="more than once"):
        msi.open_study([tmp_path / "a.d", tmp_path / "a.d" / "analysis.tsf_bin"])
