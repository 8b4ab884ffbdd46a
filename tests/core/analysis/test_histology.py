import json
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import planted_stains as stains
import pytest
import shapely
from PIL import Image
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.analysis.histology.figures import outlines_figure
from napari_msi.core.analysis.histology.result import placements_of
from napari_msi.core.export.script import python_for

POINTS = np.array([[4, 5], [25, 8], [6, 33], [24, 30], [15, 20.0]])


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Features, planted regions, the stain's file, and the true map onto it."""
    folder = tmp_path_factory.mktemp("stained")
    features, labels = stains.section(folder / "a.imzML", 1, shape=(30, 40), n_regions=4)
    image, matrix = stains.stain(labels, 2, room=1.6, shift=(0.1, -0.1))
    Image.fromarray(image).save(folder / "stain.png")
    return features, labels, folder / "stain.png", matrix


@pytest.fixture(scope="module")
def placed(case):
    return msi.register(case[0], case[2], (POINTS, stains.moved(case[3], POINTS)))


@pytest.fixture(scope="module")
def regions(case):
    return msi.segment(msi.embed(case[0], msi.PCA(5)), 5, smoothing=0).rename({2: "$a_$ <b>"})


def ring(matrix, top, left, bottom, right):
    """Round those pixels of the section, as QuPath would write it."""
    box = np.array([[top, left], [top, right + 1], [bottom + 1, right + 1], [bottom + 1, left]])
    return (stains.moved(matrix, box[[0, 1, 2, 3, 0]] - 0.5)[:, ::-1] + 0.5).tolist()


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


