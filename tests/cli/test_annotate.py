import pandas as pd
import planted_molecules as planted
import pytest
from cli.test_analyze import run


@pytest.mark.slow
def test_annotate_alone_and_within_analyze(tmp_path):
    made = planted.planted(tmp_path, 0, n_listed=60, n_unlisted=20, shape=(15, 20))[1]
    flags = "--method", "pca", "--clusters", 3, "--annotate"
    run("analyze", made.section.path, "--out", tmp_path / "a", *flags)
    table = pd.read_csv(tmp_path / "a" / "annotations.csv")
    table["adduct"] = table["adduct"].str.lstrip("'")
    assert planted.recall_and_false_share(table, made.ions)[0] > 0.8
    assert pd.read_csv(tmp_path / "a" / "markers.csv")["name"].notna().any()
    assert pd.read_csv(tmp_path / "a" / "region_classes.csv")["cluster"].nunique() == 3
    made.ions.assign(name="mine").to_excel(tmp_path / "list.xlsx", index=False)
    for file in (made.section.path, tmp_path / "a" / "analysis.h5ad"):
        printed = run("annotate", file, "--database", tmp_path / "list.xlsx").stdout
        assert printed.count("mine") > 70
