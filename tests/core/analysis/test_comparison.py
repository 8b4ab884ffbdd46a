"""`compare_groups`, and the wrong answers that it and `find_biomarkers` must not give."""

import html
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from planted_array import study_of
from scipy import stats

from napari_msi import core as msi
from napari_msi.core.analysis.biomarkers.effects import effects
from napari_msi.core.export.script import python_for

AGE = [3, 9, 5, 7, 8, 2, 6, 4]


def section_of(spectra, n_pixels=1):
    """Each spectrum fills a row of the image."""
    y, x = np.divmod(np.arange(len(spectra) * n_pixels), n_pixels)
    mz = 300 + 3.0137 * np.arange(np.shape(spectra)[1])
    return msi.from_table(np.repeat(spectra, n_pixels, axis=0), mz, x, y)


def raw(spectra, n_pixels=1):
    return msi.extract_features(section_of(spectra, n_pixels), normalize=None)


def saved_study(folder, tables, **columns):
    for n, table in enumerate(tables):
        y, x = np.divmod(np.arange(len(table)), 6)
        mz = 300 + 3.0137 * np.arange(table.shape[1])
        np.savez(folder / f"s{n}.npz", mz=mz, intensities=table, x=x, y=y)
    files = [f"s{n}.npz" for n in range(len(tables))]
    pd.DataFrame({"file": files, **columns}).to_csv(folder / "design.csv", index=False)
    return msi.open_study(folder / "design.csv")


def counts_of(seed, n_sections=8, n_ions=40):
    """The first five ions double in the second half of the sections."""
    rng = np.random.default_rng(seed)
    means = rng.lognormal(4, 1, n_ions) * rng.lognormal(0, 0.08, (n_sections, 1, n_ions))
    means[n_sections // 2 :, :, :5] *= 2
    return rng.poisson(means * np.ones((1, 36, 1))).astype(float)


@pytest.mark.parametrize(
    ("formula", "paired", "covariates"),
    [("", False, []), ("+ age + sex", False, ["age", "sex"]), ("+ subject", True, [])],
)
def test_plain_tests_are_those_of_statsmodels(formula, paired, covariates):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"group": np.repeat(list("abc"), 4), "age": rng.normal(50, 9, 12)})
    rows["sex"], rows["subject"] = (
        list("fmmfmfffmmfm"),
        [f"s{n % (4 if paired else 12)}" for n in range(12)],
    )
    features = raw(rng.lognormal(5, 0.3, (12, 15)))
    known = {name: rows[name] for name in covariates}
    found = msi.compare_groups(
        features, rows["group"], None, rows["subject"], known, moderated=False
    )
    table = found.table.set_index(["contrast", "mz"])
    assert list(table.index.unique(0)) == ["b vs a", "c vs a", "c vs b"]
    for mz, values in zip(features.mz, features.intensities.T, strict=True):
        fit = smf.ols(f"y ~ group {formula}", rows.assign(y=np.log2(values.astype(float)))).fit()
        for contrast, text in (("b vs a", "group[T.b]"), ("c vs b", "group[T.c] - group[T.b]")):
            test, own = fit.t_test(text), table.loc[contrast, mz]
            theirs = [test.effect[0], *test.conf_int()[0], test.pvalue]
            ours = own[["log2_fold_change", "low", "high", "p"]].to_numpy(float)
            np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    np.testing.assert_allclose(table["q"], stats.false_discovery_control(table["p"]))


@pytest.mark.parametrize("case", ["plain", "age", "paired"])
def test_moderated_tests_are_those_of_limma(case):
    stored = pd.read_csv(Path(__file__).with_name("limma_case.csv"))
    features, groups = raw(2 ** stored.iloc[:, :8].to_numpy().T), np.repeat(["a", "b"], 4)
    subjects = np.arange(8) % (4 if case == "paired" else 8)
    table = msi.compare_groups(features, groups, None, subjects, [AGE] * (case == "age")).table
    np.testing.assert_allclose(table["log2_fold_change"], stored[f"{case} change"], atol=1e-6)
    np.testing.assert_allclose(table["low"], stored[f"{case} low"], atol=1e-6)
    np.testing.assert_allclose(table["p"], stored[f"{case} p"], rtol=1e-5)
    assert (table["q"] >= stats.false_discovery_control(table["p"]) - 1e-12).all()


