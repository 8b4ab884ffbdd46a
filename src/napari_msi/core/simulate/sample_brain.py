"""The sample section: a simulated mouse brain as an imzML file, with a scan of its stain."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage

from napari_msi.core.base.atomic import replacing
from napari_msi.core.imzml.writer import write_imzml
from napari_msi.core.simulate import coronal, stain
from napari_msi.core.simulate.brain_ions import brain_ions
from napari_msi.core.simulate.molecules import spectra_of_ions

_PIXEL_UM, _SCAN_UM = 150.0, 12.5
_MARGIN_PIXELS = 2  # of glass that is measured round the tissue
_GAIN_SPREAD, _ION_SPREAD = 0.15, 0.15  # of logarithms: from pixel to pixel, and from ion to ion
_TURN_DEGREES = 14  # a slide never lies in the scanner as it lay in the spectrometer
_LOOKS = {  # the share of nuclei, and the amount of eosin
    "glass": (0, 0),
    "cortex": (0.055, 0.42),
    "white matter": (0.03, 0.8),
    "hippocampus": (0.015, 0.33),
    "cell layer": (0.5, 0.3),
    "thalamus": (0.045, 0.58),
    "hypothalamus": (0.11, 0.33),
    "striatum": (0.09, 0.5),
    "tumour": (0.36, 0.4),
}


@dataclass(frozen=True, eq=False)
class SampleBrain:
    """What was planted."""

    ions: pd.DataFrame  # name, formula, class and adduct; an unlisted ion has no name
    labels: np.ndarray  # each pixel's place in `coronal.TISSUES`, in file order


def write_brain(path: Path, stain_path: Path) -> SampleBrain:
    """The stain is written last, so where it exists, the section is whole."""
    rng = np.random.default_rng(0)
    fine = coronal.draw(_SCAN_UM / 1000, rng)
    step = round(_PIXEL_UM / _SCAN_UM)
    coarse = fine[step // 2 :: step, step // 2 :: step]
    is_brain = ndimage.binary_fill_holes(coarse > 0)
    y, x = np.nonzero(ndimage.distance_transform_edt(~is_brain) <= _MARGIN_PIXELS)
    ions, counts = brain_ions()
    amounts = counts[coarse[y, x]] * rng.lognormal(0, _GAIN_SPREAD, (len(x), 1))
    amounts *= rng.lognormal(0, _ION_SPREAD, amounts.shape)
    write_imzml(
        path,
        spectra_of_ions(ions, amounts, rng),
        np.column_stack([x - x.min(), y - y.min(), np.zeros_like(x)]) + 1,
        continuous=False,
        mz_dtype=np.float32,
        centroided=True,
        pixel_size=(_PIXEL_UM, _PIXEL_UM),
        polarity="negative",
    )
    _write_stain(stain_path, fine, rng)
    return SampleBrain(ions, coarse[y, x])


def _write_stain(path: Path, labels: np.ndarray, rng: np.random.Generator) -> None:
    nuclei, eosin = np.array([_LOOKS[tissue] for tissue in coronal.TISSUES]).T
    image = stain.paint(ndimage.rotate(labels, _TURN_DEGREES, order=0), nuclei, eosin, rng)
    per_cm = 10_000 / _SCAN_UM
    with replacing(path) as draft:
        tifffile.imwrite(
            draft,
            image,
            compression="jpeg",
            resolution=(per_cm, per_cm),
            resolutionunit="CENTIMETER",
        )
