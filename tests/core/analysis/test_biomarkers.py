import numpy as np
import pandas as pd
import planted
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

from napari_msi import core as msi


def with_response(found, design, source=2):
    return design.assign(y=found.weights[source]), found.table.query("source == @source").set_index(
        "term"
    )


def test_fixed_effects_and_interactions_match_statsmodels():
    spectra, _, _ = planted.subjects_table(0)
    rng = np.random.default_rng(0)
    dose = rng.normal(size=24)
    design = pd.DataFrame({"dose": dose - dose.mean(), "diet": rng.choice(list("abc"), 24)})
    found = msi.find_biomarkers(spectra, design, fixed=[("dose", "diet")])
    data, ours = with_response(found, design)
    theirs = sm.stats.anova_lm(smf.ols("y ~ C(diet, Sum) * dose", data).fit(), typ=3)["PR(>F)"]
    np.testing.assert_allclose(ours.loc[["diet", "dose", "dose:diet"], "p"], theirs.iloc[1:4], 1e-6)
    np.testing.assert_allclose(ours["df_den"], 18)


def test_a_balanced_nested_design_is_a_t_test_on_subject_means():
    spectra, design, _ = planted.subjects_table(1, effect=2)
    data, ours = with_response(msi.find_biomarkers(spectra, design, ["group"], ["subject"]), design)
    means = data.groupby(["group", "subject"])["y"].mean()
    assert ours.at["group", "p"] == pytest.approx(
        stats.ttest_ind(means["control"], means["treated"]).pvalue
    )
    assert ours.at["group", "df_den"] == pytest.approx(6)
    assert ours.at["group", "estimate"] == pytest.approx(
        means["treated"].mean() - means["control"].mean()
    )


def test_unbalanced_crossed_variances_match_statsmodels():
    spectra, design, sources = planted.subjects_table(2, n_subjects=12, n_sections=4)
    rng = np.random.default_rng(0)
    design = design.assign(day=rng.integers(5, size=48), age=rng.normal(size=48))
    spectra += rng.normal(size=(5, 6))[design["day"]] @ sources
    kept = rng.random(48) < 0.8
    found = msi.find_biomarkers(spectra[kept], design[kept], ["age"], ["subject", "day"])
    data, ours = with_response(found, design[kept])
    parts = {name: f"0 + C({name})" for name in ("day", "subject")}
    theirs = smf.mixedlm("y ~ age", data, groups=np.ones(len(data)), vc_formula=parts).fit(
        method="powell", ftol=1e-10
    )
    np.testing.assert_allclose(
        found.variance_components.loc[2, ["day", "subject", "residual"]],
        [*theirs.vcomp, theirs.scale],
        0.01,
    )
    assert ours.at["age", "estimate"] == pytest.approx(theirs.params["age"], rel=0.01)


def test_random_effects_alone_give_variance_components_and_an_anova():
    spectra, design, _ = planted.subjects_table(3)
    found = msi.find_biomarkers(spectra, design, random="subject")
    data, ours = with_response(found, design)
    anova = sm.stats.anova_lm(smf.ols("y ~ C(subject)", data).fit())
    between, within = anova["mean_sq"]
    assert ours.at["subject", "p"] == pytest.approx(anova["PR(>F)"].iloc[0])
    np.testing.assert_allclose(
        found.variance_components.loc[2], [(between - within) / 3, within], 1e-5
    )


def test_false_alarms_are_rare_and_a_real_effect_is_found():
    def rate(effect, draws):
        tables = (planted.subjects_table(seed, effect)[:2] for seed in range(draws))
        return np.mean(
            [
                msi.find_biomarkers(*t, ["group"], ["subject"]).table["significant"].any()
                for t in tables
            ]
        )

    assert rate(0, 120) <= 0.075 and rate(4, 40) >= 0.7


