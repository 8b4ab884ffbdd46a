"""From a typed name or formula to the feature that shows it."""

import re

import numpy as np

from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError
from napari_msi.core.chemistry import formulas
from napari_msi.core.chemistry.adducts import USUAL_ADDUCTS, Adduct
from napari_msi.core.chemistry.molecules import own_molecules
from napari_msi.core.data.features.features import Features, name_of, origin_of, recipe_of
from napari_msi.core.spectra.peaks import nearest


def find_ion(features: Features, text: str) -> tuple[float, str]:
    """Its m/z, and what to say of it. Text may end in an adduct, as in PC 34:1 +K."""
    ending = re.search(r"\s(\[\d?M.+|[+\u2212-]\d?[A-Z]\S*)$", text)
    given = [Adduct.read(ending[1])] if ending else []
    wanted = name_key(text[: ending.start()] if ending else text)
    molecules = own_molecules()
    formula = next(iter(molecules["formula"][molecules["name"].map(name_key) == wanted]), None)
    try:
        typed = formulas.neutral_atoms(text[: ending.start()] if ending else text)
        formula = formula or (formulas.hill(typed) if re.search(r"\d", text) else None)
    except formulas.NoFormula:
        pass
    named = {
        mz: f"It is putatively {label}."
        for mz, (label, name, _, own) in recipe_of(features).names.items()
        if (name_key(name) == wanted or own == formula)
        and label in ([f"{name} {given[0].name}"] if given else [label.partition(", M+")[0]])
    }
    if not named and formula is None:
        raise InputError(
            f"{text!r} is no m/z, no formula and no known name. Type one such as 798.541, "
            "C42H82NO8P or PC 34:1."
        )
    found = named or _by_mass(features, str(formula), given)
    mz = np.array(list(found))
    means = features.intensities[spread_sample(len(features), 500)].mean(axis=0)
    strongest = float(mz[means[nearest(features.mz, mz)].argmax()])
    return strongest, found[strongest]


def _by_mass(features: Features, formula: str, given: list[Adduct]) -> dict[float, str]:
    stated = {one.get("Polarity", "") for one in origin_of(features).inputs.values()}
    polarities = sorted(stated & set(USUAL_ADDUCTS)) or USUAL_ADDUCTS
    adducts = given or [Adduct.read(one) for side in polarities for one in USUAL_ADDUCTS[side]]
    exact = np.array([one.mz(formulas.mass_of(formulas.atoms_of(formula))) for one in adducts])
    mz = features.mz[nearest(features.mz, exact)]
    found = {
        float(seen): f"It lies {ppm:+.1f} ppm from {formula} {adduct.name}. Only its mass says so."
        for seen, ppm, adduct in zip(mz, 1e6 * (mz / exact - 1), adducts, strict=True)
        if abs(ppm) <= defaults.PPM
    }
    if not found:
        places = ", ".join(f"{one.name} {at:.4f}" for one, at in zip(adducts, exact, strict=True))
        raise InputError(
            f"No peak within {defaults.PPM:g} ppm of {formula} ({places}) in {name_of(features)}. "
            "Type one of these m/z values to look there anyway."
        )
    return found


def name_key(name: str) -> str:
    """Sphingolipids have two oxygens unless they say otherwise: SM 34:1 is SM(d34:1)."""
    return re.sub(r"[()]|;o2$|(?<=[a-z(])d(?=\d\d:)", "", formulas.plain(name).casefold())
