"""A row of covariates for each sample, from whatever the user gives."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.wording import tidy
from napari_msi.core.data.pixels.labels import PixelLabels
from napari_msi.core.data.tables import read_table

Design: TypeAlias = pd.DataFrame | pd.Series | Mapping | str | os.PathLike[str]

_NAMING = re.compile(r"(sample|core|section|piece|position|spot|name|id)s?[\W_]*(id|name|no)?")


def design_for(names: Sequence[str], given: Design, where: str) -> pd.DataFrame:
    """The given rows in the samples' order. A sample without a row gets an empty one."""
    if isinstance(given, str | os.PathLike):
        table, what = read_table(given), f"The design {os.fspath(given)}"
    else:
        table, what = _as_table(given), "The design"
    keys = _keys(names)
    columns = [column for column in table if _NAMING.fullmatch(str(column).lower())]
    candidates: dict[Hashable, pd.Index] = {
        column: _keys(table[column]) for column in (*columns, *table.columns[:1])
    }
    # Row numbers would match samples that are numbered from 1, each with its neighbour's row.
    is_numbered = isinstance(table.index, pd.RangeIndex) and table.index.start == 0
    if not is_numbered or set(_keys(table.index)) == set(keys):
        candidates[None] = _keys(table.index)
    n_matched = {column: keys.isin(own).sum() for column, own in candidates.items()}
    column = max(n_matched, key=n_matched.__getitem__, default=None)
    is_named = column is None or column in columns or candidates[column].is_unique
    if not (n_matched.get(column) and is_named):
        if is_numbered and not columns and len(table) == len(names):
            warn(f"{what} names no samples, so its rows were taken for {listed(names)}, in order.")
            return table.set_axis(pd.Index(names, name="section"))
        raise InputError(
            f"{what} names none of the samples of {where}, which are {listed(names, 12)}. Give it "
            "a column sample with those names."
        )
    own, typed = candidates[column], table.index if column is None else pd.Index(table[column])
    if (is_twice := own.duplicated() & own.isin(keys)).any():
        raise InputError(f"{what} has several rows for {listed(typed[is_twice])}. Keep one each.")
    if len(lacking := pd.Index(names)[~keys.isin(own)]):
        warn(f"{what} has no row for {listed(lacking)} of {where}, so they are in no group.")
    if len(unused := typed[~own.isin(keys)].dropna()):
        warn(f"{what} has rows for {listed(unused)}, which are no samples of {where}.")
    table = table.drop(columns=[] if column is None else [column]).set_axis(own)[own.isin(keys)]
    return table.reindex(keys).set_axis(pd.Index(names, name="section"))


def constant_columns(columns: pd.DataFrame | None, samples: PixelLabels) -> pd.DataFrame:
    """A table's columns that have one value in each sample, such as its group."""
    index = pd.Index(samples.names, name="section")
    if columns is None:
        return pd.DataFrame(index=index)
    is_labelled = samples.codes >= 0
    each = columns[is_labelled].groupby(samples.codes[is_labelled])
    # One that is the same everywhere, as the region of a run that has one, describes no sample.
    is_constant = (each.nunique(dropna=False).max() == 1) & (each.first().nunique(dropna=False) > 1)
    found = each.first().loc[:, is_constant].drop(columns=samples.title, errors="ignore")
    return found.astype(object).infer_objects().set_axis(index)


def _as_table(given: pd.DataFrame | pd.Series | Mapping) -> pd.DataFrame:
    if isinstance(given, Mapping) and all(map(pd.api.types.is_scalar, given.values())):
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        return given.to_frame(given.name or "group")
    try:
        return pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"The design is no table ({error}). Give a row for each sample.") from None


def _keys(names: Iterable[object]) -> pd.Index:
    """Names to match by, so that A1, a-01 and A 1 are one core, and 7 is 7.0."""

    def key(text: str) -> str:
        found = re.fullmatch(r"(?:([A-Za-z]{1,2})[ _-]?)?(\d+)(?:\.0)?", text)
        return f"{(found[1] or '').upper()}{int(found[2])}" if found else text

    return pd.Index([key(tidy(str(name))) for name in names], object)
