"""From a design table to model matrices. Column names are only ever looked up, never evaluated."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.wording import tidy

Term = tuple[Hashable, ...]
Terms = Hashable | Sequence[Hashable | Sequence[Hashable]]

_MOST_DOSES = 4  # a slope with more values may have one for each subject


def term_name(term: Term) -> str:
    return ":".join(map(str, term))


@dataclass(frozen=True)
class Design:
    """`coding` has each fixed covariate's columns at each level; one row, the slope, if numeric."""

    fixed: np.ndarray  # the intercept first; covariates are centred and factors sum to zero
    columns: dict[str, np.ndarray]  # of `fixed`, by term
    random: dict[str, np.ndarray]  # samples × groups
    coding: dict[str, pd.DataFrame]


def match_rows(samples: pd.Index, design: pd.DataFrame) -> pd.DataFrame:
    """The design's row for each sample. The levels of a nested index become covariates."""
    for what, index in (("spectra", samples), ("design", design.index)):
        if index.has_duplicates:
            raise InputError(
                f"The {what} have several rows named {listed(index[index.duplicated()].unique())}. "
                "Give each sample a name of its own."
            )
    is_by_region = samples.nlevels > design.index.nlevels == 1
    names = samples.get_level_values(0) if is_by_region else samples
    unknown = names.difference(design.index, sort=False)
    if len(unknown):
        raise InputError(
            f"The design has no row for {listed(unknown)}. Rows are matched by name, and the "
            f"design's are {listed(design.index)}. Add those samples, or leave their spectra out."
        )
    if len(unused := design.index.difference(names, sort=False)):
        warn(f"The design's rows {listed(unused)} have no spectrum, and were left out.")
    rows = design.loc[names].set_axis(samples)
    for at, dtype in enumerate(rows.dtypes):
        if dtype.kind == "O":
            rows.isetitem(at, rows.iloc[:, at].map(_tidied))
    for level, name in enumerate(level_names(rows)):
        if name not in rows:
            rows[name] = pd.Categorical(samples.get_level_values(level))
    return rows


def _tidied(value: object) -> object:
    return tidy(value) if isinstance(value, str) else value


def level_names(rows: pd.DataFrame) -> list[Hashable]:
    """The covariate that stands for each level of a nested index: the section, then the region.

    A column of the design keeps its name, so a level of that name that differs from it gives way.
    """
    names: list[Hashable] = []
    for level, name in enumerate(rows.index.names if rows.index.nlevels > 1 else ()):
        name = f"level {level}" if name is None else name
        if name in rows:
            theirs, ours = _cells(rows, (name,))[0], pd.factorize(rows.index.codes[level])[0]
            name = name if np.array_equal(theirs, ours) else f"{name} (of the spectra)"
        names.append(name)
    return names


def with_nesting(rows: pd.DataFrame, fixed: list[Term], random: list[Term]) -> list[Term]:
    """The random terms, and those that rows by section and region need besides.

    Regions of one section are no replicates of each other. Nor are a subject's sections replicates
    of how its regions differ.
    """
    if rows.index.nlevels == 1:
        return random
    outer, *inner = level_names(rows)
    section = (outer,)
    needed: list[Term] = [] if section in fixed else [section]
    for term in random:
        if _is_constant_within(rows, term, section):
            needed += [(*term, name) for name in inner if name not in term]
    terms = list(random)
    for term in needed:
        codes, cells = _cells(rows, term)
        is_known = any(np.array_equal(codes, _cells(rows, other)[0]) for other in terms)
        if len(cells) < len(rows) and not is_known:
            terms.append(term)
    return terms


def region_terms(rows: pd.DataFrame, terms: list[Term]) -> list[str]:
    """The terms that only compare regions, under whatever name."""
    if rows.index.nlevels == 1:
        return []
    outer, *inner = level_names(rows)
    return [
        term_name(term)
        for term in terms
        if _is_constant_within(rows, term, tuple(inner))
        and not _is_constant_within(rows, term, (outer,))
    ]


def groups_of(rows: pd.DataFrame, term: Term) -> np.ndarray:
    """A number for each row's group, in order of appearance. A row without a value is alone."""
    values = rows[list(term)].astype(object)
    text = values.map(lambda value: str(value).strip())
    is_missing = (values.isna() | (text == "")).any(axis=1)
    keys = zip(text.itertuples(index=False, name=None), is_missing, strict=True)
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(i if no else k, len(seen)) for i, (k, no) in enumerate(keys)])


