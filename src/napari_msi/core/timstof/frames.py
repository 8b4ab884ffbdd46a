"""What a run's database says of its frames, each of which is a pixel."""

import sqlite3
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.timstof import calibration
from napari_msi.core.timstof.blocks import complete_blocks
from napari_msi.core.timstof.database import COPY_AGAIN, connect, damaged, numbers, row_of

# Each limit is far above what an instrument gives, and bounds what a file can claim.
MOST_STEPS, MOST_SCANS, MOST_POINTS = 2**24, 2**16, 2**25
_MOST_CALIBRATIONS = 256
_COMPRESSION = {".tsf": "3", ".tdf": "2"}
_SOURCE = "Frames LEFT JOIN MaldiFrameInfo ON Frame = Frames.Id ORDER BY Frames.Id"
_COLUMNS = {
    "offset": "TimsId",
    "count": "NumPeaks",
    "sign": "(Polarity = '+') - (Polarity = '-')",
    "level": "1 + (MsMsType != 0)",
    "t1": "T1",
    "t2": "T2",
    "mz": "MzCalibration",
    "x": "XIndexPos",
    "y": "YIndexPos",
    "region": "RegionNumber",
    "stage_x": "MotorPositionX",
    "stage_y": "MotorPositionY",
}
_TDF_COLUMNS = {"scans": "NumScans", "tims": "TimsCalibration", "time": "AccumulationTime"}
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Scans:
    """What the frames of a TDF run have besides."""

    mobilities: np.ndarray  # calibrations × scans
    calibration: np.ndarray  # each frame's row in those
    accumulation_ms: np.ndarray


@dataclass(frozen=True)
class Frames:
    offsets: np.ndarray  # of their blocks in the binary file
    counts: np.ndarray  # of points
    n_steps: int  # of the digitizer
    calibrations: np.ndarray
    calibration: np.ndarray  # each frame's row in those
    expansion: np.ndarray  # of the flight tube, against its length when calibrated
    scans: Scans | None


@dataclass(frozen=True)
class Run:
    frames: Frames
    positions: np.ndarray  # frames × (x, y), on the raster
    stage: np.ndarray  # the same in µm
    regions: np.ndarray
    polarity: str | None
    metadata: dict[str, str]
    warnings: list[str]


def binary_of(path: Path) -> Path:
    return path.with_name(path.name + "_bin")


def read_run(path: Path, *, partial: bool, ms_level: int | None) -> Run:
    """`path` is analysis.tsf or analysis.tdf."""
    is_tdf, warnings = path.suffix.lower() == ".tdf", list[str]()
    with connect(path) as database:
        pairs = database.execute("SELECT Key, CAST(Value AS BLOB) FROM GlobalMetadata")
        metadata = {key: (value or b"").decode(errors="replace").strip() for key, value in pairs}
        if (stored := metadata.get("TimsCompressionType")) != _COMPRESSION[path.suffix.lower()]:
            raise calibration.unknown(path, f"the compression type {stored}")
        if not database.execute("PRAGMA table_info(MaldiFrameInfo)").fetchall():
            raise _no_image(path, "it has no positions, as in an LC-MS or infusion run")
        columns = numbers(database, _COLUMNS | (_TDF_COLUMNS if is_tdf else {}), _SOURCE)
        if metadata.get("HasLineSpectra") == "0":  # profiles alone, so no peaks to count
            columns["count"][:] = 0
        if metadata.get("ClosedProperly") == "0":
            warnings.append(
                "it is still being acquired, or was aborted, so it may lack pixels. Open it again "
                "once it has finished."
            )
        _keep(columns, _on_raster(path, columns, warnings))
        _keep(columns, _of_level(path, columns["level"], ms_level, warnings))
        _keep(columns, _complete(path, columns, partial, warnings))
        frames = _frames(path, database, columns, metadata.get("DigitizerNumSamples", ""))
    signs = [name for sign, name in ((1, "positive"), (-1, "negative")) if sign in columns["sign"]]
    if len(signs) > 1:
        warnings.append(
            "it mixes positive and negative frames, whose ions cannot be compared. Export each "
            "polarity to an imzML file of its own."
        )
    columns["region"] = np.nan_to_num(columns["region"])
    x, y, regions = (_whole(path, columns, name, 2**31) for name in ("x", "y", "region"))
    stage = np.column_stack([columns["stage_x"], columns["stage_y"]])
    polarity = "mixed" if len(signs) > 1 else next(iter(signs), None)
    return Run(frames, np.column_stack([x, y]), stage, regions, polarity, metadata, warnings)


def _keep(columns: Columns, is_kept: np.ndarray) -> None:
    columns |= {name: values[is_kept] for name, values in columns.items()}


def _no_image(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path.parent} is no image: {cause}. Give an imaging run, or look at these spectra in "
        "Bruker's DataAnalysis or in MZmine."
    )


