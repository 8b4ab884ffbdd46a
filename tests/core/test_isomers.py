"""Two isomers at one m/z stay two ions, through every verb and every export."""

import anndata
import numpy as np
import pandas as pd
import planted_mobility as planted
import pytest
from cli.test_analyze import run

from napari_msi import core as msi
from napari_msi.core.analysis.presenting import ion_figure
from napari_msi.core.base.progress import Progress
from napari_msi.core.export import folder
from napari_msi.core.export.script import python_for
from napari_msi.plugin import layers


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::napari_msi.core.InputWarning")
def test_a_pair_through_every_verb_and_export(tmp_path):
    mz, mobility = planted.lipids()
    named = [496.3398, 524.3711, 703.5749, 734.5694, 782.5670, 786.6007, 810.6007, 826.5723]
    ions = np.r_[mz, named], np.r_[mobility, 0.6 + np.array(named) / 1000]
    groups = ["control", "treated"] * 3
    runs = [
        planted.run(tmp_path / f"{n}.imzML", n, ions, shape=(8, 10), gain=1 + 2 * (n % 2))
        for n in range(6)
    ]
    design = pd.DataFrame({"file": [one.path.name for one in runs], "group": groups})
    design.to_csv(tmp_path / "design.csv", index=False)
    features = msi.prepare(tmp_path / "design.csv", mask=None)
    columns = runs[0].columns(features)[:2]
    left, right = pair = features.mz[columns]
    assert len(features.mz) == len(ions[0]) and abs(left - right) < 0.001

    def rows_of(table, column="mz"):
        """The pair's rows, which must say the mobility of each."""
        own = table[table[column].isin(pair)]
        assert set(own[column]) == set(pair)
        np.testing.assert_allclose(own["mobility"], np.where(own[column] == left, 1.38, 1.46), 2e-3)
        return own.set_index(column)

    images = [features.image(one, "0") for one in pair]
    for ion, image in enumerate(images):
        assert np.corrcoef(image.ravel(), runs[0].amounts[:, ion])[0, 1] > 0.98
        np.testing.assert_array_equal(features.image(mz[0], "0", mobility=mobility[ion]), image)
        alone = features.subset(ions=[pair[ion]])
        np.testing.assert_array_equal(alone.image(mz[0], "0"), image)
        assert f"1/K0 {mobility[ion]:.2f}"[:-1] in layers.feature_layer(alone, mz[0])[1]["name"]
    with pytest.raises(msi.InputError, match="several features"):
        features.image(round(left, 3), "0")
    titles = " ".join(
        text.get_text()
        for text in ion_figure(features, pair, "ab", "").findobj(lambda a: hasattr(a, "get_text"))
    )
    assert all(f"1/K0 {one:.3f}" in titles for one in features.ions["mobility"][columns])

    side = np.where(features.pixels["x"] <= 5, "left", "right")
    means = features.aggregate(side)
    assert means[left].idxmax() == "left" and means[right].idxmax() == "right"
    auc = rows_of(msi.compare_areas(features, side == "left"))["auc"]
    assert auc[left] > 0.9 and auc[right] < 0.1
    results = {
        "names": msi.annotate(features),
        "embedding": msi.embed(features, msi.PCA()),
        "regions": msi.segment(features, n_clusters=2),
        "sources": msi.unmix(features, msi.MetICA(2, 10, random_state=0)),
        "trajectory": msi.trace(features, msi.NLPCA(max_iter=5, random_state=0)),
        "groups": msi.compare_groups(features, "group"),
        "biomarkers": msi.find_biomarkers(features.mean_spectra(), features.design, "group"),
        "classifier": msi.classify(features, side, "section"),
    }
    assert set(rows_of(results["names"].table)["name"]) == {"PC 34:1"}
    rows_of(results["names"].fold(features.ions))
    assert rows_of(features.ions)["ccs"].tolist() == pytest.approx(
        [{left: 281.4, right: 297.7}[one] for one in sorted(pair)], rel=2e-3
    )
    assert features.ions["ccs"][features.ions["name"] != ""].notna().all()
    for name in ("sources", "trajectory", "classifier"):
        rows_of(results[name].top_ions(None))
    rows_of(results["regions"].markers(None))
    rows_of(results["biomarkers"].signals, "signal")
    change = rows_of(results["groups"].table)["log2_fold_change"]
    assert change[left] > 1.3 and abs(change[right]) < 0.2

    (out := tmp_path / "out").mkdir()
    folder.write_run(out, features, results, [], Progress())
    for file in out.glob("*.csv"):
        table = pd.read_csv(file, float_precision="round_trip")
        for column in {"mz", "signal"} & set(table):
            assert "mobility" in table or file.name == "drift.csv", file.name
            if "mobility" in table and set(pair) <= set(table[column]):
                rows_of(table, column)
    assert "nitrogen" in (out / "report.html").read_text("utf-8")
    msi.export_table(tmp_path / "wide.csv", features)
    wide = pd.read_csv(tmp_path / "wide.csv")[list(map(repr, pair.tolist()))]
    np.testing.assert_allclose(wide, features.intensities[:, columns], 1e-6)
    var = anndata.read_h5ad(out / "analysis.h5ad").var
    assert var.index.is_unique and len(rows_of(var)) == 2

    loaded, kept = msi.load(out / "analysis.h5ad")
    pd.testing.assert_frame_equal(loaded.ions, features.ions)
    applied = kept["embedding"].apply(msi.open_section(runs[0].path)).features
    np.testing.assert_allclose(applied.image(right), images[1], rtol=0.15)
    exec(python_for(features.subset(ions=[right])), scope := {})
    np.testing.assert_array_equal(scope["result"].image(right, "0"), images[1])


@pytest.mark.slow
def test_the_flag_sums_over_mobility(tmp_path):
    made, flags = planted.run(tmp_path / "a.imzML"), ("--method", "pca", "--clusters", 2)
    run("analyze", made.path, "--out", tmp_path / "out", "--sum-mobility", *flags)
    assert len(pd.read_csv(tmp_path / "out" / "ions.csv")) == len(set(made.mz))
    assert "summed over ion mobility" in (tmp_path / "out" / "report.html").read_text("utf-8")
