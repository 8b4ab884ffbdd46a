import re

import numpy as np
import pandas as pd
import planted_molecules as planted
import pytest
from cli.test_analyze import run
from scipy import stats

from napari_msi import core as msi
from napari_msi.core.chemistry.molecules import own_molecules
from napari_msi.core.chemistry.pathways import PATHWAYS


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")
    options = {"polarity": "positive", "n_listed": 120, "n_unlisted": 60, "shape": (15, 20)}
    return msi.annotate(planted.planted(folder, 0, **options)[0])


def formula_by_ion(found):
    """An isotope has its ion's formula, and an unnamed ion its own m/z."""
    formulas = found.table.set_index("mz")["formula"]
    isotopes = found.isotopes.set_index("mz")["isotope_of"].map(formulas)
    own = pd.concat([formulas, isotopes]).reindex(found.features.mz)
    return own.fillna(own.index.to_series())


def test_shuffled_rankings_give_no_finding(found):
    """All ions of a molecule share its value, and one set has the molecules with most adducts."""
    rng, molecules = np.random.default_rng(0), found.molecules
    sets = {f"set {n}": rng.choice(molecules["formula"], 10, replace=False) for n in range(12)}
    sets["many"] = molecules.nlargest(12, "features")["formula"]
    codes, hits = pd.factorize(formula_by_ion(found))[0], np.zeros(2)
    assert molecules["adducts"].str.contains(",").sum() >= 12
    for _ in range(200):
        ranking = pd.Series(rng.normal(size=len(codes))[codes], found.features.mz)
        hits += [(found.by_set(ranking, one)["q"] < 0.05).any() for one in (sets, None)]
    assert (hits <= 14).all()


def test_a_planted_pathway_ranks_first_with_the_p_of_scipy(found, tmp_path):
    rng, molecules = np.random.default_rng(0), found.molecules
    sets = {f"set {n}": rng.choice(molecules["name"], 10, replace=False) for n in range(20)}
    own = formula_by_ion(found)
    is_in = own.isin(molecules["formula"][molecules["name"].isin(sets["set 7"])])
    ranking = pd.Series(rng.normal(size=len(own)) + 2 * is_in, own.index)
    table = found.by_set(ranking, sets)
    assert table["set"][0] == "set 7" and table["q"][0] < 0.01 and table["molecules"][0] == 10

    lines = ["\t".join([name, "about it", *members]) for name, members in sets.items()]
    (tmp_path / "a.gmt").write_text("\r\n".join(lines))
    long = pd.DataFrame({"Pathway": list(sets), "Metabolite": list(sets.values())})
    long.explode("Metabolite").to_excel(tmp_path / "a.xlsx", index=False)
    pd.DataFrame(sets).to_csv(tmp_path / "wide.csv", index=False)
    for name in ("a.gmt", "a.xlsx", "wide.csv"):
        pd.testing.assert_frame_equal(found.by_set(ranking, tmp_path / name), table)

    named = found.table.set_index("mz")["formula"]
    values = pd.Series(rng.normal(size=len(named)), named.index).groupby(named).transform("first")
    each, is_in = values[~named.duplicated()], is_in[named.index][~named.duplicated()]
    theirs = stats.mannwhitneyu(each[is_in], each[~is_in], method="asymptotic").pvalue
    assert found.by_set(values, {"a": sets["set 7"]})["p"].item() == pytest.approx(theirs)


def test_an_ion_with_several_names_counts_once(found):
    row = found.table[found.table["isomers"] != ""].drop_duplicates("formula").head(3)
    names = [*row["name"], *row["formula"], *row["isomers"].str.split(" | ", regex=False).str[0]]
    ranking = pd.Series(found.features.mz, found.features.mz)
    assert found.by_set(ranking, {"a": names})["molecules"].item() == 3
    with pytest.warns(msi.InputWarning, match="none was tested"):
        assert found.by_set(ranking, {"a": ["unobtainium"]}).empty
    with pytest.raises(msi.InputError, match="no ranking of ions"):
        found.by_set([1, 2])


def test_our_pathways_hold_only_names_of_our_list():
    members = {one.strip() for text in PATHWAYS.values() for one in re.split("[;\n]", text)}
    assert members - {""} <= set(own_molecules()["name"])


@pytest.mark.slow
def test_regions_and_sources_are_rankings_and_reach_the_report(found, tmp_path):
    features = found.features
    regions = msi.segment(features, 3).rename({1: "<b>rim"})
    sources = msi.unmix(features, msi.MetICA(2, 5, random_state=0))
    assert set(found.by_set(sources)["ranking"]) == {"source 1", "source 2"}
    table = found.by_set(regions)
    assert table["ranking"].nunique() == 3 and "<b>rim" in set(table["ranking"])
    msi.save(tmp_path / "a.h5ad", features, {"names": found, "regions": regions})
    _, again = msi.load(tmp_path / "a.h5ad")
    pd.testing.assert_frame_equal(again["names"].by_set(again["regions"]), table)
    msi.export_image(tmp_path / "sets.svg", table)
    run("annotate", tmp_path / "a.h5ad", "--sets", "default", "--out", tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "sets.csv")["set"].tolist() == table["set"].tolist()
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;rim" in report and "<b>rim" not in report and "Wilcoxon" in report


def test_similar_ions_of_an_ion_an_image_and_an_area():
    features = planted.section_of([300, 400, 500, 600, 700], owners=[0, 1, 2, 0, 3])
    first, like = features.mz[[0, 3]]
    table = features.similar_ions(300)
    theirs = np.corrcoef(features.intensities.T)[0, 1:]
    np.testing.assert_allclose(table.sort_values("mz")["correlation"], theirs, atol=1e-6)
    assert table["mz"][0] == like
    image = features.image(300)
    for given in (image, features.intensities[:, 0], image > np.quantile(image, 0.9)):
        assert set(features.similar_ions(given)["mz"][:2]) == {first, like}
    with pytest.raises(msi.InputError, match="same in every analysed pixel"):
        features.similar_ions(np.ones(image.shape, bool))
