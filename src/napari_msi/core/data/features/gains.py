"""Features with a factor for each section and ion, and the way back from them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.parallel import run_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.scratch import large_array, store
from napari_msi.core.data.features.features import (
    Features,
    layout_of,
    origin_of,
    partitions_of,
    recipe_of,
    with_values,
)
from napari_msi.core.data.features.origin import Origin
from napari_msi.core.data.features.partition import Partition
from napari_msi.core.data.features.raw import norm_keeping_scales


def scaled(
    features: Features,
    factors: pd.DataFrame,
    origin: Origin,
    progress: Progress,
    scales: np.ndarray | None = None,
) -> Features:
    """`factors` is sections × ions. A pixel keeps its norm, or else is multiplied by its scale."""
    table, method = large_array(features.intensities.shape), recipe_of(features).options.normalize
    sections, changes = layout_of(features).rows, []
    for (name, rows), report in zip(sections.items(), progress.split(len(sections)), strict=True):
        own = None if scales is None else scales[rows]
        changes.append(partial(_scale, factors.loc[name].to_numpy(np.float32), method, own))
        changes[-1](table[rows], features.intensities[rows], report)
    changed = with_values(features, table, origin)
    partitions_of(changed).extend(map(Partition.then, partitions_of(features), changes))
    return changed


def _scale(
    factors: np.ndarray,
    method: str | float | None,
    scales: np.ndarray | None,
    target: np.ndarray,
    source: np.ndarray | None = None,
    progress: Progress = SILENT,
) -> None:
    def scale_rows(rows: slice) -> None:
        before = (target if source is None else source)[rows]
        own = norm_keeping_scales(before, factors, method) if scales is None else scales[rows]
        after = before * factors
        after *= own[:, None]
        store(target[rows], after)

    run_chunks(scale_rows, row_chunks(*target.shape), progress, "Correcting batches")


def uncorrected(features: Features) -> Features:
    """The features as they were before `correct_batches`."""
    origin = origin_of(features)
    if (record := origin.batches) is None:
        return features
    steps = [step for step in origin.steps or () if step["verb"] != "correct_batches"]
    gains = record["gains"].loc[record["of_section"].values()].set_axis(list(record["of_section"]))
    origin = replace(origin, steps=steps, batches=None)
    return scaled(features, gains, origin, SILENT, record.get("scales"))
