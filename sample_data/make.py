"""Make the simulated section and its stain in this folder: `python sample_data/make.py`."""

from pathlib import Path

from napari_msi.core.simulate.samples import make_sample_section

make_sample_section(Path(__file__).with_name("simulated_section.imzML"))