def test_incomplete_pairs_are_as_in_a_mixed_model():
    rng, subject = np.random.default_rng(1), np.r_[0:30, 20:50]
    rows = pd.DataFrame({"group": np.repeat(["a", "b"], 30), "subject": subject})
    rows["y"] = rng.normal(8, 0.6, 50)[subject] + rng.normal(0, 0.3, 60) + (rows["group"] == "b")
    features = raw(2 ** rows[["y"]].to_numpy())
    ours = msi.compare_groups(features, rows["group"], subjects=subject).table.iloc[0]
    fit = smf.mixedlm("y ~ group", rows, groups="subject").fit()
    assert ours["log2_fold_change"] == pytest.approx(fit.params.iloc[1], abs=0.03)
    assert 1 < (ours["high"] - ours["low"]) / (2 * 1.96 * fit.bse.iloc[1]) < 1.35


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*total ion count")
@pytest.mark.parametrize(
    "design",
    [{}, {"paired": True}, {"sizes": (3, 8), "pixels": (10, 200)}, {"sparse": 30}],
    ids=["three a group", "paired", "unequal", "rare ions"],
)
def test_no_difference_gives_hardly_any_finding(design):
    def finds(seed):
        features, rows = study_of(seed, n_ions=60, **design)
        found = msi.compare_groups(features, rows["group"], subjects=rows["subject"])
        return (found.table["q"] < 0.05).any()

    assert np.mean(list(map(finds, range(200)))) <= 0.07


@pytest.mark.filterwarnings("ignore:.*total ion count")
def test_shared_variances_find_more_and_the_intervals_hold():
    n_found, covered = {True: 0, False: 0}, []
    for seed in range(10):
        features, rows = study_of(seed, changed=20)
        for moderated in (False, True):
            given = rows["group"], None, rows["subject"]
            table = msi.compare_groups(features, *given, moderated=moderated).table
            n_found[moderated] += (table["q"][:20] < 0.05).sum()
        truth = np.r_[np.resize([1, -1], 20), np.zeros(180)]
        covered += list((table["low"] < truth) & (truth < table["high"]))
    assert n_found[True] > 1.5 * n_found[False] and 0.93 < np.mean(covered) < 0.97


def test_repeated_sections_are_one_subject_and_each_region_is_tested(tmp_path):
    tables = np.repeat(counts_of(0, 6), 2, axis=0)
    tables[6:, 18:, 7] *= 3  # only in the lower region
    columns = {"group": np.repeat(["wild", "mutant"], 6), "mouse": np.repeat(list("abcdef"), 2)}
    features = msi.extract_features(saved_study(tmp_path, tables, **columns), normalize=None)
    regions = np.where(features.pixels["y"] < 3, "upper", "lower")
    found = msi.compare_groups(features, "group", regions, "mouse", control="wild")
    assert found.sizes[["subjects", "sections", "pixels"]].drop_duplicates().values.tolist() == [
        [3, 6, 108]
    ]
    hits = found.table.query("q < 0.01").groupby("within")["mz"].apply(list)
    assert hits["upper"] == list(features.mz[:5]) and hits["lower"] == [
        *features.mz[:5],
        features.mz[7],
    ]
    assert set(found.table["contrast"]) == {"mutant vs wild"}
    once = raw(tables[::2, :18].mean(axis=1))
    single = msi.compare_groups(once, columns["group"][::2], None, range(6), control="wild")
    np.testing.assert_allclose(found.table.query("within == 'upper'")["p"], single.table["p"], 1e-4)
    with pytest.warns(msi.InputWarning, match="Give 'mouse' as the subjects"):
        msi.compare_groups(features, "group")
    scope = {}
    exec(python_for(found), scope)
    pd.testing.assert_frame_equal(scope["result"].table, found.table)


def test_one_subject_in_a_group_gives_a_fold_change_and_no_p():
    spectra = np.random.default_rng(0).lognormal(5, 0.05, (7, 12)) * np.c_[[1, 1, 1, 2, 2, 2, 4]]
    found = msi.compare_groups(raw(spectra), list("aaabbbc"), subjects=range(7))
    table = found.table.groupby("contrast")
    assert table["p"].count().to_dict() == {"b vs a": 12, "c vs a": 0, "c vs b": 0}
    np.testing.assert_allclose(table["log2_fold_change"].mean(), [1, 2, 1], atol=0.1)
    assert "only one subject" in found.table["note"].iloc[-1] and "one subject" in found.summary()
    alone = msi.compare_groups(raw(spectra), list("aaabbbb"))  # one section, and no subjects
    assert alone.table["p"].isna().all() and (alone.table["log2_fold_change"] > 1).all()


