import multiprocessing
import os
import sys

import pytest

from napari_msi import core as msi
from napari_msi.core.base import side
from napari_msi.core.base.progress import SILENT

WORK = """
import os, time

def where(seconds=0, *, progress):
    print("a library may print")
    time.sleep(seconds)
    return os.getpid()

def dies_elsewhere(home, *, progress):
    return home if os.getpid() == home else os._exit(1)

def warns(*, progress):
    from napari_msi.core.base.errors import warn
    warn("mind this")

def fails(*, progress):
    raise KeyError("its own")
"""


@pytest.fixture(autouse=True)
def _work(tmp_path, monkeypatch):
    (tmp_path / "side_work.py").write_text(WORK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(side, "thread_count", lambda: 2)
    yield
    sys.modules.pop("side_work", None)


def result(function, *arguments, progress=SILENT):
    return side.start(f"side_work:{function}", *arguments, progress=progress, stage="Waiting")()


def test_work_is_done_elsewhere_only_while_there_is_a_process():
    with side.process("side_work"):
        assert result("where") != os.getpid()
    assert result("where") == os.getpid()


def test_work_is_done_here_if_the_other_process_dies_or_fails():
    with side.process("side_work"):
        assert result("dies_elsewhere", os.getpid()) == os.getpid()
        assert result("where") == os.getpid()
    with side.process("side_work"), pytest.raises(KeyError, match="its own"):
        result("fails")


def test_cancelling_ends_the_other_process():
    def cancel(*_):
        raise KeyboardInterrupt

    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), side.process("side_work"):
        (child,) = set(multiprocessing.active_children()) - others
        result("where", 3600, progress=cancel)
    assert not child.is_alive()


def test_a_warning_is_raised_here():
    with side.process("side_work"), pytest.warns(msi.InputWarning, match="mind this"):
        result("warns")


def test_work_is_done_here_while_the_other_process_is_behind():
    with side.process("side_work"):
        for _ in range(4):
            side.start("side_work:where", 3600, progress=SILENT, stage="")
        assert result("where") == os.getpid()
    with side.process("side_work"):
        assert result("where") != os.getpid()