@pytest.fixture(scope="module")
def outlines(case):
    matrix, path = case[3], case[2].with_suffix(".geojson")
    holed = [ring(matrix, 5, 10, 14, 24), ring(matrix, 8, 12, 9, 15)]
    two = [[ring(matrix, 20, 10, 22, 12)], [ring(matrix, 13, 20, 18, 28)]]
    found = [
        feature("Polygon", holed, classification={"name": "Tumor"}, name="first"),
        feature("MultiPolygon", two, classification={"name": "Tumor"}),
        feature("Polygon", [ring(matrix, 20, 20, 23, 25)], name="=Läsion $x_$"),
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": found}))
    tumour, lesion = np.zeros((2, 30, 40), bool)
    tumour[5:15, 10:25] = tumour[20:23, 10:13] = tumour[13:19, 20:29] = lesion[20:24, 20:26] = True
    tumour[8:10, 12:16] = False
    return path, {"Tumor": tumour, "=Läsion $x_$": lesion}


@pytest.mark.slow
def test_a_stain_is_found_from_the_command_line_and_opens_without_its_scan(
    case, outlines, tmp_path
):
    features, labels, path, matrix = case
    scan = tmp_path / "grey.jpg"
    Image.open(path).convert("L").save(scan)
    given = [
        features.provenance["files"]["a"],
        "--out",
        tmp_path,
        "--method",
        "pca",
        "--clusters",
        5,
    ]
    given += ["--stain", scan, "--areas", outlines[0]]
    result = CliRunner().invoke(app, ["analyze", *map(str, given)], catch_exceptions=False)
    assert result.exit_code == 0 and "2 named areas" in result.output
    scan.unlink()
    loaded = msi.load(tmp_path / "analysis.h5ad")[1]["histology"]
    assert stains.worst_error(loaded, matrix, labels > 0) < 0.5
    np.testing.assert_equal(loaded.areas(), outlines[1])
    assert loaded.resample()[labels == 0].mean() > 230 > loaded.resample()[labels > 0].mean()
    assert pd.read_csv(tmp_path / "stain_overlap.csv")["pixels"].sum() == sum(
        mask.sum() for mask in outlines[1].values()
    )
    assert len(loaded.areas(tmp_path / "regions.geojson")) == 5


@pytest.mark.slow
def test_the_stain_of_another_tissue_does_not_pass(case, tmp_path):
    other = stains.section(tmp_path / "b.imzML", 7, shape=(30, 40), n_regions=4)[1]
    with pytest.warns(msi.InputWarning, match="may be misplaced on a"):
        placed = msi.register(case[0], stains.stain(other, 0)[0])
    assert "doubtful" in placed.summary() and "doubtful" in placed.figure().axes[0].get_title()


@pytest.mark.slow
def test_a_slide_is_placed_by_its_pixel_size_where_the_section_is_a_speck(case, tmp_path):
    matrix = stains.slide(tmp_path / "a.svs", case[1], (6000, 8000), zoom=10, kind="svs")
    assert stains.worst_error(msi.register(case[0], tmp_path / "a.svs"), matrix, case[1] > 0) < 0.5


@pytest.mark.slow
def test_a_false_pixel_size_is_overruled_and_named(case, tmp_path):
    matrix = stains.slide(tmp_path / "a.ome.tif", case[1], (900, 1000), zoom=12, stated=2)
    with pytest.warns(msi.InputWarning, match=r"is (1\.99|2\.0\d) times the size"):
        placed = msi.register(case[0], tmp_path / "a.ome.tif")
    assert stains.worst_error(placed, matrix, case[1] > 0) < 0.5


@pytest.mark.slow
def test_the_real_tumour_is_placed_alike_after_a_turn_on_black(shared):
    features = msi.extract_features(msi.open_table(shared / "tissue/her2_tumour2.npz"))
    image = np.array(Image.open(shared / "tissue/her2_tumour2_optical.png"))
    turned, matrix = stains.turned(image, 1, fill=0)
    first, second = msi.register(features, image), msi.register(features, turned)
    pixels = np.argwhere(np.isfinite(features.image(features.mz[0])))
    assert (
        np.abs(second.to_section(stains.moved(matrix, first.to_image(pixels))) - pixels).max() < 1
    )


def test_resampling_averages_the_stain_under_each_pixel(case):
    truth = np.random.default_rng(0).integers(0, 255, (30, 40)).astype(np.uint8)
    truth = np.array(Image.fromarray(truth).resize((5, 4)).resize((40, 30), Image.BICUBIC))
    image = np.rot90(np.kron(truth, np.ones((8, 8), np.uint8)))
    there = np.c_[319 - (8 * POINTS[:, 1] + 3.5), 8 * POINTS[:, 0] + 3.5]
    placed = msi.register(case[0], image, (POINTS, there))
    assert np.abs(placed.resample().astype(int) - truth).max() <= 1
    row = placed.table.iloc[0]
    assert (row.scale, row.turn, row.mirrored) == (pytest.approx(8), pytest.approx(90), False)


def test_a_slipped_landmark_has_the_largest_error(case):
    slipped = stains.moved(case[3], POINTS + np.outer(np.arange(5) == 4, [0, 5]))
    with pytest.warns(msi.InputWarning, match="pair 5 is"):
        errors = msi.register(case[0], case[2], (POINTS, slipped)).landmarks
    assert errors["error"].idxmax() == 4 and errors["error_left_out"][4] == pytest.approx(5, 0.01)
    three = msi.register(case[0], case[2], (POINTS[:3], slipped[:3])).landmarks
    assert three["error_left_out"].max() < 0.01


def test_a_warp_follows_a_bent_neighbour_both_ways(case, regions, tmp_path):
    def bent(points):
        return stains.moved(case[3], points + 1.5 * np.sin(points[:, ::-1] / 9))

    marks = np.indices((5, 5)).reshape(2, -1).T * [7.25, 9.75]
    warped = msi.register(case[0], case[2], (marks, bent(marks)), warp=True)
    pixels = np.argwhere(case[1] > 0)
    assert np.abs(warped.to_section(bent(pixels)) - pixels).max() < 0.2
    np.testing.assert_allclose(warped.to_section(warped.to_image(pixels)), pixels, atol=1e-4)
    warped.export_geojson(tmp_path / "a.geojson", regions)
    np.testing.assert_array_equal(
        warped.areas(tmp_path / "a.geojson")["region 1"], regions.image() == 1
    )


@pytest.mark.parametrize(
    ("landmarks", "warp", "cause"),
    [
        ((POINTS[:2], POINTS[:2]), False, "2 pair"),
        ((POINTS[:4], POINTS[:4]), True, "a warp needs 5"),
        ((POINTS, POINTS[:4]), False, "no pairs"),
        ((10 * POINTS, POINTS), False, "outside the section"),
        ((POINTS[:, [0, 0]], POINTS), False, "in a line"),
        ((POINTS, 9 * POINTS[[4, 1, 2, 3, 0]]), True, "fold"),
    ],
)
def test_faulty_landmarks_are_refused(case, landmarks, warp, cause):
    with pytest.raises(msi.InputError, match=cause):
        msi.register(case[0], case[2], landmarks, warp=warp)


def test_outlines_select_their_pixels_and_survive_export(placed, outlines, tmp_path):
    np.testing.assert_equal(placed.areas(outlines[0]), outlines[1])
    placed.with_outlines(outlines[0]).export_geojson(tmp_path / "a.geojson")
    np.testing.assert_equal(placed.areas(tmp_path / "a.geojson"), outlines[1])
    written, drawn = (
        shapely.from_geojson(p.read_text()) for p in (tmp_path / "a.geojson", outlines[0])
    )
    assert shapely.symmetric_difference(*map(shapely.union_all, (written, drawn))).area < 1


def test_regions_go_to_the_scan_and_overlap_themselves(placed, regions, tmp_path):
    placed.export_geojson(path := tmp_path / "a.geojson", regions)
    assert all(shapely.is_valid(shapely.from_geojson(path.read_text()).geoms))
    areas, table = placed.areas(path), placed.overlap(regions, path)
    np.testing.assert_equal(
        areas, {name: regions.image() == n for n, name in regions.names.items()}
    )
    np.testing.assert_array_equal(table["dice"], table["name"] == table["area"])


@pytest.mark.slow
def test_overlap_counts_the_shared_pixels_and_names_stay_text(placed, regions, outlines, tmp_path):
    table = placed.overlap(regions, outlines[0]).set_index(["area", "cluster"])
    tumour, region = outlines[1]["Tumor"], regions.image() == 2
    shares = [(tumour & region).sum() / whole.sum() for whole in (region, tumour)]
    assert table.loc[("Tumor", 2), ["share_of_region", "share_of_area"]].tolist() == shares
    whole = placed.with_outlines(outlines[0]).with_regions(regions)
    exec(python_for(whole), names := {})
    np.testing.assert_equal(names["result"].areas(), outlines[1])
    msi.export_image(tmp_path / "a.png", whole)  # as a formula, "$a_$" would raise


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"type": "Feature", ', "no valid JSON.*line 1"),
        ('{"a": 1}', "no geometry"),
        (json.dumps([feature("Point", [1, 2])]), "no outline with an area"),
        (json.dumps([feature("Polygon", [[[1, 2], [3, "x"], [4, 4]]])]), "object 1 has a broken"),
        (
            json.dumps([feature("Polygon", [[[1, 2], [3, np.nan], [4, 4]]])]),
            "object 1 has a broken",
        ),
    ],
)
def test_broken_outlines_are_named_with_their_cause(placed, tmp_path, text, cause):
    (tmp_path / "bad.geojson").write_text(text)
    with pytest.raises(msi.InputError, match=f"bad.geojson.*{cause}"):
        placed.areas(tmp_path / "bad.geojson")