def test_the_contrast_is_the_planted_change_whatever_the_row_order():
    spectra, design, sources = planted.subjects_table(4, effect=10)
    found = msi.find_biomarkers(spectra, design.sample(frac=1, random_state=0), "group", "subject")
    contrast = found.contrast("group", "control", "treated")
    assert np.polyfit(sources[0], contrast, 1)[0] == pytest.approx(10, rel=0.2)
    assert np.corrcoef(sources[0], contrast)[0, 1] > 0.98
    np.testing.assert_allclose(found.contrast("group", "treated", "control"), -contrast)
    np.testing.assert_allclose(
        found.signals["q"], multipletests(found.signals["p"], method="fdr_bh")[1]
    )
    assert found.signals["significant"][sources[0] > 1].all()


def test_citrate_and_hippurate_are_found_in_urine(shared):
    spectra, design = (
        pd.read_csv(shared / "tables" / f"urine_{n}.csv", index_col=0)
        for n in ("spectra", "design")
    )
    found = msi.find_biomarkers(spectra, design, ["Citrate", "Hippurate"], n_components=6)
    assert 2.5 <= float(found.contrast("Citrate", 0, 4).idxmax()) <= 2.75
    peak = float(found.contrast("Hippurate", 0, 2).idxmax())
    assert np.abs(peak - np.array([3.98, 7.56, 7.85])).min() < 0.05


@pytest.mark.parametrize("name", ["dose (mg/kg)", "a:b * c", "__import__('os').abort()", 7])
def test_column_names_are_never_evaluated(name):
    spectra, design, _ = planted.subjects_table(0)
    plain = msi.find_biomarkers(spectra, design, "group", "subject").table
    odd = msi.find_biomarkers(
        spectra, design.rename(columns={"group": name}), [name], "subject"
    ).table
    np.testing.assert_array_equal(odd["p"], plain["p"])
    assert set(odd["term"]) == {str(name)}


def test_regions_of_a_section_are_not_counted_as_replicates():
    spectra, design, _ = planted.subjects_table(0)
    spectra.index = pd.MultiIndex.from_product([range(8), list("abc")], names=["section", "region"])
    found = msi.find_biomarkers(
        spectra, design.iloc[::3].reset_index(drop=True), ["group", "region"]
    )
    np.testing.assert_allclose(found.table.groupby("term")["df_den"].median(), [6, 14])


def test_a_constant_signal_is_not_significant():
    spectra, design, _ = planted.subjects_table(0)
    spectra[0], spectra[1] = 0.0, 0.1
    assert (msi.find_biomarkers(spectra, design, "group", "subject").signals["p"][:2] == 1).all()


@pytest.mark.parametrize(
    ("change", "fixed", "random", "words"),
    [
        (lambda d: d, "dose", (), "no column 'dose'.*'group'"),
        (lambda d: d.assign(group=d["group"].mask(d.index == 5)), "group", (), "'group' for '5'"),
        (lambda d: d.drop(index=7), "group", (), "no row for '7'"),
        (
            lambda d: d.assign(day=d["group"] == "treated"),
            ["group", "day"],
            (),
            "'day' is confounded with 'group'",
        ),
        (
            lambda d: d.assign(subject=d["group"]),
            "group",
            "subject",
            "'subject' is confounded with 'group'",
        ),
        (lambda d: d.assign(group=d.index.astype(str)), "group", (), "'group' have no replicates"),
        (lambda d: d.assign(group="a"), "group", (), "same in every sample"),
        (lambda d: d, (), (), "No covariate"),
    ],
)
def test_a_faulty_design_is_refused_by_name(change, fixed, random, words):
    spectra, design, _ = planted.subjects_table(0)
    with pytest.raises(msi.InputError, match=words):
        msi.find_biomarkers(spectra, change(design), fixed, random)


def test_doubtful_designs_are_named():
    spectra, design, _ = planted.subjects_table(0)
    with pytest.warns(msi.InputWarning, match="'23' have no spectrum"):
        msi.find_biomarkers(spectra[:23], design, "group")
    design.loc[design["subject"] == 0, "group"] = "sham"
    with pytest.warns(msi.InputWarning, match="'sham' has no replicates: only one subject"):
        msi.find_biomarkers(spectra, design, "group", "subject")
