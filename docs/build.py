"""Build the manual offline, into site/ or the folder that you name.

It needs the packages in docs/requirements.txt.
Where a page says `<!-- generated: NAME -->`, that part is written from the code.
"""

import inspect
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import typer
from sphinx.cmd.build import build_main

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.analysis.kinds import KINDS, presenter
from napari_msi.core.export.methods_text import STEP_CITATIONS

DOCS = Path(__file__).resolve().parent
sys.path.append(str(DOCS.parent / "tests"))

import interface  # noqa: E402  (the tests' list of what is public)


def python(folder: Path) -> Iterator[str]:
    """The index of the public names. Each gets a page of its own in `folder`."""
    groups: dict[str, list[str]] = {"Functions": [], "Data and results": [], "Models": []}
    for name, thing in sorted(interface.public_objects(), key=lambda pair: pair[0].lower()):
        (folder / f"api-{name}.rst").write_text(_page_of(name, thing), "utf-8")
        summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
        groups.setdefault(_group_of(thing), []).append(f"| [`{name}`](api-{name}) | {summary} |")
    for title, rows in groups.items():
        yield from (f"## {title}", "", "| Name | Purpose |", "| --- | --- |", *rows, "")
    yield from ("```{toctree}", ":hidden:", ":glob:", "", "api-*", "```")


def _group_of(thing: object) -> str:
    if not inspect.isclass(thing):
        return "Functions"
    if issubclass(thing, Exception):
        return "Errors and warnings"
    return "Models" if hasattr(thing, "get_params") else "Data and results"


def _page_of(name: str, thing: object) -> str:
    module = msi.__name__ if name in msi.__all__ else interface.tables.__name__
    head = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n"
    head += f"``from {module} import {name}``\n\n"
    if not inspect.isclass(thing):
        return f"{head}.. autofunction:: {name}\n"
    # Fields are described in the class's own text, and users make none but the models.
    members = [one for one in interface.own_members(thing) if _is_described(thing, one)]
    signature = "" if _group_of(thing) == "Models" else "()"
    listed = f"   :members: {', '.join(members)}\n" if members else ""
    return f"{head}.. autoclass:: {name}{signature}\n{listed}"


def _is_described(cls: type, member: str) -> bool:
    found = inspect.getattr_static(cls, member, None)
    return hasattr(found, "__get__")  # a method or a property


def commands(_: Path) -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        usage = " ".join(_label_of(one) for one in arguments)
        yield from (f"## {name}", "", command.help, "")
        yield from ("```text", f"napari-msi {name} {usage} [FLAGS]", "```", "")
        panels: dict[str, list[str]] = {}
        for one in command.params:
            panel = getattr(one, "rich_help_panel", None) or "Argument or flag"
            row = f"| `{_label_of(one)}` | {one.help or ''} | {_default_of(one)} |"
            panels.setdefault(panel, []).append(re.sub(r"(?<=\w)\|(?=\w)", r"\\|", row))
        for panel, rows in panels.items():
            yield from (f"| {panel} | Meaning | Default |", "| --- | --- | --- |", *rows, "")


def _label_of(parameter: typer.core.TyperOption | typer.core.TyperArgument) -> str:
    if parameter.param_type_name == "argument":
        return parameter.name.upper() if parameter.required else f"[{parameter.name.upper()}]"
    names = "`, `".join(parameter.opts + parameter.secondary_opts)
    value = parameter.metavar or " ".join(["VALUE"] * parameter.nargs)
    return names if parameter.is_flag else f"{names} {value}"


def _default_of(parameter: typer.core.TyperOption | typer.core.TyperArgument) -> str:
    if parameter.required:
        return "required"
    if isinstance(parameter.default, bool):
        return "on" if parameter.default else "off"
    return "" if parameter.default is None else f"`{parameter.default}`"


def citations(_: Path) -> Iterator[str]:
    yield from ("| Used for | Reference |", "| --- | --- |")
    uses = {"Alignment": STEP_CITATIONS} | {kind: presenter(kind).CITATIONS for kind in KINDS}
    for use, references in uses.items():
        yield from (f"| {use} | {reference} |" for reference in references.values())


def expand(page: Path) -> None:
    parts = {part.__name__: part for part in (python, commands, citations)}
    text = re.sub(
        r"<!-- generated: (\w+) -->",
        lambda found: "\n".join(parts[found[1]](page.parent)),
        page.read_text("utf-8"),
    )
    # Without its comments, so that the search does not find the code of the pictures.
    page.write_text(re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL), "utf-8")


def main(site: Path) -> int:
    if (site / "searchindex.js").exists():  # an earlier build, whose pages may be gone by now
        shutil.rmtree(site)
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(shutil.copytree(DOCS, Path(scratch, "docs")))
        for page in list(source.rglob("*.md")):
            expand(page)
        options = ["--quiet", "--fail-on-warning", "--doctree-dir", str(Path(scratch, "trees"))]
        status = build_main([*options, str(source), str(site)])
    print("The manual has faults." if status else f"The manual: {site / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else DOCS.parent / "site"))