def _whole(path: Path, columns: Columns, name: str, most: float) -> np.ndarray:
    values = columns[name]
    if not (is_valid := (values >= 0) & (values <= most) & (values == np.floor(values))).all():
        stored = (_COLUMNS | _TDF_COLUMNS)[name]
        raise damaged(path, f"a frame's {stored} is {values[~is_valid][0]:g}")
    return values.astype(np.int64)


def _on_raster(path: Path, columns: Columns, warnings: list[str]) -> np.ndarray:
    x, y = columns["x"], columns["y"]
    if not len(x):
        raise InputError(f"{path} lists no frames. {COPY_AGAIN}")
    if not (is_kept := (x >= 0) & (y >= 0)).any():
        raise _no_image(path, "its spectra are spots on a plate, and lie on no raster")
    if all((axis[is_kept] == axis[is_kept][0]).all() for axis in (x, y)):
        raise _no_image(path, "it holds a single spot")
    if not is_kept.all():
        warnings.append(f"{np.sum(~is_kept):,} of its frames have no position, and are left out.")
    return is_kept


def _of_level(
    path: Path, levels: np.ndarray, wanted: int | None, warnings: list[str]
) -> np.ndarray:
    levels = np.nan_to_num(levels, nan=1)
    is_kept = levels == (wanted or levels.min())
    if not is_kept.any():
        raise InputError(f"{path.parent} has no MS{wanted} frames. Leave out the MS level.")
    if wanted is None and not is_kept.all():
        warnings.append(
            "it mixes MS levels (MS1 and MS2), whose ions cannot be compared. Only its "
            f"{is_kept.sum():,} MS1 frames are used. Choose the others with ms_level= (--ms-level "
            "on the command line)."
        )
    return is_kept


def _complete(path: Path, columns: Columns, partial: bool, warnings: list[str]) -> np.ndarray:
    is_kept = complete_blocks(binary_of(path), _whole(path, columns, "offset", 2**53))
    if is_kept.all():
        return is_kept
    held = f"holds only {is_kept.sum():,} of the run's {len(is_kept):,} frames"
    if partial and is_kept.any():
        warnings.append(f"{binary_of(path).name} is truncated, and {held}. The rest are left out.")
        return is_kept
    salvage = " Or use those with partial=True (--partial on the command line)."
    raise InputError(
        f"{binary_of(path)} is truncated, or still being written: it {held}. {COPY_AGAIN}"
        + (salvage if is_kept.any() else "")
    )


def _frames(path: Path, database: sqlite3.Connection, columns: Columns, steps: str) -> Frames:
    if not (steps.isdecimal() and 1 < float(steps) <= MOST_STEPS):
        raise damaged(path, f"its DigitizerNumSamples is {steps[:20]!r}")
    counts = _whole(path, columns, "count", MOST_POINTS if "scans" in columns else int(steps))

    def rows_of(table: str, name: str) -> tuple[list[dict[str, float]], np.ndarray]:
        keys, own = np.unique(_whole(path, columns, name, 2**53), return_inverse=True)
        if name == "tims" and len(keys) > _MOST_CALIBRATIONS:
            raise calibration.unknown(path, f"{len(keys):,} mobility calibrations")
        return [row_of(database, table, key) for key in keys.tolist()], own

    rows, own = rows_of("MzCalibration", "mz")
    calibrations, expansion, scans = [], np.empty(len(own)), None
    try:
        with np.errstate(all="ignore"):  # the results are checked
            for index, row in enumerate(rows):
                t1, t2 = columns["t1"][own == index], columns["t2"][own == index]
                found, expansion[own == index] = calibration.mz_calibration(path, row, t1, t2)
                calibrations.append(found)
            if "scans" in columns:
                n_scans = max(1, int(_whole(path, columns, "scans", MOST_SCANS).max()))
                rows, tims = rows_of("TimsCalibration", "tims")
                mobilities = [calibration.scan_mobilities(path, row, n_scans) for row in rows]
                scans = Scans(np.array(mobilities), tims, columns["time"])
    except KeyError as error:
        raise damaged(path, f"a frame's calibration lacks its {error.args[0]}") from None
    if not (np.isfinite(calibrations).all() and (np.abs(expansion - 1) < 0.01).all()):
        raise damaged(path, "its m/z calibration has impossible values")
    if scans and not ((scans.mobilities > 0) & (scans.mobilities < 100)).all():
        raise damaged(path, "its mobility calibration has impossible values")
    if scans and not ((scans.accumulation_ms > 1e-3) & (scans.accumulation_ms < 1e6)).all():
        raise damaged(path, "a frame's AccumulationTime is impossible")
    offsets = columns["offset"].astype(np.int64)
    return Frames(offsets, counts, int(steps), np.array(calibrations), own, expansion, scans)
