import html
import subprocess
import sys

import numpy as np
import pandas as pd
import planted_classes as planted
import pytest
from planted_classes import Population, balanced, named
from scipy.spatial import distance
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from napari_msi import core as msi
from napari_msi.core.analysis.classifier.groups import grouping_for
from napari_msi.core.analysis.classifier.result import training_of
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import labels_of
from napari_msi.core.export import folder
from napari_msi.core.export.script import python_for

SHARES = 0.7, 0.25, 0.05


def cores_of(people, count, side=16, shares=SHARES, **options):
    return people.cores([people.anatomy(side, shares) for _ in range(count)], **options)


@pytest.fixture(scope="module")
def taught():
    people = Population(1)
    section, truth, subject = cores_of(people, 12)
    features = msi.extract_features(section)
    return people, msi.classify(features, named(truth)), truth, subject


@pytest.fixture(scope="module")
def fresh(taught):
    return cores_of(taught[0], 50)[:2]


def test_the_score_is_what_new_subjects_get(taught, fresh):
    classifier, (section, truth) = taught[1], fresh
    applied = classifier.apply(section)
    assert 0.8 < classifier.score < 0.995 and "12 separate pieces" in classifier.summary()
    assert abs(classifier.score - balanced(applied, truth)) < 0.05
    assert classifier.interval[0] < balanced(applied, truth) < classifier.interval[1]
    assert np.mean(applied.labels == 0) < 0.05 and "not measured on these" in applied.summary()


def test_the_figures_agree_with_scikit_learn(taught):
    _, classifier, truth, subject = taught
    held_out = training_of(classifier).held_out - 1
    assert classifier.score == pytest.approx(balanced_accuracy_score(truth, held_out))
    np.testing.assert_array_equal(classifier.confusion, confusion_matrix(truth, held_out))
    recalls = pd.Series(held_out == truth).groupby([subject, truth]).mean()
    np.testing.assert_allclose(classifier.by_group["recall"], recalls)


