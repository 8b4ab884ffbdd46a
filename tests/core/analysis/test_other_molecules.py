"""Drugs, standards and derivatives, and names that the data contradict."""

import json

import numpy as np
import pandas as pd
import planted_mobility
import planted_molecules as planted
import pytest

from napari_msi import core as msi
from napari_msi.core.chemistry.adducts import Adduct
from napari_msi.core.chemistry.formulas import atoms_of, mass_of
from napari_msi.core.chemistry.molecules import own_molecules
from napari_msi.core.chemistry.patterns import pattern
from napari_msi.core.spectra.mobility.ccs import cross_section
from napari_msi.core.spectra.peaks import nearest


def situation(shared, name):
    folder = shared / "situations" / name
    return folder, json.loads((folder / "truth.json").read_text())


def names_at(found, mz):
    table = found.table.set_index("mz").reindex(found.features.mz)
    return table.iloc[nearest(found.features.mz, np.array(list(mz)))]


def mz_of(formulas, adduct="+H"):
    return [Adduct.read(adduct).mz(mass_of(atoms_of(one))) for one in formulas]


@pytest.fixture(scope="module")
def bladder(shared):
    section = msi.open_table(shared / "tissue" / "mouse_bladder_79.npz")
    return msi.extract_features(section, normalize=None)


def test_negative_ions_in_a_file_that_says_positive(shared):
    folder, truth = situation(shared, "wrong_polarity")
    features = msi.extract_features(msi.open_section(folder / "section.imzML"))
    with pytest.warns(msi.InputWarning, match="fit negative polarity far better"):
        found = msi.annotate(features)
    assert names_at(found, truth["mz"])["formula"].tolist() == truth["formula"]
    assert "negative polarity" in found.summary()
    assert msi.annotate(features, polarity="negative").table.equals(found.table)
    with pytest.warns(msi.InputWarning, match="may all be wrong"):
        assert set(msi.annotate(features, adducts="+H").table["adduct"]) == {"+H"}


def test_the_heavy_isotopes_of_halogenated_drugs(shared):
    folder, truth = situation(shared, "halogenated_drugs")
    features = msi.extract_features(msi.open_section(folder / "section.imzML"))
    for drug, peaks in truth["drugs"].items():
        own = features.ions.iloc[nearest(features.mz, np.array(peaks[:3]))]
        assert own["isotope_of"].tolist()[1:] == [own["mz"].iloc[0]] * 2, drug
        assert np.isnan(own["isotope_of"].iloc[0])


@pytest.mark.parametrize("notation", ["brackets", "prefix", "superscript", "deuterium"])
def test_labelled_standards(shared, notation):
    folder, truth = situation(shared, "labelled_standards")
    features = msi.extract_features(msi.open_section(folder / "section.npz"))
    found = msi.annotate(features, folder / f"{notation}.csv", "+H")
    assert names_at(found, truth[notation].values())["name"].tolist() == list(truth[notation])


def test_derivatised_amines(shared):
    folder, truth = situation(shared, "derivatised_amines")
    for adduct, case in truth.items():
        if adduct != "clean":
            features = msi.extract_features(msi.open_section(folder / case["file"]))
            found = msi.annotate(features, folder / "amines.csv", adduct)
            assert names_at(found, case["ions"].values())["name"].tolist() == list(case["ions"])


def test_a_drugs_own_pattern_folds_its_isotopes():
    drugs = ["C23H27Cl2N3O2", "C32H31BrN2O2", "C13H9NOSe", "C19H25BN4O4", "C22H26ClN7O2S"]
    peaks = [pattern(Adduct.read("+H").ion(one), 1, 0.02) for one in drugs]
    mz, shares = map(np.concatenate, zip(*peaks, strict=True))
    owners = np.repeat(range(len(drugs)), [len(one) for one, _ in peaks])[shares > 0.03]
    features = planted.section_of(mz[shares > 0.03], heights=shares[shares > 0.03], owners=owners)
    found = msi.annotate(features, pd.DataFrame({"formula": drugs}), "+H", resolving_power=25_000)
    counts = found.molecules.set_index("formula")["features"]
    assert counts[drugs].tolist() == np.bincount(owners).tolist()


def test_a_charged_formula_is_not_taken_for_a_neutral_one():
    neutral = ["C10H11NO", "C4H9N3O2", "C6H14N4O2", "C9H11NO3", "C6H9N3O2", "C10H13N5O4"]
    features = planted.section_of([184.0733, *mz_of(neutral[1:])])
    listed = pd.DataFrame({"mol_name": ["phosphocholine", *neutral]})
    listed["formula"] = ["C5H15NO4P", *neutral]
    with pytest.warns(msi.InputWarning, match="no neutral molecule: .phosphocholine"):
        assert names_at(msi.annotate(features, listed), [184.07])["adduct"].item() == "[M]+"
    listed.loc[0, "inchi"] = "InChI=1S/C5H14NO4P/c1-6(2,3)4-5-10-11(7,8)9/h4-5H2,1-3H3/p+1"
    assert names_at(msi.annotate(features, listed), [184.07])["name"].item() == "phosphocholine"


def test_an_omitted_adduct_is_named(bladder):
    with pytest.warns(msi.InputWarning, match=r"\+K would explain \d\d more ions"):
        msi.annotate(bladder, adducts=["+H", "+Na"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", planted.SHIFTS)
def test_ions_that_are_in_no_list_stay_within_the_rate(bladder, kind):
    runs = [planted.shifted_names(bladder, kind, seed) for seed in range(4)]
    is_false = np.concatenate([moved for _, moved in runs])
    assert len(is_false) > 50 and is_false.mean() <= 0.1


def test_cross_sections_tell_isomers_apart(tmp_path):
    ours = own_molecules().drop_duplicates("name").set_index("name")["formula"]
    others = ours[["LPC 16:0", "LPC 18:0", "SM 34:1;O2", "PC 32:0", "PC 36:2", "PC 38:4"]]
    mz = np.r_[planted_mobility.lipids()[0][:6], mz_of(others)]
    mobility = np.r_[planted_mobility.lipids()[1][:6], 0.6 + mz[6:] / 1000]
    made = planted_mobility.run(tmp_path / "a.imzML", ions=(mz, mobility), ppm=3)
    features, own = msi.prepare(made.path, mask=None), [0, 1, *range(6, 12)]
    listed = pd.DataFrame({"name": ["compact", "extended", *others.index]})
    listed["formula"] = [*["C42H82NO8P"] * 2, *others]
    # The list's scale is 2 % off, which the other ions show.
    listed["CCS [M+H]+"] = 1.02 * cross_section(mz[own], mobility[own], 1)
    for order in (listed, listed[::-1]):
        table = msi.annotate(features, order, "+H").table
        pair = table[table["formula"] == "C42H82NO8P"].sort_values("mobility")
        assert pair["name"].tolist() == ["compact", "extended"]
