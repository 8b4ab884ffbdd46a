"""Sets up .venv, then runs the demo, the tests or another task. It needs nothing but Python.

Whatever follows the task goes to its program, as in: python run.py test -k imzml
"""

from __future__ import annotations  # so that an older Python gets as far as our message

import contextlib
import hashlib
import itertools
import os
import platform
import re
import shutil
import sqlite3
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
# Outside the checkout: Wine's folder links to the whole disk, where tools would get lost.
OTHER_ENVIRONMENTS = (
    Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "napari-msi-tests"
)
PINNED = ("--constraint", "constraints.txt")
QUICK = ("-m", "not slow")
PYTHONS = ("3.11", "3.12", "3.13", "3.14")  # those for which every pinned version has a wheel
LEAST_MACOS, LEAST_GLIBC = 14, (2, 34)
WINE_TYPER = "typer==0.20.0"  # the pinned one needs pydantic-core, which does not load under Wine 8


def demo(*arguments: str) -> None:
    """Analyse the simulated section, and open the viewer on it."""
    install_system_packages(are_needed=False)
    call(set_up(), "-m", "napari_msi", "demo", *arguments)


def test(*arguments: str) -> None:
    """Run the linters, then all tests, with a real viewer."""
    lint()
    install_system_packages()
    call(*screen(), program(VENV, "npe2"), "validate", "--imports", "napari.yaml")
    pytest([*screen(), set_up()], *arguments)


def quick(*arguments: str) -> None:
    """Run the fast tests that need no viewer."""
    install_system_packages()
    pytest([set_up()], *QUICK, "--ignore", "tests/plugin", *arguments)


def lint() -> None:
    """Check style, types and the direction of imports."""
    set_up()
    call(program(VENV, "ruff"), "check", ".")
    call(program(VENV, "ruff"), "format", "--check", ".")
    call(program(VENV, "mypy"))
    call(program(VENV, "lint-imports"))


def docs(*arguments: str) -> None:
    """Build the manual into site/."""
    python = set_up()
    install(VENV, "docs", ["docs/requirements.txt"], "--requirement", "docs/requirements.txt")
    call(python, "docs/build.py", *arguments)


def bench(*arguments: str) -> None:
    """Run the benchmarks, or only those that are named."""
    install_system_packages()
    call(*screen(), set_up(), "-m", "benchmarks", *arguments)


def screenshots(*arguments: str) -> None:
    """Retake the manual's pictures of the viewer."""
    install_system_packages()
    call(*screen(), set_up(), "-m", "benchmarks.screenshots", *arguments)


def installs() -> None:
    """Try the wheel and a git URL in new environments. It needs bash and git."""
    install_system_packages()
    call(*screen(), "bash", "scripts/check-installs.sh", PYTHON=sys.executable)


def test_lowest(*arguments: str) -> None:
    """Run the tests with the lowest versions that pyproject.toml allows."""
    install_system_packages()
    folder = OTHER_ENVIRONMENTS / "lowest"
    with locked(folder):
        call(uv(), "venv", "--quiet", "--clear", "--python", sys.executable, folder)
        python = program(folder, "python")
        lowest = ["--python", str(python), "--resolution", "lowest-direct"]
        call(uv(), "pip", "install", *lowest, "--editable", ".[qt,test]")
        pytest([*screen(), python], *arguments)


def test_windows(*arguments: str) -> None:
    """Run the core's fast tests with Windows Python, under Wine on Linux."""
    folder = OTHER_ENVIRONMENTS / "windows"
    wine = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        # No offers to install .NET or a browser, and Microsoft's C library in place of Wine's.
        "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",
        "WINEPATH": str(folder / "python" / "Library" / "bin"),
        "KMP_AFFINITY": "disabled",  # torch's OpenMP asks for what Wine lacks
        "PYTHONPATH": f"Z:{ROOT / 'src'};Z:{ROOT / 'scripts' / 'wine'}",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",  # those of Qt and napari do not load under Wine
    }
    with locked(folder):
        python = set_up_windows(folder, wine)
    needs_qt = ["--ignore", "tests/core/analysis/test_presenters.py"]
    tests = ["-p", "xdist", "-o", "testpaths=tests/core", *needs_qt, *QUICK, *arguments]
    # Under Wine, Python cannot start with its output sent to a file, but can with a pipe.
    piped = ["bash", "-o", "pipefail", "-c", '"$@" 2>&1 </dev/null | cat', "bash"]
    pytest([*piped, "wine", python], *tests, **wine)


