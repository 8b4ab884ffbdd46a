"""The simulated samples that the viewer and the demo offer. They are made on first use."""

from __future__ import annotations

import tempfile
from pathlib import Path

from napari_msi import __version__
from napari_msi.core.base.scratch import cache_folder
from napari_msi.core.simulate.section import Simulation, simulate_section
from napari_msi.core.simulate.study import simulate_study


def make_sample_section(path: Path) -> Simulation:
    return simulate_section(path, shape=(46, 62), n_regions=7, n_ions=80, margin=0.1, blend=1.0)


def sample_section_path() -> Path:
    path = _sample_folder() / "simulated_section.imzML"
    if not (path.exists() and path.with_suffix(".ibd").exists()):
        make_sample_section(path)
    return path


def sample_study_path() -> Path:
    folder = _sample_folder() / "simulated_study"
    if not (folder / "design.csv").exists():  # written last
        simulate_study(folder)
    return folder / "design.csv"


def _sample_folder() -> Path:
    return (cache_folder() or Path(tempfile.mkdtemp())) / f"samples-{__version__}"
