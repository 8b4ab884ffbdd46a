"""Work on every pixel of some features, on a cluster's workers where those extracted them.

Intensities are not sent back to a worker. It makes its section's again, mostly from its cache, and
works on them only if they are the client's to the last bit. Otherwise the client does that section.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from napari_msi.core.base.cache import content_digest
from napari_msi.core.base.cluster import active_client
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.parallel import map_tasks
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, layout_of, partitions_of
from napari_msi.core.data.features.partition import Partition
from napari_msi.core.data.pixels.grid import Grid

Result = TypeVar("Result")
Work = Callable[[np.ndarray, Grid, Progress], Result]


def map_sections(
    works: Sequence[Work[Result]], features: Features, progress: Progress, stage: str
) -> Iterator[Result]:
    """`work(intensities, grid, progress)` for each section, with a work for each."""
    layout, partitions = layout_of(features), partitions_of(features)
    tables = [np.asarray(features.intensities[rows]) for rows in layout.rows.values()]
    found: Iterator[tuple[Result] | None] = iter([None] * len(tables))
    reports = progress.split(len(tables))
    if partitions and active_client():
        tasks = list(zip(works, partitions, map(content_digest, tables), strict=True))
        found, reports = map_tasks(_on_worker, tasks, progress, stage), [Progress()] * len(tables)
    for work, table, grid, report, result in zip(
        works, tables, layout.grids.values(), reports, found, strict=True
    ):
        report(0, stage)
        yield work(table, grid, report) if result is None else result[0]


def map_pixels(
    work: Callable[[np.ndarray, Progress], Result],
    features: Features,
    progress: Progress,
    stage: str,
) -> list[Result]:
    """For work that takes each row by itself. The results are those of successive runs of rows."""
    if not (partitions_of(features) and active_client()):
        return [work(features.intensities, progress)]
    works = [partial(_without_grid, work)] * len(layout_of(features).grids)
    return list(map_sections(works, features, progress, stage))


def _without_grid(
    work: Callable[[np.ndarray, Progress], Result], table: np.ndarray, _: Grid, progress: Progress
) -> Result:
    return work(table, progress)


def _on_worker(
    work: Work[Result], partition: Partition, expected: str, progress: Progress
) -> tuple[Result] | None:
    try:
        table, grid = pickle.loads(partition.packed.data)()
    except (InputError, OSError):  # the file has gone, which features outlive
        return None
    for change in partition.changes:
        change(table)
    return (work(table, grid, progress),) if content_digest(table) == expected else None
