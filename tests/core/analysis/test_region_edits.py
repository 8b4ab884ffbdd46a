from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi
from napari_msi.core.analysis.regions.result import colours_of
from napari_msi.core.export.methods_text import methods_paragraph
from napari_msi.core.export.script import python_for

ODD_NAME = "=<b>$\\x$ & 'y'"


@pytest.fixture(scope="module")
def regions(features):
    return msi.segment(msi.embed(features, msi.PCA()))


@pytest.fixture(scope="module")
def edited(regions):
    return regions.rename({4: ODD_NAME}).merge(4, 2).split(1).with_clusters(6).merge(3, 5)


def assert_same(one, other):
    np.testing.assert_array_equal(one.labels, other.labels)
    np.testing.assert_array_equal(colours_of(one), colours_of(other))
    np.testing.assert_allclose(one.probabilities, other.probabilities, atol=1e-6)
    assert one.names == other.names


def test_a_merge_keeps_the_lower_number_and_a_split_undoes_it(regions):
    named = regions.rename({4: "cortex"})
    merged = named.merge(4, 2)
    np.testing.assert_array_equal(merged.labels, np.where(regions.labels == 4, 2, regions.labels))
    assert merged.names == {1: "region 1", 2: "cortex", 3: "region 3", 5: "region 5"}
    np.testing.assert_array_equal(
        np.array([1, 2, 3, 5])[merged.probabilities.argmax(1)], merged.labels
    )
    pd.testing.assert_series_equal(merged.mean_spectra().loc[5], regions.mean_spectra().loc[5])
    assert merged.markers(1)["mz"].iloc[-1] == regions.markers(1)["mz"].iloc[-1]
    assert_same(merged.split(2), named)


def test_a_split_finds_the_two_tissues_in_a_region(regions, simulated):
    four = msi.segment(regions.embedding, 4)
    assert adjusted_rand_score(simulated.labels, four.split(1).labels) > 0.98
    assert adjusted_rand_score(simulated.labels, four.with_clusters(5).labels) > 0.98


@pytest.mark.parametrize("count", [4, 6])
def test_a_step_leaves_the_others_alone_and_can_be_taken_back(regions, count):
    stepped = regions.with_clusters(count)
    same = [n for n in regions.names if np.array_equal(regions.labels == n, stepped.labels == n)]
    assert len(same) == min(count, 5) - 1
    np.testing.assert_array_equal(colours_of(stepped)[same], colours_of(regions)[same])
    assert len(np.unique(colours_of(stepped)[list(stepped.names)], axis=0)) == count
    assert_same(stepped.with_clusters(5), regions)


def test_edits_are_replayed_described_and_saved(edited, tmp_path):
    script = {}
    exec(python_for(edited), script)
    assert_same(script["result"], edited)
    text = methods_paragraph(edited.features, [edited])[0]
    assert "into 5 regions" in text and "region 4 was merged into 2" in text and ODD_NAME in text
    msi.save(tmp_path / "a.h5ad", edited.features, {"regions": edited})
    loaded = msi.load(tmp_path / "a.h5ad")[1]["regions"]
    assert_same(loaded, edited)
    assert_same(loaded.with_clusters(8), edited.with_clusters(8))


@pytest.mark.slow
def test_names_reach_tables_and_the_report_as_plain_text(regions, tmp_path):
    named = regions.rename({2: ODD_NAME}).merge(1, 3)
    msi.export_table(tmp_path / "a.csv", named)
    table = pd.read_csv(tmp_path / "a.csv")
    assert set(table["region_name"][table["cluster"] == 2]) == {f"'{ODD_NAME}"}
    msi.write_report(tmp_path / "a.html", named.features, {"regions": named})
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "=&lt;b&gt;" in page and "=<b>" not in page


def test_one_region_has_a_report(regions, tmp_path):
    msi.write_report(tmp_path / "a.html", regions.features, {"one": regions.with_clusters(1)})
    assert "1 region, after editing" in (tmp_path / "a.html").read_text("utf-8")


def test_regions_that_were_saved_without_a_tree_can_be_edited(regions):
    old = replace(regions, _family=None)
    new = old.merge(1, 2).split(3).rename({5: "rim"}).with_clusters(6)
    np.testing.assert_array_equal(colours_of(new)[:6], colours_of(old))
    assert new.names[5] == "rim" and new.n_clusters == 6


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda r: r.split(9), "no region 9"),
        (lambda r: r.merge(2, 2), "with itself"),
        (lambda r: r.merge(1, 2).rename({2: "gone"}), "no region 2"),
        (lambda r: r.rename(["cortex"]), "text by number"),
    ],
)
def test_bad_edits_are_explained(regions, edit, words):
    with pytest.raises(msi.InputError, match=words):
        edit(regions)


def assert_whole(regions):
    numbers = np.array(list(regions.names))
    np.testing.assert_array_equal(np.unique(regions.labels), numbers)
    np.testing.assert_allclose(regions.probabilities.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(numbers[regions.probabilities.argmax(axis=1)], regions.labels)
    assert regions.table["share"].sum() == pytest.approx(1)


def test_paint_moves_pixels_makes_regions_and_removes_them(regions, tmp_path):
    before, band = regions.probabilities.copy(), np.zeros((30, 40), bool)
    band[4:7] = True
    painted = regions.rename({2: "gone"}).paint(band, 8).paint(regions.image() == 2, 1)
    wanted = np.where(
        regions.image() == 2, 1, np.where(band & (regions.image() > 0), 8, regions.image())
    )
    np.testing.assert_array_equal(painted.image(), wanted)
    np.testing.assert_array_equal(regions.probabilities, before)
    assert list(painted.names) == [1, 3, 4, 5, 8] and "gone" not in painted.names.values()
    assert_whole(painted)
    further = painted.merge(1, 3).paint(band, 1).split(1).despeckle(3).with_clusters(3)
    assert_whole(further)

    exec(python_for(further), names := {})
    assert_same(names["result"], further)
    msi.save(tmp_path / "a.h5ad", regions.features, {"regions": further})
    assert_same(msi.load(tmp_path / "a.h5ad")[1]["regions"], further)
    text = methods_paragraph(regions.features, [painted])[0]
    assert "into 5 regions" in text and "108 pixels were painted as region 8" in text
    msi.write_report(tmp_path / "a.html", regions.features, {"regions": painted})


def test_despeckling_removes_specks_but_no_thin_slanting_band(regions):
    image = np.ones((30, 40), int)
    image[:, 30:], image[np.arange(6, 18), np.arange(8, 20)] = 2, 3
    wanted = image * (regions.image() > 0)
    image[20:23, 5:8], image[21, 6], image[12, 35], image[15, 39] = 4, 5, 1, 4
    for number in range(1, 6):
        regions = regions.paint(image == number, number)
    clean = regions.despeckle(10)
    np.testing.assert_array_equal(clean.image(), wanted)
    assert_whole(clean)
    assert regions.despeckle(8).image()[20:23, 5:8].tolist() == [[4] * 3] * 3


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda one: one.paint(one.labels == 1, 0), "at least 1"),
        (lambda one: one.paint(one.labels == 1, 5000), "up to 1,000"),
        (lambda one: one.paint(one.labels == 99, 1), "No analysed pixel"),
        (lambda one: one.paint(np.ones((3, 3), bool), 1), "shape"),
        (lambda one: one.despeckle(0), "min_size"),
    ],
)
def test_bad_paint_is_refused(regions, edit, words):
    with pytest.raises(msi.InputError, match=words):
        edit(regions)
