import os
import sys

import pytest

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
    return side.Call(f"side_work:{function}", *arguments).result(progress, "Waiting")


def test_work_is_done_elsewhere_while_chores_are_done_here():
    done = []
    with side.processes("side_work"), side.meanwhile(lambda: done.append(1)):
        assert result("where", 0.3) != os.getpid() and done == [1]
    assert result("where") == os.getpid()


def test_chores_are_done_even_if_there_was_no_wait():
    done = []
    with side.meanwhile(lambda: done.append(1)):
        assert not done
    assert done == [1]


def test_work_is_done_here_if_the_other_process_dies_or_fails():
    with side.processes("side_work"):
        assert result("dies_elsewhere", os.getpid()) == os.getpid()
        assert result("where") == os.getpid()
    with side.processes("side_work"), pytest.raises(KeyError, match="its own"):
        result("fails")


def test_cancelling_ends_the_other_process():
    def cancel(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), side.processes("side_work"):
        child = side._processes["side_work"]._child
        result("where", 3600, progress=cancel)
    assert child.poll() is not None
