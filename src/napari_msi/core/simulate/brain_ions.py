"""The ions of the sample brain in negative mode, and how much of each its tissues have.

The molecules are real, and so is the broad pattern: sulfatides in myelin, polyunsaturated
phospholipids in grey matter. The amounts are made up, and are no reference for real tissue.
"""

import numpy as np
import pandas as pd

from napari_msi.core.chemistry.molecules import MATRIX, own_molecules
from napari_msi.core.simulate.coronal import TISSUES

# The counts in the cortex, and the factor on them in each other tissue, in the order of TISSUES:
# white matter, hippocampus, cell layer, thalamus, hypothalamus, striatum and tumour.
_LEVELS = {
    "taurine": (160, 0.5, 1.3, 1.3, 0.4, 0.4, 2.6, 1.5),
    "glutamate": (170, 0.4, 1.1, 0.9, 0.8, 0.5, 0.7, 0.4),
    "N-acetylaspartate": (260, 0.5, 0.7, 0.6, 0.7, 0.6, 0.6, 0.1),
    "ascorbate": (90, 0.4, 2.4, 1.4, 0.6, 1.6, 0.9, 1.2),
    "glutathione": (70, 0.6, 1.0, 1.2, 0.7, 0.8, 1.1, 3.0),
    "AMP": (110, 0.5, 1.0, 2.6, 1.1, 0.9, 1.2, 1.4),
    "FA 16:0": (220, 0.7, 1.1, 1.0, 0.9, 1.0, 1.0, 1.3),
    "FA 18:1": (150, 2.2, 0.9, 0.8, 1.4, 1.1, 1.1, 1.9),
    "FA 18:0": (260, 1.0, 1.0, 0.9, 1.0, 1.0, 1.0, 0.8),
    "FA 20:4": (140, 0.4, 2.3, 1.3, 0.7, 0.9, 1.1, 1.0),
    "FA 22:6": (190, 0.3, 0.7, 0.6, 0.8, 0.6, 0.7, 0.2),
    "PA 36:2": (60, 3.0, 0.9, 0.8, 1.6, 1.2, 1.2, 0.9),
    "PE 38:4": (210, 0.5, 2.1, 1.2, 0.7, 1.0, 1.2, 0.9),
    "PE 40:6": (380, 0.3, 0.7, 0.6, 0.9, 0.5, 0.7, 0.2),
    "PE O-36:3": (50, 6.0, 0.9, 0.7, 2.2, 1.4, 1.5, 0.6),
    "PE O-38:5": (100, 1.2, 1.2, 0.9, 0.9, 2.8, 1.1, 1.1),
    "PE O-40:7": (200, 0.5, 0.9, 0.7, 1.0, 0.9, 2.2, 0.3),
    "PG 34:1": (50, 0.5, 1.0, 1.5, 1.0, 1.1, 1.0, 3.5),
    "PS 36:1": (90, 5.0, 0.9, 0.7, 2.0, 1.3, 1.4, 1.2),
    "PS 40:4": (45, 0.8, 1.2, 1.0, 0.9, 3.2, 1.2, 0.8),
    "PS 40:6": (700, 0.25, 0.6, 0.5, 0.6, 0.5, 0.6, 0.15),
    "PI 32:1": (25, 0.8, 1.0, 1.3, 1.0, 1.2, 1.0, 9.0),
    "PI 36:2": (20, 1.0, 1.0, 1.2, 1.0, 1.1, 1.0, 10.0),
    "PI 36:4": (130, 0.3, 1.3, 3.2, 0.6, 0.8, 0.9, 0.7),
    "PI 38:4": (900, 0.4, 1.1, 2.2, 1.0, 0.9, 1.0, 1.1),
    "PI 40:6": (45, 0.5, 0.7, 0.8, 3.2, 1.1, 0.9, 0.5),
    "SHexCer 36:1;O2": (30, 8.0, 0.9, 0.6, 2.6, 2.0, 1.8, 0.3),
    "SHexCer 40:1;O3": (45, 5.0, 0.9, 0.6, 4.5, 2.0, 1.5, 0.2),
    "SHexCer 42:2;O2": (80, 14.0, 0.9, 0.6, 3.5, 1.8, 2.2, 0.2),
    "SHexCer 42:1;O3": (70, 8.0, 0.9, 0.6, 4.0, 2.0, 1.6, 0.2),
}
_MATRIX_COUNTS = {"matrix: 9-aminoacridine": 1500, "matrix: 2 9-aminoacridine": 250}  # on glass
_MATRIX_ON_TISSUE = 0.15  # tissue suppresses the matrix's ions
_SMEARED = 0.01  # the share of the cortex's ions that reaches the glass
# Every real section has ions that no list explains. These get no name.
_UNLISTED = {"C9H7NO6S": 60, "C17H22N2O9S": 40, "C31H45N3O11S": 50, "C44H72NO13P": 45}


def brain_ions() -> tuple[pd.DataFrame, np.ndarray]:
    """Each ion's name, formula and adduct, and the mean counts as tissues × ions."""
    known = own_molecules().drop_duplicates("name").set_index("name")
    ions = known.loc[[*_LEVELS, *_MATRIX_COUNTS], ["formula", "class"]].reset_index()
    ions = pd.concat([ions, pd.DataFrame({"formula": list(_UNLISTED)})], ignore_index=True)
    usual = [levels[0] for levels in _LEVELS.values()]
    usual += [*_MATRIX_COUNTS.values(), *_UNLISTED.values()]
    factors = np.ones((len(TISSUES), len(ions)))
    factors[0] = _SMEARED
    factors[2:, : len(_LEVELS)] = np.array(list(_LEVELS.values()))[:, 1:].T
    is_matrix = (ions["class"] == MATRIX).to_numpy()
    factors[0, is_matrix], factors[1:, is_matrix] = 1, _MATRIX_ON_TISSUE
    return ions.assign(adduct="-H"), factors * usual
