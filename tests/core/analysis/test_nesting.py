import warnings

import numpy as np
import pandas as pd
import planted
import pytest
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app

ANIMAL = np.repeat(np.arange(8), 3)
GROUP = np.where(ANIMAL % 2, "treated", "control")
DOSE = np.array([0, 1, 5, 20])[ANIMAL % 4]
WEIGHT = np.array([21.3, 25.1, 19.8, 22.2, 27.4, 23.9, 20.5, 24.6])[ANIMAL]
ROW = np.arange(24)


def analysed(columns, fixed="group", random=(), seed=0, spectra=None):
    """The result, and its warnings."""
    spectra = planted.subjects_table(seed)[0] if spectra is None else spectra
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", msi.InputWarning)
        found = msi.find_biomarkers(spectra, pd.DataFrame(columns), fixed, random)
    return found, [str(one.message) for one in caught if one.category is msi.InputWarning]


@pytest.mark.parametrize(
    "ids",
    [
        ANIMAL,
        1.1 + ANIMAL / 7,
        [f"rat {n}" for n in ANIMAL],
        pd.Categorical(ANIMAL),
        pd.to_datetime("2026-01-01") + pd.to_timedelta(ANIMAL, "D"),
        pd.array([None, *ANIMAL[1:]], "Int64"),
        ["a", "a", *map(str, range(22))],
    ],
)
def test_a_nested_column_is_named_whatever_it_holds(ids):
    found, (doubt,) = analysed({"group": GROUP, "Tier Nr": ids})
    assert "random=['Tier Nr']" in doubt and "--random 'Tier Nr'" in doubt
    assert found.provenance["doubts"] == [doubt] and "'Tier Nr'" in found.summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "fixed", "random", "lacking"),
    [
        ({"dose": DOSE, "id": ANIMAL}, "dose", (), ["id"]),
        ({"weight": WEIGHT, "id": ANIMAL}, "weight", (), ["id"]),
        ({"weight": WEIGHT, "id": ANIMAL}, ["group", "weight"], (), ["id"]),
        ({"weight": WEIGHT, "id": ANIMAL}, "group", (), ["id"]),
        ({"id": ANIMAL, "day": ROW % 3}, "group:day", (), ["id"]),
        ({"id": ANIMAL, "batch": ANIMAL // 4}, "group", "batch", ["id"]),
        ({"id": ANIMAL, "cage": ANIMAL % 4}, "group", "id", ["cage"]),
        ({"id": ANIMAL, "cage": ANIMAL % 4}, "group", (), ["id", "cage"]),
        ({"id": ANIMAL}, (), "group", ["id"]),
        ({"id": np.where(ROW == 0, 1, ANIMAL)}, "group", (), ["id:group"]),  # one slip
        ({"id": ANIMAL // 2}, "group", (), ["id:group"]),  # each group counts from the start
        ({"id": ANIMAL // 2}, "group", "id", ["id:group"]),
        ({"id": ANIMAL // 4, "dose": DOSE}, "dose", (), []),  # two levels could be the sexes
        ({"id": ANIMAL, "weight": WEIGHT, "sex": ANIMAL // 4}, "group", "id", []),
        ({"id": ANIMAL, "slide": ANIMAL * 2 + (ROW % 3 > 0)}, "group", "id", []),
        ({"id": ANIMAL, "weight": np.where(ANIMAL == 2, 21.3, WEIGHT)}, "group", "id", []),
    ],
)
def test_exactly_what_the_model_lacks_is_named(columns, fixed, random, lacking):
    columns = {"group": GROUP, **columns}
    if "dose" in columns:
        del columns["group"]
    found, doubts = analysed(columns, fixed, random)
    assert found.provenance.get("nested", []) == lacking and len(doubts) == len(lacking)
    advised = [*found.provenance["parameters"]["random"], *lacking]
    assert "nested" not in analysed(columns, fixed, advised)[0].provenance


@pytest.mark.parametrize("seed", range(5))
def test_harmless_columns_are_not_named(seed):
    rng = np.random.default_rng(seed)
    spectra = planted.subjects_table(seed, 4, n_subjects=24, n_sections=1)[0]
    group, dose = np.array(["a", "b"])[ROW % 2], np.array([1, 2, 5, 10, 20, 50])[ROW // 4]
    columns = {
        "group": group,
        "dose": dose,
        "code": ROW % 2,
        "label": [f"{amount} mg/kg" for amount in dose],
        "log dose": np.log10(dose),
        "file": [f"{n}.imzML" for n in ROW],
        "site": "here",
        "day": rng.permutation(ROW % 3),
        "age": rng.integers(8, 30, 24),
        "weight": np.where(ROW == 2, 20, 20 + ROW * 0.37),
        "note": ["torn", None, "torn", *[None] * 21],
    }
    assert not analysed(columns, ["group", "dose"], spectra=spectra)[1]
    sexes = {"group": group, "sex": ROW // 12 == 0, "arm": ROW % 2 + ROW // 12 * 2}
    assert not analysed(sexes, ["group", "sex"], spectra=spectra)[1]


def test_rows_by_section_and_region():
    spectra = planted.subjects_table(0, n_sections=6)[0]
    spectra.index = pd.MultiIndex.from_product([ROW, ["a", "b"]], names=["section", "region"])
    columns = {"group": GROUP, "file": ROW.astype(str), "mouse": ANIMAL}
    assert analysed(columns, "group:region", spectra=spectra)[0].provenance["nested"] == ["mouse"]
    assert not analysed(columns, "group:region", "mouse", spectra=spectra)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "fixed"),
    [
        ({"group": GROUP, "id": ANIMAL}, "group"),
        ({"dose": DOSE, "id": ANIMAL}, "dose"),
        ({"group": GROUP, "id": ANIMAL // 2}, "group"),
    ],
)
def test_following_the_advice_restores_the_false_positive_rate(columns, fixed):
    before, after = [], []
    for seed in range(50):
        found = analysed(columns, fixed, seed=seed)[0]
        advised = analysed(columns, fixed, found.provenance["nested"], seed)[0]
        before.append(found.table["significant"].any())
        after.append(advised.table["significant"].any())
    assert np.mean(before) > 0.4 and np.mean(after) <= 0.1


@pytest.mark.slow
def test_the_warning_is_saved_and_reported(tmp_path):
    made = msi.simulate_study(tmp_path, n_subjects=4, shape=(8, 10), n_ions=30, margins=(0, 0))
    flags = "--method pca --clusters 2 --mask none --tested-sources 2 --fixed group --out"
    run = CliRunner().invoke(app, ["study", str(made.design_path), *flags.split(), str(tmp_path)])
    assert run.exit_code == 0 and "--random subject" in run.stderr and "'subject'" in run.stdout
    features, results = msi.load(tmp_path / "analysis.h5ad")
    msi.write_report(tmp_path / "again.html", features, {"tests": results["biomarkers"]})
    for name in ("report.html", "again.html"):
        assert (tmp_path / name).read_text("utf-8").count("--random subject") == 1


def test_the_command_for_tables_warns(tmp_path):
    spectra, design, _ = planted.subjects_table(0)
    paths = [str(tmp_path / name) for name in ("spectra.csv", "design.csv")]
    for table, path in zip((spectra, design), paths, strict=True):
        table.to_csv(path, index_label="sample")
    run = CliRunner().invoke(app, ["biomarkers", *paths, "--fixed", "group"])
    assert run.exit_code == 0 and "--random subject" in run.stderr
