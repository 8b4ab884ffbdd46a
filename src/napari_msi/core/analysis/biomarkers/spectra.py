"""The table of spectra as it is tested: without batch correction, and normalised robustly."""

import numpy as np
import pandas as pd

from napari_msi.core.analysis.biomarkers.design import Term, is_factor
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.data.features.aggregation import aggregation_of, with_plain_names
from napari_msi.core.data.features.comparable import (
    SampleMeans,
    median_ratios,
    takes_median_ratio,
    unlike_the_rest,
    warn_of_odd,
    warn_of_totals,
)
from napari_msi.core.data.features.features import name_of, origin_of
from napari_msi.core.data.features.gains import uncorrected


def comparable(
    given: pd.DataFrame, rows: pd.DataFrame, fixed: list[Term], median_ratio: bool | None
) -> tuple[pd.DataFrame, bool]:
    """The spectra, and whether they are over their median ratios. `rows` has their covariates."""
    made, spectra = aggregation_of(given), _as_numbers(with_plain_names(given))
    is_corrected = made is not None and origin_of(made.features).batches is not None
    # Only means that the user has not changed can be made again from the pixels.
    if made is None or not (
        made.table(made.features.intensities, made.features.mz).reindex_like(given).equals(given)
    ):
        if is_corrected:
            raise InputError(
                "These spectra come from batch-corrected features, in which a test may find or "
                "miss anything. Take them from the features before correct_batches."
            )
        if median_ratio:
            spectra = spectra.div(median_ratios(spectra.to_numpy()), axis=0)
        return spectra, bool(median_ratio)
    if is_corrected:  # correction removes whatever differs between batches, real or not
        warn("The spectra were batch-corrected, so their uncorrected intensities were tested.")
    features, where = uncorrected(made.features), name_of(made.features)
    if made.how != "mean":
        table = made.table(features.intensities, features.mz).reindex_like(given)
        return comparable(with_plain_names(table), rows, fixed, median_ratio)
    sample, index = made.rows()
    at, by_ratio = index.get_indexer(given.index), takes_median_ratio(features, median_ratio)
    means = SampleMeans.of(features, sample, np.zeros(len(index)), by_ratio)
    values = means.spectra[at][:, np.searchsorted(features.mz, given.columns)]
    if given.index.nlevels == 1:
        warn_of_odd(given.index[unlike_the_rest(means.spectra[at])], where)
        for name, *others in fixed:
            if not others and is_factor(rows[name]) and means.totals is not None:
                warn_of_totals(means.totals[at], rows[name].to_numpy(), where)
    return pd.DataFrame(values, spectra.index, spectra.columns), by_ratio


def _as_numbers(spectra: pd.DataFrame) -> pd.DataFrame:
    is_numeric = all(dtype.kind in "iuf" for dtype in spectra.dtypes)
    numbers = (spectra if is_numeric else spectra.apply(pd.to_numeric, errors="coerce")).astype(
        float
    )
    is_bad = ~np.isfinite(numbers.to_numpy())
    if is_bad.any():
        raise InputError(
            f"The spectra have no number for {listed(spectra.columns[is_bad.any(axis=0)])} in "
            f"{listed(spectra.index[is_bad.any(axis=1)])}. Fill those in, or drop those columns."
        )
    if numbers.empty:
        raise InputError("The table of spectra is empty. Give a row per sample.")
    return numbers
