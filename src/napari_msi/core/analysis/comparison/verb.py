"""`compare_groups`: which ions differ between groups of subjects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from napari_msi.core.analysis.amounts.result import Amounts
from napari_msi.core.analysis.comparison.amounts import AT_A_LIMIT, as_features
from napari_msi.core.analysis.comparison.result import EVERYWHERE, Comparison, Model
from napari_msi.core.analysis.comparison.subjects import KEYS, Subjects
from napari_msi.core.analysis.comparison.testing import Tested, tested_groups
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base.errors import InputError, listed, warn, warnings_kept
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.wording import tidy
from napari_msi.core.data.features.comparable import takes_median_ratio, warn_of_totals
from napari_msi.core.data.features.features import (
    Features,
    labels_of,
    layout_of,
    name_of,
    origin_of,
    recipe_of,
)
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.data.features.ion_names import with_mobility
from napari_msi.core.data.pixels.labels import Labels, Name, PixelLabels, sections_as_labels
from napari_msi.core.data.sections.captions import is_nuisance, likely_roles

_MOST_GROUPS = 30  # with more, the labels are measurements or the subjects' names


def compare_groups(
    features: Features | Amounts,
    groups: Labels,
    within: Labels | None = None,
    subjects: Labels | None = None,
    covariates: str | Sequence[Labels] | Mapping[str, Labels] = (),
    *,
    control: Name | None = None,
    moderated: bool = True,
    median_ratio: bool | None = None,
    progress: ProgressCallback | None = None,
) -> Comparison:
    """Test each ion for a difference between groups, with the subject as the replicate.

    Parameters
    ----------
    features
        Of a study, or of one slide with several subjects. A batch correction is undone, so give
        the batch as a covariate. Or the result of `quantify`, to compare its amounts.
    groups
        Any pixel labels, such as a column of the design. Groups that share subjects, as two
        regions do, are compared within each subject.
    within
        Any pixel labels, such as regions. The groups are compared in each by itself.
    subjects
        Any pixel labels. A subject's sections are averaged. By default, every section is a subject.
    covariates
        Columns of the design, or other pixel labels, to allow for. Numbers are slopes, unless
        their column is categorical or is named like a batch, day or slide.
    control
        The group that the others are compared with. By default, every pair is compared.
    moderated
        Share variances between the ions, as limma's eBayes does. It needs ten ions.
    median_ratio
        Divide each sample's raw mean spectrum by its median ratio to the others, so that one huge
        ion cannot lower the rest. By default this replaces "tic", "rms" and "median", while raw
        intensities and those over an internal standard are compared as they are.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Comparison
        Each ion's fold change with its interval, p and q.

    See Also
    --------
    split_section, find_biomarkers

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", shape=(8, 10), n_ions=40)
    >>> features = msi.extract_features(msi.align(msi.open_study(made.design_path)))
    >>> found = msi.compare_groups(features, "group", subjects="subject")
    >>> found.table["contrast"][0], bool((found.table["q"] < 0.05).any())
    ('treated vs control', True)
    """
    amounts = features if isinstance(features, Amounts) else None
    features = features.features if isinstance(features, Amounts) else features
    require_features(features, "compare_groups")
    report, by_ratio = (
        Progress(progress),
        not amounts and takes_median_ratio(features, median_ratio),
    )
    with warnings_kept() as warnings:
        labels = _labels(features, groups, within, subjects, control)
        known = _covariates(features, covariates)
        values, counted, at_limits, unit = (
            as_features(amounts, labels) if amounts else (uncorrected(features), labels, [], "")
        )
        own = Subjects.of(values, counted, known, by_ratio, report.part(0, 0.8))
        tests = _tests(features, own, labels, control is not None, moderated, report.part(0.8, 1))
        if labels["group"].is_segmented:
            warn(
                f"The groups are regions that were found in the spectra of {name_of(features)}, so "
                "they would differ even in noise, and p and q are too small. For a test, draw the "
                "regions, or take them from a stain."
            )
    table = pd.concat({name: one.table for name, one in tests.items()}, names=["within"])
    table = table.reset_index(0).reset_index(drop=True)
    table.insert(0, "mz", values.mz[table.pop("ion")])
    table.loc[table["within"].isin(at_limits) & (table["note"] == ""), "note"] = AT_A_LIMIT
    if (has_p := table["p"].notna()).any():
        table.loc[has_p, "q"] = stats.false_discovery_control(table.loc[has_p, "q"])
    rows = own.rows.assign(**{k: pd.Index(labels[k].names, object)[own.rows[k]] for k in KEYS})
    given = {"groups": groups, "within": within, "subjects": subjects}
    options = {"control": control, "moderated": moderated, "median_ratio": median_ratio}
    columns = {name: one for name, one in given.items() if isinstance(one, str)}
    made = record("compare_groups", origin_of(features).files, **columns, **options)
    is_named = isinstance(covariates, str) or all(isinstance(one, str) for one in covariates)
    model = Model(
        subjects=labels["subject"].title,
        covariates=list(known),
        slopes=[name for name, one in known.items() if not isinstance(one.names[0], str)],
        is_moderated=any(one.is_moderated for one in tests.values()),
        is_paired=any(one.is_paired for one in tests.values()),
        by_median_ratio=by_ratio,
        is_segmented=labels["group"].is_segmented,
        has_script=is_named and not isinstance(covariates, Mapping) and not amounts,
        unit=unit,
    )
    kept = {
        name: labels[key]
        for name, key in (("groups", "group"), ("within", "within"), ("subjects", "subject"))
        if name == "groups" or (given[name] is not None and name not in columns)
    }
    means = pd.DataFrame(
        own.spectra, pd.MultiIndex.from_frame(rows[KEYS]), pd.Index(values.mz, name="mz")
    )
    table = with_mobility(recipe_of(features), table)
    return Comparison(features, table, rows, means, made | {"doubts": warnings}, model, kept)


def _labels(
    features: Features,
    groups: Labels,
    within: Labels | None,
    subjects: Labels | None,
    control: Name | None,
) -> dict[str, PixelLabels]:
    """By the names in `KEYS`."""
    found, where = labels_of(features, groups, "classes", "groups"), name_of(features)
    if not 2 <= len(found.names) <= _MOST_GROUPS:
        raise InputError(
            f"The pixels of {where} have {len(found.names):,} group(s): [{listed(found.names)}]. "
            f"Give 2 to {_MOST_GROUPS} groups. If several samples share the file, use "
            "split_section or give subjects."
        )
    if control is not None:
        order = sorted(found.names, key=lambda name: str(name) != tidy(str(control)))
        if str(order[0]) != tidy(str(control)):
            raise InputError(f"{where} has no group {control!r}. Name one of {listed(order)}.")
        codes = np.array([*map(order.index, found.names), -1])[found.codes]
        found = replace(found, names=order, codes=codes)
    regions = PixelLabels([EVERYWHERE], np.zeros(len(features), np.int8))
    if within is not None:
        regions = labels_of(features, within, "groups", "regions")
    if subjects is not None:
        units = labels_of(features, subjects, "classes", "subjects")
    else:
        units = sections_as_labels(layout_of(features))
        if (column := likely_roles(features.design)[1]) is not None:
            warn(
                f"Several sections of {where} share their {column!r}, yet each counts as a "
                f"subject, so the tests may find far too much. Give {column!r} as the subjects."
            )
    return {"within": regions, "group": found, "subject": units}


def _covariates(
    features: Features, given: str | Sequence[Labels] | Mapping[str, Labels]
) -> dict[str, PixelLabels]:
    """A covariate whose labels are all numbers is a slope."""
    if not isinstance(given, Mapping):
        each = enumerate([given] if isinstance(given, str) else given, 1)
        given = {one if isinstance(one, str) else f"covariate {n}": one for n, one in each}
    found = {}
    for name, one in given.items():
        labels = labels_of(features, one, "classes", "covariates")
        if not labels.names:
            raise InputError(f"{name_of(features)} has no value of {name!r}. Fill it in.")
        columns = {} if features.design is None else features.design
        dtype = getattr(columns.get(one) if isinstance(one, str) else one, "dtype", None)
        has_text = any(isinstance(value, str | bool) for value in labels.names)
        if has_text or isinstance(dtype, pd.CategoricalDtype) or is_nuisance(name):
            labels = labels.renamed([str(value) for value in labels.names])
        found[str(name)] = labels
    return found


def _tests(
    features: Features,
    own: Subjects,
    labels: Mapping[str, PixelLabels],
    has_control: bool,
    is_moderated: bool,
    progress: Progress,
) -> dict[Name, Tested]:
    """Those of each region that has groups to compare."""
    found, skipped, groups = {}, [], labels["group"].names
    regions = own.rows.groupby("within").indices
    for (code, at), report in zip(regions.items(), progress.split(len(regions)), strict=True):
        report(0, "Testing")
        name, rows = labels["within"].names[code], own.rows.iloc[at]
        if rows["group"].nunique() < 2 or (has_control and rows["group"].min() > 0):
            skipped.append(name)
            continue
        where = name_of(features) + ("" if name == EVERYWHERE else f", region {name!r}")
        known = {key: values[at] for key, values in own.covariates.items()}
        spectra, heights = own.spectra[at], own.peak_heights
        found[name] = tested_groups(
            rows, spectra, heights, known, groups, has_control, is_moderated, where
        )
        if own.totals is not None:
            warn_of_totals(own.totals[at], np.array(groups, object)[rows["group"]], where)
    if not found:
        raise InputError(
            f"No region of {name_of(features)} holds the groups that are to be compared. If the "
            "regions themselves are to be compared, give them as the groups."
        )
    if skipped:
        warn(
            f"The regions {listed(skipped)} of {name_of(features)} lack a group, so have no test. "
            "A region that only one group has may itself be the difference."
        )
    progress(1, "Testing")
    return found
