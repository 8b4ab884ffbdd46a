"""The two pictures that are matched, at any resolution, and affine maps between grids."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

_OUTLINE_CONTRAST = 3.0  # in deviations of a component: that of a clear border between tissues
_RECTANGLE = 0.97  # the share of its grid that a measured rectangle fills, if its last row is short
_BLACK = 8  # of 255 levels; JPEG leaves pure black below this


def moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:2, :2].T + matrix[:2, 2]


def affine(linear: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
    matrix = np.eye(3)
    matrix[:2, :2], matrix[:2, 2] = linear, shift
    return matrix


def coarse_grid(step: np.ndarray | float, corner: np.ndarray | float = 0.0) -> np.ndarray:
    """From pixels that are `step` wide, and start at `corner`, to the fine pixels under them."""
    steps = np.ones(2) * step
    return affine(np.diag(steps), corner + (steps - 1) / 2)


def scale_of(matrix: np.ndarray) -> float:
    return float(np.sqrt(abs(np.linalg.det(matrix[:2, :2]))))


def places(shape: tuple[int, ...]) -> np.ndarray:
    return np.indices(shape[:2]).reshape(2, -1).T.astype(float)


def blurred(image: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    return ndimage.gaussian_filter(image, sigma, mode="nearest", axes=(0, 1), truncate=3)


def resampled(image: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each channel where `matrix` takes the pixels of a new grid. The edge continues outwards."""
    channels = (
        ndimage.affine_transform(one, matrix, output_shape=shape[:2], order=1, mode="nearest")
        for one in np.moveaxis(image, -1, 0)
    )
    return np.stack(list(channels), axis=-1)


def shrunk(image: np.ndarray, step: np.ndarray | float) -> np.ndarray:
    """On `coarse_grid(step)`. A blur of half a pixel becomes one of half a coarse pixel."""
    steps = np.ones(2) * step
    shape = np.maximum(np.rint(image.shape[:2] / steps), 2).astype(int)
    soft = blurred(image, 0.5 * np.sqrt(np.maximum(steps**2 - 1, 0)))
    return resampled(soft, coarse_grid(steps), tuple(shape))


def glass_behind_padding(image: np.ndarray) -> np.ndarray | None:
    """The colour of the glass, if a bright scan is framed in black, as after turning or stitching.

    Round a fluorescent tissue, black is the background itself, and must stay.
    """
    if not (padding := _padding(image)).any():
        return None
    rim = image[ndimage.binary_dilation(padding, iterations=2) & ~padding]
    if not len(rim):
        return None
    glass = rim[np.argsort(rim.sum(axis=1))[len(rim) * 3 // 4]]
    is_glass = glass.mean() >= 0.85 * np.quantile(image[~padding][::7].mean(axis=1), 0.9)
    return glass if is_glass and glass.min() > 127 else None


def without_padding(image: np.ndarray, glass: np.ndarray | None) -> np.ndarray:
    return image if glass is None else np.where(_padding(image)[..., None], glass, image)


def _padding(image: np.ndarray) -> np.ndarray:
    """Black that reaches the image's edge, with the fringe that interpolation leaves."""
    is_black = np.asarray((image <= _BLACK).all(axis=2))
    if not is_black.any():
        return is_black
    parts = ndimage.label(np.pad(is_black, 1, constant_values=True))[0]
    return ndimage.binary_dilation(parts[1:-1, 1:-1] == 1, iterations=3)


@dataclass(frozen=True)
class Template:
    """The section: rows × columns × components, and the pixels that were measured."""

    components: np.ndarray
    is_measured: np.ndarray
    aspect: float = 1.0  # a pixel's height over its width

    @property
    def sides(self) -> np.ndarray:
        """The height and width of a pixel whose area is one."""
        return np.array([self.aspect**0.5, self.aspect**-0.5])

    @property
    def diagonal(self) -> float:
        return float(np.hypot(*self.is_measured.shape * self.sides))

    def at(
        self, step: float, *, has_margin: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In square cells: the channels, where they are measured, and the map to the pixels.

        The outline of what was measured often follows the tissue's, so it is a channel too. Where
        it meets the grid's own edge it may be just a cut, which any straight line would match. So
        only a margin, which is for the last refinement, adds that part as another channel.
        """
        steps, outline = step / self.sides, ndimage.binary_fill_holes(self.is_measured)
        margin = np.ceil(3 * steps).astype(int) * (has_margin and outline.mean() < _RECTANGLE)
        around = [(n, n) for n in margin]
        nearest = ndimage.distance_transform_edt(
            ~np.pad(self.is_measured, around), return_distances=False, return_indices=True
        )
        outlines = np.dstack(
            [np.pad(outline, around), np.pad(outline, around, "edge")][: 1 + margin.any()]
        )
        shares = shrunk(outlines.astype(np.float32), steps)
        values = shrunk(np.pad(self.components, [*around, (0, 0)])[tuple(nearest)], steps)
        # Beyond the outline the components must not show edges, so they fade to a local mean.
        values = values * shares[..., :1] + blurred(values, 3.0) * (1 - shares[..., :1])
        counts = ndimage.binary_dilation(shares[..., 0] > 0.5, iterations=2)
        return np.dstack([values, _OUTLINE_CONTRAST * shares]), counts, coarse_grid(steps, -margin)


@dataclass(frozen=True)
class Pyramid:
    """The stain, or a part of it. `to_scan` leads from this image's pixels to the scan's."""

    image: np.ndarray
    to_scan: np.ndarray
    _levels: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def at(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The coarsest level with pixels of at most `step` of the scan's, and its map to those."""
        if not self._levels:
            self._levels.append((self.image.astype(np.float32), self.to_scan))
        while 2 * scale_of(self._levels[-1][1]) <= step and min(self._levels[-1][0].shape[:2]) > 4:
            image, to_scan = self._levels[-1]
            self._levels.append((shrunk(image, 2.0), to_scan @ coarse_grid(2.0)))
        fitting = [one for one in self._levels if scale_of(one[1]) <= step]
        return fitting[-1] if fitting else self._levels[0]

    def exactly(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        image, to_scan = self.at(step)
        steps = step / np.diag(to_scan)[:2]
        return shrunk(image, steps), to_scan @ coarse_grid(steps)