def lies_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    return len(np.unique(inner * len(outer) + outer)) == inner.max() + 1


def other_groupings(rows: pd.DataFrame, fixed: list[Term]) -> dict[Hashable, np.ndarray]:
    """The columns that group the samples in a way that the fixed terms do not; finest first."""
    used = list(dict.fromkeys(itertools.chain(*fixed)))
    factors = [n for n in used if is_factor(rows[n]) or rows[n].nunique() <= _MOST_DOSES]
    known = [groups_of(rows, tuple(t)) for t in (factors, level_names(rows)[1:]) if t]
    slopes = {name: groups_of(rows, (name,)) for name in used if name not in factors}
    found = {}
    for name in rows.columns[~rows.columns.duplicated(keep=False)]:
        groups = groups_of(rows, (name,))
        is_known = any(lies_within(cells, groups) for cells in known) or any(
            np.array_equal(groups, own) and _restates(rows[name], rows[slope])
            for slope, own in slopes.items()
        )
        if name not in used and not is_known and 0 < groups.max() < len(rows) - 1:
            found[name] = groups
    # Of columns that group alike, a name or a whole number comes before a measurement.
    order = sorted(
        found, key=lambda n: (-found[n].max(), rows[n].infer_objects().dtype.kind == "f")
    )
    return {name: found[name] for name in order}


def is_nested(
    values: pd.Series, groups: np.ndarray, levels: np.ndarray, random: list[np.ndarray]
) -> bool:
    """Whether `groups` hold several of the units that the test of `levels` counts as replicates.

    A few groups may straddle the levels, as after a typing error. Ties that may be chance
    do not count among measurements, or in a column with gaps.
    """
    inner = [own for own in random if lies_within(own, groups) and lies_within(own, levels)]
    units = np.unique(min(inner, key=np.max, default=np.arange(len(groups))), return_index=True)[1]
    table = pd.crosstab(groups[units], levels[units]).to_numpy()
    shared = table[table.sum(axis=1) > 1]
    sizes = shared[(shared > 0).sum(axis=1) == 1].sum(axis=1)
    if not len(sizes) or sizes.sum() < 0.75 * shared.sum():
        return False
    is_name = is_factor(values) and values.dtype.kind not in "mM" and not values.isna().any()
    if len(sizes) == len(shared) and (is_name or sizes.sum() > len(units) / 2):
        return True
    totals = table.sum(axis=0).tolist()
    chance = math.prod(
        sum(math.comb(total, size) for total in totals) / math.comb(len(units), size)
        for size in sizes.tolist()
    )
    is_material = sizes.sum() >= len(units) / 4
    return is_material and chance * math.comb(len(shared), len(sizes)) < 0.02


def _restates(values: pd.Series, slope: pd.Series) -> bool:
    """Whether a column is a slope in other units, as in "10 mg", and no running number."""
    numbers = values.astype(str).str.extract(r"(-?\d*\.?\d+(?:e[+-]?\d+)?)")[0].astype(float)
    if numbers.isna().any() or (np.diff(np.unique(numbers)) == 1).all():
        return False
    own = slope.to_numpy(float)
    scales = [own, np.log1p(own - own.min()), *([np.log(own)] if own.min() > 0 else [])]
    return any(abs(np.corrcoef(numbers, scale)[0, 1]) > 0.9999 for scale in scales)


def parse_terms(given: Terms, design: pd.DataFrame, *, with_parts: bool) -> list[Term]:
    """Each is a column, a sequence of columns, or their names joined by ":" or "*".

    `with_parts` adds the main effects and lower interactions that an interaction needs.
    """
    terms: dict[frozenset[Hashable], Term] = {}
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    for entry in given:
        whole = tuple(dict.fromkeys(_covariates(entry, design)))
        for size in range(1 if with_parts else len(whole), len(whole) + 1):
            for term in itertools.combinations(whole, size):
                terms.setdefault(frozenset(term), term)
    return sorted(terms.values(), key=len)


