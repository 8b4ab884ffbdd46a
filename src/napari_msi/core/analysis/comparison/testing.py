"""The tests of one region: every pair of groups, for every ion."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

from napari_msi.core.base.errors import InputError
from napari_msi.core.data.pixels.labels import Name
from napari_msi.core.methods.moderated import fit_contrasts

LEVEL = 0.95
ABSENT = "not detected in"
_LEAST_IONS = 10  # fewer say too little about how their variances vary


@dataclass(frozen=True, eq=False)
class Tested:
    table: pd.DataFrame  # by contrast and `ion`; q has yet to be corrected for their number
    is_moderated: bool
    is_paired: bool


def tested_groups(
    rows: pd.DataFrame,
    spectra: np.ndarray,
    peak_heights: np.ndarray,
    covariates: Mapping[str, np.ndarray],
    names: Sequence[Name],
    has_control: bool,
    is_moderated: bool,
    where: str,
) -> Tested:
    """`rows` has each spectrum's group, subject and pixels, and `names` those of the groups."""
    present, group = np.unique(rows["group"], return_inverse=True)
    names, subject = [names[code] for code in present], pd.factorize(rows["subject"])[0]
    model, pairs = (
        _model(group, covariates, where),
        list(itertools.combinations(range(len(names)), 2)),
    )
    pairs = pairs[: len(names) - 1] if has_control else pairs
    first, second = np.transpose(pairs)
    contrasts = np.eye(model.shape[1])[second] - np.eye(model.shape[1])[first]
    pixels, is_zero = rows["pixels"].to_numpy()[:, None], spectra <= 0
    is_seen, is_censored = ~is_zero.all(axis=0), is_zero.any(axis=0)
    # A subject without the ion has less than half of one pixel's worth.
    floors = np.where(is_zero, peak_heights / (2 * pixels), 0).max(axis=0)
    logs = np.log2(np.maximum(spectra, floors)[:, is_seen])
    is_moderated &= logs.shape[1] >= _LEAST_IONS
    change, error, freedom, safe = np.full((4, spectra.shape[1], len(pairs)), np.nan)
    if is_seen.any():
        fit = fit_contrasts(logs, model, subject, contrasts, is_moderated=is_moderated)
        change[is_seen], error[is_seen] = fit.estimate, fit.error
        freedom[is_seen], safe[is_seen] = fit.freedom, fit.safe_freedom
    sizes, notes = np.bincount(group), np.full(change.shape, "", object)
    is_alone = np.minimum(sizes[first], sizes[second]) < 2
    notes[freedom == 0] = "no p: too few subjects for the model"
    notes[:, is_alone] = "no p: a group has only one subject"
    freedom[notes != ""] = np.nan
    p = 2 * stats.t.sf(np.abs(change) / error, freedom)
    reach = error * stats.t.ppf((1 + LEVEL) / 2, freedom)
    if (is_rare := is_censored & is_seen).any():
        # A few pixels' worth in one group and none in the other can be chance, however alike the
        # subjects look. So the evidence is never more than those counts can give.
        counts = np.maximum(spectra[:, is_rare] * pixels / peak_heights[is_rare], 1)
        least = np.sqrt((1 / counts).T @ (contrasts @ np.linalg.pinv(model)).T ** 2) / np.log(2)
        p[is_rare] = np.maximum(p[is_rare], 2 * stats.norm.sf(np.abs(change[is_rare]) / least))
        reach[is_rare] = np.maximum(reach[is_rare], least * stats.norm.ppf((1 + LEVEL) / 2))
    is_absent = np.array([is_zero[group == code].all(axis=0) for code in range(len(names))]).T
    for at, (one, other) in enumerate(pairs):
        for code in (one, other):
            own = is_absent[:, code]
            notes[own, at] = [f"{ABSENT} {names[code]}; {n}".rstrip("; ") for n in notes[own, at]]
        own = is_absent[:, one] & is_absent[:, other]
        notes[own, at], change[own, at], p[own, at] = f"{ABSENT} either group", np.nan, np.nan
    safe_p = np.maximum(p, 2 * stats.t.sf(np.abs(change) / error, safe))
    columns = {"log2_fold_change": change, "low": change - reach, "high": change + reach, "p": p}
    table = pd.DataFrame(
        {
            "ion": np.tile(np.arange(len(change)), len(pairs)),
            "contrast": np.repeat([f"{names[b]} vs {names[a]}" for a, b in pairs], len(change)),
        }
        | {
            name: values.T.ravel()
            for name, values in (columns | {"q": safe_p, "note": notes}).items()
        }
    )
    return Tested(table, bool(is_moderated), subject.max() + 1 < len(subject))


def _model(group: np.ndarray, covariates: Mapping[str, np.ndarray], where: str) -> np.ndarray:
    """A column for each group, and then a basis of the covariates."""
    groups, columns = np.eye(group.max() + 1)[group], np.zeros((len(group), 0))
    model = groups
    for name, values in covariates.items():
        varying = values[:, np.ptp(values, axis=0) > 1e-9 * np.abs(values).max()]
        if not varying.size:
            continue
        columns = np.column_stack([columns, stats.zscore(varying)])
        model = np.hstack([groups, linalg.orth(columns, 1e-9)])
        if np.linalg.matrix_rank(model, rtol=1e-9) < model.shape[1]:
            raise InputError(
                f"In {where}, the covariate {name!r} is confounded with the groups, so their "
                "effects cannot be told apart. Leave it out, or add the missing combinations. If "
                "it names the subjects, give it as those."
            )
    return model
