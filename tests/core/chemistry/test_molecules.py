import numpy as np
import pandas as pd
import pytest
from pygoslin.parser.Parser import LipidParser

from napari_msi import core as msi
from napari_msi.core.chemistry import formulas
from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.chemistry.metabolites import METABOLITES
from napari_msi.core.chemistry.molecules import own_molecules
from napari_msi.core.chemistry.patterns import pattern
from napari_msi.core.tables.molecule_lists import read_molecules

OWN = own_molecules()


def test_lipids_have_the_formulas_that_goslin_gives():
    lipids, parser = OWN[OWN["name"].str.contains(r"\d:\d")], LipidParser()
    assert lipids["class"].nunique() >= 40
    for lipid in lipids.groupby("class").sample(8, random_state=0).itertuples():
        assert parser.parse(lipid.name).get_sum_formula() == lipid.formula, lipid.name


def test_metabolites_have_the_formulas_of_human_gem(shared):
    theirs = pd.read_csv(shared / "molecules" / "human_gem_neutral.tsv", sep="\t")
    theirs["key"] = theirs["name"].str.lower().str.replace("^[ld]-", "", regex=True)
    ours = OWN[OWN["class"].isin(METABOLITES)].assign(key=lambda t: t["name"].str.lower())
    both = ours.merge(theirs, on="key")
    assert len(both) > 150 and (both["formula_x"] == both["formula_y"]).all()


def test_our_list_has_what_metaspace_accepted(shared):
    theirs = pd.read_csv(shared / "molecules" / "metaspace_spheroid.csv").query("fdr <= 0.1")
    assert theirs["formula"].drop_duplicates().isin(OWN["formula"]).mean() >= 0.9


def test_every_formula_of_ours_could_exist_and_is_in_hill_order():
    assert [f for f in OWN["formula"] if formulas.hill(formulas.neutral_atoms(f)) != f] == []


@pytest.mark.parametrize(
    ("typed", "neutral"),
    [
        ("H12 C6 O6", "C6H12O6"),
        ("C₆H₁₂O₆", "C6H12O6"),
        ("CH3(CH2)14COOH", "C16H32O2"),
        ("C5H14NO+", "C5H13NO"),
        ("[C3H2O6P]3-", "C3H5O6P"),
        ("C4H4O4-2", "C4H6O4"),
    ],
)
def test_formulas_as_people_type_them(typed, neutral):
    assert formulas.hill(formulas.neutral_atoms(typed)) == neutral


@pytest.mark.parametrize(
    "typed",
    [
        "ATP",
        "CoA",
        "c6h12o6",
        "C6H12O6.H2O",
        "C10H18NO8PR2",
        "(C6H10O5)n",
        "C9000000H2",
        "C2H99",
        "",
    ],
)
def test_what_is_no_molecule_is_refused(typed):
    with pytest.raises(formulas.NoFormula):
        formulas.neutral_atoms(typed)


@pytest.mark.parametrize(
    ("adduct", "mz"), [("+K", 798.5410), ("[M+H]+", 760.5851), ("M-H", 758.5705), ("+2H", 380.7962)]
)
def test_the_ions_of_pc_34_1(adduct, mz):
    mass = formulas.mass_of(formulas.atoms_of("C42H82NO8P"))
    assert Adduct.read(adduct).mz(mass) == pytest.approx(mz, abs=1e-4)


def test_fine_structure_merges_at_low_resolving_power():
    ion = Adduct.read("+K").ion("C42H82NO8P")
    (sharp, _), (blunt, shares) = pattern(ion, 1, 0.002), pattern(ion, 1, 0.03)
    assert np.sum(np.abs(sharp - 800.545) < 0.01) >= 3  # potassium, oxygen and carbon
    assert np.rint(blunt[:4] - blunt[0]).tolist() == [0, 1, 2, 3]
    assert shares[1] / shares[0] == pytest.approx(42 * 0.0108 + 82 * 0.000115 + 0.0066, rel=0.02)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id\tname\tformula\n1\tcitraté\tC6H8O7\n", "utf-8"),
        ('HMDB_ID,NAME,SMILES,CHEMICAL_FORMULA\nHMDB1,"citraté",OC,C6H8O7\n', "utf-8-sig"),
        ("LM_ID,SYSTEMATIC_NAME,COMMON_NAME,FORMULA\r\nLM1,long,citraté,C6H8O7\r\n", "utf-16"),
        ("Name\tFormula (pH7.3)\tCharge (pH7.3)\ncitraté\tC6H5O7\t-3\n", "utf-8"),
        ("Formulas;;\n;;\nCompound;Sum formula;Note\ncitraté;C6 H8 O7 ;\n", "utf-8"),
        ("name,formula,adduct,charge\ncitraté,C6H8O7,-H,-1\n", "utf-8"),
    ],
)
def test_lists_from_any_source(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    molecules, unread = read_molecules(tmp_path / "a.csv")
    assert molecules.iloc[:, :3].to_numpy().tolist() == [["citraté", "C6H8O7", ""]] and not unread


def test_unreadable_rows_are_counted_and_named(tmp_path):
    rows = "PC(16:0/18:1),C42H82NO8P", "energy,ATP", "2,3-BPG,C3H8O10P2", "blank,", "urea,CH4N2O"
    (tmp_path / "a.csv").write_text("\n".join(["name,formula", *rows]))
    with pytest.warns(msi.InputWarning, match=r"3 of 5 rows.*row 3 \(energy\).*row 4.*row 5"):
        molecules, _ = read_molecules(tmp_path / "a.csv")
    assert molecules[["formula", "class"]].to_numpy().tolist() == [
        ["C42H82NO8P", "PC"],
        ["CH4N2O", ""],
    ]
    (tmp_path / "a.csv").write_text("name,mass\nurea,60\n")
    with pytest.raises(msi.InputError, match=r"a\.csv has no column of formulas"):
        read_molecules(tmp_path / "a.csv")
