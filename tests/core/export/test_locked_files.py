"""Every writer, against files that are open, read-only or forbidden."""

import contextlib
import errno
import os
import stat
import time
from pathlib import Path

import locks
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.base import cache, scratch
from napari_msi.core.base.atomic import replacing
from napari_msi.core.export.folder import results_folder

TABLE = pd.DataFrame({"a": [1]})
WRITERS = {
    "a.csv": lambda path, features: msi.export_table(path, features.ions),
    "a.png": lambda path, features: msi.export_image(path, np.eye(3)),
    "a.svg": lambda path, features: msi.export_image(path, np.eye(3)),
    "a.ome.tif": lambda path, features: msi.export_image(path, np.eye(3)),
    "a.h5ad": lambda path, features: msi.save(path, features, {}),
    "a.html": lambda path, features: msi.write_report(path, features, {}),
    "a.imzML": msi.export_imzml,
}
FIRST, SECOND = ["ions.csv", "pixels.csv", "tissue.png"], ["drift.csv", "ions.csv", "pixels.csv"]


def run(folder, names, text, meanwhile=lambda: None):
    with results_folder(folder, overwrite=True) as draft:
        for name in names:
            (draft / name).write_text(text)
        meanwhile()


@pytest.fixture
def earlier(tmp_path):
    run(tmp_path, FIRST, "first")
    (tmp_path / "notes.txt").write_text("the user's")
    return locks.contents(tmp_path)


@pytest.mark.parametrize("name", WRITERS)
def test_writing_over_an_open_file_says_to_close_it(tmp_path, features, name):
    (path := tmp_path / name).write_text("earlier")
    with locks.held_open(path), pytest.raises(msi.InputError) as caught:
        WRITERS[name](path, features)
    assert str(caught.value).startswith(f"{name} is open") and "Close it" in str(caught.value)
    assert locks.contents(tmp_path) == {name: b"earlier"}
    WRITERS[name](path, features)
    assert path.read_bytes() != b"earlier"


def test_a_file_that_is_held_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("earlier")
    with contextlib.ExitStack() as scanner, replacing(path) as draft:
        draft.write_text("new")
        scanner.enter_context(locks.held_open(path))
        monkeypatch.setattr(time, "sleep", lambda _: scanner.close())
    assert locks.contents(tmp_path) == {"a.csv": b"new"}


