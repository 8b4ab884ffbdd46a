import molmass
import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.core.chemistry import formulas
from napari_msi.core.chemistry.adducts import Adduct, split_adducts
from napari_msi.core.chemistry.patterns import pattern

# Each adduct's molecules, the atoms that it gains and loses, and its charge.
ADDUCTS = {
    "+H": (1, "H", "", 1),
    "M+Na": (1, "Na", "", 1),
    "[M+K]+": (1, "K", "", 1),
    "[M]+": (1, "", "", 1),
    "[M]-": (1, "", "", -1),
    "[M-H]+": (1, "", "H", 1),
    "[M-H]-": (1, "", "H", -1),
    "[2M+H]+": (2, "H", "", 1),
    "[2M+Na-2H]-": (2, "Na", "H2", -1),
    "[M+FA-H]-": (1, "CHO2", "", -1),
    "[M+Hac-H]-": (1, "C2H3O2", "", -1),
    "[M+ACN+H]+": (1, "C2H4N", "", 1),
    "[M+H-H2O]+": (1, "", "HO", 1),
    "[M+C20H14N]+": (1, "C20H14N", "", 1),
    "[M+2H]2+": (1, "H2", "", 2),
    "[M-3H]3-": (1, "", "H3", -3),
    "+Cl": (1, "Cl", "", -1),
}


def random_formula(rng):
    carbon = rng.integers(8, 45)
    atoms = {"C": carbon, "H": rng.integers(6, carbon + 4), "O": rng.integers(1, 9)}
    for symbol in ("N", "S", "P", "F", "Cl", "Br", "I", "Si", "[13C]", "[15N]", "[18O]", "D"):
        if rng.random() < 0.25:
            atoms[symbol] = rng.integers(1, 4)
    return "".join(f"{symbol}{n}" for symbol, n in atoms.items())


@pytest.mark.slow
def test_masses_and_patterns_are_those_of_molmass():
    rng = np.random.default_rng(0)
    for _ in range(1000):
        typed, name = random_formula(rng), rng.choice(list(ADDUCTS))
        count, gained, lost, charge = ADDUCTS[name]
        ion = molmass.Formula(typed * count + gained)
        ion = ion - molmass.Formula(lost) if lost else ion
        adduct, formula = Adduct.read(name), formulas.hill(formulas.neutral_atoms(typed))
        theirs = (ion.monoisotopic_mass - charge * molmass.ELECTRON.mass) / abs(charge)
        ours = adduct.mz(formulas.mass_of(formulas.atoms_of(formula)))
        assert adduct.charge == charge and ours == pytest.approx(theirs, rel=2e-8), (typed, name)
        places, shares = pattern(adduct.ion(formula), charge, 0.3 / abs(charge))
        for peak in (one for one in ion.spectrum().values() if one.fraction > 0.02):
            place = (peak.mass - charge * molmass.ELECTRON.mass) / abs(charge)
            at = np.abs(places - place).argmin()
            # Their abundances are from another table, and we leave out the rarest isotopologues.
            assert places[at] == pytest.approx(place, rel=2e-6), (typed, name)
            assert shares[at] == pytest.approx(peak.fraction, abs=0.006), (typed, name)


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("C6[13C]3H11NO2", "C6[13C]3H11NO2"),
        ("C6[13]C3H11NO2", "C6[13C]3H11NO2"),
        ("C6(13C3)H11NO2", "C6[13C]3H11NO2"),
        ("C₆¹³C₃H₁₁NO₂", "C6[13C]3H11NO2"),
        ("C6 13C3 H11 N O2", "C6[13C]3H11NO2"),
        ("13C6H12O6", "[13C]6H12O6"),
        ("C5H10¹⁵N₂O₃", "C5H10[15N]2O3"),
        ("C6H12O5[18O]", "C6H12O5[18O]"),
        ("C6H10[2H]4N4O2", "C6H10D4N4O2"),
        ("C₅H₁₄NO⁺", "C5H13NO"),
    ],
)
def test_labels_in_the_usual_notations(typed, read):
    assert formulas.hill(formulas.neutral_atoms(typed)) == read


@pytest.mark.parametrize("typed", ["C613C3H11NO2", "C6H12O⁶", "C6[99C]H12O6"])
def test_a_label_is_never_taken_for_a_count(typed):
    with pytest.raises(formulas.NoFormula):
        formulas.neutral_atoms(typed)


def test_typed_adducts_are_split_and_a_tag_needs_its_charge():
    typed = "M + H, [M + Na]+; [2M+H]+ +NH4"
    assert [Adduct.read(one).name for one in split_adducts(typed)][:3] == ["+H", "+Na", "[2M+H]+"]
    with pytest.raises(msi.InputError, match="State its charge"):
        Adduct.read("+C9H7O")
