"""Whether the other polarity, or an adduct that was left out, explains the features better."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_msi.core.analysis.annotation.matching import Matches, listed_ions
from napari_msi.core.chemistry.adducts import USUAL_ADDUCTS, Adduct

_COMMON = {
    "positive": (*USUAL_ADDUCTS["positive"], "+NH4", "+H-H2O"),
    "negative": (*USUAL_ADDUCTS["negative"], "+HCOO", "+CH3COO"),
}
_PROOF = 10.0  # a log likelihood ratio
_LUCKY_SHARE = 0.04  # of the ions; unlisted ones can line up with a list this often
_SURE = 0.8  # a score
_LEAST_IONS, _LEAST_SHARE = 5, 0.2  # that an adduct must add; the share is of those named


def other_polarity(
    found: Matches, molecules: pd.DataFrame, polarity: str
) -> tuple[list[Adduct], Matches] | None:
    """Its adducts and matches, if they are far likelier.

    [M−H]⁻ of a lipid has the atoms of [M+H]⁺ of the one with a double bond more, and differs by two
    electrons. Which classes, chains and adducts are usual in each polarity tells them apart.
    """
    (other,) = USUAL_ADDUCTS.keys() - {polarity}
    adducts = [Adduct.read(name) for name in USUAL_ADDUCTS[other]]
    theirs = Matches(found.measured, listed_ions(molecules, adducts, found.measured.mz))
    is_better = theirs.log_likelihood() > found.log_likelihood() + _PROOF
    least = max(_LEAST_IONS, _LUCKY_SHARE * found.measured.is_first.sum())
    return (adducts, theirs) if is_better and (theirs.best() > _SURE).sum() >= least else None


def omitted_adducts(
    found: Matches, molecules: pd.DataFrame, chosen: Sequence[Adduct]
) -> dict[str, int]:
    """The common adducts that would explain many more ions, and how many each."""
    known = {(round(one.mz(0.0), 5), one.charge, one.n_molecules) for one in chosen}
    common = map(Adduct.read, _COMMON[chosen[0].polarity])
    omitted = [one for one in common if (round(one.mz(0.0), 5), one.charge, 1) not in known]
    if not omitted:
        return {}
    wider = Matches(found.measured, listed_ions(molecules, [*chosen, *omitted], found.measured.mz))
    # +NH4 of one lipid is +H of another, which explains nothing more.
    is_new = (wider.best() > _SURE) & (found.best() < _SURE)
    pairs = wider.pairs[is_new[wider.pairs["feature"]]]
    counts = pairs.groupby("adduct")["score"].sum().reindex([one.name for one in omitted]).dropna()
    least = max(_LEAST_IONS, _LEAST_SHARE * np.count_nonzero(found.best() > _SURE))
    return counts[counts >= least].sort_values(ascending=False).round().astype(int).to_dict()