def test_outlines_that_an_earlier_release_stored_as_lists_open(placed, outlines, tmp_path):
    kept = placed.with_outlines(outlines[0])
    for own in placements_of(kept).values():
        for name, polygons in own.outlines.items():
            parts = map(shapely.get_rings, shapely.get_parts(polygons.merged()))
            own.outlines[name] = [list(map(shapely.get_coordinates, rings)) for rings in parts]
    with mock.patch("napari_msi.core.analysis.histology.present._areas", return_value={}):
        msi.save(tmp_path / "a.h5ad", kept.features, {"stain": kept})
    np.testing.assert_equal(msi.load(tmp_path / "a.h5ad")[1]["stain"].areas(), outlines[1])


def test_very_many_cells_are_drawn_by_their_pixels(placed, outlines, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_msi.core.analysis.histology.outlines._MOST_MERGED", 1)
    kept = placed.with_outlines(outlines[0])
    lines = outlines_figure(kept.features, placements_of(kept)).axes[0].collections[0]
    assert len(lines.get_segments()) == 3
    with pytest.raises(msi.InputError, match=r"'Tumor' .* can be exported"):
        kept.export_geojson(tmp_path / "a.geojson")


def test_outlines_of_a_finer_scan_are_doubted(placed):
    with pytest.warns(msi.InputWarning, match="far beyond"):
        placed.areas({"large": [[0, 0], [0, 9000], [9000, 0]]})


@pytest.mark.slow
def test_a_design_names_the_stains_and_areas(case, outlines, tmp_path):
    stains.section(tmp_path / "b.imzML", 1, shape=(30, 40), n_regions=4)
    rows = f"{case[0].provenance['files']['a']},{case[2]},{outlines[0]}\nb.imzML,,"
    (design := tmp_path / "design.csv").write_text(f"file,Stain,areas\n{rows}")
    given = [design, "--out", tmp_path, "--method", "pca", "--clusters", 3, "--mask", "none"]
    assert (
        not CliRunner().invoke(app, ["study", *map(str, given)], catch_exceptions=False).exit_code
    )
    features, results = msi.load(tmp_path / "analysis.h5ad")
    tumour = results["histology"].areas()["Tumor"]
    np.testing.assert_equal(tumour, {"a": outlines[1]["Tumor"], "b": np.zeros((30, 40), bool)})
    assert list(features.design) == ["file"] and len(msi.compare_areas(features, tumour))
    assert zipfile.ZipFile(tmp_path / "regions_geojson.zip").namelist() == ["a.geojson"]
