"""flexImaging's files beside a run: the imaging sequence (.mis), and its list of spots."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

import numpy as np

from napari_msi.core.base.errors import InputError, warnings_sent_to
from napari_msi.core.imzml.files import as_on_disk, fold_name
from napari_msi.core.tables.files import decoded, read_start
from napari_msi.core.timstof.frames import Run

SLACK = 2.0  # pixels by which a region may reach beyond its area
_MOST_BYTES = 200 * 10**6
_FARTHEST = 1e7  # in µm or in pixels of a photograph
_MOST_STRETCH = 10  # of a photograph, before its teach points count as lying in a line
_NUMBER = r"\"?(-?\d{1,7}(?:[.,]\d+)?)\"?[ \t;,|]+"
_SPOT = re.compile(rf"^[ \t]*{_NUMBER}{_NUMBER}\"?R(\d{{1,4}})X(\d{{1,9}})Y(\d{{1,9}})", re.M)


@dataclass(frozen=True)
class Area:
    name: str
    raster: (
        np.ndarray
    )  # µm for a step along x and y; the stage's y points up, and the raster's down
    outline: np.ndarray  # corners × (x, y), in steps of the raster from the stage's origin


@dataclass(frozen=True)
class ImagingSequence:
    path: Path
    photograph: Path
    teach_points: np.ndarray  # points × (x, y) in the photograph
    to_stage: np.ndarray  # 3 × 2, for rows of (x, y, 1) in the photograph
    areas: list[Area]  # by region number


def sequence_beside(folder: Path, run: Run, warnings: list[str]) -> ImagingSequence | None:
    """The .mis of the run's name, or the only one beside the only run, if its areas fit."""
    names = {folder.stem, run.metadata.get("Geometry", "").removeprefix("Imaging_")}
    found = _with_suffix(folder, ".mis") + _with_suffix(folder.parent, ".mis")
    named = [path for path in found if fold_name(path.stem) in map(fold_name, names)]
    is_lone = len(found) == 1 and len(_with_suffix(folder.parent, ".d")) == 1
    for path in named or (found if is_lone else []):
        try:
            sequence = read_sequence(path)
            _require_fit(sequence, run)
        except InputError as error:
            warnings.append(f"its regions go by their numbers, because {error}")
        else:
            return sequence
    return None


def runs_beside(path: Path) -> list[Path]:
    """The run that a .mis is named after, or else all that lie beside it."""
    runs = _with_suffix(path.parent, ".d")
    return [run for run in runs if fold_name(run.stem) == fold_name(path.stem)] or runs


def _with_suffix(folder: Path, suffix: str) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == suffix)


def _text_of(path: Path) -> str:
    """Nothing, if it is no text. flexImaging writes Windows' code page, so that is no fault."""
    with contextlib.suppress(InputError), warnings_sent_to(lambda _: None):
        return decoded(path, read_start(path, -1, _MOST_BYTES))
    return ""


def read_sequence(path: Path) -> ImagingSequence:
    try:
        if "<!DOCTYPE" in (text := _text_of(path)):  # its entities could fill the memory
            raise ValueError("it declares a document type")
        root = ElementTree.fromstring(text.strip())
        taught = np.array([_numbers(point, 4) for point in root.iter("TeachPoint")])
        if len(taught) < 3:
            raise ValueError("it has fewer than three teach points")
        to_stage, _, rank, _ = np.linalg.lstsq(np.insert(taught[:, :2], 2, 1, 1), taught[:, 2:])
        if rank < 3 or not np.linalg.cond(to_stage[:2]) < _MOST_STRETCH:
            raise ValueError("its teach points lie in a line")
        areas = [_area(area, to_stage) for area in root.iter("Area")]
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Save it from flexImaging again.") from None
    name = PureWindowsPath((root.findtext("ImageFile") or "").strip()).name
    return ImagingSequence(path, as_on_disk(path.parent / name), taught[:, :2], to_stage, areas)


def _numbers(element: ElementTree.Element | None, count: int) -> np.ndarray:
    text = "" if element is None else element.text or ""
    values = np.array(re.split("[,;]", text), float)
    if len(values) != count or not (np.abs(values) < _FARTHEST).all():
        raise ValueError(f"{text[:40]!r} are not {count} possible numbers")
    return values


def _area(element: ElementTree.Element, to_stage: np.ndarray) -> Area:
    name, raster = element.get("Name", "").strip(), _numbers(element.find("Raster"), 2)
    corners = np.array([_numbers(point, 2) for point in element.iter("Point")])
    if len(corners) < 2 or raster.min() < 0.01:
        raise ValueError(f"its area {name!r} lacks an outline or a raster")
    if len(corners) == 2:  # opposite corners of a rectangle
        corners = np.column_stack([corners[[0, 1, 1, 0], 0], corners[[0, 0, 1, 1], 1]])
    raster *= [1, -1]
    return Area(name, raster, (corners @ to_stage[:2] + to_stage[2]) / raster)


def _require_fit(sequence: ImagingSequence, run: Run) -> None:
    """Refuse a sequence that was edited after the run, whose names might go to other regions."""
    numbers, areas = np.unique(run.regions), sequence.areas
    if is_fitting := numbers[-1] < len(areas):
        low, high = offset_bounds(sequence, run)
        spare = high - low  # by which each area is larger than its region
        sizes = np.array([np.ptp(areas[number].outline, axis=0) for number in numbers])
        # Thin tips of an area get no pixel, and the last region may be unfinished.
        is_filled = (spare <= sizes / 2 + SLACK)[numbers != run.regions[-1]].all()
        is_fitting = is_filled and (spare >= -SLACK).all()
        if is_fitting and len({tuple(areas[number].raster) for number in numbers}) == 1:
            has_own_origins = len(np.unique(run.positions @ [2**31, 1])) < len(run.positions)
            is_fitting = has_own_origins or (low.max(axis=0) <= high.min(axis=0) + SLACK).all()
    if not is_fitting:
        raise InputError(
            f"the areas in {sequence.path} do not fit the run's regions. Put the .mis that was "
            "saved with this run beside it."
        )


def offset_bounds(sequence: ImagingSequence, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """For each region, the least and the most that shift its positions into its area's box."""
    bounds = [
        (outline.min(axis=0) - own.min(axis=0), outline.max(axis=0) - own.max(axis=0))
        for number in np.unique(run.regions)
        for outline, own in [(sequence.areas[number].outline, run.positions[run.regions == number])]
    ]
    low, high = np.array(bounds).swapaxes(0, 1)
    return low, high


def region_names(sequence: ImagingSequence | None, numbers: np.ndarray) -> list[str]:
    """The areas' names. The numbers, as in the spots' names, tell apart those that repeat."""
    given = [sequence.areas[number].name if sequence else "" for number in numbers]
    return [
        name if name and given.count(name) == 1 else f"{name} R{number:02d}".strip()
        for name, number in zip(given, numbers, strict=True)
    ]


def spot_lists(sequence: ImagingSequence) -> list[Path]:
    """Those that are named after it, or else all that lie beside it."""
    found = _with_suffix(sequence.path.parent, ".txt")
    found = [path for path in found if "spot" in path.stem.lower()]
    return [path for path in found if path.stem.startswith(sequence.path.stem)] or found


def read_spots(path: Path) -> np.ndarray:
    """A row for each spot: x and y on the stage, its region, and x and y on the raster."""
    text = _text_of(path).replace("\r", "\n")
    spots = [[float(cell.replace(",", ".")) for cell in spot] for spot in _SPOT.findall(text)]
    return np.reshape(spots, (-1, 5))
