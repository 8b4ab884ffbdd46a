"""`correct_batches`: remove the differences in each ion's gain between batches."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_msi.core.analysis.alignment import steps_of
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.parallel import map_tasks
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import step
from napari_msi.core.data.features.features import Features, layout_of, name_of, origin_of
from napari_msi.core.data.features.gains import scaled, uncorrected
from napari_msi.core.methods.batches import cluster_profiles, find_gains
from napari_msi.core.methods.pca import PCA

_SAMPLE_VALUES, _SAMPLE_PIXELS = 20_000_000, 24_000  # over all batches
_LEAST_SAMPLE = 400


def correct_batches(
    features: Features, batch: Hashable | None = None, *, progress: ProgressCallback | None = None
) -> Features:
    """Remove each ion's differing response between batches, for embeddings and regions.

    The gains come from the tissues that batches share, so a tissue that only some have is kept.
    `find_biomarkers` always tests the uncorrected intensities.

    Parameters
    ----------
    features
        Of a study, from `extract_features`.
    batch
        The design's column that tells the batches apart. With None, every section is a batch.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Features
        New ones. `provenance["batches"]["gains"]` has the factor of each batch and ion.

    See Also
    --------
    align, find_biomarkers

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_subjects=2, shape=(8, 10), n_ions=40)
    >>> features = msi.extract_features(msi.align(msi.open_study(made.design_path)))
    >>> msi.correct_batches(features, "day").provenance["batches"]["gains"].shape
    (2, 40)
    """
    require_features(features, "correct_batches")
    report, features = Progress(progress), uncorrected(features)
    batches, rows = _batches_of(features, batch), layout_of(features).rows
    size = min(_SAMPLE_VALUES // len(features.mz), _SAMPLE_PIXELS) // batches.nunique()
    names, samples = batches.unique().tolist(), []
    for name in names:
        own = np.concatenate([np.r_[rows[section]] for section in batches.index[batches == name]])
        chosen = own[spread_sample(len(own), max(size, _LEAST_SAMPLE))]
        sample = features.intensities[chosen].clip(0)
        samples.append(np.asarray(sample[sample.any(axis=1)] if sample.any() else sample))
    gains, warnings = np.ones((len(names), len(features.mz))), confounded(features.design, batch)
    if len(names) > 1:
        tasks = [(sample,) for sample in samples]
        found = list(map_tasks(cluster_profiles, tasks, report.part(0, 0.4), "Comparing batches"))
        gains = find_gains(samples, found, report.part(0.4, 0.8))
    else:
        warnings = {"": f"{name_of(features)} is a single batch, so there was nothing to correct."}
    for warning in warnings.values():
        warn(warning)
    sentence = (
        f"For embeddings, regions and other maps, each ion's gain in each {batch or 'section'} was "
        "estimated within the clusters of pixels that they shared, and divided out. Tests of "
        "groups used the uncorrected intensities."
    )
    table = pd.DataFrame(gains, pd.Index(names, name="batch"), pd.Index(features.mz, name="mz"))
    origin = origin_of(features)
    origin = replace(
        origin,
        batches={"column": batch, "of_section": batches.to_dict(), "gains": table},
        warnings=[*origin.warnings, *warnings.values()],
        steps=[*steps_of(features), step("correct_batches", sentence, {"batch": batch})],
    )
    return scaled(
        features, 1 / table.loc[batches].set_axis(batches.index), origin, report.part(0.8, 1)
    )


def batch_column(design: pd.DataFrame, given: str | None) -> str | None:
    """The column that a flag or a form names, and else one that is called batch."""
    if given == "section" and given not in list(design):
        return None  # every section is a batch
    if given is not None and given not in list(design):
        raise InputError(
            f"The design has no column {given!r}. It has {listed(design.columns, 20)}."
        )
    return given or next((name for name in design if str(name).lower() == "batch"), None)


def _batches_of(features: Features, batch: Hashable | None) -> pd.Series:
    """Each section's batch, as text."""
    sections = list(layout_of(features).grids)
    if batch is None:
        return pd.Series(sections, sections)
    if features.design is None or batch not in list(features.design):
        known = [] if features.design is None else list(features.design)
        raise InputError(
            f"The design of {name_of(features)} has no column {batch!r}. Name one of "
            f"[{listed(known)}], or leave the batch out to make every section one."
        )
    values = features.design.loc[sections, batch]
    if values.isna().any():
        raise InputError(
            f"The design has no {batch!r} for {listed(values.index[values.isna()])}. Fill it in."
        )
    return values.astype(str)


def confounded(design: pd.DataFrame | None, batch: Hashable | None) -> dict[Hashable, str]:
    """A warning for each column of the design that never varies within a batch."""
    if design is None or batch is None or design[batch].nunique() == len(design):
        return {}
    within = design.drop(columns=batch).groupby(design[batch].to_numpy()).nunique().max()
    return {
        name: f"{str(name)!r} coincides with the batch {str(batch)!r}, and no method can part the "
        "two. Correction removes their common difference from the pictures, and a test cannot tell "
        "which of them caused it. Measure each group in several batches, side by side."
        for name in within.index[within == 1]
        if design[name].nunique() > 1
    }


def before_and_after(features: Features) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some pixels on two principal components, without and with correction, and their batches."""
    record, rows = origin_of(features).batches, spread_sample(len(features), 3000)
    assert record is not None
    rows = np.random.default_rng(0).permutation(rows)  # or the last batch would cover the others
    sections = features.pixels["section"].iloc[rows].astype(object)
    batch = record["gains"].index.get_indexer(sections.map(record["of_section"]))
    after, clouds = np.asarray(features.intensities[rows]).clip(0), []
    for values in (after * record["gains"].to_numpy()[batch], after):
        shares = np.sqrt(values / np.maximum(values.sum(axis=1, keepdims=True), 1e-30))
        points = PCA(min(2, *shares.shape)).fit_transform(shares)
        clouds.append(np.pad(points, ((0, 0), (0, 2 - points.shape[1]))))
    return clouds[0], clouds[1], batch
