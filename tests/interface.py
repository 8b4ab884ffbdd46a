"""The public interface as lines of text. `python tests/interface.py` prints today's."""

import inspect

import typer

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.data import tables


def public_objects():
    yield from ((name, getattr(msi, name)) for name in msi.__all__)
    yield from ((name, getattr(tables, name)) for name in tables.__all__)


def own_members(cls):
    """Those that we wrote, and not scikit-learn."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("napari_msi.")]
    names = {
        name for base in ours for name in (*vars(base), *vars(base).get("__annotations__", ()))
    }
    return sorted(name for name in names if not name.startswith(("_", "set_")))


def arguments(name, function):
    """A line for each way to pass each argument, and one for each that may be left out."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({one.name}=)"
        if one.kind == one.POSITIONAL_OR_KEYWORD:
            yield f"{name}(#{place} {one.name})"
        if one.default is not one.empty:
            yield f"{name}(without {one.name})"


def lines():
    for name, thing in public_objects():
        yield name
        if inspect.isfunction(thing) or hasattr(thing, "get_params"):
            yield from arguments(name, thing)
        for member in own_members(thing) if inspect.isclass(thing) else ():
            yield f"{name}.{member}"
            if callable(method := getattr(thing, member, None)):
                yield from arguments(f"{name}.{member}", method)
    for name, command in typer.main.get_command(app).commands.items():
        for one in command.params:
            yield from (f"napari-msi {name} {flag}" for flag in one.opts + one.secondary_opts)


def grouped(every):
    """Short enough to keep: the lines of one name side by side."""
    groups = {}
    for line in every:
        if "self" not in line:
            head = line.rpartition(" ")[0] if line.startswith("napari-msi") else line.split("(")[0]
            groups.setdefault(head, []).append(line[len(head) :].strip())
    return groups


if __name__ == "__main__":
    for head, tails in grouped(lines()).items():
        print(f"{head}:", "; ".join(filter(None, tails)))
