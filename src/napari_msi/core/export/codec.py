"""Results as JSON plus plain arrays. Nothing is pickled, and only `Stored` classes are built."""

import dataclasses
import datetime
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from napari_msi.core.analysis.kinds import KINDS, is_result, presenter
from napari_msi.core.analysis.presenting import Stored
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features, same_features
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.layout import Pixels

Json: TypeAlias = "bool | int | float | str | Sequence[Json] | Mapping[str, Json] | None"
ArrayRef = tuple[str, int]  # an array's place in the file, and its checksum
T = TypeVar("T")

_OPTIONS = "normalize mz_range ppm da snr min_frequency baseline smooth spectra side_lobes"
_OPTIONS += " drop_uninformative sum_mobility"
_STORED = (
    Stored("Grid", Grid, "coordinates origin extent pixel_size columns"),
    Stored("Pixels", Pixels, "grids"),
    Stored("Recipe", Recipe, "mz low high is_grid options typical_norm names norm_range mobility"),
    Stored("FeatureOptions", FeatureOptions, _OPTIONS),
)
_OF_ANY_MODEL = {name: name for name in ("n_features_in_", "feature_names_in_")}


class Unknown(Exception):
    """The file is whole, but holds something that only a later release knows."""


def stored_classes() -> list[Stored]:
    return [*_STORED, *(stored for kind in KINDS for stored in presenter(kind).STORED)]


class Encoder:
    """`store` puts an array away and says where. Results and features are each written once."""

    def __init__(self, store: Callable[[np.ndarray], ArrayRef], features: Features) -> None:
        self._store, self.sets = store, [features]
        self._classes = {stored.cls: stored for stored in stored_classes()}
        self._results: dict[int, int] = {}

    def __call__(self, value: object) -> Json:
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

    def _parts(self, value: object) -> tuple[str, dict[str, Json]]:
        if isinstance(value, tuple):
            return "tuple", {"items": self(list(value))}
        if isinstance(value, Mapping):
            return "dict", {"keys": self(list(value)), "values": self(list(value.values()))}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            return "array", {"at": self._store(value)}
        if isinstance(value, pd.DataFrame):
            if len(set(value.dtypes)) == 1 and value.dtypes.iloc[0] in (np.float32, np.float64):
                data = value.to_numpy()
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
            number = next((n for n, one in enumerate(self.sets) if same_features(one, value)), None)
            if number is None:
                number = len(self.sets)
                self.sets.append(value)
            return "features", {"number": number}
        is_model = isinstance(value, BaseEstimator) or hasattr(value, "fit_transform")
        if (stored := self._classes.get(type(value))) is None:
            if is_model:
                return "foreign model", {}
            raise TypeError(f"a {type(value).__name__} cannot be saved")
        return self._model(value, stored) if is_model else self._record(value, stored)

    def _model(self, model: BaseEstimator, stored: Stored) -> tuple[str, dict[str, Json]]:
        keys = {name: key for key, name in (stored.attributes | _OF_ANY_MODEL).items()}
        fitted = {keys[name]: state for name, state in vars(model).items() if name.endswith("_")}
        given = model.get_params().items()
        parameters = {k: None if isinstance(v, np.random.RandomState) else v for k, v in given}
        return "model", self._each(name=stored.name, parameters=parameters, fitted=fitted)

    def _record(self, value: Any, stored: Stored) -> tuple[str, dict[str, Json]]:
        if id(value) in self._results:
            return "same", {"number": self._results[id(value)]}
        number = None
        if is_result(value):
            number = self._results[id(value)] = len(self._results)
        keys = {name: key for key, name in stored.attributes.items()}  # a missing one must fail
        fields = {keys[f.name]: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        return "record", self._each(name=stored.name, number=number, fields=fields)

    def _each(self, **values: object) -> dict[str, Json]:
        return {name: self(value) for name, value in values.items()}


class Decoder:
    def __init__(self, fetch: Callable[[ArrayRef], np.ndarray]) -> None:
        self._fetch, self.sets = fetch, list[Features]()
        self._classes = {stored.name: stored for stored in stored_classes()}
        self._results: dict[int, object] = {}

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        if node["is"] == "array":
            return self._fetch(node["at"])
        parts = {name: self(value) for name, value in node.items() if name != "is"}
        builders: dict[str, Callable[..., object]] = {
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
            "features": lambda number=0: self.sets[number],
            "foreign model": lambda: None,
            "model": self._model,
            "same": lambda number: self._results[number],
            "record": self._record,
        }
        return _known(builders, node["is"])(**parts)

    def _record(self, name: str, number: int | None, fields: Options) -> object:
        stored = _known(self._classes, name)
        # In version 1, some keys began with an underscore.
        built = stored.cls(**{_known(stored.attributes, k.lstrip("_")): fields[k] for k in fields})
        built = stored.restore(built, self.sets[0]) if stored.restore else built
        if number is not None:
            self._results[number] = built
        return built

    def _model(self, name: str, parameters: Options, fitted: Options) -> BaseEstimator:
        stored = _known(self._classes, name)
        model, attributes = stored.cls(), stored.attributes | _OF_ANY_MODEL
        usual = {key: key for key in model.get_params()}
        model.set_params(**{_known(usual, key): value for key, value in parameters.items()})
        vars(model).update({_known(attributes, key): state for key, state in fitted.items()})
        return model


def _known(known: Mapping[str, T], name: str) -> T:
    if name not in known:
        raise Unknown(name)
    return known[name]


def _values(column: pd.Series | pd.Index) -> np.ndarray | pd.api.extensions.ExtensionArray:
    return (
        column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufO"
        else column.array
    )


def _table(index: pd.Index, columns: pd.Index, data: np.ndarray | list[ArrayLike]) -> pd.DataFrame:
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data, index, columns)
    table = pd.DataFrame(dict(enumerate(data)), pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(columns, axis=1)


def _index(levels: list[ArrayLike], names: list[Hashable]) -> pd.Index:
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0]).rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)
