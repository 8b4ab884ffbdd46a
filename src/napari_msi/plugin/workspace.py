"""The viewer's layers as plain values for the results file, and back. No Qt.

A result's layer is stored as a reference and drawn anew. All others are stored with their data.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Shapes

from napari_msi import core as msi
from napari_msi.core.analysis.kinds import KINDS, kind_of
from napari_msi.core.base.errors import warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, origin_of
from napari_msi.plugin import layers, places
from napari_msi.plugin.layers import (
    ID,
    PREVIEW,
    RESULT,
    ROLE,
    SAVING,
    SOURCE,
    SOURCES,
    TITLE,
    LayerData,
    Settings,
)
from napari_msi.plugin.places import DRAWN_ON, HOME, PLACE, Place

if TYPE_CHECKING:
    from napari.utils.colormaps import Colormap
    from numpy.typing import ArrayLike

_APPEARANCE = "name visible opacity blending gamma contrast_limits interpolation2d"
_TRANSFORM = "scale translate rotate shear affine"
KINDS_KEPT = {
    "image": "rgb",
    "labels": "",
    "shapes": "ndim shape_type edge_color face_color edge_width features",
    "points": "ndim size face_color border_color features",
}
_MOST_VALUES = 60_000_000  # of a picture that is no result, such as a whole slide


def snapshot(layer_data: list[LayerData]) -> list[dict[str, Any]]:
    """Copies of what the user may go on editing while a thread writes the file."""
    layer_data = [one for one in layer_data if one[1]["metadata"].get(ROLE) != PREVIEW]
    records = [_record(data, state, kind) for data, state, kind in layer_data if kind in KINDS_KEPT]
    _place_drawings(records, layer_data)
    return records


@dataclass
class Saving:
    """Layers have it from the start of a save until they change. napari must be able to copy it."""

    is_done: bool = False

    def mark(self, layer_data: list[LayerData]) -> Saving:
        for _, state, _ in layer_data:
            state["metadata"][SAVING] = self
        return self


def unsaved(shown: Iterable[Layer]) -> list[str]:
    """The names of the layers with results, drawings or panels' work that no results file has."""

    def is_work(layer: Layer) -> bool:
        marks = layer.metadata
        is_drawing = TITLE not in marks and isinstance(layer, Labels | Shapes) and len(layer.data)
        is_kept = any(key in marks for key in (layers.COMPARED, layers.FIGURE, layers.LABEL_NAMES))
        return bool(is_drawing) or is_kept or kind_of(marks.get(RESULT)) in KINDS

    is_saved = {one: one.metadata.get(SAVING, Saving()).is_done for one in shown}
    names = [one.name for one in is_saved if is_work(one) and not is_saved[one]]
    return names if any(TITLE in one.metadata for one in is_saved) else []


def with_features(records: list[dict[str, Any]], progress: Progress) -> list[dict[str, Any]]:
    """Replace each section or study by its features, because raw data are not stored."""
    # Results from before an alignment are saved with the aligned data that replaced their source.
    shown = {one["place"]: one["source"] for one in records if one["is_source"]}
    records = [
        one | {"source": shown.get(one.get("place"), one["source"])}
        if kind_of(one["source"]) != "Features"
        else one
        for one in records
    ]
    sources = {id(one["source"]): one["source"] for one in records if one["source"] is not None}
    found = {}
    for (key, source), report in zip(sources.items(), progress.split(len(sources)), strict=True):
        results = (one["result"] for one in records if one["source"] is source)
        sets = [one.features for one in results if one is not None and one.features is not None]
        sets = [one for one in sets if len(layers.grids_of(one)) == len(layers.grids_of(source))]
        if isinstance(source, Features):
            found[key] = source
        elif sets:
            found[key] = max(sets, key=lambda one: (len(one), origin_of(one).batches is None))
        else:
            picked = (one["picked"] for one in records if one["source"] is source)
            found[key] = next(filter(None, picked), None) or msi.extract_features(
                source, progress=report
            )
    return [one | {"source": found.get(id(one["source"])), "picked": None} for one in records]


def opened(path: Path, progress: Progress) -> list[layers.LayerData]:
    """A results file's workspace, or if it has none, its results' layers."""
    from napari_msi.core.export.results_file import read_file

    features, results, saved = read_file(path, progress)
    found, place = restored(saved) if saved else layers.saved_layers(features, results), Place()
    for _, settings, _ in () if saved else found:  # its sets of features lie on top of each other
        settings["metadata"][PLACE] = place
    Saving(is_done=True).mark(found)
    return found


def restored(records: list[dict[str, Any]]) -> list[layers.LayerData]:
    found, token = [], object()
    saved_places = {
        one["place"]: Place(one["pose"], saved_in=token) for one in records if "pose" in one
    }
    pictures: dict[int, dict[str, layers.LayerData]] = {}
    # The layers get new IDs, since the same file may be open already.
    ids = {one["marks"][ID]: uuid.uuid4().hex for one in records if ID in one["marks"]}
    for one in records:
        data, settings, marks = one["data"], dict(one["settings"]), _renamed(one["marks"], ids)
        if (result := one["result"]) is not None:
            if id(result) not in pictures:
                drawn = layers.result_layers(result).values()
                pictures[id(result)] = {own[1]["metadata"][TITLE]: own for own in drawn}
            if (own := pictures[id(result)].get(marks[TITLE])) is None:
                continue  # another release draws this result otherwise; its panel still shows it
            own = layers.laid_on(own, one["source"])
            data = own[0] if data is None else data
            settings, marks = own[1] | settings, own[1]["metadata"] | marks
        if "pose" in one:
            marks |= {SOURCE: one["source"], PLACE: saved_places[one["place"]]}
            marks.setdefault(RESULT, one["source"] if one["is_source"] else None)
        if "colours" in one:
            settings["colormap"] = _colormap(one["colours"])
        if (place := saved_places.get(one.get("drawn_on"))) is not None:
            marks[DRAWN_ON] = place, place.pose.copy(), settings["units"][-1]
        found.append((data, settings | {"metadata": marks}, one["kind"]))
    return found