def set_up() -> Path:
    """The Python of .venv, with this checkout installed in it."""
    # napari.yaml is copied at installation, even in an editable one.
    return install(VENV, "project", ["pyproject.toml", "napari.yaml"], "--editable", ".[qt,test]")


def set_up_windows(folder: Path, wine: dict[str, str]) -> Path:
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        sys.exit("This task needs Linux on x86-64. On Windows itself, run: python run.py test")
    install_system_packages("wine", "wine64")
    if not shutil.which("wine"):
        sys.exit("Wine is missing. Install version 8 or later with your system's package manager.")
    python = folder / "python" / "python.exe"
    if not python.exists():
        if not shutil.which("micromamba"):
            sys.exit(
                "micromamba is missing, which fetches Windows Python from conda-forge. Install it "
                "as https://mamba.readthedocs.io describes, and run this again."
            )
        where = [f"--prefix={python.parent}", "--platform", "win-64", "--override-channels"]
        create = ["micromamba", "create", "--yes", "--quiet", *where, "--channel", "conda-forge"]
        call(*create, "python=3.11", CONDA_OVERRIDE_WIN="10")
    if not (folder / "wine").exists():
        call("wine", "winecfg", "-v", "win10", **wine)
    pins = (ROOT / "constraints.txt").read_text("utf-8")
    (own_pins := folder / "constraints.txt").write_text(re.sub("(?m)^typer==.*", WINE_TYPER, pins))
    # pip would choose the dependencies of Linux, whatever platform it is told.
    windows = ["--python-platform", "windows", "--python-version", "3.11"]
    target = ["--target", str(python.parent / "Lib" / "site-packages")]
    wanted = ["--requirements", "pyproject.toml", "--extra", "test", "--constraint", str(own_pins)]
    call(uv(), "pip", "install", "--quiet", *windows, *target, *wanted)
    return python


def uv() -> Path:
    """An installer that can resolve for another system, and for the lowest versions."""
    install(OTHER_ENVIRONMENTS / "uv", "uv", [], "uv")
    return program(OTHER_ENVIRONMENTS / "uv", "uv")


def install(venv: Path, name: str, files: Sequence[str], *wanted: str) -> Path:
    """Install into an environment, unless `files` are as they were last time. Gives its Python."""
    python, stamp = program(venv, "python"), venv / f"installed-{name}"
    # An environment holds its own path, so one that was moved is made anew.
    home = venv / "made-at"
    contents = b"".join((ROOT / file).read_bytes() for file in ("constraints.txt", *files))
    digest = hashlib.sha256(contents).hexdigest()
    with locked(venv):
        was_moved = home.exists() and home.read_bytes() != os.fsencode(venv.resolve())
        if was_moved or not python.exists():
            call(sys.executable, "-m", "venv", "--clear", venv)
        home.write_bytes(os.fsencode(venv.resolve()))
        if not stamp.exists() or stamp.read_text() != digest:
            if not program(venv, "pip").exists():  # its making was interrupted
                call(sys.executable, "-m", "venv", venv)
            print(f"Installing into {venv}. This can take several minutes.", flush=True)
            call(python, "-m", "pip", "install", "--quiet", *PINNED, *wanted)
            stamp.write_text(digest)
    return python


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other command changes this folder.

    SQLite has the standard library's only lock that works everywhere and ends with its process.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(sqlite3.connect(f"{folder.resolve()}.lock", timeout=1)) as lock:
        for attempt in itertools.count():
            try:
                lock.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                if not attempt:
                    print(f"Waiting for another command that is setting up {folder}.", flush=True)
        yield


