"""`save` and `load`: an analysis in one AnnData file. See docs/reference/results-file.md."""

import json
import os
import re
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from napari_msi import __version__
from napari_msi.core.analysis.kinds import Result, is_result
from napari_msi.core.base.atomic import replacing
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Options
from napari_msi.core.base.scratch import large_array, spilled
from napari_msi.core.data.features.features import Features, layout_of, recipe_of, scales_of
from napari_msi.core.export.codec import ArrayRef, Decoder, Encoder, Json, Unknown
from napari_msi.core.export.tables import columns_of, ion_table
from napari_msi.core.plotting.sheet import Sheet

FORMAT_VERSION = 2
_HOME = "uns/napari_msi"
_BLANK_SIDE = 32


def save(
    path: str | os.PathLike[str],
    features: Features,
    results: Mapping[str, Result] | None = None,
    *,
    progress: ProgressCallback | None = None,
) -> None:
    """Write features and results to an .h5ad file, which scanpy also opens.

    An earlier file is replaced only once the new one is complete.

    Parameters
    ----------
    path
        The file, ending in .h5ad.
    features
        From `extract_features`.
    results
        Results by name. Those of other features, as from before a mask, bring theirs along.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    See Also
    --------
    load

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> msi.save("run.h5ad", features, {"pca": embedding})
    """
    write_file(Path(path), features, dict(results or {}), [], Progress(progress))


def write_file(
    path: Path,
    features: Features,
    results: dict[str, Result],
    layers: list[Options],
    progress: Progress,
) -> None:
    """`layers` are a viewer's, as plain values."""
    import anndata

    _require_savable(path, features, results)
    obs, obsm = _for_scanpy(features, results)
    arrays: dict[str, np.ndarray] = {}

    def store(array: np.ndarray) -> ArrayRef:
        place = next((f"obsm/{key}" for key, shown in obsm.items() if shown is array), None)
        if place is None:
            arrays[key := str(len(arrays))] = np.ascontiguousarray(array)
            place = f"{_HOME}/arrays/{key}"
        return place, _checksum(array)

    encode, sets = Encoder(store, features), list[dict[str, Json]]()
    try:
        content = {"results": encode(results), "layers": encode(layers), "sets": sets}
        for one in encode.sets:
            own = {"layout": layout_of(one), "recipe": recipe_of(one), "design": one.design}
            own |= {"provenance": one.provenance, "drift": one.drift, "scales": scales_of(one)}
            sets.append({"features": encode(own), "shape": one.intensities.shape})
    except TypeError as error:
        raise InputError(f"{path} was not written: {error}. Use numbers and text.") from None
    var = ion_table(features, results).set_axis(_ion_names(features.mz))
    home = {"format_version": FORMAT_VERSION, "package_version": __version__, "arrays": arrays}
    uns = {"napari_msi": home, **_for_squidpy(features, obsm["spatial"])}
    parts = {"obs": obs, "var": var, "obsm": obsm, "uns": uns}
    with replacing(path) as draft:
        draft.touch()  # so that a place that cannot be written fails with a plain cause
        # Through a Python file, a full disk is an exception. HDF5's own driver can crash on it.
        with draft.open("w+b") as stream, h5py.File(stream, "w") as file:
            file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
            for key in ("obs", "var", "obsm", "varm", "obsp", "varp", "layers", "uns"):
                anndata.io.write_elem(file, key, parts.get(key, {}))
            _name_rows(file["obs"], len(obs))
            for number, report in enumerate(progress.split(len(sets))):
                at = f"{_HOME}/X{number}" if number else "X"
                stored = file.create_dataset(at, sets[number]["shape"], np.float32)
                stored.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
                checksum = _copy(encode.sets[number].intensities, stored, report, "Saving")
                sets[number] |= {"at": at, "checksum": checksum}
            manifest = json.dumps(content)
            anndata.io.write_elem(file[_HOME], "manifest", manifest)
            anndata.io.write_elem(file[_HOME], "manifest_checksum", zlib.crc32(manifest.encode()))
        progress(1, "Saving")


def load(
    path: str | os.PathLike[str], *, progress: ProgressCallback | None = None
) -> tuple[Features, dict[str, Any]]:
    """Read a results file. It needs no raw data.

    Parameters
    ----------
    path
        A file that `save` wrote, in this or any earlier release.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    tuple of Features and dict
        The features, and the results by name.

    See Also
    --------
    save

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> embedding = msi.embed(features, msi.PCA())
    >>> msi.save("run.h5ad", features, {"pca": embedding})
    >>> list(msi.load("run.h5ad")[1])
    ['pca']
    """
    return read_file(Path(path).expanduser(), Progress(progress))[:2]