def test_an_ion_that_one_group_lacks_is_the_best_biomarker(tmp_path):
    tables = counts_of(1, 6)
    tables[:3, :, 20] = tables[3:, :, 21] = tables[:, :, 22] = 0
    study = saved_study(tmp_path, tables, group=list("aaabbb"))
    features = msi.extract_features(study)
    found = msi.compare_groups(features, "group")
    up, down, never = (found.table.iloc[at] for at in (20, 21, 22))
    assert (
        up["log2_fold_change"] > 5 > -5 > down["log2_fold_change"]
        and max(up["q"], down["q"]) < 1e-5
    )
    assert (up["note"], down["note"]) == ("not detected in a", "not detected in b")
    assert np.isnan(never["p"]) and never["note"] == "not detected in either group"
    markers = msi.find_biomarkers(features.mean_spectra(), study.design, "group")
    assert markers.signals["fold_change"][[20, 21]].tolist() == [np.inf, 0]
    assert effects(markers)[0].points["change"][[20, 21]].tolist() == [10, -10]


def test_a_few_stray_counts_are_no_biomarker():
    table = np.random.default_rng(0).poisson(100, (6, 30, 12)).astype(float)
    table[:, :, 0] = 0
    table[3:, 0, 0] = 50  # one pixel in each subject of one group
    rows = np.repeat(np.arange(6), 30)
    found = msi.compare_groups(raw(table.reshape(-1, 12)), rows > 2, subjects=rows)
    assert found.table["p"][0] > 0.1


@pytest.mark.parametrize("options", [{}, {"mz_range": (580, 1000)}])
def test_what_was_not_measured_is_no_biomarker(shared, options):
    folder = shared / "situations" / "unequal_mass_ranges"
    study = msi.align(msi.open_study(folder / "design.csv"))
    with pytest.warns(msi.InputWarning, match="narrower m/z range"):
        features = msi.extract_features(study, **options)
    truth = json.loads((folder / "truth.json").read_text())
    np.testing.assert_allclose(features.mz, truth["shared_mz"], rtol=1e-5)
    for by_ratio in (None, False):  # the pixels' own norm is right too
        assert msi.compare_groups(features, "group", median_ratio=by_ratio).table["q"].min() > 0.05
    found = msi.find_biomarkers(features.mean_spectra(), study.design, "group")
    assert not found.signals["significant"].any() and not found.table["significant"].any()


@pytest.mark.parametrize(("n_missing", "is_cut"), [(1, False), (12, True)])
def test_a_lighter_ion_that_one_group_lacks_is_no_narrower_range(tmp_path, n_missing, is_cut):
    study = saved_study(tmp_path, counts_of(2, 6), group=list("aaabbb"))
    for path in [section.path for section in study.sections.values()][:3]:
        own = dict(np.load(path))
        np.savez(
            path,
            **own | {"mz": own["mz"][n_missing:], "intensities": own["intensities"][:, n_missing:]},
        )
    with warnings.catch_warnings(record=True, action="always") as caught:
        features = msi.extract_features(msi.open_study(tmp_path / "design.csv"))
    assert (len(features.mz), len(caught)) == ((28, 1) if is_cut else (40, 0))


def test_one_huge_ion_is_the_only_biomarker(shared):
    folder = shared / "situations" / "drug_dominates_tic"
    study, truth = (
        msi.open_study(folder / "design.csv"),
        json.loads((folder / "truth.json").read_text()),
    )
    features = msi.extract_features(study)
    with pytest.warns(msi.InputWarning, match="total ion count of 'treated' is 1.3"):
        table = msi.compare_groups(features, "group").table
    with pytest.warns(msi.InputWarning, match="total ion count of 'treated' is 1.3"):
        signals = msi.find_biomarkers(features.mean_spectra(), study.design, "group").signals
    for mz in (table.query("q < 0.05")["mz"], signals.query("significant")["signal"]):
        np.testing.assert_allclose(mz, truth["different"])
    plain = pd.DataFrame(features.mean_spectra().to_numpy(), study.design.index)
    found = msi.find_biomarkers(plain, study.design, "group", median_ratio=True)
    assert found.signals["significant"].sum() == 1


@pytest.mark.filterwarnings("ignore:These spectra hold only")
@pytest.mark.parametrize("n_ions", [1, 3, 6])
def test_a_targeted_panel_keeps_its_changes(tmp_path, n_ions):
    tables = counts_of(3, n_ions=n_ions)
    tables[4:, :, 5:] *= 2
    study = saved_study(tmp_path, tables, group=list("aaaabbbb"))
    with pytest.warns(msi.InputWarning, match=f"panel of {n_ions} ion.*not normalised"):
        features = msi.prepare(study, mask=None)
    found = msi.compare_groups(features, "group")
    np.testing.assert_allclose(found.table["log2_fold_change"], 1, atol=0.3)
    assert (found.table["q"] < 0.05).all() and "not normalised" in found.summary()
    assert (
        msi.find_biomarkers(features.mean_spectra(), study.design, "group")
        .signals["significant"]
        .all()
    )


