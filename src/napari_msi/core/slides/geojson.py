"""QuPath's GeoJSON. It has x before y, and counts from the corner of the scan's first pixel."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import shapely

from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.slides.shapes import merged

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"

UNNAMED = "Unclassified"
_REMEDY = "In QuPath, use File > Export objects as GeoJSON."
_CELLS = ("detection", "cell", "tile")


def read_outlines(path: Path) -> dict[str, shapely.Geometry]:
    """A shape in the scan's rows and columns for each class, or for each name without a class."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at line {error.lineno}, column {error.colno}"
        raise InputError(f"{path} is no valid JSON ({cause}). {_REMEDY}") from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path} is no GeoJSON text. Unpack it if it is zipped. {_REMEDY}"
        ) from None
    features = list(_features(path, content))
    has_annotations = any(_properties(one).get("objectType") not in _CELLS for one in features)
    parts: dict[str, list[shapely.Geometry]] = {}
    skipped = Counter[str]()
    for number, feature in enumerate(features, 1):
        if has_annotations and _properties(feature).get("objectType") in _CELLS:
            skipped["detections beside the annotations"] += 1
        elif (shape := _shape(path, number, feature.get("geometry"))).is_empty:
            skipped["points, lines or empty shapes"] += 1
        else:
            parts.setdefault(_name(_properties(feature)), []).append(shape)
    if not parts:
        raise InputError(f"{path} holds no outline with an area. Draw polygons. {_REMEDY}")
    for what, count in skipped.items():
        warn(f"{path}: {what} were left out ({count:,} of {len(features):,} objects).")
    return {
        name: shapely.transform(merged(shapes), lambda xy: xy[:, ::-1] - 0.5)
        for name, shapes in parts.items()
    }


def outlines_text(
    shapes: Mapping[str, shapely.Geometry], colours: Mapping[str, Sequence[int] | np.ndarray]
) -> str:
    """An annotation for each shape, with its name as its class."""
    features = []
    for name, shape in shapes.items():
        # Rounding through shapely keeps the polygons valid, which QuPath insists on.
        placed = merged([shapely.transform(shape, lambda at: at[:, ::-1] + 0.5)])
        rounded = shapely.set_precision(placed, 0.001)
        kind = {"name": name, "color": [int(value) for value in colours[name][:3]]}
        properties = {"objectType": "annotation", "name": name, "classification": kind}
        if not rounded.is_empty:
            geometry = shapely.geometry.mapping(rounded)
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return json.dumps({"type": "FeatureCollection", "features": features})


def _features(path: Path, content: Json) -> Iterator[dict[str, Json]]:
    """QuPath writes a collection, a list of features, or a single one."""
    if isinstance(content, dict):
        content = content.get("features", [content])
    for number, one in enumerate(content if isinstance(content, list) else [content], 1):
        if not isinstance(one, dict) or not {"geometry", "coordinates", "geometries"} & set(one):
            raise InputError(f"{path} is no GeoJSON: object {number} has no geometry. {_REMEDY}")
        yield one if "geometry" in one else {"geometry": one}


def _properties(feature: dict[str, Json]) -> dict[str, Json]:
    return own if isinstance(own := feature.get("properties"), dict) else {}


def _name(properties: dict[str, Json]) -> str:
    kind = properties.get("classification")
    if isinstance(kind, dict):
        names = kind.get("names")  # a class within a class
        kind = ": ".join(map(str, names)) if isinstance(names, list) else kind.get("name")
    name = str(kind or properties.get("name") or "")
    return re.sub(r"[\x00-\x20]+", " ", name).strip() or UNNAMED  # it heads columns and layers


def _shape(path: Path, number: int, geometry: Json) -> shapely.Geometry:
    if geometry is None:
        return shapely.Polygon()
    try:
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape(geometry)
        if not (np.abs(shapely.get_coordinates(shape)) < 1e9).all():
            raise ValueError("a coordinate is no place on a scan")
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"{path}: object {number} has a broken geometry ({str(error).strip()}). {_REMEDY}"
        ) from None
    return merged([shape])
