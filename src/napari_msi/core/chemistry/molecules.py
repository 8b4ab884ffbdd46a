"""The list that we ship: lipids, metabolites, and the clusters of the usual MALDI matrices."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from napari_msi.core.chemistry.formulas import atoms_of, hill, mass_of
from napari_msi.core.chemistry.lipids import lipids
from napari_msi.core.chemistry.metabolites import METABOLITES

MATRIX = "matrix"
# The formula, whether it is an acid, which forms salts, and whether it loses water in clusters.
_MATRICES = {
    "DHB": ("C7H6O4", True, True),
    "CHCA": ("C10H7NO3", True, False),
    "sinapinic acid": ("C11H12O5", True, True),
    "DHAP": ("C8H8O3", True, False),
    "THAP": ("C8H8O4", True, False),
    "9-aminoacridine": ("C13H10N2", False, False),
    "DAN": ("C10H10N2", False, False),
    "norharmane": ("C11H8N2", False, False),
    "NEDC": ("C12H14N2", False, False),
}


@functools.cache
def own_molecules() -> pd.DataFrame:
    """A row per molecule. Those of one `family` tend to be found together, or not at all."""
    rows = [(*lipid, lipid[2]) for lipid in lipids()]
    for kind, text in METABOLITES.items():
        entries = (entry.strip().rpartition(" ") for entry in re.split("[;\n]", text.strip()))
        rows += [(name, formula, kind, 0, "+-", kind) for name, _, formula in entries]
    columns = ["name", "formula", "class", "rarity", "seen_in", "family"]
    table = pd.DataFrame([*rows, *_clusters()], columns=columns)
    table["mass"] = [mass_of(atoms_of(formula)) for formula in table["formula"]]
    return table.assign(id="", charge=0, is_ion=0, ccs=float("nan"), ccs_adduct="")


def _clusters() -> Iterator[tuple[str, str, str, int, str, str]]:
    for matrix, (formula, is_acid, dries) in _MATRICES.items():
        for size in range(1, 7 if is_acid else 4):
            waters = range((size if dries else int(is_acid)) + 1)
            salts = range(min(size, 3) + 1 if is_acid else 1)
            for lost, sodium, potassium in itertools.product(waters, salts, salts):
                atoms = Counter({element: size * n for element, n in atoms_of(formula).items()})
                atoms.update(H=-2 * lost - sodium - potassium, O=-lost, Na=sodium, K=potassium)
                if sodium + potassium in salts and sodium + potassium + lost <= size:
                    terms = {"H2O": -lost, "H": -sodium - potassium, "Na": sodium, "K": potassium}
                    changes = "".join(
                        f" {'+-'[n < 0]}{abs(n) if abs(n) > 1 else ''}{part}"
                        for part, n in terms.items()
                        if n
                    )
                    cluster = f"{size} {matrix}" if size > 1 else matrix
                    name = f"matrix: {cluster}{changes}"
                    rarity = min(sodium + potassium, 2) + (size > 3)
                    yield name, hill(atoms), MATRIX, rarity, "+-", matrix