def with_batch(
    rows: pd.DataFrame, fixed: list[Term], random: list[Term], batch: Hashable | None
) -> tuple[pd.DataFrame, list[Term]]:
    """The rows with the batch as groups, and its term, unless the model has or cannot take it."""
    (named,) = parse_terms([batch], rows, with_parts=False) if batch is not None else [()]
    if not named or not fixed or named in fixed + random or rows[batch].nunique() < 2:
        return rows, []
    _require_usable(rows[batch], batch)
    rows = rows.copy()
    rows[batch] = rows[batch].astype(str)
    with warnings_sent_to(lambda _: None):
        build_design(rows, fixed, random)
        try:
            build_design(rows, [*fixed, named], random)
        except InputError as error:
            fault = str(error).partition(":")[0]
        else:
            return rows, [named]
    warn(
        f"The batch was left out of the model ({fault}), and no method can part the two: whatever "
        "is found may come from the batch. Measure each group in several batches, side by side."
    )
    return rows, []


def _covariates(entry: Terms, design: pd.DataFrame) -> list[Hashable]:
    if isinstance(entry, list | tuple):
        return [name for part in entry for name in _covariates(part, design)]
    if entry in design.columns:
        if list(design.columns).count(entry) > 1:
            raise InputError(f"The design has two columns named {entry!r}. Rename one.")
        return [entry]
    text = str(entry)
    for at in (at for at, sign in enumerate(text) if sign in ":*"):
        if (first := text[:at].strip()) in design.columns:
            return [first, *_covariates(text[at + 1 :].strip(), design)]
    raise InputError(
        f"The design has no column {entry!r}. Its columns are {listed(design.columns, 20)}."
    )


def build_design(rows: pd.DataFrame, fixed: list[Term], random: list[Term]) -> Design:
    if not fixed and not random:
        raise InputError("No covariate is named. Give fixed or random effects to test.")
    for name in dict.fromkeys(itertools.chain(*fixed, *random)):
        _require_usable(rows[name], name)
    coded = {name: _code(rows[name]) for name in itertools.chain(*fixed)}
    blocks = {
        term_name(term): reduce(_products, (coded[name][0] for name in term)) for term in fixed
    }
    ones = np.ones((len(rows), 1))
    _require_distinct(ones, blocks)
    matrix = np.hstack([ones, *blocks.values()])
    groups = {term_name(term): _indicators(rows, term) for term in random}
    groups = _estimable(matrix, blocks, groups)
    for term in fixed:
        if all(is_factor(rows[name]) for name in term):
            _warn_of_lone_levels(rows, term, groups)
    stops = np.cumsum([1, *(block.shape[1] for block in blocks.values())])
    columns = {name: np.arange(*stops[i : i + 2]) for i, name in enumerate(blocks)}
    return Design(matrix, columns, groups, {str(name): code for name, (_, code) in coded.items()})


def rank(*blocks: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(np.hstack(blocks), rtol=1e-9))


def is_factor(values: pd.Series) -> bool:
    return values.infer_objects().dtype.kind not in "iuf"


def _require_usable(values: pd.Series, name: Hashable) -> None:
    is_blank = values.map(lambda value: str(value).strip() in ("", "inf", "-inf"))
    is_missing = values.isna() | is_blank.astype(bool)
    if is_missing.any():
        raise InputError(
            f"The design has no value of {name!r} for {listed(values.index[is_missing])}. "
            "Fill it in, or leave those samples out."
        )
    if values.nunique() < 2:
        raise InputError(f"{name!r} is the same in every sample. Leave it out of the model.")


def _code(values: pd.Series) -> tuple[np.ndarray, pd.DataFrame]:
    if not is_factor(values):
        numbers = values.to_numpy(float)
        spread = numbers.std()
        return (numbers - numbers.mean())[:, None] / spread, pd.DataFrame([1 / spread])
    # Sorted, so that the order of the rows cannot flip a sign. A categorical has its own order.
    known = values.dtype.categories if isinstance(values.dtype, pd.CategoricalDtype) else None
    present = values.astype(object).unique()
    levels = pd.Index(sorted(present, key=str) if known is None else known[known.isin(present)])
    codes = levels.get_indexer(values.astype(object))
    contrasts = np.vstack([np.eye(len(levels) - 1), -np.ones(len(levels) - 1)])
    return contrasts[codes], pd.DataFrame(contrasts, levels)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _cells(rows: pd.DataFrame, term: Term) -> tuple[np.ndarray, pd.Index]:
    return pd.factorize(pd.Index(list(zip(*(rows[name] for name in term), strict=True))))


def _is_constant_within(rows: pd.DataFrame, term: Term, groups: Term) -> bool:
    return len(_cells(rows, (*groups, *term))[1]) == len(_cells(rows, groups)[1])


