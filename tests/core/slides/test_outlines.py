import json

import numpy as np
import pytest
import shapely

from napari_msi import core as msi
from napari_msi.core.slides import geojson, json_stream
from napari_msi.core.slides.geojson import read_outlines


def polygon(corners, name="Tumor", **properties):
    geometry = {"type": "Polygon", "coordinates": [np.asarray(corners).tolist()]}
    properties["classification"] = {"name": name}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def square(x, y, side, *arguments, **properties):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * side + [x, y]
    return polygon(corners, *arguments, **properties)


def areas(path, content=None, encoding="utf-8"):
    if content is not None:
        path.write_text(content if isinstance(content, str) else json.dumps(content), encoding)
    return {name: one.merged().area for name, one in read_outlines(path).items()}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "cell",
    [
        square(200, 0, 20) | {"id": "PathCellObject"},
        square(200, 0, 20) | {"id": "PathDetectionObject"},
        square(200, 0, 20, object_type="cell"),
        square(200, 0, 20, objectType="tile"),
    ],
)
def test_cells_of_any_qupath_join_no_annotation(tmp_path, cell, order):
    with pytest.warns(msi.InputWarning, match=r"detections .* \(1 of 2"):
        assert areas(tmp_path / "a.json", [square(0, 0, 100), cell][::order]) == {"Tumor": 10_000}
    assert areas(tmp_path / "a.json", [cell]) == {"Tumor": 400}


def test_the_shared_exports_keep_their_cells_and_planes_apart(shared):
    for name in ("qupath02_cells", "qupath03_cells"):
        with pytest.warns(msi.InputWarning, match="detections"):
            assert areas(shared / f"slides/{name}.geojson") == {"Tumor": 10_000, "Stroma": 10_000}
    with pytest.warns(msi.InputWarning, match="several planes"):
        found = areas(shared / "slides/qupath_planes.geojson")
    assert found == {"Tumor": 10_000, "Tumor (z 3, t 0)": 10_000}


def test_only_several_planes_enter_the_names(tmp_path):
    later = square(0, 0, 10)
    later["geometry"]["plane"] = {"c": -1, "z": 0, "t": 2}
    assert areas(tmp_path / "a.json", later) == {"Tumor": 100}
    with pytest.warns(msi.InputWarning, match="several planes"):
        found = areas(tmp_path / "a.json", [square(0, 0, 20), later])
    assert found == {"Tumor": 400, "Tumor (z 0, t 2)": 100}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("chunk", [7, 333, 10**6])
def test_reading_in_pieces_equals_shapely_on_the_whole(tmp_path, monkeypatch, chunk, encoding):
    monkeypatch.setattr(json_stream, "_CHUNK", chunk)
    monkeypatch.setattr(geojson, "_BATCH_VERTICES", 20)
    rng, path = np.random.default_rng(0), tmp_path / "a.json"
    drawn = [polygon(rng.uniform(0, 99, (6, 3)), "é" * 150 + "ab"[n % 2]) for n in range(30)]
    whole = {"bbox": [0, 1.5e2], "features": drawn, "type": "FeatureCollection"}
    path.write_text(json.dumps(whole, indent=1, ensure_ascii=False), encoding)
    points = rng.uniform(0, 99, (3000, 2))
    for first, found in enumerate(read_outlines(path).values()):
        own = [shapely.geometry.shape(one["geometry"]) for one in drawn[first::2]]
        expected = shapely.union_all(shapely.make_valid(own, method="structure"))
        np.testing.assert_array_equal(
            found.holds(points[:, ::-1] - 0.5), shapely.intersects_xy(expected, points)
        )


def test_a_long_outline_with_a_few_slips_is_mended(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 2000)
    corners = 1000 * np.c_[np.cos(angles), np.sin(angles)]
    corners += np.random.default_rng(0).normal(0, 3, corners.shape)
    assert areas(tmp_path / "a.json", polygon(corners))["Tumor"] == pytest.approx(np.pi * 1e6, 0.01)


NESTED = '{"type": "GeometryCollection", "geometries": ['
BEYOND = {
    "nested too deeply": NESTED * 900 + "]}" * 900,
    "limit is 20 levels": NESTED * 30 + "]}" * 30,
    "too deeply": "[" * 100_000,
    "object 2 crosses itself more than 5,000": [
        square(0, 0, 9),
        polygon(np.random.default_rng(0).uniform(0, 999, (2000, 2))),
    ],
    "more than 1,000 classes": [square(0, 0, 9, str(n)) for n in range(1001)],
    "JSON.*line 3": '[\n{"geometry": null},\n{"geometry" null}]',
    "Expecting the end": "[] []",
}


@pytest.mark.parametrize("cause", BEYOND)
def test_what_lies_beyond_a_limit_is_refused(tmp_path, cause):
    with pytest.raises(msi.InputError, match=f"a.json.*{cause}"):
        areas(tmp_path / "a.json", BEYOND[cause])


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (geojson, "MAX_BYTES"),
        (geojson, "MAX_OBJECTS"),
        (geojson, "MAX_VERTICES"),
        (json_stream, "MAX_VALUE_BYTES"),
    ],
)
def test_each_limit_of_size_is_enforced(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 100)
    with pytest.raises(msi.InputError, match=r"a\.json has .* the limit"):
        areas(tmp_path / "a.json", [square(0, 0, 9)] * 101)
