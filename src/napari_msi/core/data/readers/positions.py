"""From a table's positions, in pixels or in µm, to a grid and a pixel size."""

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.tables.peak_table import Positions

PixelSize = tuple[float, float]

_NEIGHBOURS = 48  # enough to reach the next row of pixels that are twenty times as tall as wide
_USUAL_PITCH = 5.0  # µm; a smaller step may well be in mm, or in pixels with some left out
_LEAST_ROOM = 0.2  # of a pixel: what a raster leaves empty between its lines
_LEAST_PIXELS = 12  # fewer fit some raster by chance
_LARGEST = 1e9


def as_pixel_size(value: object, where: str) -> PixelSize | None:
    """One side of a square pixel, or its height and width."""
    if value is None:
        return None
    try:
        sides = np.asarray(value).astype(np.float64, casting="same_kind")
        height, width = np.broadcast_to(sides, 2 if sides.ndim == 0 else sides.shape).tolist()
    except (TypeError, ValueError):
        height = width = np.nan
    if isinstance(value, bool) or not (0 < height < np.inf and 0 < width < np.inf):
        raise InputError(
            f"{where}: pixel_size is {value!r}. Give one length in µm, or a height and a width."
        )
    return height, width


def to_grid(
    positions: Positions, n_pixels: int, given: PixelSize | None, where: str
) -> tuple[np.ndarray, PixelSize | None]:
    """Pixels × (x, y, z) as whole numbers, and the pixel size. A `given` size is kept."""
    xy = np.column_stack([_checked(a, getattr(positions, a), n_pixels, where) for a in "xy"])
    z = None if positions.z is None else _checked("z", positions.z, n_pixels, where)
    cells, size = _in_plane(xy, positions.units, given, where)
    return np.column_stack([cells, _planes(z, cells)]).astype(np.int64), given or size


def _checked(name: str, values: ArrayLike, n_pixels: int, where: str) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(values, np.float64).squeeze())
    except (TypeError, ValueError):
        raise InputError(f"{where}: {name} holds text. Give a number for each pixel.") from None
    if numbers.shape != (n_pixels,):
        raise InputError(
            f"{where}: {name} has the shape {numbers.shape}, but there are {n_pixels:,} pixels. "
            "Give one position for each row of the intensities."
        )
    if not (is_usable := np.abs(numbers) < _LARGEST).all():
        raise InputError(
            f"{where}: {name} is {numbers[~is_usable][0]} for pixel {is_usable.argmin() + 1}. "
            "Give every pixel its position, or leave that pixel out."
        )
    return numbers


def _in_plane(
    xy: np.ndarray, units: tuple[float | None, float | None], given: PixelSize | None, where: str
) -> tuple[np.ndarray, PixelSize | None]:
    is_length, is_whole = any(units), bool((xy == np.rint(xy)).all())
    may_be_pixels = is_whole and not is_length
    if is_length:
        xy = xy * [unit or max(u or 0 for u in units) for unit in units]
    points = np.unique(xy[:, 0] + 1j * xy[:, 1])
    if may_be_pixels and (0 in units or len(points) == 1 or _has_unit_steps(points)):
        return xy, None
    if len(points) == 1:
        return np.ones_like(xy), None
    pitch = _pitch(np.column_stack([points.real, points.imag]))
    if given is not None:
        if np.allclose(np.rint(pitch / given[::-1]).clip(1) * given[::-1], pitch, rtol=0.02):
            pitch = pitch / np.rint(pitch / given[::-1])  # some pixels were left out
        elif may_be_pixels and pitch.min() < _USUAL_PITCH:
            return xy, None
    cells, room = _rounded(xy / pitch)
    taken = np.unique(cells[:, 0] + 1j * cells[:, 1])
    is_distinct = len(taken) == len(points)
    is_filled = len(points) >= _LEAST_PIXELS and _has_unit_steps(taken, 0.8)
    if may_be_pixels and not (is_distinct and (is_filled or room > 0.999)):
        return xy, None  # scattered pixels
    if not is_distinct:
        raise InputError(
            f"{where}: its positions do not lie on a raster, so they make no image. Give each "
            "pixel's column and row as x and y."
        )
    if room < _LEAST_ROOM:
        warn(
            f"{where}: its positions do not lie on a regular raster, so each was moved by up to "
            "half a pixel. If the image looks frayed, give each pixel's column and row as x and y."
        )
    width, height = (float(f"{side:.5g}") for side in pitch)
    if 0 in units:
        return cells, None
    if not is_length and given is None and min(width, height) < (_USUAL_PITCH if is_whole else 1):
        warn(
            f"{where}: its positions were taken for µm, which makes a pixel {width:g} × {height:g} "
            "µm. If that is wrong, give pixel_size, or name the unit, as in the column 'x (mm)'."
        )
    # Whole steps that were shifted, as to the pixels' centres, are no lengths.
    return cells, None if (width, height) == (1, 1) and not is_length else (height, width)


