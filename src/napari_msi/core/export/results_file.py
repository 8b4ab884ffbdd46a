"""`save` and `load`: an analysis in one AnnData file. docs/results.md describes the format."""

from __future__ import annotations

import json
import os
import re
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from napari_msi import __version__
from napari_msi.core.analysis.biomarkers import Biomarkers
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.scratch import large_array
from napari_msi.core.data.features import Features
from napari_msi.core.export.atomic import replacing
from napari_msi.core.export.codec import RESULTS, Decoder, Encoder
from napari_msi.core.export.sheet import Sheet

FORMAT_VERSION = 1
_HOME = "uns/napari_msi"


def save(
    path: str | os.PathLike[str],
    features: Features,
    results: Mapping[str, Any] | None = None,
    *,
    progress: ProgressCallback | None = None,
) -> None:
    """Write features and named results of them to an .h5ad file, which scanpy also opens.

    An earlier file is replaced only once the new one is complete.
    """
    import anndata

    path, results, report = Path(path), dict(results or {}), Progress(progress)
    _require_savable(path, features, results)
    obs, obsm = _for_scanpy(features, results)
    arrays: dict[str, np.ndarray] = {}

    def store(array: np.ndarray) -> list[Any]:
        place = next((f"obsm/{key}" for key, shown in obsm.items() if shown is array), None)
        if place is None:
            arrays[key := str(len(arrays))] = np.ascontiguousarray(array)
            place = f"{_HOME}/arrays/{key}"
        return [place, _checksum(array)]

    encode = Encoder(store)
    own = {
        "layout": features._layout,
        "recipe": features._recipe,
        "provenance": features.provenance,
    }
    try:
        content = {"features": encode(own | {"design": features.design, "drift": features.drift})}
        content["results"] = encode(results)
    except TypeError as error:
        raise InputError(f"{path} was not written: {error}. Use numbers and text.") from None
    table, var = features.intensities, features.ions.set_axis(_ion_names(features.mz))
    with replacing(path) as draft:
        draft.touch()  # so that a place that cannot be written fails with a plain cause
        # Through a Python file, a full disk is an exception. HDF5's own driver can crash on it.
        with draft.open("w+b") as stream, h5py.File(stream, "w") as file:
            file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
            stored, checksum = file.create_dataset("X", table.shape, np.float32), 0
            stored.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
            for rows in row_chunks(*table.shape):
                report(rows.start / len(table), "Saving")
                stored[rows] = table[rows]
                checksum = _checksum(table[rows], checksum)
            manifest = json.dumps(content | {"shape": table.shape, "checksum": checksum})
            home = {
                "format_version": FORMAT_VERSION,
                "package_version": __version__,
                "manifest": manifest,
                "manifest_checksum": zlib.crc32(manifest.encode()),
                "arrays": arrays,
            }
            parts = {"obs": obs, "var": var, "obsm": obsm, "uns": {"napari_msi": home}}
            for key in ("obs", "var", "obsm", "varm", "obsp", "varp", "layers", "uns"):
                anndata.io.write_elem(file, key, parts.get(key, {}))
        report(1, "Saving")


