"""Features with a factor for each section and ion, and the way back from them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from napari_msi.core.base.block import Block
from napari_msi.core.base.chunks import row_chunks, run_chunks
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.scratch import large_array, store
from napari_msi.core.data.features.features import (
    Features,
    layout_of,
    partitions_of,
    recipe_of,
    with_values,
)
from napari_msi.core.data.features.partitions import Partition
from napari_msi.core.spectra.norms import norms


def scaled(
    features: Features, factors: pd.DataFrame, provenance: dict[str, Any], progress: Progress
) -> Features:
    """`factors` is sections × ions. A pixel keeps its norm, which the gains had bent too."""
    table, method = large_array(features.intensities.shape), recipe_of(features).options.normalize
    sections = layout_of(features).rows
    changes = [partial(_scale, factors.loc[n].to_numpy(np.float32), method) for n in sections]
    for rows, change, report in zip(
        sections.values(), changes, progress.split(len(sections)), strict=True
    ):
        change(table[rows], features.intensities[rows], report)
    changed = with_values(features, table, provenance)
    partitions_of(changed).extend(map(Partition.then, partitions_of(features), changes))
    return changed


def _scale(
    factors: np.ndarray,
    method: str | float | None,
    target: np.ndarray,
    source: np.ndarray | None = None,
    progress: Progress = SILENT,
) -> None:
    def scale_rows(rows: slice) -> None:
        before = (target if source is None else source)[rows]
        block = before * factors
        if isinstance(method, str):
            old, new = (norms(Block.on_axis(factors, b), method) for b in (before, block))
            block *= np.divide(old, new, out=np.ones(len(new)), where=new > 0)[:, None]
        store(target[rows], block)

    run_chunks(scale_rows, row_chunks(*target.shape), progress, "Correcting batches")


def uncorrected(features: Features) -> Features:
    """The features as they were before `correct_batches`."""
    made = dict(features.provenance)
    if (record := made.pop("batches", None)) is None:
        return features
    made["steps"] = [step for step in made["steps"] if step["verb"] != "correct_batches"]
    gains = record["gains"].loc[record["of_section"].values()].set_axis(list(record["of_section"]))
    return scaled(features, gains, made, SILENT)


class Corrected:
    """Goes along with the mean spectra of corrected features, in their `attrs`."""

    def __init__(self, features: Features, regions: Any, means: pd.DataFrame) -> None:
        self._features, self._regions, self._means = features, regions, means.copy()
        self.batch = features.provenance["batches"]["column"]

    def __deepcopy__(self, _: Any) -> "Corrected":
        return self

    def for_testing(self, spectra: pd.DataFrame) -> pd.DataFrame:
        """Correction removes whatever differs between batches, real or not, so tests undo it."""
        if not self._means.reindex_like(spectra).equals(spectra):
            raise InputError(
                "These spectra come from batch-corrected features, in which a test may find or "
                "miss anything. Take them from the features before correct_batches."
            )
        warn("The spectra were batch-corrected, so their uncorrected intensities were tested.")
        return uncorrected(self._features).mean_spectra(self._regions).reindex_like(spectra)