def test_probabilities_come_true_in_new_subjects():
    people = Population(2, effect=0.25)
    section, truth, _ = cores_of(people, 20, 12, (0.5, 0.5))
    classifier = msi.classify(msi.extract_features(section), named(truth))
    section, truth, _ = cores_of(people, 100, 12, (0.5, 0.5))
    chance = classifier.apply(section).probabilities[:, 1]
    bins = pd.DataFrame({"said": chance, "was": truth}).groupby(np.minimum(chance // 0.2, 4)).mean()
    assert len(bins) == 5 and np.abs(bins["said"] - bins["was"]).max() < 0.07


def test_a_tissue_that_was_never_taught_is_unknown(features, simulated):
    is_new = simulated.labels == 3
    classifier = msi.classify(features, np.where(is_new, np.nan, simulated.labels))
    assert classifier.classes == [1, 2, 4, 5]
    assert np.mean(classifier.labels[is_new] == 0) > 0.9
    assert np.mean(classifier.labels[~is_new] == 0) < 0.05


def test_the_planted_markers_decide_and_noise_is_unsteady(taught):
    people, classifier, *_ = taught
    top = classifier.top_ions(6).query("`class` == 'a'")
    signs = dict(zip(people.mz, np.sign(people.classes[0]), strict=True))
    assert list(np.sign(top["weight"])) == [signs[mz] for mz in top["mz"]]
    rest = classifier.top_ions(None).query("`class` == 'a'").iloc[25:]
    assert top["steadiness"].min() > 0.8 and rest["steadiness"].max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("case", ["given", "cores", "cores on a measured slide"])
def test_meaningless_labels_score_by_chance(case):
    found = []
    for seed in range(10):
        features, labels, subject = planted.meaningless(seed, has_background="slide" in case)
        found.append(msi.classify(features, labels, subject if case == "given" else None))
    assert all(
        f"holding out 8 {('separate', 'given')[case == 'given']}" in f.summary() for f in found
    )
    assert sum(one.interval[0] <= 0.5 <= one.interval[1] for one in found) >= 9
    assert np.mean([one.score for one in found]) < 0.6
    # The trap is real: folds of pixels find the subjects.
    rows = np.random.default_rng(0).permutation(np.flatnonzero(labels != ""))
    logged = np.log(features.intensities[rows])
    assert cross_val_score(LogisticRegression(), logged, labels[rows], cv=2).mean() > 0.9


def training_sets(*arguments):
    """What each fold's model was given, and then the last model."""
    seen = []

    class Spy(ClassifierMixin, BaseEstimator):
        def fit(self, X, y):
            seen.append(X.copy())
            self.classes_ = np.unique(y)
            return self

        def predict(self, X):
            return np.zeros(len(X), int)

    msi.classify(*arguments, model=Spy())
    return seen


def test_nothing_of_a_held_out_group_reaches_its_model(taught):
    _, classifier, truth, subject = taught

    runs, pixels = [], classifier.features.pixels
    for factor in (1, 50):
        table = np.array(classifier.features.intensities)
        table[subject == 0, ::2] *= factor
        section = msi.from_table(table, classifier.features.mz, pixels["x"], pixels["y"])
        features = msi.extract_features(section, normalize=None)
        runs.append(training_sets(features, truth, subject % 3))
    assert sum(np.array_equal(*pair) for pair in zip(*runs, strict=True)) == 1


def test_subjects_come_before_sections_and_batch_correction_is_undone(tmp_path):
    people, dealt = Population(3), list("xyxyyx")
    columns = {"Patient ID": range(6), "arm": dealt}
    design = people.study(tmp_path, [people.anatomy(8, (0.5, 0.5)) for _ in dealt], 2, **columns)
    features = msi.extract_features(msi.open_study(design))
    plain, corrected = (msi.classify(f, "arm") for f in (features, msi.correct_batches(features)))
    assert "6 subjects" in plain.summary() and "includes chance" in plain.summary()
    np.testing.assert_allclose(corrected.probabilities, plain.probabilities, atol=0.01)
    assert corrected.score == pytest.approx(plain.score, abs=0.01)
    with pytest.warns(msi.InputWarning, match="lies in several of the given groups"):
        assert msi.classify(features, "arm", "file").score > 0.9
    features.design = features.design.drop(columns="Patient ID").assign(day=np.repeat(dealt, 2))
    with pytest.warns(msi.InputWarning, match="each 'day' holds a single class"):
        assert "12 sections" in msi.classify(features, "arm").summary()


def test_blocks_keep_their_margin(features, simulated):
    grouping = grouping_for(features, labels_of(features, simulated.labels), None)
    rows, held = np.arange(len(features)), np.flatnonzero(grouping.groups.codes == 0)
    places = features.pixels[["x", "y"]].to_numpy()
    gaps = distance.cdist(places, places[held]).min(axis=1)
    assert grouping.kind == "blocks" and grouping.margin >= 1.5
    np.testing.assert_array_equal(grouping.is_near(rows, held), gaps <= grouping.margin)
    *folds, whole = map(len, training_sets(features, simulated.labels))
    assert sum(whole - size for size in folds) > 1.3 * whole  # without a margin, each is out once


@pytest.mark.slow
@pytest.mark.parametrize("case", ["every second row", "a sparse sample", "a crumb"])
def test_gaps_in_one_piece_make_no_pieces(case):
    people = Population(0)
    truth, (y, x) = people.anatomy(40, (0.5, 0.5)), np.divmod(np.arange(1600), 40)
    is_kept = people.rng.random(1600) < (0.25 if "sparse" in case else 1)
    y = {"every second row": 2 * y, "a crumb": y + 3 * (y == 39) * (x < 12)}.get(case, y)
    section = msi.from_table(people.spectra(truth)[is_kept], people.mz, x[is_kept], y[is_kept])
    assert "blocks" in msi.classify(msi.extract_features(section), truth[is_kept]).summary()


def test_a_class_in_one_group_is_not_scored(taught):
    _, classifier, truth, subject = taught
    labels = named(np.where((truth == 2) & (subject > 0), -1, truth))
    with pytest.warns(msi.InputWarning, match="'c' cannot be validated.* only one separate piece"):
        found = msi.classify(classifier.features, labels)
    assert "chance is 0.50" in found.summary() and "'c' cannot" in found.summary()
    assert found.confusion.loc["c"].sum() == 0 and 3 in found.labels
    with pytest.warns(msi.InputWarning, match="cannot be validated"):
        found = msi.classify(classifier.features, named(np.where(subject < 2, subject, -1)))
    assert np.isnan(found.score) and "There is no score" in found.summary()
    assert found.top_ions()["steadiness"].isna().all()


def test_mingled_groups_are_doubted(taught):
    _, classifier, truth, _ = taught
    with pytest.warns(msi.InputWarning, match="mingled"):
        msi.classify(classifier.features, truth, np.random.default_rng(0).integers(5, size=3072))


@pytest.mark.slow
def test_every_form_of_labels_teaches_the_same(features):
    regions = msi.segment(msi.embed(features, msi.PCA()), 3).rename({1: "a", 2: "b", 3: "a"})
    names = np.array(["", "a", "b", "a"])[regions.labels]
    areas = {"a": np.isin(regions.image(), [1, 3]), "b": regions.image() == 2}
    first = msi.classify(features, regions)
    assert "found in these same spectra" in first.summary()
    for form in (list(names), pd.Series(names, dtype="category"), areas):
        np.testing.assert_array_equal(msi.classify(features, form).labels, first.labels)
    exec(python_for(first), made := {})
    assert made["result"].summary() == first.summary()
    with pytest.warns(msi.InputWarning, match="lie in several"):
        msi.classify(features, areas | {"a": areas["a"] | np.roll(areas["b"], 1, 0)})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (lambda n: [["a", "b"]], "one for each row"),
        (lambda n: [["a"] * n], "1 class"),
        (lambda n: [np.linspace(0, 1, n)], "2 to 100 classes"),
        (lambda n: ["group"], "no column 'group'"),
        (lambda n: [{"a": np.ones((2, 2), bool)}], "shape"),
        (lambda n: [np.arange(n) % 2, [None] * n], "no subject or group"),
    ],
)
def test_faulty_labels_are_refused(features, arguments, words):
    with pytest.raises(msi.InputError, match=words) as error:
        msi.classify(features, *arguments(len(features)))
    assert "tissue.imzML" in str(error.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [RandomForestClassifier(15), make_pipeline(KNeighborsClassifier()), SVC()], ids=str
)
def test_any_classifier_serves_but_is_not_saved(model, tmp_path):
    people = Population(4, effect=1)
    section, truth, _ = cores_of(people, 4, 10, (0.5, 0.5))
    found = msi.classify(features := msi.extract_features(section), truth, model=model)
    assert found.score > 0.9 and set(found.top_ions(6)["mz"]) < set(
        people.mz[people.markers[:2]].flat
    )
    np.testing.assert_array_equal(found.apply(section).labels, found.labels)
    msi.save(tmp_path / "a.h5ad", features, {"a": found})
    with pytest.raises(msi.InputError, match="not kept"):
        msi.load(tmp_path / "a.h5ad")[1]["a"].apply(section)