@pytest.mark.parametrize("fault", ["empty", "constant", "noise"])
def test_a_blank_section_is_flagged_and_can_be_left_out(tmp_path, fault):
    tables = counts_of(4)
    tables[1] = {"empty": 0, "constant": 7, "noise": np.random.default_rng(0).poisson(2, (36, 40))}[
        fault
    ]
    study = saved_study(tmp_path, tables, group=list("aaaabbbb"))
    features = msi.extract_features(study)
    for source in (study, features):
        findings = msi.check_quality(source).findings
        assert set(findings["section"]) == {"s1"}
        assert ("unlike the rest" if fault == "noise" else "blank") in set(findings["kind"])
    with pytest.warns(msi.InputWarning, match="'s1'"):
        msi.compare_groups(features, "group")
    with pytest.warns(msi.InputWarning, match="'s1' are unlike all others"):
        msi.find_biomarkers(features.mean_spectra(), study.design, "group")
    found = msi.compare_groups(msi.extract_features(study.without("s1")), "group")
    assert found.table.query("q < 0.01").index.tolist() == [0, 1, 2, 3, 4]
    scope = {}
    exec(python_for(found), scope)
    assert scope["result"].sizes["subjects"].tolist() == [3, 4]
    with pytest.raises(msi.InputError, match="no section 's9'"):
        study.without("s9")


def test_names_that_look_alike_are_one_group(tmp_path):
    typed = ["high fat", "high\xa0fat", "high fat\u200b", "high  fat"] + ["lean"] * 4
    study = saved_study(tmp_path, counts_of(5), group=typed)
    features, design = msi.extract_features(study), study.design.assign(group=typed)
    assert set(study.design["group"]) == {"high fat", "lean"}
    assert msi.compare_groups(features, np.repeat(typed, 36)).sizes["subjects"].tolist() == [4, 4]
    assert (
        "more in lean than in high fat"
        in msi.find_biomarkers(features.mean_spectra(), design, "group").summary()
    )


def test_a_numbered_batch_is_no_slope(tmp_path):
    tables, batch = counts_of(6, 12), np.array([1, 1, 1, 2, 2, 3, 1, 2, 2, 2, 3, 3])
    tables[batch == 2] *= np.random.default_rng(0).lognormal(0, 0.5, 40)
    study = saved_study(tmp_path, tables, group=np.repeat(["a", "b"], 6), batch=batch)
    found = msi.compare_groups(msi.extract_features(study), "group", covariates="batch")
    assert found.table.query("q < 0.001").index.tolist() == [0, 1, 2, 3, 4]


def test_regions_of_the_same_spectra_draw_a_warning(features):
    regions = msi.segment(msi.embed(features, msi.PCA()), 2)
    with pytest.warns(msi.InputWarning, match="differ even in noise|total ion count"):
        found = msi.compare_groups(features, regions, subjects=features.pixels["x"] % 3)
    assert "too small" in found.summary()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": ["a"] * 8}, "have 1 group"),
        ({"groups": "treatment"}, "no column 'treatment'"),
        ({"control": "c"}, "no group 'c'"),
        ({"covariates": {"day": list("xxxxyyyy")}}, "'day' is confounded"),
        ({"covariates": {"age": [*AGE[:7], None]}}, "'age' has no value"),
        ({"within": list("xxxxyyyy")}, "No region"),
        ({"subjects": [None] * 8}, "No analysed pixel"),
    ],
)
def test_a_faulty_question_is_explained(given, message):
    usual = {"groups": list("aaaabbbb"), "subjects": range(8)}
    with pytest.raises(msi.InputError, match=message):
        msi.compare_groups(raw(counts_of(0)[:, 0]), **usual | given)


@pytest.mark.slow
def test_a_scripts_report_is_fit_to_send(tmp_path):
    tables = counts_of(7)
    tables[0] = tables[0, 0]
    study = saved_study(tmp_path, tables, group=["<b>a"] * 4 + ["$b$"] * 4)
    features = msi.extract_features(study)
    results = {
        "biomarkers": msi.find_biomarkers(features.mean_spectra(), study.design, "group"),
        "upper half": msi.compare_areas(features, features.pixels["y"] < 3),
        "groups": msi.compare_groups(features, "group"),
    }
    msi.write_report(tmp_path / "a.html", features, results)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<b>a" not in page and "no warnings" not in page
    page = html.unescape(page)
    assert "found “blank” in 's0'" in page
    assert page.count("<figcaption>The sizes of the groups") == 2
    assert page.count("<figcaption>Images of the top ions") == 3
    assert all(words in page for words in ("ROC curve", "Smyth GK", "Dieterle F", "(n = 4)"))