def _indicators(rows: pd.DataFrame, term: Term) -> np.ndarray:
    codes, cells = _cells(rows, term)
    return np.eye(len(cells))[codes]


def _require_distinct(ones: np.ndarray, blocks: dict[str, np.ndarray]) -> None:
    earlier: dict[str, np.ndarray] = {}

    def overlap(block: np.ndarray, others: Iterable[np.ndarray]) -> int:
        known = np.hstack([ones, *others])
        return rank(known) + block.shape[1] - rank(known, block)

    for name, block in blocks.items():
        if shared := overlap(block, earlier.values()):
            culprits = [
                other
                for other in earlier
                if overlap(block, (b for n, b in earlier.items() if n != other)) < shared
            ]
            raise InputError(
                f"{name!r} is confounded with {listed(culprits or earlier)}: these samples cannot "
                "tell their effects apart. Leave one out, or add the missing combinations."
            )
        earlier[name] = block
    if rank(ones, *blocks.values()) == len(ones):
        raise InputError(
            f"The groups of {listed(blocks)} have no replicates, so nothing is left to measure "
            "the noise. Add samples, or use fewer terms."
        )


def _estimable(
    matrix: np.ndarray, blocks: dict[str, np.ndarray], groups: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The random effects that have a variance of their own to estimate."""
    kept: dict[str, np.ndarray] = {}
    for name, members in groups.items():
        if members.shape[1] == len(members):
            message = f"The groups of {name!r} have no replicates: each holds one sample"
            if not blocks and len(groups) == 1:
                raise InputError(f"{message}. Measure some of them more than once.")
            warn(f"{message}. Its variance is counted in the residual's.")
            continue
        if rank(matrix, members) == matrix.shape[1]:
            ones = matrix[:, :1]
            culprits = [
                n for n, b in blocks.items() if rank(members, b) < rank(members) + rank(ones, b) - 1
            ]
            raise InputError(
                f"{name!r} is confounded with {listed(culprits or blocks)}: no group has "
                f"replicates of {name!r}, so their effects cannot be told apart. Add more."
            )
        for other, theirs in kept.items():
            if rank(members, theirs) == members.shape[1] == theirs.shape[1]:
                raise InputError(f"{name!r} is confounded with {other!r}. Leave one of them out.")
        kept[name] = members
    if not kept and not blocks:
        raise InputError(f"None of {listed(groups)} has replicates. Measure some more than once.")
    return kept


def _warn_of_lone_levels(rows: pd.DataFrame, term: Term, groups: dict[str, np.ndarray]) -> None:
    cells, members = _cells(rows, term)[1], _indicators(rows, term)
    units = {"sample": np.eye(len(rows)), **groups}
    for unit, indicators in units.items():
        meets = members.T @ indicators > 0
        lone = [term_name(cell) for cell in cells[meets.sum(axis=1) == 1]]
        if lone and (meets.sum(axis=0) == 1).all():
            warn(
                f"In {term_name(term)!r}, {listed(lone)} has no replicates: only one {unit}. "
                "Its test rests on the other groups' noise."
            )
            return


def fold_changes(
    signals: pd.DataFrame, values: np.ndarray, rows: pd.DataFrame, model: Design
) -> np.ndarray:
    """Each signal's ratio to the first group's mean.

    With two groups it uses the model's estimate, and with more the group that differs most.
    """
    folds = np.full(len(signals), np.nan)
    for term, code in model.coding.items():
        is_own = (signals["term"] == term).to_numpy()
        if is_own.any() and len(code) > 1 and term in rows:
            groups = rows[term].astype(object)
            first, *others = (values[(groups == one).to_numpy()].mean(axis=0) for one in code.index)
            changes = np.array(others) - first
            change = changes[np.abs(changes).argmax(axis=0), np.arange(len(first))]
            change = signals["estimate"].to_numpy()[is_own] if len(others) == 1 else change
            # A group without the signal gives 0 or infinity, whatever the rounding of the estimate.
            second = np.where(np.abs(others).max(axis=0) > 0, first + change, 0)
            ratio = np.divide(
                second,
                first,
                out=np.where((second > 0) & (first == 0), np.inf, np.nan),
                where=first > 0,
            )
            folds[is_own] = np.where(
                ratio >= 0, ratio, np.where(np.min(others, axis=0) >= 0, 0, np.nan)
            )
    return folds
