import re
from pathlib import Path

import pytest
import typer

from napari_msi.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code_of(page), names)
    assert names["msi"].__name__ == "napari_msi.core"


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
