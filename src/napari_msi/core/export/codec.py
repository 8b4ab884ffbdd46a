"""Results as JSON plus plain arrays. Nothing is pickled, and only the classes named here are built.

The names of these classes' fields are part of the file format: renaming one needs a migration.
"""

from __future__ import annotations

import dataclasses
import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from napari_msi.core.analysis.biomarkers import Biomarkers
from napari_msi.core.analysis.colours import ColourScale
from napari_msi.core.analysis.embedding import Embedding
from napari_msi.core.analysis.regions import Regions
from napari_msi.core.analysis.sources import Sources
from napari_msi.core.analysis.trajectory import Trajectory
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.data.features import Features
from napari_msi.core.data.grid import Grid
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels import Pixels
from napari_msi.core.data.recipe import Recipe
from napari_msi.core.methods.metica import MetICA
from napari_msi.core.methods.nlpca import NLPCA
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.vae import VAE

RESULTS = (Embedding, Regions, Sources, Trajectory, Biomarkers)
_RECORDS = {
    cls.__name__: cls
    for cls in (*RESULTS, ColourScale, Transform, Grid, Pixels, Recipe, FeatureOptions)
}
_MODELS = {cls.__name__: cls for cls in (PCA, VAE, MetICA, NLPCA)}


class Encoder:
    """`store` puts an array away and says where. A result that is met twice is written once."""

    def __init__(self, store: Callable[[np.ndarray], Any]) -> None:
        self._store = store
        self._results: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"is": "float", "value": repr(value)}
        if isinstance(value, list):
            return [self(item) for item in value]
        kind, parts = self._parts(value)
        return {"is": kind, **parts}

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, tuple):
            return "tuple", {"items": self(list(value))}
        if isinstance(value, Mapping):
            return "dict", {"keys": self(list(value)), "values": self(list(value.values()))}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            return "array", {"at": self._store(value)}
        if isinstance(value, pd.DataFrame):
            if len(set(value.dtypes)) == 1 and value.dtypes.iloc[0] in (np.float32, np.float64):
                data: Any = value.to_numpy()
            else:
                data = [_values(value.iloc[:, i]) for i in range(value.shape[1])]
            return "table", self._each(index=value.index, columns=value.columns, data=data)
        if isinstance(value, pd.RangeIndex):
            return "range", self._each(
                start=value.start, stop=value.stop, step=value.step, name=value.name
            )
        if isinstance(value, pd.Index):
            levels = [_values(value.get_level_values(i)) for i in range(value.nlevels)]
            return "index", self._each(levels=levels, names=list(value.names))
        if isinstance(value, pd.Categorical):
            return "categorical", self._each(
                codes=value.codes, categories=value.categories, ordered=value.ordered
            )
        if isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray):
            items = [None if item is pd.NA or item is pd.NaT else item for item in value]
            return "column", self._each(items=items, dtype=str(value.dtype))
        if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
            return "text", {"value": str(value)}
        if isinstance(value, Features):
            return "features", {}
        if type(value) in _MODELS.values():
            fitted = {name: state for name, state in vars(value).items() if name.endswith("_")}
            parameters = {
                k: None if isinstance(v, np.random.RandomState) else v
                for k, v in value.get_params().items()
            }
            return "model", self._each(
                name=type(value).__name__, parameters=parameters, fitted=fitted
            )
        if type(value) not in _RECORDS.values():
            if isinstance(value, BaseEstimator) or hasattr(value, "fit_transform"):
                return "foreign model", {}
            raise TypeError(f"a {type(value).__name__} cannot be saved")
        number = None
        if isinstance(value, RESULTS):
            if id(value) in self._results:
                return "same", {"number": self._results[id(value)]}
            number = self._results[id(value)] = len(self._results)
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        if isinstance(value, Biomarkers):
            del fields["features"]
        return "record", self._each(name=type(value).__name__, number=number, fields=fields)

    def _each(self, **values: Any) -> dict[str, Any]:
        return {name: self(value) for name, value in values.items()}


class Decoder:
    def __init__(self, fetch: Callable[[Any], np.ndarray]) -> None:
        self._fetch = fetch
        self.features: Features | None = None
        self._results: dict[int, Any] = {}

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        if node["is"] == "array":
            return self._fetch(node["at"])
        parts = {name: self(value) for name, value in node.items() if name != "is"}
        builders: dict[str, Callable[..., Any]] = {
            "float": lambda value: float(value),
            "text": lambda value: value,
            "tuple": lambda items: tuple(items),
            "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
            "table": _table,
            "range": pd.RangeIndex,
            "index": _index,
            "categorical": pd.Categorical.from_codes,
            "column": lambda items, dtype: pd.Series(
                items, dtype=object if dtype[:2] == "<U" else dtype
            ),
            "features": lambda: self.features,
            "foreign model": lambda: None,
            "model": _model,
            "same": lambda number: self._results[number],
            "record": self._record,
        }
        return builders[node["is"]](**parts)

    def _record(self, name: str, number: int | None, fields: dict[str, Any]) -> Any:
        built = _RECORDS[name](**fields)
        if number is not None:
            self._results[number] = built
        return built


def _values(column: pd.Series | pd.Index) -> Any:
    return (
        column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufO"
        else column.array
    )


def _table(index: pd.Index, columns: pd.Index, data: Any) -> pd.DataFrame:
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data, index, columns)
    table = pd.DataFrame(dict(enumerate(data)), pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(columns, axis=1)


def _index(levels: list[Any], names: list[Any]) -> pd.Index:
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0]).rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _model(name: str, parameters: dict[str, Any], fitted: dict[str, Any]) -> Any:
    model: Any = _MODELS[name](**parameters)
    vars(model).update(
        {key: state for key, state in fitted.items() if key.endswith("_") and key[0] != "_"}
    )
    return model
