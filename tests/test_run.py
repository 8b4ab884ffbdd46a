"""run.py's own decisions. What it installs and starts is recorded, not done."""

import importlib.util
import platform
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("run", ROOT / "run.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.ROOT, module.VENV, module.calls = tmp_path, tmp_path / ".venv", []
    for name in ("pyproject.toml", "constraints.txt", "napari.yaml"):
        (tmp_path / name).touch()

    def call(*command, **_):
        module.calls.append(" ".join(map(str, command)))
        if "venv" in command:
            for name in ("python", "pip"):
                module.program(command[-1], name).parent.mkdir(parents=True, exist_ok=True)
                module.program(command[-1], name).touch()

    module.call = call
    monkeypatch.setattr(platform, "mac_ver", lambda: ("",))
    monkeypatch.setattr(platform, "libc_ver", lambda: ("", ""))
    monkeypatch.setattr(platform, "python_version_tuple", lambda: ("3", "11", "0"))
    return module


def count(run, words):
    return sum(words in call for call in run.calls)


def test_it_needs_only_the_standard_library_and_make_has_each_of_its_tasks():
    bare = [sys.executable, "-S", "-I", ROOT / "run.py", "--help"]
    listed = re.findall(r"^  (\S+)", subprocess.check_output(bare, text=True), re.MULTILINE)
    in_make = re.search(r"^TASKS := (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
    assert listed == in_make.split()


@pytest.mark.parametrize("changed", ["pyproject.toml", "constraints.txt", "napari.yaml"])
def test_it_installs_again_only_after_a_change(run, tmp_path, changed):
    assert run.main("demo") == run.main("demo", "--no-viewer") == 0
    assert count(run, "pip install") == 1 and run.calls[-1].endswith("napari_msi demo --no-viewer")
    (tmp_path / changed).write_text("changed")
    run.main("demo")
    assert count(run, "pip install") == 2 and count(run, "-m venv") == 1


def test_a_failed_installation_stops_the_task_and_is_repeated(run):
    def offline(*command, **_):
        if "pip" in command:
            raise subprocess.CalledProcessError(3, ["pip"])
        online(*command)

    online, run.call = run.call, offline
    assert run.main("test") == 3 and not count(run, "-m pytest")
    run.call = online
    assert run.main("test", "-k", "x") == 0
    assert count(run, "pip install") == 1 and run.calls[-1].endswith("-k x")


def test_a_moved_environment_is_made_anew(run, tmp_path):
    run.main("lint")
    run.VENV = run.VENV.rename(tmp_path / "moved")
    run.main("lint")
    assert count(run, "venv --clear") == 2


@pytest.mark.parametrize(
    ("release", "machine", "works"),
    [("13.6", "arm64", False), ("15.1", "x86_64", False), ("14.0", "arm64", True)],
)
def test_a_mac_without_torch_is_told_at_once(run, monkeypatch, release, machine, works):
    monkeypatch.setattr(platform, "mac_ver", lambda: (release,))
    monkeypatch.setattr(platform, "machine", lambda: machine)
    assert ("macOS 14 or later" not in str(run.main("demo"))) == bool(run.calls) == works


@pytest.mark.parametrize("minor", ["9", "15"])
def test_an_unsupported_python_hands_over_or_says_what_to_install(run, monkeypatch, minor):
    monkeypatch.setattr(platform, "python_version_tuple", lambda: ("3", minor, "0"))
    run.other_python = lambda: None
    assert "3.11 to 3.14" in run.main("demo")
    run.other_python = lambda: [sys.executable, "-c", "import sys; sys.exit(len(sys.argv))"]
    assert run.main("demo", "--no-viewer") == 4 and not run.calls


def test_two_commands_at_once_install_once(run):
    def slowly(*command, **_):
        time.sleep(0.1)
        recorded(*command)

    recorded, run.call = run.call, slowly
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run.main, ["demo"] * 3)) == [0] * 3
    assert count(run, "pip install") == count(run, "-m venv") == 1


@pytest.mark.parametrize(("version", "works"), [("2.28", False), ("2.34", True), ("2.100", True)])
def test_an_older_linux_is_told_at_once(run, monkeypatch, version, works):
    monkeypatch.setattr(platform, "libc_ver", lambda: ("glibc", version))
    assert ("An older Linux" not in str(run.main("demo"))) == bool(run.calls) == works
