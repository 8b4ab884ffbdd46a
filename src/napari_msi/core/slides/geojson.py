"""QuPath's GeoJSON. It has x before y, and counts from the corner of the scan's first pixel."""

from __future__ import annotations

import json
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.slides.json_stream import MAX_VALUE_BYTES, Json, JsonStream, Malformed, TooLong
from napari_msi.core.slides.shapes import MAX_CROSSINGS, Polygons, Tangled, mended

UNNAMED = "Unclassified"
MAX_BYTES, MAX_OBJECTS, MAX_VERTICES, MAX_NAMES = 800_000_000, 1_200_000, 25_000_000, 1000
_MAX_DEPTH = 20  # of collections within collections
_BATCH_VERTICES = 200_000
_REMEDY = "In QuPath, use File > Export objects as GeoJSON."
_LESS = "Export only the annotations, or fewer cells, and leave out the measurements."
_CELLS = ("detection", "cell", "tile", "PathDetectionObject", "PathCellObject", "PathTileObject")
_GEOMETRY_KEYS = {"geometry", "coordinates", "geometries"}
_FIRST_PLANE = "z 0, t 0"

_Area = tuple[str, str]  # a name and a plane


def read_outlines(path: Path) -> dict[str, Polygons]:
    """Polygons in the scan's rows and columns for each class, or for each name without a class."""
    try:
        _require_within_limits(path)
        with path.open("rb") as start:
            encoding = json.detect_encoding(start.read(4))
        with path.open(encoding=encoding, newline="") as file:
            return _outlines(path, _features(JsonStream(file)))
    except OSError as error:
        cause = f"cannot be read ({error.strerror}). Check the path."
    except Malformed as error:
        cause = f"is no valid JSON ({error}). {_REMEDY}"
    except UnicodeError:
        cause = f"is no GeoJSON text. Unpack it if it is zipped. {_REMEDY}"
    except RecursionError:
        cause = f"is nested too deeply: the limit is {_MAX_DEPTH} levels of collections. {_REMEDY}"
    except TooLong:
        cause = (
            f"has an object of more than {MAX_VALUE_BYTES / 1e6:.0f} MB, which is the limit. In "
            "QuPath, simplify or split that annotation."
        )
    raise InputError(f"{path} {cause}")


def outlines_text(
    shapes: Mapping[str, shapely.Geometry], colours: Mapping[str, Sequence[int] | np.ndarray]
) -> str:
    """An annotation for each shape, with its name as its class."""
    features = []
    for name, shape in shapes.items():
        # Rounding through shapely keeps the polygons valid, which QuPath insists on.
        placed = mended([shapely.transform(shape, lambda at: at[:, ::-1] + 0.5)])[0]
        rounded = shapely.set_precision(shapely.union_all(placed), 0.001)
        kind = {"name": name, "color": [int(value) for value in colours[name][:3]]}
        properties = {"objectType": "annotation", "name": name, "classification": kind}
        if not rounded.is_empty:
            geometry = shapely.geometry.mapping(rounded)
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features})


def _require_within_limits(path: Path) -> None:
    """Counting in the text takes seconds, where parsing it would take a minute."""
    counts = {"bytes": (path.stat().st_size, MAX_BYTES)}
    if path.stat().st_size <= MAX_BYTES:
        n_objects = n_lists = 0
        with path.open("rb") as file:
            while block := file.read(2**22):
                n_objects += block.count(b'"coordinates"') - block.count(b'"nucleusGeometry"')
                n_lists += block.count(b"[")
        # Each vertex is a list, and so are a polygon and its ring.
        counts = {
            "objects": (n_objects, MAX_OBJECTS),
            "vertices": (n_lists - 2 * n_objects, MAX_VERTICES),
        }
    for what, (count, limit) in counts.items():
        if count > limit:
            raise InputError(f"{path} has {count:,} {what}, and the limit is {limit:,}. {_LESS}")


def _features(stream: JsonStream) -> Iterator[Json]:
    """QuPath writes a collection, a list of features, or a single one."""
    if stream.peek() == "{":
        single: dict[str, Json] = {}
        for _ in stream.items("{}"):
            key = str(stream.value())
            stream.take(":")
            if key == "features" and stream.peek() == "[":
                single[key] = []
                yield from (stream.value() for _ in stream.items("[]"))
            else:
                single[key] = stream.value()
        if single.get("features") != []:
            yield single
    else:
        yield from (stream.value() for _ in stream.items("[]"))
    stream.take("")


def _outlines(path: Path, features: Iterator[Json]) -> dict[str, Polygons]:
    """The annotations, or the cells of a file that has none."""
    cells, annotations = _Collector(path), _Collector(path)
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or not feature.keys() & _GEOMETRY_KEYS:
            raise InputError(f"{path} is no GeoJSON: object {number} has no geometry. {_REMEDY}")
        geometry, properties = feature.get("geometry", feature), _member(feature, "properties")
        # QuPath 0.4 and later, 0.3 and 0.2 each have a key of their own.
        kind = properties.get("objectType") or properties.get("object_type") or feature.get("id")
        if kind in _CELLS and annotations.n_objects:
            cells.n_objects += 1
            continue
        plane = _member(geometry, "plane")
        area = _name(properties), f"z {plane.get('z', 0)}, t {plane.get('t', 0)}"
        (cells if kind in _CELLS else annotations).add(number, area, geometry)
    kept = annotations if annotations.n_objects else cells
    if not (found := kept.finish()):
        raise InputError(f"{path} holds no outline with an area. Draw polygons. {_REMEDY}")
    skipped = {
        "detections beside the annotations": 0 if kept is cells else cells.n_objects,
        "points, lines or empty shapes": kept.n_objects - kept.n_with_area,
    }
    for what, count in skipped.items():
        if count:
            warn(f"{path}: {what} were left out ({count:,} of {number:,} objects).")
    if len(planes := dict.fromkeys(plane for _, plane in found)) == 1:
        return {name: polygons for (name, _), polygons in found.items()}
    warn(
        f"{path} has outlines on several planes ({listed(planes)}), which were kept apart. Those "
        "beyond the first have their plane in their name. Use only those of the stain's plane."
    )
    return {
        name if plane == _FIRST_PLANE else f"{name} ({plane})": polygons
        for (name, plane), polygons in found.items()
    }


