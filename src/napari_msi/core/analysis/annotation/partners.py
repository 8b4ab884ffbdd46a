"""Which adduct a feature is, judged by its partners: other adducts with the same image."""

from collections.abc import Sequence

import numpy as np

from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.spectra.peaks import nearest

_ALIKE = 0.5  # a correlation; sodium and potassium differ between tissues, so it is not near 1
_PARTNER_RATIO = 30.0  # about half of the molecules show a second adduct, and chance gives few


def adduct_likelihoods(
    mz: np.ndarray, unit: np.ndarray, slack: np.ndarray, adducts: Sequence[Adduct]
) -> np.ndarray:
    """Features × adducts: the likelihood of each, up to a factor. `unit` are `unit_images`.

    Unlisted molecules have partners too, so these say nothing of whether a match is in the list.
    """
    ratios = np.ones((len(mz), len(adducts)))
    for place, own in enumerate(adducts):
        neutral = own.neutral_mass(mz)
        for other in (*adducts[:place], *adducts[place + 1 :]):
            wanted = other.mz(neutral)
            partner = nearest(mz, wanted)
            near = np.flatnonzero(np.abs(mz[partner] - wanted) < slack)
            is_alike = np.einsum("ij,ij->i", unit[near], unit[partner[near]]) > _ALIKE
            ratios[near[is_alike], place] *= _PARTNER_RATIO
    return ratios
