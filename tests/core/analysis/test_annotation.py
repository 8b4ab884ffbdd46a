import anndata
import numpy as np
import pandas as pd
import planted_molecules as planted
import pytest

from napari_msi import core as msi
from napari_msi.core.analysis.annotation.lookup import find_ion
from napari_msi.core.base.progress import Progress
from napari_msi.core.export.folder import write_run


@pytest.fixture(scope="module")
def lipids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lipids")
    return planted.planted(folder, 0, polarity="positive", n_listed=80, n_unlisted=60)


def as_table(features, columns=slice(None), mz=None):
    x, y = features.pixels["x"], features.pixels["y"]
    mz = features.mz[columns] if mz is None else mz
    values = features.intensities[:, columns]
    return msi.extract_features(msi.from_table(values, mz=mz, x=x, y=y, polarity="positive"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "recall", "false"),
    list(zip(planted.SECTIONS, (0.78, 0.78, 0.7, 0.6), (0.12, 0.12, 0.15, 0.12), strict=True)),
)
def test_planted_ions_are_named_at_the_promised_rate(tmp_path, name, recall, false):
    figures = []
    for seed in range(3):
        features, made = planted.planted(tmp_path, seed, **planted.SECTIONS[name])
        found = msi.annotate(features)
        figures.append(planted.recall_and_false_share(found.table, made.ions))
        offset = planted.SECTIONS[name].get("offset_ppm", 0)
        assert found.provenance["mass_scale"]["offset"] == pytest.approx(offset, abs=1.2)
    assert np.mean(figures, axis=0)[0] >= recall and np.mean(figures, axis=0)[1] <= false


@pytest.mark.slow
def test_unknown_ions_get_no_names_and_no_correction(tmp_path):
    features, _ = planted.planted(tmp_path, 0, **planted.UNKNOWN, shape=(15, 20))
    with pytest.warns(msi.InputWarning, match="no better than chance"):
        found = msi.annotate(features)
    assert found.table.empty and found.provenance["mass_scale"]["offset"] == 0


@pytest.mark.slow
def test_a_shifted_table_without_isotopes_is_noticed(lipids):
    features, made = lipids
    columns = np.unique(np.abs(features.mz - made.ions[["mz"]].to_numpy()).argmin(axis=1))
    found = msi.annotate(as_table(features, columns, features.mz[columns] * (1 - 12e-6)))
    recall, false = planted.recall_and_false_share(found.table, made.ions)
    assert recall > 0.7 and false < 0.15
    assert "isotopes are absent" in found.summary() and "error of -1" in found.summary()
    assert "isotopes are absent" not in msi.annotate(features).summary()


@pytest.mark.slow
def test_rounded_masses_get_no_names(lipids):
    mz, columns = np.unique(lipids[0].mz.round(2), return_index=True)
    with pytest.warns(msi.InputWarning, match="cannot tell formulas apart"):
        assert msi.annotate(as_table(lipids[0], columns, mz)).table.empty


def test_the_real_bladder(shared):
    features = msi.extract_features(msi.open_table(shared / "tissue" / "mouse_bladder_79.npz"))
    with pytest.raises(msi.InputError, match="does not say its polarity"):
        msi.annotate(features)
    table = msi.annotate(features, polarity="positive").table
    names = dict(zip(table["mz"].round(3), table["name"] + table["adduct"], strict=True))
    expected = ["PC 34:1+K", "SM 34:1;O2+K", "PC 32:0+K", "matrix: 3 DHB -3H2O+Na"]
    assert [names[mz] for mz in (798.541, 741.531, 772.525, 431.038)] == expected
    assert find_ion(features, "sm(d34:1) +Na")[0] == pytest.approx(725.557, abs=0.001)


def test_adducts_must_suit_the_polarity(lipids):
    for adducts, cause in (("-H", "do not all suit"), (["+Xy"], "unknown"), ([], "none")):
        with pytest.raises(msi.InputError, match=cause):
            msi.annotate(lipids[0], adducts=adducts)
    with pytest.warns(msi.InputWarning, match=r"\+H would explain.*\+Na would explain"):
        assert set(msi.annotate(lipids[0], adducts="[M+K]+").table["adduct"]) == {"+K"}


def test_molecules_fold_and_classes_are_counted(lipids):
    features = lipids[0]
    found = msi.annotate(features)
    molecule = found.molecules.nlargest(1, "features").iloc[0]
    ions = found.table[found.table["formula"] == molecule["formula"]]
    parts = [*ions["mz"], *found.isotopes["mz"][found.isotopes["isotope_of"].isin(ions["mz"])]]
    assert len(parts) == molecule["features"] > len(ions) > 1
    total = sum(features.image(mz) for mz in parts)
    np.testing.assert_allclose(found.image(molecule["name"]), total, rtol=1e-5)
    ranked = msi.compare_areas(features, total > np.nanmedian(total))
    folded = found.fold(ranked).set_index("molecule")
    assert folded.loc[molecule["name"], "ions"] == len(parts)
    assert folded["ions"].sum() == len(ranked)
    is_up = features.mz == ions["mz"].iloc[0]
    change = pd.Series(np.where(np.isin(features.mz, parts) | is_up, 1.0, -1.0), features.mz)
    classes = found.by_class(change).set_index("class")
    assert classes["higher"].sum() == classes.loc[molecule["class"], "higher"] == 1
    assert classes["molecules"].sum() == len(found.molecules)


@pytest.mark.slow
def test_a_users_names_reach_everything_and_stay_text(lipids, tmp_path):
    features, made = as_table(lipids[0]), lipids[1]
    regions = msi.segment(msi.embed(features, msi.PCA()), 3).rename({1: "rim"})
    results = {"regions": regions, "sources": msi.unmix(features, msi.MetICA(2, 5))}
    results["trajectory"] = msi.trace(features, msi.NLPCA(max_iter=3))
    formulas = made.ions["formula"].unique()
    listed = pd.DataFrame({"formula": formulas, "name": [f"=<b>$\\x{f}$" for f in formulas]})
    results["names"] = found = msi.annotate(features, listed.assign(**{"class": "$\\y$"}))
    write_run(tmp_path, features, results, [], Progress())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "=&lt;b&gt;" in page and "=<b>" not in page
    for file in ("markers", "ions", "annotations", "source_spectra", "molecules"):
        names = pd.read_csv(tmp_path / f"{file}.csv")["name"].dropna()
        assert len(names) and names.str.startswith("'=<b>").all(), file
    var = anndata.read_h5ad(tmp_path / "analysis.h5ad").var
    assert (var["formula"] != "").sum() == len(found.table) < (var["name"] != "").sum()
    loaded = msi.load(tmp_path / "analysis.h5ad")[1]["regions"]
    pd.testing.assert_frame_equal(loaded.markers(), regions.markers())
    assert regions.markers()["name"].str.contains("<b>").any()