def install_system_packages(*names: str, are_needed: bool = True) -> None:
    """On Debian and Ubuntu. Windows and macOS bring all that Qt needs."""
    if sys.platform == "linux":
        try:
            with locked(VENV):  # apt refuses to run twice
                call("bash", "scripts/system-libraries.sh", *names)
        except subprocess.CalledProcessError:
            if are_needed:
                raise


def pytest(python: Sequence[str | Path], *arguments: str, **variables: str) -> None:
    # A process for each core, each with one thread of linear algebra, or they would fight.
    parallel = ["-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]
    call(*python, "-m", "pytest", "-q", *parallel, *arguments, OMP_NUM_THREADS="1", **variables)


def screen() -> list[str]:
    """What starts a command on a virtual screen, where Linux has no real one."""
    if sys.platform != "linux" or os.environ.get("DISPLAY"):
        return []
    return ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24"]


def program(venv: Path, name: str) -> Path:
    return venv / "Scripts" / f"{name}.exe" if sys.platform == "win32" else venv / "bin" / name


def call(*command: str | Path, **variables: str) -> None:
    subprocess.run(list(map(str, command)), check=True, cwd=ROOT, env=os.environ | variables)


def is_supported() -> bool:
    return ".".join(platform.python_version_tuple()[:2]) in PYTHONS


def other_python() -> list[str] | None:
    """The command of a supported Python that is installed beside this one."""
    for version in PYTHONS:
        command = ["py", f"-{version}"] if sys.platform == "win32" else [f"python{version}"]
        check = f"import sys; sys.exit(not sys.version.startswith('{version}.'))"
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([*command, "-c", check], check=True, capture_output=True)
            return command
    return None


def obstacle() -> str | None:
    """Why the installation would fail here, which pip would take minutes to say, and obscurely."""
    if not is_supported():
        return (
            f"This is Python {platform.python_version()}, and the pinned libraries need "
            f"{PYTHONS[0]} to {PYTHONS[-1]}. Install {PYTHONS[-1]} from https://www.python.org, "
            "beside this one, and run this again."
        )
    if sys.maxsize < 2**32:
        return "This Python is 32-bit, and torch has no build for that. Install a 64-bit Python."
    release = platform.mac_ver()[0]
    if release and (platform.machine() != "arm64" or int(release.split(".")[0]) < LEAST_MACOS):
        return (
            f"This Python runs on macOS {release} as {platform.machine()}, and the pinned torch "
            f"needs macOS {LEAST_MACOS} or later on Apple silicon. Use such a Mac, with a Python "
            "built for arm64."
        )
    library, version = platform.libc_ver()
    if library == "glibc" and tuple(map(int, version.split(".")[:2])) < LEAST_GLIBC:
        return (
            f"This Linux has glibc {version}, and the pinned PyQt6 needs 2.34 or later. Follow "
            '"An older Linux" in docs/install.md.'
        )
    return None


TASKS: dict[str, Callable[..., None]] = {
    "demo": demo,
    "test": test,
    "quick": quick,
    "lint": lint,
    "docs": docs,
    "bench": bench,
    "screenshots": screenshots,
    "installs": installs,
    "test-windows": test_windows,
    "test-lowest": test_lowest,
}


def main(name: str = "--help", *arguments: str) -> int | str:
    """Gives the exit status, or a message that stands for failure."""
    if name not in TASKS:
        tasks = "\n".join(f"  {key:14}{task.__doc__}" for key, task in TASKS.items())
        usage = f"Usage: python run.py TASK\n\n{__doc__}\n{tasks}"
        if name not in ("-h", "--help"):
            return f"There is no task {name!r}.\n\n{usage}"
        print(usage)
        return 0
    if arguments and TASKS[name] in (lint, installs):
        return f"The task {name} takes no arguments. Leave out: {' '.join(arguments)}"
    if not is_supported() and (other := other_python()):
        return subprocess.call([*other, __file__, name, *arguments])
    if reason := obstacle():
        return reason
    try:
        TASKS[name](*arguments)
    except subprocess.CalledProcessError as error:
        print(f"Stopped, because this failed: {' '.join(error.cmd)}", file=sys.stderr)
        return error.returncode
    except FileNotFoundError as error:
        return f"{error.filename or 'A program'} was not found. Install it, and run this again."
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
