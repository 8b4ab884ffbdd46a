"""Run all benchmarks, or those named, and write their figures into docs/benchmarks.md."""

import importlib
import os
import re
import sys
from pathlib import Path

from benchmarks.common import CACHE, DATA, Unavailable

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
BLOCK = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

if __name__ == "__main__":
    DATA.mkdir(exist_ok=True)
    os.environ["NAPARI_MSI_CACHE"] = str(CACHE)
    for name in sys.argv[1:] or [block[2] for block in BLOCK.finditer(PAGE.read_text("utf-8"))]:
        try:
            figures = importlib.import_module(f"benchmarks.{name}").run()
        except Unavailable as reason:
            print(f"{name}: skipped, so its figures are unchanged. {reason}")
            continue
        print(f"## {name}\n{figures}\n", flush=True)
        page = PAGE.read_text("utf-8")
        block = next(block for block in BLOCK.finditer(page) if block[2] == name)
        PAGE.write_text(f"{page[: block.end(1)]}{figures}\n{page[block.start(3) :]}", "utf-8")
