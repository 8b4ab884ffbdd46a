"""Every form of pixel labels means the same to every verb that takes them."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from napari_msi import core as msi
from napari_msi.core.analysis.kinds import presenter_of
from napari_msi.core.export.script import python_for

Y, X = np.indices((12, 18)).reshape(2, -1)
TRUTH = np.array(["cortex", "medulla", ""])[X // 6]  # the last third has no label
MZ = [300.1, 400.2, 500.3, 600.4, 700.5, 800.6]


def write_table(path, seed):
    levels = np.array([[90, 10, 50, 20, 70, 30], [10, 90, 50, 70, 20, 30], [40] * 6])
    counts = np.random.default_rng(seed).poisson(5 * levels[X // 6])
    table = pd.DataFrame({"x": X, "y": Y, "tissue type": TRUTH}).join(
        pd.DataFrame(counts, columns=MZ)
    )
    table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module", params=["section", "study"])
def made(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels")
    paths = [write_table(folder / f"{name}.csv", seed) for seed, name in enumerate("ab")]
    source = msi.open_section(paths[0]) if request.param == "section" else msi.open_study(paths)
    features = msi.extract_features(source)
    sections = list(features.pixels["section"].unique())
    truth, image = np.tile(TRUTH, len(sections)), TRUTH.reshape(12, 18)
    numbers = (X // 6 + 1).reshape(12, 18) % 3
    labelled = features.subset(truth)
    regions = msi.segment(labelled, 2)
    regions = regions.rename({regions.labels[0]: "cortex", regions.labels[6]: "medulla"})
    classifier = msi.classify(labelled, "tissue type")  # which calls a few pixels unknown

    def each(one):
        return dict.fromkeys(sections, one)

    forms = {
        "names": truth,
        "a list with None": [name or None for name in truth],
        "numbers with NaN": np.tile(np.where(X < 12, X // 6, np.nan), len(sections)),
        "a categorical": pd.Series(truth).replace("", None).astype("category"),
        "images of integers": each(numbers),
        "images of names": each(image),
        "areas by section": {name: each(image == name) for name in ("cortex", "medulla")},
        "areas by pixel": {name: truth == name for name in ("cortex", "medulla")},
        "a column": "tissue type",
        "regions": regions,
        "a classifier": replace(classifier, labels=classifier.probabilities.argmax(axis=1) + 1),
    }
    if request.param == "section":
        forms["an image"] = numbers
        forms["areas"] = {name: image == name for name in ("cortex", "medulla")}
    means = [features.intensities[truth == name].mean(axis=0) for name in ("cortex", "medulla")]
    Image.fromarray(np.eye(120, 180, dtype=np.uint8)).save(stain := folder / "stain.png")
    points, top = np.array([[0, 0], [0, 17], [11, 0]]), [[0, 0], [0, 179], [59, 179], [59, 0]]
    placed = msi.register(features, each(stain), each((points, 10 * points + 4.5)))
    return SimpleNamespace(
        source=source,
        features=features,
        truth=truth,
        forms=forms,
        means=means,
        placed=placed.with_outlines(each({"top": top})),
        folder=folder,
    )


def subset(made, labels):
    np.testing.assert_array_equal(
        made.features.subset(labels).pixels["x"], X[X < 12].tolist() * (len(made.truth) // len(X))
    )


def mask(made, labels):
    assert set(msi.extract_features(made.source, mask=labels).pixels["x"]) == set(range(12))


def apply(made, labels):
    applied = msi.embed(made.features, msi.PCA(2)).apply(made.source, mask=labels)
    assert len(applied.scores) == (made.truth != "").sum()


def aggregate(made, labels):
    table = made.features.aggregate(labels).sort_values(MZ[0], ascending=False)
    np.testing.assert_allclose(table, made.means, 1e-5)


def mean_spectra(made, labels):
    table = made.features.mean_spectra(labels).groupby("region").mean()
    np.testing.assert_allclose(table.sort_values(MZ[0], ascending=False), made.means, 1e-5)


def compare_areas(made, labels):
    table = msi.compare_areas(made.features, labels).sort_values("mz")
    np.testing.assert_allclose(table["mean"], np.mean(made.means, axis=0), 1e-5)


def classify(made, labels):
    found = msi.classify(made.features, labels)
    assert (
        len(found.classes) == 2 and found.confusion.to_numpy().trace() == (made.truth != "").sum()
    )


def groups(made, labels):
    rows = np.where(made.truth != "", made.features.pixels["y"] < 6, None)
    found = msi.classify(made.features, rows, groups=labels)
    assert found.by_group.groupby("group")["pixels"].sum().tolist() == [len(made.truth) // 3] * 2


def compare_groups(made, labels):
    halves = np.where(made.features.pixels["y"] < 6, "top", "bottom")
    n_each = len(made.truth) // 3
    found = msi.compare_groups(made.features, labels, subjects=halves)
    assert found.sizes[["subjects", "pixels"]].values.tolist() == [[2, n_each]] * 2
    found = msi.compare_groups(made.features, halves, within=labels, subjects=labels)
    assert found.sizes["pixels"].tolist() == [n_each // 2] * 4


def split_section(made, labels):
    if isinstance(made.source, msi.Section):
        study = msi.split_section(made.source, labels)
        assert list(map(len, study.sections.values())) == [len(made.truth) // 3] * 2


def overlap(made, labels):
    table = made.placed.overlap(labels)
    assert table["pixels"].tolist() == [len(made.truth) // 6] * 2
    assert table["share_of_region"].tolist() == [0.5, 0.5]


def with_regions(made, labels):
    path = made.folder / "stain.h5ad"
    msi.save(path, made.features, {"stain": made.placed.with_regions(labels)})
    loaded = msi.load(path)[1]["stain"]
    pd.testing.assert_frame_equal(loaded.overlap(loaded.regions), made.placed.overlap(labels))


VERBS = [subset, mask, apply, aggregate, mean_spectra, compare_areas, classify, groups]


@pytest.mark.filterwarnings("ignore:.*differ even in noise")
@pytest.mark.parametrize("verb", [*VERBS, compare_groups, split_section, overlap, with_regions])
def test_every_verb_takes_every_form(made, verb):
    for name, labels in made.forms.items():
        print(name)  # shown if it fails
        verb(made, labels)


@pytest.mark.slow
def test_labels_on_a_stain_reach_the_report_and_the_script(made, tmp_path):
    placed = made.placed.with_regions(made.truth == "cortex")
    msi.save(tmp_path / "a.h5ad", made.features, {"stain": placed})
    placed = msi.load(tmp_path / "a.h5ad")[1]["stain"]
    outputs = {one.file: one.content for one in presenter_of(placed).outputs(placed)}
    assert outputs["stain_overlap.csv"]["name"].tolist() == ["True"]
    exec(python_for(placed), script := {})
    assert script["result"].regions.equals(placed.regions)
    with pytest.raises(msi.InputError, match="is labelled"):
        placed.with_regions([""] * len(made.truth))


def test_false_is_unlabelled_unless_classes_are_needed(made):
    is_cortex = made.truth == "cortex"
    assert list(made.features.aggregate(is_cortex).index) == [True]
    assert msi.classify(made.features, is_cortex).classes == [False, True]


def test_names_travel_and_a_list_gives_combinations(made):
    table = made.features.aggregate(["section", made.forms["regions"]], "median")
    first = made.features.intensities[: len(X)][TRUTH == "medulla"]
    np.testing.assert_allclose(table.loc[("a", "medulla")], np.median(first, axis=0), 1e-6)
    assert table.index.names == ["section", "region"]


def test_a_designs_column_labels_whole_sections(study):
    features = msi.extract_features(study, mask="tissue")
    sums, treated = features.aggregate("group", "sum"), study.design.query("group == 'treated'")
    is_treated = features.pixels["section"].isin(treated.index)
    np.testing.assert_allclose(sums.loc["treated"], features.intensities[is_treated].sum(0), 1e-4)
    assert list(features.subset(is_treated).design.index) == list(treated.index)


def test_a_subset_keeps_its_place_in_images_files_and_scripts(made, tmp_path):
    part = made.features.subset(made.truth == "medulla", MZ[1:4])
    expected = np.where(X // 6 == 1, made.features.image(MZ[2], "a").ravel(), np.nan)
    np.testing.assert_array_equal(part.image(MZ[2], "a").ravel(), expected)
    embedding = msi.embed(part, msi.PCA(2))
    msi.export_table(tmp_path / "a.csv", embedding)
    table = pd.read_csv(tmp_path / "a.csv")
    assert set(table["x"]) == set(range(6, 12)) and set(table["tissue type"]) == {"medulla"}
    msi.save(tmp_path / "a.h5ad", made.features, {"part": embedding})
    loaded, script = msi.load(tmp_path / "a.h5ad")[1]["part"], {}
    pd.testing.assert_frame_equal(loaded.features.pixels, part.pixels)
    exec(python_for(loaded), script)
    np.testing.assert_allclose(script["result"].scores, embedding.scores, atol=1e-5)


def test_some_ions_of_corrected_features_are_tested_as_they_were_measured(study):
    plain = msi.extract_features(study, mask="tissue")
    mz, is_kept = plain.mz[::3], plain.pixels["x"] > 5
    spectra = msi.correct_batches(plain).subset(ions=mz).subset(is_kept).mean_spectra()
    with pytest.warns(msi.InputWarning, match="uncorrected"):
        found = msi.find_biomarkers(spectra, study.design, "group", "subject")
    spectra = plain.subset(is_kept, mz).mean_spectra()
    direct = msi.find_biomarkers(spectra, study.design, "group", "subject")
    np.testing.assert_allclose(found.signals["estimate"], direct.signals["estimate"], 1e-2, 1e-3)


@pytest.mark.parametrize(
    "rebuilt",
    [
        lambda table: pd.DataFrame(np.log(table.to_numpy()), table.index, table.columns),
        lambda table: np.log(table).reset_index().set_index("section"),
        lambda table: pd.concat([np.log(table[:4]), pd.DataFrame(np.log(table[4:]))]),
    ],
)
def test_safeguards_outlive_what_pandas_does_to_a_table(study, rebuilt):
    spectra = msi.correct_batches(msi.extract_features(study)).mean_spectra()
    with pytest.raises(msi.InputError, match="before correct_batches"):
        msi.find_biomarkers(rebuilt(spectra), study.design, "group")
    assert len(pickle.dumps(spectra)) < 3 * spectra.to_numpy().nbytes


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.subset("organ"), "no column 'organ'.*'tissue type'"),
        (lambda f: f.subset([True] * 5), r"shape \(5,\)"),
        (lambda f: f.subset(np.ones((3, 3), bool)), "section's shape"),
        (lambda f: f.subset(f.image(MZ[0], "a")), "Threshold it"),
        (lambda f: f.subset(np.zeros(len(f), bool)), "keeps no analysed pixel"),
        (lambda f: f.subset(ions=[123.4]), "no feature at m/z 123.4"),
        (lambda f: f.aggregate([""] * len(f)), "is labelled"),
        (lambda f: f.aggregate("x", "mode"), "Choose one of"),
    ],
)
def test_bad_labels_are_explained(made, call, words):
    with pytest.raises(msi.InputError, match=words):
        call(made.features)


def test_a_tables_other_columns_are_kept_and_a_numbered_one_is_no_ion(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "x;y;mouse;dose;1;section;760,585;885,55\n0;0;007;0,5;2;s1;5;6\n1;0;008;;3;s1;7;8\n"
    )
    with pytest.warns(msi.InputWarning, match="'1' was taken for a property of the pixels"):
        features = msi.extract_features(msi.open_table(path))
    assert features.mz.tolist() == [760.585, 885.55]
    first = {"mouse": "007", "dose": 0.5, "1": 2, "section_": "s1"}
    assert features.pixels.iloc[0, 4:].to_dict() == first and np.isnan(features.pixels["dose"][1])


def test_arrays_with_a_value_for_each_pixel_are_columns(tmp_path):
    arrays = {"mz": MZ, "intensities": np.ones((len(X), 6)) + X[:, None], "x": X, "y": Y}
    np.savez(tmp_path / "a.npz", **arrays, tissue=TRUTH, colours=np.zeros((len(X), 3)))
    features = msi.extract_features(msi.open_table(tmp_path / "a.npz"), normalize=None)
    assert features.aggregate("tissue")[MZ[0]].to_dict() == {"cortex": 3.5, "medulla": 9.5}


def test_a_typed_column_may_have_gaps_and_slips(tmp_path):
    rows = "0,0,TRUE,Tumour,1,2\n1,0,,tumour,2,3\n2,0,FALSE,stroma,3,4\n"
    (tmp_path / "a.csv").write_text(f"x,y,viable,class,760.585,885.55\n{rows}")
    msi.save(tmp_path / "a.h5ad", msi.prepare(tmp_path / "a.csv"))
    features = msi.load(tmp_path / "a.h5ad")[0]
    assert features.subset("viable").pixels["x"].tolist() == [0]
    assert features.mean_spectra("viable").index.unique("region").tolist() == [False, True]
    with pytest.warns(msi.InputWarning, match="only in letter case"):
        features.aggregate("class")