def _has_unit_steps(points: np.ndarray, least_share: float = 0.5) -> bool:
    """Whether most pixels have a neighbour at a distance of one. A stage's jitter has not."""
    beside = np.any([np.isin(points + step, points) for step in (1, 1j, -1, -1j)], axis=0)
    return bool(beside.mean() >= least_share)


def _pitch(points: np.ndarray) -> np.ndarray:
    """The distance between neighbouring pixels along x and along y."""
    from scipy.spatial import KDTree

    some = points[spread_sample(len(points), 3000)]
    distance, near = KDTree(points).query(some, min(_NEIGHBOURS, len(points)))
    steps, pitch = points[near[:, 1:]] - some[:, None], np.full(2, np.nan)
    for axis in (0, 1):
        is_ahead = steps[..., axis] > np.abs(steps[..., 1 - axis])
        own = np.where(is_ahead, np.linalg.norm(steps, axis=2), np.inf)
        own = np.where(is_ahead, steps[..., axis], np.inf)[np.arange(len(own)), own.argmin(axis=1)]
        if len(own := own[np.isfinite(own)]):
            rough = np.quantile(own, 0.25, method="lower")
            own = own[own < 1.5 * rough]
            fitted = _fitted(np.unique(points[:, axis]), own.mean())
            # The fit is the finer, unless regions with rasters of their own have bent it.
            is_one_raster = abs(fitted - own.mean()) <= own.std() / 2
            pitch[axis] = fitted if is_one_raster else own.mean()
    return np.where(np.isnan(pitch), np.median(distance[:, 1]), pitch)  # a single line is square


def _fitted(values: np.ndarray, pitch: float) -> float:
    """Refine the pitch by a fit to all lines, since over many lines a small error adds up."""
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > pitch / 3)
    lines = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    gaps = np.diff(lines)
    if not len(single := gaps[np.abs(gaps / pitch - 1) < 0.25]):
        return pitch
    number = np.append(0, np.cumsum(np.rint(gaps / single.mean())))
    return float(np.polyfit(number, lines, 1)[0])


def _rounded(scaled: np.ndarray) -> tuple[np.ndarray, float]:
    """Whole cells from 1, with borders in the gaps between positions, and the narrower gap."""
    cells, rooms = np.empty_like(scaled), []
    for axis, values in enumerate((scaled - scaled.min(axis=0)).T):
        phases = np.unique(values % 1)
        gaps = np.diff(phases, append=phases[0] + 1)
        cells[:, axis] = np.floor(values - phases[gaps.argmax()] - gaps.max() / 2)
        rooms.append(gaps.max())
    return cells - cells.min(axis=0) + 1, min(rooms)


def _planes(z: np.ndarray | None, cells: np.ndarray) -> np.ndarray:
    """Plane numbers. Where no pixel lies above another, a z in µm is only the stage's height."""
    if z is None:
        return np.ones(len(cells))
    levels, number = np.unique(z, return_inverse=True)
    if (levels == np.rint(levels)).all() and (len(levels) == 1 or np.diff(levels).min() == 1):
        return z
    is_flat = len(np.unique(cells[:, 0] + 1j * cells[:, 1])) == len(cells)
    return np.ones(len(cells)) if is_flat else number + 1