def read_file(path: Path, progress: Progress) -> tuple[Features, dict[str, Any], list[Options]]:
    """What `write_file` took."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path and its spelling.")
    is_reporting = False

    def report(fraction: float, stage: str) -> None:
        nonlocal is_reporting
        is_reporting = True  # what the caller raises to cancel is no fault of the file
        progress(fraction, stage)
        is_reporting = False

    def fetch(at: ArrayRef) -> np.ndarray:
        if _checksum(array := file[at[0]][()]) != at[1]:
            raise ValueError(f"{at[0]} was changed")
        return np.asarray(array)

    try:
        with h5py.File(path, "r", locking=False) as file:
            content, decode = _manifest(path, file), Decoder(fetch)
            sets = content.get("sets") or [content | {"at": "X"}]  # version 1 has a single set
            for one, part in zip(sets, Progress(report).split(len(sets)), strict=True):
                if (stored := file[one["at"]]).shape != tuple(one["shape"]):
                    raise ValueError("its pixels or ions were changed")
                table = large_array(stored.shape)
                if _copy(stored, table, part, "Loading") != one["checksum"]:
                    raise ValueError("its intensities were changed")
                decode.sets.append(Features(table, **decode(one["features"])))
            results, layers = decode(content["results"]), decode(content.get("layers", []))
    except Unknown as error:
        raise InputError(
            f"{path} comes from a newer release: it holds {error}, which napari-msi {__version__} "
            "does not know. Upgrade napari-msi."
        ) from None
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        if is_reporting or isinstance(error, InputError):
            raise
        raise InputError(
            f"{path} is damaged, was rewritten by another program, or is no results file "
            f"({error}). Use a copy of the file as it was saved, or run the analysis again."
        ) from None
    progress(1, "Loading")
    return decode.sets[0], results, layers


def _name_rows(obs: h5py.Group, n_rows: int) -> None:
    """AnnData names its rows by text, of which millions at once would take gigabytes."""
    del obs["_index"]
    names = obs.create_dataset("_index", (n_rows,), h5py.string_dtype())
    names.attrs.update({"encoding-type": "string-array", "encoding-version": "0.2.0"})
    for rows in row_chunks(n_rows, 16):
        names[rows] = np.array(list(map(str, range(rows.start, rows.stop))), object)


def _copy(
    source: np.ndarray | h5py.Dataset,
    target: np.ndarray | h5py.Dataset,
    progress: Progress,
    stage: str,
) -> int:
    """Returns the checksum."""
    checksum = 0
    for rows in row_chunks(*source.shape):
        progress(rows.start / len(source), stage)
        target[rows] = part = source[rows]
        checksum = _checksum(part, checksum)
    return checksum


def _manifest(path: Path, file: h5py.File) -> dict[str, Any]:
    if _HOME not in file:
        raise InputError(
            f"{path} was not written by napari-msi, so it has no results to restore. "
            "Open it with open_table."
        )
    home = file[_HOME]
    if (version := int(home["format_version"][()])) > FORMAT_VERSION:
        raise Unknown(f"format version {version}")
    manifest = home["manifest"][()]
    if zlib.crc32(manifest) != home["manifest_checksum"][()]:
        raise ValueError("its manifest was changed")
    return json.loads(manifest)


def _checksum(array: np.ndarray, running: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, running)


def _require_savable(path: Path, features: Features, results: Mapping[str, Result]) -> None:
    if path.suffix.lower() != ".h5ad":
        raise InputError(f"{path} is no name for a results file. End it with .h5ad.")
    if not isinstance(features, Features):
        raise InputError(f"{path} was not written: give the features first, then the results.")
    for name, result in results.items():
        if not is_result(result) or not isinstance(name, str):
            raise InputError(
                f"{path} was not written: {name!r} is a {type(result).__name__}. Give names as "
                "text, each with what a verb returned."
            )


def _ion_names(mz: np.ndarray) -> pd.Index:
    names = pd.Index([f"{value:.5f}" for value in mz], dtype=object)
    return names if names.is_unique else pd.Index(list(map(repr, mz.tolist())), dtype=object)


def _for_scanpy(
    features: Features, results: Mapping[str, Result]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """`obs` and `obsm`, as scanpy and squidpy expect them."""
    obs = features.pixels.copy(deep=False)
    if len(grids := layout_of(features).grids) > 1:  # or pixels of two sections would be neighbours
        sheet = Sheet(grids)
        obsm = {"spatial": spilled(np.concatenate([sheet.places(n)[:, ::-1] for n in grids]))}
    else:
        obsm = {"spatial": obs[["x", "y"]].to_numpy(float)}

    def unused(name: str, taken: Collection[str]) -> str:
        key = re.sub(r"[/\0]|^\.?$|^_index$", "_", name)
        while key in taken:
            key += "_"
        return key

    for name, columns in columns_of(features, results):
        for place, (key, values) in enumerate(columns.per_pixel.items()):
            target, first = (obs, name) if values.ndim == 1 else (obsm, f"X_{name}")
            target[unused(f"{name}_{key}" if place else first, target)] = values
    for name, column in () if features.design is None else features.design.items():
        if name != "file":
            values = _covariate(column.loc[list(grids)])
            obs[unused(str(name), obs)] = values[obs["section"].cat.codes.to_numpy()]
    return obs, obsm


def _for_squidpy(features: Features, places: np.ndarray) -> dict[str, Options]:
    """A spot size for each section, and a blank image, to whose edges squidpy crops its plot."""
    found: Options = {}
    for name, rows in layout_of(features).rows.items():
        if "/" in name or places[rows].min() < 0:  # beyond an HDF5 key, or beyond an image
            return {}
        steps = np.diff(np.unique(places[rows, 0]))
        size = float(steps.min()) if len(steps) else 1.0
        far = places[rows].max(axis=0)[::-1] + size
        scale = _BLANK_SIDE / far.max()
        blank = np.full((*np.ceil(far * scale + 0.5).astype(int), 3), 255, np.uint8)
        factors = {"tissue_hires_scalef": scale, "spot_diameter_fullres": size}
        found[name] = {"images": {"hires": blank}, "scalefactors": factors}
    return {"spatial": found}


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
