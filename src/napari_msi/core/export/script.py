"""The Python that repeats a result, written from what it recorded."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.extract import as_sections
from napari_msi.core.data.features import Features
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.section import Section
from napari_msi.core.data.study import Study

_UNPACK = """def unpack(text, shape):  # a mask that was drawn in the viewer
    bits = np.unpackbits(np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8))
    return bits[: np.prod(shape)].reshape(shape) > 0
"""
_VERB_OPTIONS = ("transform", "zeros_missing")


def python_for(result: Any) -> str:
    """A script that ends with the same study, features or result in `result`."""
    if isinstance(result, Study):
        return _script([*_open(result), "result = data"])
    features = result if isinstance(result, Features) else result.features
    last = "features" if result is features else _call_of(result)
    return _script([*_extract(features), f"result = {last}"])


def python_for_ion(source: Section | Study | Features, mz: float, **options: Any) -> str:
    """`result` is the ion's image, or those of a study's sections by name."""
    if isinstance(source, Features):
        names = list(source._files)
        lines, image = _extract(source), f"features.image({mz!r}, name)"
        return _script([*lines, f"result = {{name: {image} for name in {names!r}}}"])
    image = _call("ion_image", repr(mz), **options).removeprefix("msi.")
    if isinstance(source, Section):
        return _script([*_open(source), f"result = data.{image}"])
    last = f"result = {{name: section.{image} for name, section in data.sections.items()}}"
    return _script([*_open(source), last])


def python_for_areas(features: Features, **areas: Mapping[str, np.ndarray]) -> str:
    lines = [line for name, images in areas.items() for line in _packed(name, images)]
    last = f"result = {_call('compare_areas', 'features', *areas)}"
    return _script([*_extract(features), *lines, last])


def _script(body: list[str]) -> str:
    if has_masks := any(": unpack(" in line for line in body):
        body = [_UNPACK, *body]
    imports = ["import base64", "import zlib"] * has_masks
    imports += ["import numpy as np"] * any("np." in line for line in body)
    return "\n".join([*imports, "from napari_msi import core as msi", "", *body, ""])


def _packed(variable: str, masks: Mapping[str, np.ndarray]) -> list[str]:
    def text(mask: np.ndarray) -> str:
        return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()

    rows = (f"    {name!r}: unpack({text(m)!r}, {m.shape})," for name, m in masks.items())
    return [f"{variable} = {{", *rows, "}"]


def _call(name: str, *arguments: str, **options: Any) -> str:
    written = (
        f"{key}={value!r}".replace(" inf)", " float('inf'))") for key, value in options.items()
    )
    return f"msi.{name}({', '.join([*arguments, *written])})"


def _open(source: Section | Study | Features) -> list[str]:
    if isinstance(source, Features):
        made, files = source.provenance, source._files
        # Results of format version 1 have only their doubts to show that a file was salvaged.
        partial = {"partial": True} if any("incomplete" in d for d in made["doubts"]) else {}
        opened_by = made.get("opened_by") or dict.fromkeys(files, ("open_imzml", partial))
        steps = made.get("study")
    else:
        sections = as_sections(source)
        files = {name: section._where for name, section in sections.items()}
        opened_by = {name: section._reader.opened_by for name, section in sections.items()}
        steps = source._steps if isinstance(source, Study) else None
    paths, (function, options) = list(files.values()), next(iter(opened_by.values()))
    if function == "from_table":
        raise InputError(
            f"{paths[0]} was made from arrays, which no script can open. Export the result as a "
            "results file, and use load."
        )
    if steps is None:
        return [f"data = {_call(function, repr(paths[0]), **options)}"]
    options = next((own for name, own in opened_by.values() if name == "open_imzml"), {})
    opening = _call("open_study", repr(steps.get("design") or paths), **options)
    aligning = (_call("align", "data", **step) for step in steps.get("aligned", ()))
    return [f"data = {call}" for call in (opening, *aligning)]


def _extract(features: Features) -> list[str]:
    if features.provenance.get("narrowed"):
        raise InputError(
            "These are saved features with a mask on top, which no script repeats. Open their "
            "imzML file and mask that, or export the result as a results file and use load."
        )
    given, mz = features.provenance["parameters"], features.mz
    chosen = {f.name: getattr(features._recipe.options, f.name) for f in fields(FeatureOptions)}
    options = {
        name: value for name, value in chosen.items() if value != getattr(FeatureOptions, name)
    }
    lines, arguments = _open(features), ["data"]
    if given["given"] == "axis" and np.allclose(np.diff(mz, 2), 0):
        arguments.append(f"axis=np.linspace({mz[0]}, {mz[-1]}, {len(mz)})")
    elif given["given"]:
        options[given["given"]] = mz.tolist()
    if given["mask"] == "given":
        grids = features._layout.grids.items()
        lines += _packed(
            "mask", {name: grid.image(np.ones(len(grid), bool)) for name, grid in grids}
        )
        arguments.append("mask=mask")
    elif given["mask"]:
        options["mask"] = given["mask"]
    return [*lines, f"features = {_call('extract_features', *arguments, **options)}"]


def _call_of(result: Any) -> str:
    made = result.provenance
    verb, options = made["verb"], dict(made["parameters"])
    if verb == "segment":
        return _call(verb, _call_of(result.embedding), **options)
    if verb == "find_biomarkers":
        by_region = result.weights.index.nlevels > 1
        if not by_region:
            return _call(verb, "features.mean_spectra()", "data.design", **options)
    elif (
        result.model is not None
        and type(result.model) is getattr(msi, type(result.model).__name__, None)
        and "fitted_on" not in made
    ):
        usual = type(result.model)().get_params()
        changed = {
            key: value for key, value in result.model.get_params().items() if value != usual[key]
        }
        own = {key: options[key] for key in _VERB_OPTIONS if key in options}
        flip = ".flipped()" * made.get("flipped", False)
        return _call(verb, "features", _call(options["model"], **changed), **own) + flip
    raise InputError(
        "This result depends on a model or on regions from another step, so it has no script of "
        "its own. Export it as a results file, and use load."
    )