@pytest.mark.slow
def test_a_saved_model_gives_the_same_labels_in_a_new_process(taught, fresh, tmp_path):
    applied = taught[1].apply(fresh[0])
    msi.save(tmp_path / "a.h5ad", taught[1].features, {"model": taught[1]})
    places = {axis: applied.features.pixels[axis] for axis in "xy"}
    np.savez(
        tmp_path / "b.npz", mz=taught[0].mz, intensities=applied.features.intensities, **places
    )
    code = (
        "import numpy as np; from napari_msi import core as msi\n"
        "np.save('c.npy', msi.load('a.h5ad')[1]['model'].apply(msi.open_table('b.npz')).labels)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    here = taught[1].apply(msi.open_table(tmp_path / "b.npz"))
    np.testing.assert_array_equal(np.load(tmp_path / "c.npy"), here.labels)


def test_brighter_features_get_the_same_labels(taught):
    classifier = taught[1]
    features, pixels = classifier.features, classifier.features.pixels
    section = msi.from_table(100 * features.intensities, features.mz, pixels["x"], pixels["y"])
    applied = classifier.apply(msi.extract_features(section))
    for one in (applied, applied.apply(features)):
        np.testing.assert_allclose(one.probabilities, classifier.probabilities, atol=1e-3)


def test_another_mass_scale_and_missing_ions_get_a_warning(taught):
    people, classifier, *_ = taught
    truth, (y, x) = people.anatomy(16, SHARES), np.divmod(np.arange(256), 16)
    table = people.spectra(truth)
    shifted = msi.from_table(table, people.mz * (1 + 40e-6), x, y)
    with pytest.warns(msi.InputWarning) as caught:
        classifier.apply(shifted)
    assert "another mass scale" in str(caught[0].message) and "40 ppm" in str(caught[0].message)
    assert balanced(classifier.apply(msi.align(shifted, people.mz)), truth) > 0.8
    with pytest.warns(msi.InputWarning, match="67% of the classifier's ions are missing"):
        classifier.apply(msi.from_table(table[:, ::3], people.mz[::3], x, y))


@pytest.mark.slow
def test_names_stay_text(taught, tmp_path):
    _, classifier, truth, _ = taught
    found = msi.classify(classifier.features, np.array(["=1+1", r"<b>$\x$", "unknown"])[truth])
    folder.write_run(tmp_path, found.features, {"classifier": found}, [], Progress())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>$" not in page and found.summary() in html.unescape(page)
    assert set(pd.read_csv(tmp_path / "pixels.csv")["class"]) == {
        "'=1+1",
        r"<b>$\x$",
        "unknown",
    }
    assert "'=1+1" in pd.read_csv(tmp_path / "confusion.csv")


def test_the_prostate_is_told_apart_on_held_out_blocks(shared):
    arrays = np.load(path := shared / "tissue" / "prostate_spots.npz")
    labels = np.append(arrays["label_names"], "")[arrays["labels"]]
    found = msi.classify(msi.extract_features(msi.open_table(path)), labels)
    assert found.score >= 0.9 and "blocks of one piece" in found.summary()


def test_the_summary_leads_with_the_subjects_and_names_a_small_one_that_is_missed():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(8), [200] * 7 + [20])
    is_tumour = subject % 2 == 1
    means = np.full((len(subject), 12), 100)
    means[is_tumour & (subject < 7), :4] = 200
    y, x = np.divmod(np.arange(len(subject)), 20)
    features = msi.extract_features(
        msi.from_table(rng.poisson(means), 500 + 3 * np.arange(12), x, y)
    )
    found = msi.classify(features, is_tumour, groups=[f"core {n}" for n in subject])
    assert found.score > 0.97 and found.group_scores.mean() == pytest.approx(7 / 8, abs=0.01)
    assert found.summary().startswith("The mean score by given group is 0.8")
    assert "The worst: core 7 (0.00)" in found.summary()
