"""The Python that repeats a result, written from what it recorded."""

from __future__ import annotations

import base64
import zlib
from dataclasses import fields
from typing import Any

import numpy as np

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features import Features
from napari_msi.core.data.options import FeatureOptions

_UNPACK = """def unpack(text, shape):  # a mask that was drawn in the viewer
    bits = np.unpackbits(np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8))
    return bits[: np.prod(shape)].reshape(shape) > 0
"""
_VERB_OPTIONS = ("transform", "zeros_missing")


def python_for(result: Any) -> str:
    """A script that ends with the same thing in `result`."""
    features = result if isinstance(result, Features) else result.features
    last = "result = features" if result is features else f"result = {_call_of(result)}"
    body = [*_open(features), *_extract(features), last]
    imports = ["import base64", "import zlib"] * any("unpack" in line for line in body)
    imports += ["import numpy as np"] * any("np." in line for line in body)
    return "\n".join([*imports, "from napari_msi import core as msi", "", *body, ""])


def _call(name: str, *arguments: str, **options: Any) -> str:
    written = (
        f"{key}={value!r}".replace(" inf)", " float('inf'))") for key, value in options.items()
    )
    return f"msi.{name}({', '.join([*arguments, *written])})"


def _open(features: Features) -> list[str]:
    made, paths = features.provenance, list(features._files.values())
    partial = {"partial": True} if any("incomplete" in doubt for doubt in made["doubts"]) else {}
    if "study" not in made:
        return [f"data = {_call('open_imzml', repr(paths[0]), **partial)}"]
    lines = [f"data = {_call('open_study', repr(made['study'].get('design') or paths), **partial)}"]
    return lines + [
        f"data = {_call('align', 'data', **step)}" for step in made["study"].get("aligned", ())
    ]


def _extract(features: Features) -> list[str]:
    given, mz = features.provenance["parameters"], features.mz
    chosen = {f.name: getattr(features._recipe.options, f.name) for f in fields(FeatureOptions)}
    options = {
        name: value for name, value in chosen.items() if value != getattr(FeatureOptions, name)
    }
    lines, arguments = [], ["data"]
    if given["given"] == "axis" and np.allclose(np.diff(mz, 2), 0):
        arguments.append(f"axis=np.linspace({mz[0]}, {mz[-1]}, {len(mz)})")
    elif given["given"]:
        options[given["given"]] = mz.tolist()
    if given["mask"] == "given":
        lines += [_UNPACK, "mask = {"]
        for name, grid in features._layout.grids.items():
            packed = zlib.compress(np.packbits(grid.image(np.ones(len(grid), bool))).tobytes())
            lines.append(
                f"    {name!r}: unpack({base64.b64encode(packed).decode()!r}, {grid.shape}),"
            )
        lines.append("}")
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
        and type(result.model).__name__ in msi.__all__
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
