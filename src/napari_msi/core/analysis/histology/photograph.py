"""Placing the photograph of a flexImaging sequence by its teach points.

They map the photograph to the stage. What remains to be found is where the raster lies on that.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeVar

import numpy as np
import shapely

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, warnings_sent_to
from napari_msi.core.base.progress import SILENT
from napari_msi.core.data.features.features import Features, origin_of
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.readers import bruker, fleximaging
from napari_msi.core.data.readers.bruker import TimstofReader
from napari_msi.core.data.readers.fleximaging import SLACK, ImagingSequence
from napari_msi.core.data.readers.protocol import ReadOptions
from napari_msi.core.methods.registration.pictures import affine
from napari_msi.core.slides.scan import Scan
from napari_msi.core.timstof.frames import Run

Stain = TypeVar("Stain")

_SPOT_SLIP = 0.25  # pixels by which a listed spot may miss the raster
_STEP = 0.1  # pixels, of the search for the raster's origin
_MOST_PROBES = 400  # on each side of a region's border
_SIDES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
_BY_HAND = "Place it by landmarks."


def runs_with_sequences(features: Features) -> dict[str, TimstofReader]:
    """By section, the runs that have a .mis now. The samples of a slide share one."""
    origin, opened = origin_of(features), dict[str, TimstofReader | None]()
    files = {name: (origin.study or {}).get("slide", file) for name, file in origin.files.items()}
    for file in set(files.values()):
        try:
            with warnings_sent_to(lambda _: None):
                is_run = bruker.run_of(Path(file)) == Path(file)
                options = ReadOptions(partial=True)
                opened[file] = bruker.open(Path(file), options, SILENT) if is_run else None
        except (InputError, OSError):  # saved features may outlive their run
            opened[file] = None
    return {name: run for name, file in files.items() if (run := opened[file]) and run.sequence}


def photographs_of(features: Features) -> dict[str, str]:
    runs = runs_with_sequences(features).items()
    return {name: str(run.sequence.photograph) for name, run in runs if run.sequence}


def named_by(stain: Stain, run: TimstofReader | None, file: str) -> Stain | Path:
    """For a .mis, its photograph. Any other stain is itself."""
    if not isinstance(stain, str | os.PathLike) or Path(stain).suffix.lower() != ".mis":
        return stain
    if run is None or run.sequence is None or not _is_same(stain, run.sequence.path):
        raise InputError(
            f"{stain} is not the imaging sequence of {file}, which must be a timsTOF run beside "
            "it, with the same name and regions. Give the photograph itself as the stain."
        )
    return run.sequence.photograph


def is_taught(scan: Scan, run: TimstofReader) -> bool:
    return bool(scan.path and run.sequence and _is_same(scan.path, run.sequence.photograph))


def _is_same(one: str | os.PathLike[str], other: Path) -> bool:
    return (path := Path(one).expanduser()).exists() and other.exists() and path.samefile(other)


def taught_map(reader: TimstofReader, grid: Grid, scan: Scan) -> tuple[np.ndarray, str, list[str]]:
    """The matrix from the grid to the photograph, what fixed the raster, and any warnings."""
    sequence, run = reader.sequence, reader.run
    assert sequence is not None
    rasters = np.unique([sequence.areas[n].raster for n in np.unique(run.regions)], axis=0)
    if len(rasters) > 1 or reader.stack is not None:
        raise InputError(
            f"The regions of {reader.path} do not share one raster, so its teach points cannot "
            f"place {scan.name}. {_BY_HAND}"
        )
    if (sequence.teach_points > scan.shape[::-1]).any():
        raise InputError(
            f"The teach points of {sequence.path} lie outside {scan.name}, so that was resized or "
            f"cropped. Give the photograph as flexImaging saved it. Or place it by landmarks."
        )
    warnings: list[str] = []
    offset, by = _listed_offset(sequence, run, rasters[0], warnings), "spot list"
    if offset is None:
        offset, by = _matched_offset(sequence, run, warnings), "areas"
    back = np.linalg.inv(sequence.to_stage[:2])
    shift = ((grid.origin[:2] + offset) * rasters[0] - sequence.to_stage[2]) @ back
    linear = (rasters[0][:, None] * back).T
    return affine(linear[::-1, ::-1], shift[::-1]), by, warnings  # rows before columns


def _listed_offset(
    sequence: ImagingSequence, run: Run, raster: np.ndarray, warnings: list[str]
) -> np.ndarray | None:
    """From a spot's place in the run to its place on the stage, in steps of the raster."""
    low, high = fleximaging.offset_bounds(sequence, run)
    for path in (paths := fleximaging.spot_lists(sequence)):
        if not len(spots := fleximaging.read_spots(path)):
            continue
        offsets = spots[:, :2] / raster - spots[:, 3:]
        offset = np.median(offsets, axis=0)
        is_inside = (low - SLACK <= offset) & (offset <= high + SLACK)
        if np.abs(offsets - offset).max() <= _SPOT_SLIP and is_inside.all():
            return offset
    if paths:
        warnings.append(
            f"{paths[0]} does not list the spots of this run, so the photograph was placed by "
            "its areas. Export the spot list from flexImaging again."
        )
    return None


def _matched_offset(sequence: ImagingSequence, run: Run, warnings: list[str]) -> np.ndarray:
    """The offset that puts each region's rim inside its area, and what surrounds that outside.

    Many offsets within a pixel do so equally well, and this is their mean.
    """
    low, high = fleximaging.offset_bounds(sequence, run)
    start, stop = low.max(axis=0), high.min(axis=0)
    if np.max(stop - start) > 2 * SLACK + 0.02 * np.ptp(run.positions):
        warnings.append(
            f"The run does not fill its areas in {sequence.path}, so the photograph may be off by "
            f"{np.max(stop - start) / 2:.0f} pixels. Export a spot list from flexImaging beside it."
        )
    steps = np.arange(-SLACK, SLACK + _STEP / 2, _STEP)
    offsets = (start + stop) / 2 + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    misses, measured = np.zeros(len(offsets)), run.positions @ [1, 1j]
    for number in np.unique(run.regions):
        own, area = run.positions[run.regions == number], sequence.areas[number]
        beside = own[:, None] + _SIDES
        is_empty = ~np.isin(beside @ [1, 1j], measured)
        polygon = shapely.Polygon(area.outline)
        for probes, is_inside in ((own[is_empty.any(axis=1)], True), (beside[is_empty], False)):
            there = offsets[:, None] + probes[spread_sample(len(probes), _MOST_PROBES)]
            found = shapely.intersects_xy(polygon, there[..., 0], there[..., 1])
            misses += (found != is_inside).sum(axis=1)
    return offsets[misses == misses.min()].mean(axis=0)
