import doctest
import inspect
import re
from pathlib import Path

import interface
import pytest

OBJECTS = dict(interface.public_objects())
METHODS = {
    f"{name}.{member}": getattr(cls, member)
    for name, cls in OBJECTS.items()
    for member in (interface.own_members(cls) if inspect.isclass(cls) else ())
    if callable(getattr(cls, member, None))
}


def test_all_that_was_released_is_still_there():
    """The list is what `python tests/interface.py` printed at commit 65e49e5."""
    today, gone = interface.grouped(interface.lines()), []
    released = Path(__file__).with_name("released_interface.txt").read_text().splitlines()
    for head, _, tails in (line.partition(":") for line in released):
        gone += [head] * (head not in today)
        gone += [head + t for t in tails.strip().split("; ") if t and t not in today.get(head, ())]
    assert len(released) > 100 and gone == []


def section_of(doc, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", doc, re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", OBJECTS | METHODS)
def test_help_describes_each_argument_and_what_is_returned(name):
    thing = (OBJECTS | METHODS)[name]
    doc = inspect.cleandoc(thing.__doc__ or "")
    assert doc and not doc.startswith(f"{name}(")  # a dataclass makes one up from its fields
    if inspect.isclass(thing) and not hasattr(thing, "get_params"):
        return  # users do not make these
    signature = inspect.signature(thing)
    entries = re.findall(r"^(\w.*)\n +\S", section_of(doc, "Parameters"), re.MULTILINE)
    assert sorted(", ".join(entries).replace(",", "").split()) == sorted(
        set(signature.parameters) - {"self"}
    )
    assert signature.return_annotation in (None, "None") or section_of(doc, "Returns")


@pytest.mark.slow
@pytest.mark.parametrize("name", OBJECTS)
def test_the_example_in_help_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = section_of(inspect.cleandoc(OBJECTS[name].__doc__), "Examples")
    test = doctest.DocTestParser().get_doctest(example, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried and not failed