def load(
    path: str | os.PathLike[str], *, progress: ProgressCallback | None = None
) -> tuple[Features, dict[str, Any]]:
    """The features and the named results of a file that `save` wrote. It needs no raw data."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path and its spelling.")
    report, is_reporting = Progress(progress), False
    try:
        with h5py.File(path, "r", locking=False) as file:
            content = _manifest(path, file)
            shape, checksum = tuple(content["shape"]), 0
            if file["X"].shape != shape:
                raise ValueError("its pixels or ions were changed")
            table = large_array(shape)
            for rows in row_chunks(*shape):
                is_reporting = True
                report(rows.start / len(table), "Loading")
                is_reporting = False
                table[rows] = file["X"][rows]
                checksum = _checksum(table[rows], checksum)
            if checksum != content["checksum"]:
                raise ValueError("its intensities were changed")

            def fetch(at: list[Any]) -> np.ndarray:
                array = file[at[0]][()]
                if _checksum(array) != at[1]:
                    raise ValueError(f"{at[0]} was changed")
                return np.asarray(array)

            decode = Decoder(fetch)
            features = decode.features = Features(table, **decode(content["features"]))
            results = decode(content["results"])
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        if is_reporting or isinstance(error, InputError):
            raise
        raise InputError(
            f"{path} is damaged, was rewritten by another program, or is no results file "
            f"({error}). Use a copy of the file as it was saved, or run the analysis again."
        ) from None
    report(1, "Loading")
    for name, result in results.items():
        if isinstance(result, Biomarkers) and np.array_equal(result.sources.columns, features.mz):
            results[name] = replace(result, features=features)
    return features, results


def _manifest(path: Path, file: h5py.File) -> dict[str, Any]:
    if _HOME not in file:
        raise InputError(
            f"{path} was not written by napari-msi, so it has no results to restore. "
            "Open it with anndata or scanpy."
        )
    home = file[_HOME]
    if (version := int(home["format_version"][()])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            f"napari-msi {__version__} reads. Upgrade napari-msi."
        )
    manifest = home["manifest"][()]
    if zlib.crc32(manifest) != home["manifest_checksum"][()]:
        raise ValueError("its manifest was changed")
    return json.loads(manifest)


def _checksum(array: np.ndarray, running: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, running)


def _require_savable(path: Path, features: Features, results: Mapping[str, Any]) -> None:
    if path.suffix.lower() != ".h5ad":
        raise InputError(f"{path} is no name for a results file. End it with .h5ad.")
    if not isinstance(features, Features):
        raise InputError(f"{path} was not written: give the features first, then the results.")
    for name, result in results.items():
        if not isinstance(result, RESULTS) or not isinstance(name, str):
            raise InputError(
                f"{path} was not written: {name!r} is a {type(result).__name__}. Give names as "
                "text, each with what a verb returned."
            )
        theirs = result.features
        if theirs is not None and not theirs._equals(features):
            raise InputError(
                f"{path} was not written: {name!r} comes from other features, of {theirs._name}. "
                "Save it with its own, in a file of its own."
            )


def _ion_names(mz: np.ndarray) -> pd.Index:
    names = pd.Index([f"{value:.5f}" for value in mz], dtype=object)
    return names if names.is_unique else pd.Index(list(map(repr, mz.tolist())), dtype=object)


def _for_scanpy(
    features: Features, results: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """`obs` and `obsm`, as scanpy and squidpy expect them."""
    obs = features.pixels.set_axis(np.arange(len(features)).astype(str).astype(object))
    obsm = {"spatial": obs[["x", "y"]].to_numpy(float)}
    if len(grids := features._layout.grids) > 1:  # or pixels of two sections would be neighbours
        obsm["spatial"] = np.concatenate(list(map(Sheet(grids).places, grids)))[:, ::-1].copy()

    def unused(name: str, taken: Any) -> str:
        key = re.sub(r"[/\0]|^\.?$|^_index$", "_", name)
        while key in taken:
            key += "_"
        return key

    for name, result in results.items():
        if isinstance(result, Regions):
            names = [str(label) for label in range(1, result.n_clusters + 1)]
            obs[unused(name, obs)] = pd.Categorical.from_codes(
                result.labels - 1, pd.Index(names, dtype=object)
            )
            obsm[unused(f"{name}_probabilities", obsm)] = result.probabilities
        elif not isinstance(result, Biomarkers):
            obsm[unused(f"X_{name}", obsm)] = (
                result.weights if isinstance(result, Sources) else result.scores
            )
    for name, column in () if features.design is None else features.design.items():
        if name != "file":
            values = _covariate(column.loc[list(grids)])
            obs[unused(str(name), obs)] = values[obs["section"].cat.codes.to_numpy()]
    return obs, obsm


def _covariate(column: pd.Series) -> np.ndarray | pd.Categorical:
    """Numbers or categories. What is missing stays missing, and forms no category."""
    is_known = column.notna().to_numpy()
    known = column[is_known].astype(object).infer_objects()
    if known.dtype.kind in "biuf" and is_known.all():
        return known.to_numpy()
    if known.dtype.kind in "iuf" or not is_known.any():
        numbers = np.full(len(column), np.nan)
        numbers[is_known] = known
        return numbers
    text = np.full(len(column), None, object)
    text[is_known] = known.astype(str)
    return pd.Categorical(text, pd.Index(sorted(set(text[is_known])), dtype=object))