class _Ragged:
    """The arrays of `Polygons`, which grow without being copied."""

    def __init__(self) -> None:
        self.corners, self.rings, self.polygons = array("d"), array("q", [0]), array("q", [0])

    def add(self, rings: Sequence[Sequence[Sequence[float]]]) -> None:
        for ring in rings:
            points = ring if set(map(len, ring)) == {2} else [(x, y) for x, y, *_ in ring]
            self.corners.fromlist(list(chain.from_iterable(points)))
            for _ in range(
                max(4 - len(points), points[0] != points[-1])
            ):  # shapely wants it closed
                self.corners.extend(points[0])
            self.rings.append(len(self.corners) // 2)
        self.polygons.append(len(self.rings) - 1)

    def extend(self, more: Polygons) -> None:
        self.polygons.extend((more.polygons[1:] + self.polygons[-1]).tolist())
        self.rings.extend((more.rings[1:] + self.rings[-1]).tolist())
        self.corners.frombytes(more.corners.tobytes())

    def whole(self) -> Polygons:
        corners = np.asarray(self.corners).reshape(-1, 2)
        return Polygons(corners, np.asarray(self.rings), np.asarray(self.polygons))


class _Collector:
    """Gathers objects by area. shapely checks and mends them in batches, which is much quicker."""

    def __init__(self, path: Path) -> None:
        self.n_objects = self.n_with_area = 0
        self._path, self._batch, self._owners = path, _Ragged(), list[tuple[int, int]]()
        self._areas: dict[_Area, int] = {}
        self._found = defaultdict[int, _Ragged](_Ragged)

    def add(self, number: int, area: _Area, geometry: Json) -> None:
        self.n_objects += 1
        try:
            for rings in _polygons(geometry):
                self._batch.add(rings)
                self._owners.append((number, self._areas.setdefault(area, len(self._areas))))
        except (ValueError, TypeError, LookupError, OverflowError) as error:
            raise self._broken(number, str(error)) from None
        if len(self._areas) > MAX_NAMES:
            raise InputError(
                f"{self._path} has more than {MAX_NAMES:,} classes or names, which is the limit. "
                "In QuPath, give objects of one kind the same class."
            )
        if len(self._batch.corners) > 2 * _BATCH_VERTICES:
            self._flush()

    def finish(self) -> dict[_Area, Polygons]:
        self._flush()
        return {area: self._found[n].whole() for area, n in self._areas.items() if n in self._found}

    def _flush(self) -> None:
        if not self._owners:
            return
        batch, (numbers, areas) = self._batch.whole(), np.transpose(self._owners)
        self._batch, self._owners = _Ragged(), []
        if len(wild := np.flatnonzero(~(np.abs(batch.corners) < 1e9))):
            polygon = np.searchsorted(batch.rings[batch.polygons], wild[0] // 2, "right") - 1
            raise self._broken(numbers[polygon], "a coordinate is no place on a scan")
        batch.corners[:] = batch.corners[:, ::-1] - 0.5
        try:
            parts, owners = mended(chain.from_iterable(batch.batches()))
        except Tangled as error:
            raise InputError(
                f"{self._path}: object {numbers[error.args[0]]} crosses itself more than "
                f"{MAX_CROSSINGS:,} times, which is the limit. Draw it again."
            ) from None
        self.n_with_area += len(np.unique(numbers[owners]))
        for area in np.unique(areas[owners]).tolist():
            self._found[area].extend(Polygons.of(parts[areas[owners] == area]))

    def _broken(self, number: int, cause: str) -> InputError:
        return InputError(
            f"{self._path}: object {number} has a broken geometry ({cause}). {_REMEDY}"
        )


def _polygons(geometry: Any, depth: int = 0) -> Iterator[Any]:
    """The rings of each polygon. It raises at whatever is no geometry."""
    if depth > _MAX_DEPTH:
        raise RecursionError
    kind = "Point" if geometry is None else geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, depth + 1)
    elif kind in ("Polygon", "MultiPolygon"):
        given = geometry["coordinates"]
        yield from (one for one in ([given] if kind == "Polygon" else given) if one and one[0])
    elif kind not in ("Point", "MultiPoint", "LineString", "MultiLineString"):
        raise ValueError(f"there is no type {kind!r}")


def _member(parent: Json, key: str) -> dict[str, Json]:
    return own if isinstance(parent, dict) and isinstance(own := parent.get(key), dict) else {}


def _name(properties: dict[str, Json]) -> str:
    kind = properties.get("classification")
    if isinstance(kind, dict):
        names = kind.get("names")  # a class within a class
        kind = ": ".join(map(str, names)) if isinstance(names, list) else kind.get("name")
    name = str(kind or properties.get("name") or "")
    return re.sub(r"[\x00-\x20]+", " ", name).strip() or UNNAMED  # it heads columns and layers
