"""The simulated samples that the viewer and the demo offer. They are made on first use."""

from __future__ import annotations

import contextlib
import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from napari_msi import __version__
from napari_msi.core.base.cache import digest
from napari_msi.core.base.scratch import cache_folder
from napari_msi.core.simulate.sample_brain import SampleBrain, write_brain
from napari_msi.core.simulate.study import simulate_study


def stain_beside(path: Path) -> Path:
    """Where the sample section at `path` has its stain."""
    return path.with_name(f"{path.stem}_stain.tif")


def make_sample_section(path: Path) -> SampleBrain:
    return write_brain(path, stain_beside(path))


def sample_section_path() -> Path:
    name = "simulated_section.imzML"
    return _intact("simulated_section", lambda folder: make_sample_section(folder / name)) / name


def sample_study_path() -> Path:
    return _intact("simulated_study", simulate_study) / "design.csv"


def _intact(name: str, make: Callable[[Path], object]) -> Path:
    """A sample's folder, whose files are made again unless they are as they were written."""
    folder = (cache_folder() or Path(tempfile.mkdtemp())) / f"samples-{__version__}" / name
    record = folder / ".digests"

    def digests(names: Iterable[str]) -> dict[str, str]:
        return {one: digest((folder / one).read_bytes()) for one in names}

    with contextlib.suppress(OSError, ValueError, TypeError):
        if (written := json.loads(record.read_bytes())) and written == digests(written):
            return folder
    folder.mkdir(parents=True, exist_ok=True)
    make(folder)
    files = [path.name for path in folder.iterdir() if path.is_file() and path.name[0] != "."]
    record.write_text(json.dumps(digests(files)))
    return folder
