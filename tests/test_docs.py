import html
import re
import runpy
import subprocess
import sys
from pathlib import Path

import interface
import pytest
import typer

from napari_msi.cli import app

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "examples.py"))
PAGES = EXAMPLES["PAGES"]
WITH_CODE = [page for page in PAGES if "```python" in page.read_text("utf-8")]


def without_numbers(text):
    """Their last digits, and so the widths of tables, differ between machines."""
    return re.sub(r"-?\d[\d.,e+-]*", "0", text).split()


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_examples_run_and_print_the_words_shown(page, tmp_path):
    text = page.read_text("utf-8")
    assert len(EXAMPLES["EXAMPLE"].findall(text)) == text.count("```python")
    assert without_numbers(EXAMPLES["run_examples"](text, tmp_path)) == without_numbers(text)


@pytest.mark.slow
def test_the_site_builds_and_its_reference_has_all_that_is_public(tmp_path):
    pytest.importorskip("sphinx", reason="`python run.py docs` installs it")
    subprocess.run([sys.executable, ROOT / "docs" / "build.py", tmp_path / "site"], check=True)

    def words_of(name):
        page = (tmp_path / "site" / "reference" / f"{name}.html").read_text("utf-8")
        article = page.partition("<article")[2].partition("</article")[0]
        return set(re.findall(r"[\w-]+", html.unescape(re.sub(r"<[^>]+>", " ", article))))

    for name, thing in interface.public_objects():
        members = interface.own_members(thing) if isinstance(thing, type) else []
        assert {name, *members} - words_of(f"api-{name}") == set()
    for name, command in typer.main.get_command(app).commands.items():
        flags = {flag for one in command.params for flag in one.opts if flag.startswith("--")}
        assert {name, *flags} - words_of("commands") == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_have_the_flags_shown(page):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(
        r"napari-msi ([a-z]+)([^`#\n]*--[^`#\n]*)", page.read_text("utf-8")
    ):
        known = {flag for one in commands[name].params for flag in one.opts + one.secondary_opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= known | {"--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
