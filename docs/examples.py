"""Run the manual's Python examples, and renew the output and the pictures that the pages show.

    python docs/examples.py [PAGE.md ...]

A `text` block directly after an example gets what the example prints. A picture that an example
writes replaces the one of that name in docs/images, if the page shows it.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)
_MOST_PIXELS = 1400, 900


def keep_picture(image: Image.Image, name: str) -> None:
    """With 256 colours, a picture takes a third of the room."""
    image = image.convert("RGB")
    image.thumbnail(_MOST_PIXELS, Image.Resampling.LANCZOS)
    few = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few.save(DOCS / "images" / name, optimize=True)


def run_examples(text: str, folder: Path) -> str:
    """The page with today's output. Its examples run in order, as if `folder` were a clone."""
    shutil.copytree(DOCS.parent / "sample_data", folder / "sample_data")
    names: dict[str, object] = {}

    def run(found: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(found[2], names)
        output = re.sub(r" +\n", "\n", printed.getvalue())
        return found[1] + (f"\n```text\n{output}```\n" if found[3] else "")

    with contextlib.chdir(folder):
        return EXAMPLE.sub(run, text)


def renew(page: Path) -> None:
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page.write_text(run_examples(text, Path(folder)), "utf-8", newline="\n")
        for picture in Path(folder).glob("*.png"):
            if f"images/{picture.name}" in text:
                with Image.open(picture) as image:
                    keep_picture(image, picture.name)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        print(page.name, flush=True)
        renew(page)
