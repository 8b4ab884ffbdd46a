from dataclasses import replace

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


@pytest.mark.slow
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


def by_region(n_subjects, n_sections, n_regions):
    """No effects, but subjects, sections and each subject's regions all vary."""
    rng, size = np.random.default_rng(0), n_subjects * n_sections
    shapes = (1, 1), (n_sections, 1), (1, n_regions), (n_sections, n_regions)
    values = sum(rng.normal(size=(n_subjects, *shape, 400)) for shape in shapes)
    index = pd.MultiIndex.from_product([range(size), range(n_regions)], names=["section", "region"])
    subject = np.arange(size) // n_sections
    design = pd.DataFrame({"subject": subject, "group": np.where(subject % 2, "a", "b")})
    return pd.DataFrame(values.reshape(-1, 400), index), design


def test_a_subjects_sections_are_no_replicates_of_its_regions():
    found = msi.find_biomarkers(*by_region(8, 3, 3), "group:region", "subject")
    tests = found.signals.groupby("term")
    np.testing.assert_allclose(tests["df_den"].median(), [6, 12, 12], atol=0.1)
    assert tests["p"].agg(lambda p: (p < 0.05).mean()).max() < 0.08


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "random"),
    [
        (lambda s, d: (s, d), "section"),
        (lambda s, d: (s, d), "region"),
        (lambda s, d: (s, d.assign(section=[1, 1, 2, 2] * 2)), ()),
        (lambda s, d: (s, d.loc[s.index.get_level_values(0)].set_axis(s.index)), ()),
        (lambda s, d: (s.rename_axis([None, None]), d), ()),
    ],
)
def test_the_first_index_level_always_groups_the_regions(change, random):
    found = msi.find_biomarkers(*change(*by_region(8, 1, 8)), "group", random)
    np.testing.assert_allclose(found.signals["df_den"], 6)


def test_a_design_column_named_section_is_an_ordinary_covariate():
    spectra, design = by_region(8, 1, 3)
    p = [
        msi.find_biomarkers(spectra, design.assign(**{name: list("aabb" * 2)}), name).table["p"]
        for name in ("section", "depth")
    ]
    np.testing.assert_allclose(*p)


def test_regions_are_not_tested_on_the_spectra_that_made_them(tmp_path):
    made = msi.simulate_study(tmp_path, n_subjects=4, n_sections=1, shape=(12, 14), n_ions=30)
    study = msi.align(msi.open_study(made.design_path))
    features = msi.extract_features(study)
    regions = msi.segment(msi.embed(features, msi.PCA()), 2, smoothing=0)
    found, given = (
        msi.find_biomarkers(features.mean_spectra(r), study.design, "group:region", n_components=2)
        for r in (regions, regions.labels)
    )
    assert set(found.table["term"]) == set(found.signals["term"]) == {"group", "group:region"}
    np.testing.assert_allclose(found.table["p"], given.table.query("term != 'region'")["p"])
    assert "no test of 'region'" in found.summary()
    with pytest.raises(msi.InputError, match="same spectra"):
        found.contrast("region", 1, 2)
    with pytest.raises(msi.InputError, match="another covariate"):
        msi.find_biomarkers(features.mean_spectra(regions), study.design, "region")


def test_unchanged_signals_have_no_contrast_and_the_estimates_sign_is_named():
    spectra = pd.DataFrame(np.random.default_rng(0).normal(100, 1, (16, 40)))
    spectra.iloc[8:, :8] += 100
    design = pd.DataFrame({"group": ["untreated"] * 8 + ["treated"] * 8})
    found = msi.find_biomarkers(spectra, design, "group")
    change = np.where(np.arange(40) < 8, 100, 0)
    np.testing.assert_allclose(found.contrast("group", "untreated", "treated"), change, atol=2)
    np.testing.assert_allclose(found.signals["estimate"], -change, atol=2)
    assert "means more in untreated than in treated" in found.summary()
    with pytest.warns(msi.InputWarning, match="centred"):
        stored = replace(found, _offsets=None).contrast("group", "untreated", "treated")
    np.testing.assert_allclose(stored, change - 20, atol=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spread", "effect", "least", "most"), [(0.5, 2, 0.5, 1), (0.5, 0, 0, 0.07), (2, 0, 0, 0.07)]
)
def test_three_unbalanced_groups_keep_their_power(spread, effect, least, most):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(8), [1, 2, 5, 3, 1, 4, 2, 6])
    design = pd.DataFrame({"subject": subject, "group": np.array(list("aaabbbcc"))[subject]})
    values = rng.normal(0, spread, (8, 1500))[subject] + rng.normal(size=(24, 1500))
    spectra = pd.DataFrame(values + effect * (subject < 3)[:, None])
    signals = msi.find_biomarkers(spectra, design, "group", "subject").signals
    assert least <= (signals["p"] < 0.05).mean() <= most and signals["df_den"].min() == 5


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
        msi.find_biomarkers(spectra[:23], design, "group", "subject")
    design.loc[design["subject"] == 0, "group"] = "sham"
    with pytest.warns(msi.InputWarning, match="'sham' has no replicates: only one subject"):
        msi.find_biomarkers(spectra, design, "group", "subject")