def _renamed(value: Any, ids: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {_renamed(key, ids): _renamed(item, ids) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, ids) for item in value]
    return ids.get(value, value) if isinstance(value, str) else value


def _record(data: np.ndarray, state: Settings, kind: str) -> dict[str, Any]:
    marks = state["metadata"]
    held, place = marks.get(RESULT), marks.get(PLACE)
    is_drawn_anew = kind_of(held) in KINDS
    keys = _APPEARANCE if is_drawn_anew else f"{_APPEARANCE} {_TRANSFORM} {KINDS_KEPT[kind]}"
    settings = {key: _plain(state[key]) for key in keys.split() if key in state}
    record: dict[str, Any] = {
        "kind": kind,
        "settings": settings,
        "marks": {
            key: _plain(value)
            for key, value in marks.items()
            if key in layers.SAVED_METADATA or (key == HOME and not is_drawn_anew)
        },
        "result": held if is_drawn_anew else None,
        "source": marks.get(SOURCE, held) if TITLE in marks else None,
        "picked": marks.get(layers.PICKED),
        "is_source": kind_of(held) in SOURCES,
        "data": None if is_drawn_anew else _copied(data, state, settings),
    }
    if record["source"] is not None:
        record |= {"place": id(place or record["source"]), "pose": (place or Place()).pose.copy()}
    if not is_drawn_anew:
        settings["units"] = ["pixel" if str(u) == "pixel" else str(u) for u in state["units"]]
    if (colours := _colours(state.get("colormap"), kind)) is not None and not state.get("rgb"):
        record["colours"] = colours
    if kind in ("shapes", "points"):
        _keep_text(state, settings, len(data))
    return record


def _place_drawings(records: list[dict[str, Any]], layer_data: list[LayerData]) -> None:
    """Note which file each drawing lies on, so that it follows if that reopens elsewhere."""
    known = [state["metadata"][PLACE] for _, state, _ in layer_data if PLACE in state["metadata"]]
    for one in records:
        if "pose" not in one and len(one["data"]):
            settings, data = one["settings"], one["data"]
            if one["kind"] in ("shapes", "points"):
                middle = np.vstack(data).mean(axis=0)[-2:]
            else:
                middle = np.array(data.shape[: data.ndim - bool(settings.get("rgb"))][-2:]) / 2
            world = middle * settings["scale"][-2:] + settings["translate"][-2:]
            world = (np.asarray(settings["affine"])[-3:, -3:] @ [*world, 1])[:2]
            one["drawn_on"] = id(places.place_under(known, world))


def _copied(
    data: np.ndarray | list[np.ndarray], state: Settings, settings: Settings
) -> np.ndarray | list[np.ndarray]:
    if isinstance(data, list) and not state.get("multiscale"):
        return [np.array(shape) for shape in data]
    levels = list(data) if state.get("multiscale") or isinstance(data, list) else [data]
    level = next((one for one in levels if np.prod(one.shape) <= _MOST_VALUES), levels[-1])
    rows = slice(None, None, int(np.ceil(np.sqrt(np.prod(level.shape) / _MOST_VALUES))) or 1)
    kept = np.array(level[rows, rows] if len(settings.get("scale", "yx")) == 2 else level)
    if kept.shape != tuple(levels[0].shape):
        zoom = np.divide(levels[0].shape, kept.shape)[: len(settings["scale"])]
        settings["translate"] = settings["translate"] + (zoom - 1) / 2 * settings["scale"]
        settings["scale"] = zoom * settings["scale"]
        warn(f"“{state['name']}” was saved at a lower resolution. Keep its own file too.")
    return kept


def _keep_text(state: Settings, settings: Settings, count: int) -> None:
    text, string = state["text"], state["text"]["string"]
    words = string.get("format") or string.get("feature")
    if words is None and "array" in string:
        words = {"array": list(map(str, string["array"]))}
    if words:
        colour = _plain(text["color"].get("constant", "white"))
        anchor = str(getattr(text["anchor"], "value", text["anchor"]))
        settings["text"] = {
            "string": words,
            "size": text["size"],
            "color": colour,
            "anchor": anchor,
        }
    if not count:  # napari takes no empty lists of colours
        for key in ("shape_type", "edge_color", "face_color", "border_color", "edge_width", "size"):
            settings.pop(key, None)


def _colours(colormap: Settings | Colormap, kind: str) -> Settings | None:
    if kind == "image":
        return {key: _plain(colormap[key]) for key in ("name", "colors", "controls")}
    chosen = getattr(colormap, "color_dict", None)
    return None if chosen is None else {"labels": {n: np.array(c) for n, c in chosen.items()}}


def _colormap(colours: Settings) -> str | dict[int | None, ArrayLike] | Settings:
    from napari.utils.colormaps import AVAILABLE_COLORMAPS

    if "labels" in colours:
        return {None: (0, 0, 0, 0), **colours["labels"]}
    return colours["name"] if colours["name"] in AVAILABLE_COLORMAPS else colours


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return value.copy()
    if isinstance(value, np.ndarray):
        return np.array(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    is_plain = value is None or isinstance(value, bool | int | float | np.generic | Features)
    return value if is_plain else str(value)
