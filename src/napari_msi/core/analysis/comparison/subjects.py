"""From pixels to one spectrum for each subject, group and region."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.defaults import LARGEST_PANEL
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.groups import group_means
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.comparable import SampleMeans, unlike_the_rest, warn_of_odd
from napari_msi.core.data.features.features import Features, layout_of, name_of, scales_of
from napari_msi.core.data.pixels.labels import PixelLabels, sections_as_labels

KEYS = ["within", "group", "subject"]


@dataclass(frozen=True, eq=False)
class Subjects:
    """`rows` has the codes of `KEYS`, and the numbers of sections and pixels."""

    rows: pd.DataFrame
    spectra: np.ndarray  # normalised
    totals: np.ndarray | None  # see `SampleMeans`
    covariates: dict[str, np.ndarray]  # rows × the number, or the share of each name
    peak_heights: np.ndarray  # of each ion: its intensity in a pixel that has it

    @classmethod
    def of(
        cls,
        features: Features,
        labels: Mapping[str, PixelLabels],
        covariates: Mapping[str, PixelLabels],
        by_median_ratio: bool,
        progress: Progress,
    ) -> Subjects:
        """A subject's sections count alike, whatever their sizes."""
        sections, where = sections_as_labels(layout_of(features)), name_of(features)
        codes = pd.DataFrame(
            {key: one.codes for key, one in {**labels, "section": sections}.items()}
        )
        if not (is_used := (codes >= 0).all(axis=1).to_numpy()).any():
            raise InputError(
                f"No analysed pixel of {name_of(features)} has a group, a subject and a region all "
                "at once. Check the labels."
            )
        by_part = codes[is_used].groupby([*KEYS, "section"])
        parts, part = by_part.size().rename("pixels").reset_index(), np.full(len(codes), -1)
        part[is_used] = by_part.ngroup()
        progress(0, "Averaging")
        means = SampleMeans.of(features, part, parts["within"].to_numpy(), by_median_ratio)
        names = np.array(sections.names, object)[parts["section"]]
        # A panel's few ions may all be absent from a control, but a whole spectrum's cannot be.
        is_kept = (means.spectra > 0).any(axis=1) | (len(features.mz) <= LARGEST_PANEL)
        if not is_kept.any():
            raise InputError(f"The labelled pixels of {where} have no signal. Check the labels.")
        if not is_kept.all():
            blank = listed(dict.fromkeys(names[~is_kept]))
            warn(f"In {where}, the labelled pixels of {blank} have no signal, and were left out.")
        regions = parts[is_kept].groupby("within").groups.values()
        warn_of_odd(
            (n for at in regions for n in names[at][unlike_the_rest(means.spectra[at])]), where
        )
        by_row, row = parts[is_kept].groupby(KEYS), np.full(len(parts), -1)
        rows = by_row["pixels"].agg(sections="size", pixels="sum").reset_index()
        row[is_kept] = by_row.ngroup()

        def averaged(values: np.ndarray) -> np.ndarray:
            return group_means(values, row, len(rows))

        known = {}
        for name, one in covariates.items():
            if len(lacking := np.unique(part[is_used & (one.codes < 0)])):
                raise InputError(
                    f"In {where}, {name!r} has no value for "
                    f"{listed(dict.fromkeys(names[lacking]))}. Fill it in, or leave those out."
                )
            known[name] = averaged(_mean_of(one, part, parts["pixels"].to_numpy()))
        spectra = averaged(means.spectra)
        is_lacked = spectra.min(axis=0) <= 0
        heights = _peak_heights(features, is_lacked, part, means, by_median_ratio, progress)
        return cls(
            rows, spectra, None if means.totals is None else averaged(means.totals), known, heights
        )


def _mean_of(labels: PixelLabels, part: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Parts × 1 for numbers, and else parts × names."""
    codes, part = labels.codes[part >= 0], part[part >= 0]
    if not isinstance(labels.names[0], str):
        return (np.bincount(part, np.array(labels.names, float)[codes]) / sizes)[:, None]
    counts = np.zeros((len(sizes), len(labels.names)))
    np.add.at(counts, (part, codes), 1)
    return counts / sizes[:, None]


def _peak_heights(
    features: Features,
    is_wanted: np.ndarray,
    part: np.ndarray,
    means: SampleMeans,
    is_raw: bool,
    progress: Progress,
) -> np.ndarray:
    """The sum of squares over the sum. For noise round zero, that reflects the noise's size."""
    heights, columns = np.full(len(is_wanted), np.nan), np.flatnonzero(is_wanted)
    if not len(columns):
        return heights
    weights, scales = np.append(1 / means.ratios, 0)[part], scales_of(features)
    if is_raw and scales is not None:
        weights /= np.where(scales > 0, scales, 1)

    def squares(rows: slice) -> np.ndarray:
        return weights[rows] ** 2 @ np.square(features.intensities[rows][:, columns], dtype=float)

    chunks = row_chunks(*features.intensities.shape)
    total = sum(map_chunks(squares, chunks, progress.part(0.5, 1), "Averaging"))
    sums = np.bincount(part[part >= 0]) @ means.spectra[:, columns].clip(0)
    heights[columns] = np.divide(total, sums, out=np.full(len(sums), np.nan), where=sums > 0)
    return heights
