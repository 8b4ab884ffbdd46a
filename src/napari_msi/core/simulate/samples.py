"""The simulated samples that the viewer and the demo offer. They are made on first use."""

from __future__ import annotations

import tempfile
from pathlib import Path

from napari_msi import __version__
from napari_msi.core.base.scratch import cache_folder
from napari_msi.core.simulate.sample_brain import SampleBrain, write_brain
from napari_msi.core.simulate.study import simulate_study


def stain_beside(path: Path) -> Path:
    """Where the sample section at `path` has its stain."""
    return path.with_name(f"{path.stem}_stain.tif")


def make_sample_section(path: Path) -> SampleBrain:
    return write_brain(path, stain_beside(path))


def sample_section_path() -> Path:
    path = _sample_folder() / "simulated_section.imzML"
    if not all(one.exists() for one in (path, path.with_suffix(".ibd"), stain_beside(path))):
        make_sample_section(path)
    return path


def sample_study_path() -> Path:
    folder = _sample_folder() / "simulated_study"
    if not (folder / "design.csv").exists():  # written last
        simulate_study(folder)
    return folder / "design.csv"


def _sample_folder() -> Path:
    return (cache_folder() or Path(tempfile.mkdtemp())) / f"samples-{__version__}"