@locks.windows_only
def test_a_file_that_is_opened_at_the_last_moment_gets_the_same_advice(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("earlier")
    with contextlib.ExitStack() as excel, pytest.raises(msi.InputError, match="Close it"):
        monkeypatch.setattr(os, "fsync", lambda _: excel.enter_context(locks.held_open(path)))
        msi.export_table(path, TABLE)
    assert locks.contents(tmp_path) == {"a.csv": b"earlier"}


@locks.windows_only
def test_a_read_only_file_is_not_taken_for_an_open_one(tmp_path):
    (path := tmp_path / "a.csv").write_text("earlier")
    path.chmod(stat.S_IREAD)
    with pytest.raises(msi.InputError, match=r"^a\.csv is read-only"):
        msi.export_table(path, TABLE)
    assert locks.contents(tmp_path) == {"a.csv": b"earlier"}


def test_overwriting_leaves_only_the_new_run_and_the_users_files(tmp_path, earlier):
    run(tmp_path, SECOND, "second")
    assert locks.contents(tmp_path) == dict.fromkeys(SECOND, b"second") | {
        "notes.txt": b"the user's"
    }


@pytest.mark.parametrize("name", FIRST)
def test_a_result_that_is_opened_during_a_run_keeps_the_whole_earlier_run(tmp_path, earlier, name):
    with contextlib.ExitStack() as excel, pytest.raises(msi.InputError, match=f"^{name} is open"):
        opening = locks.held_open(tmp_path / name)
        run(tmp_path, SECOND, "second", lambda: excel.enter_context(opening))
    assert locks.contents(tmp_path) == earlier


@locks.windows_only
def test_a_result_that_is_already_open_stops_the_run_before_its_work(tmp_path, earlier):
    with locks.held_open(tmp_path / "ions.csv"), pytest.raises(msi.InputError, match="Close it"):
        run(tmp_path, SECOND, "second", lambda: pytest.fail("the work was done"))
    assert locks.contents(tmp_path) == earlier


def test_the_command_names_the_open_result_and_changes_nothing(tmp_path, earlier, simulated):
    flags = ["--out", str(tmp_path), "--method", "pca", "--clusters", "2", "--overwrite"]
    with locks.held_open(tmp_path / "pixels.csv"):
        ran = CliRunner().invoke(app, ["analyze", str(simulated.section.path), *flags])
    assert ran.exit_code == 1 and "pixels.csv is open" in ran.stderr
    assert locks.contents(tmp_path) == earlier


@pytest.mark.parametrize("error", [OSError(errno.EIO, "failed"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", range(len(FIRST) + len(SECOND)))
def test_a_failure_at_any_move_is_rolled_back(tmp_path, earlier, failing, error):
    moves, seen = iter(range(100)), []

    def is_due(*_):
        shown = (path for path in tmp_path.glob("[!.]*") if path.name != "notes.txt")
        seen.append({path.read_text() for path in shown})
        return next(moves) == failing

    with locks.failing_moves(is_due, error), pytest.raises((msi.InputError, KeyboardInterrupt)):
        run(tmp_path, SECOND, "second")
    assert locks.contents(tmp_path) == earlier
    assert {"first", "second"} not in seen  # which a crash at that moment would have left


def test_earlier_files_that_cannot_be_put_back_are_kept(tmp_path, earlier):
    lost_drive = locks.failing_moves(lambda _, to: to.name == "ions.csv", OSError(errno.EIO, "x"))
    with lost_drive, pytest.raises(msi.InputError, match=r"is incomplete.*\.earlier"):
        run(tmp_path, SECOND, "second")
    assert sorted(locks.contents(tmp_path).values()) == sorted(earlier.values())


def test_a_folder_in_the_place_of_a_result_is_left_alone(tmp_path):
    (tmp_path / "ions.csv").mkdir()
    with pytest.raises(msi.InputError, match="is a folder"):
        run(tmp_path, FIRST, "first")
    assert locks.contents(tmp_path) == {"ions.csv": False}


@pytest.mark.parametrize("held", ["a.imzML", "a.ibd"])
def test_a_pair_stays_a_pair_when_one_file_is_open(tmp_path, features, held):
    msi.export_imzml(tmp_path / "a.imzML", features)
    before = locks.contents(tmp_path)
    with locks.held_open(tmp_path / held), pytest.raises(msi.InputError, match=f"^{held} is open"):
        msi.export_imzml(tmp_path / "a.imzML", features)
    assert locks.contents(tmp_path) == before


def test_a_study_is_exported_whole_or_not_at_all(tmp_path):
    made = msi.simulate_study(tmp_path / "study", n_sections=1, shape=(8, 10), n_ions=40)
    features = msi.extract_features(msi.align(msi.open_study(made.design_path)))
    paths = msi.export_imzml(tmp_path / "out" / "a.imzML", features)
    before = locks.contents(tmp_path / "out")
    with locks.held_open(paths[-1]), pytest.raises(msi.InputError, match="Close it"):
        msi.export_imzml(tmp_path / "out" / "a.imzML", features)
    assert locks.contents(tmp_path / "out") == before


@locks.windows_only
def test_an_open_section_is_replaced_once_it_is_closed(tmp_path, features):
    (path,) = msi.export_imzml(tmp_path / "a.imzML", features)
    with msi.open_imzml(path), pytest.raises(msi.InputError, match=r"a\.ibd is open.*close\(\)"):
        msi.export_imzml(path, features)
    assert msi.export_imzml(path, features) == [path]


def test_drafts_are_made_with_the_ordinary_permissions(tmp_path, features, monkeypatch):
    """On Windows, mode 0o700 makes a folder private, and its files stay so when they are moved."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda at, mode=0o777: (modes.append(mode), mkdir(at, mode)))
    run(tmp_path, FIRST, "first")
    msi.export_imzml(tmp_path / "a.imzML", features)
    (plain := tmp_path / "plain").touch()
    assert set(modes) == {0o777}
    assert {path.stat().st_mode for path in tmp_path.iterdir()} == {plain.stat().st_mode}


@pytest.fixture
def forbidden(tmp_path, monkeypatch):
    """A folder as Windows shows it: `os.access` allows what then fails. Real modes spare root."""
    (folder := tmp_path / "forbidden").mkdir()
    tries = []

    def guarded(real):
        def attempt(path, *arguments, **options):
            if folder in Path(path).parents:
                tries.append(path)
                assert len(tries) < 5, "it keeps trying"
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(path, *arguments, **options)

        return attempt

    for owner, name in ((os, "mkdir"), (os, "open"), (Path, "open")):
        monkeypatch.setattr(owner, name, guarded(getattr(owner, name)))
    return folder


def test_a_forbidden_folder_fails_at_once(features, forbidden):
    with pytest.raises(msi.InputError, match="Ask for permission"):
        run(forbidden, FIRST, "first", lambda: pytest.fail("the work was done"))
    with pytest.raises(msi.InputError, match="Ask for permission"):
        msi.export_imzml(forbidden / "a.imzML", features)


def test_large_arrays_go_elsewhere_when_the_cache_is_forbidden(forbidden, monkeypatch):
    monkeypatch.setenv("NAPARI_MSI_CACHE", str(forbidden))
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 0)
    assert scratch.cache_folder() is None
    array = scratch.large_array((3, 4))
    array += 2
    assert isinstance(array, np.memmap) and array.sum() == 24


def test_a_large_array_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_MSI_CACHE", str(tmp_path))
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 0)
    assert isinstance(scratch.large_array((3, 4)), np.memmap)
    assert locks.contents(tmp_path) == {}


@locks.windows_only
def test_the_cache_keeps_its_bound_when_its_oldest_file_is_in_use(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_MSI_CACHE_GB", "3e-7")
    for age, name in enumerate(["a.arrays", "b.arrays", "c.arrays"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1e9 + age, 1e9 + age))
    with locks.held_open(tmp_path / "a.arrays"):
        assert cache.make_room(tmp_path, 50)
    assert sorted(locks.contents(tmp_path)) == ["a.arrays", "c.arrays"]
