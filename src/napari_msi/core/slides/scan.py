"""A scanned stain at several resolutions, of which only the parts asked for are read."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from PIL import Image

from napari_msi.core.base.errors import InputError

_BLOCK = 2048  # the side of what is read at once
_OVERVIEW_SIDE = 4096
_SMALLEST_SHOWN = 1024  # a viewer reads its last level whole


@dataclass(frozen=True)
class Level:
    """Bytes as rows × columns × 1 or 3 colours, read when sliced. `read` takes two slices."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[slice, slice], np.ndarray]
    dtype = np.dtype(np.uint8)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, columns, *rest = (*np.index_exp[key], slice(None), slice(None))[: self.ndim]
        if not isinstance(rows, slice) and not isinstance(columns, slice):  # under a cursor
            return self[rows : rows + 1, columns : columns + 1][(0, 0, *rest)]
        try:
            part = self.read(rows, columns)
        except (OSError, ValueError, RuntimeError) as error:  # the last is what codecs raise
            raise damaged(self.name, error) from None
        return part.reshape(part.shape[:2] + self.shape[2:])[(..., *rest)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:, :], dtype)


@dataclass(frozen=True)
class Patch:
    """A part of a scan. Its pixels are `step` of the scan's wide, and begin at `corner`."""

    image: np.ndarray
    step: np.ndarray
    corner: np.ndarray


@dataclass(frozen=True, eq=False)
class Scan:
    """`levels` run from the finest. `pixel_size` is the height and width in µm, if known."""

    name: str
    path: str | None
    levels: list[Level]
    pixel_size: tuple[float, float] | None = None
    warnings: Sequence[str] = ()  # that opening it raised

    @property
    def shape(self) -> tuple[int, ...]:
        return self.levels[0].shape[:2]

    @cached_property
    def overview(self) -> Patch:
        return self.patch(np.zeros(2), np.array(self.shape), max(self.shape) / _OVERVIEW_SIDE)

    @cached_property
    def checksum(self) -> int:
        return zlib.crc32(self.overview.image.data, zlib.crc32(repr(self.shape).encode()))

    def patch(self, low: np.ndarray, high: np.ndarray, step: float) -> Patch:
        """The box between two corners, averaged into pixels from `step` to twice as wide."""
        steps = [np.divide(self.shape, level.shape[:2]) for level in self.levels]
        place = max(n for n, own in enumerate(steps) if not n or own.mean() <= 2 * step)
        level, own = self.levels[place], steps[place]
        factor = max(math.ceil(step / own.mean() - 0.01), 1)
        size = np.maximum(np.array(level.shape[:2]) // factor, 1)  # whole blocks only
        first = np.clip(np.floor(low / own / factor), 0, np.maximum(size - 2, 0)).astype(int)
        last = np.minimum(np.maximum(np.ceil(high / own / factor), first + 2), size).astype(int)
        image = np.empty((*(last - first), level.shape[2]), np.uint8)
        block = max(_BLOCK // factor, 1)
        for top in range(0, image.shape[0], block):
            for left in range(0, image.shape[1], block):
                start = first + np.array([top, left])
                box = map(slice, start * factor, np.minimum(start + block, last) * factor)
                image[top : top + block, left : left + block] = reduced(level[*box], factor)
        return Patch(image, own * factor, first * own * factor)

    def shown_levels(self) -> list[Level | np.ndarray]:
        """For a viewer: grey has no colour axis, and the last level is small."""
        levels: list[Level | np.ndarray] = list(self.levels)
        if max(levels[-1].shape) > 1.5 * max(self.overview.image.shape):
            levels.append(self.overview.image)
        while max(levels[-1].shape) > _SMALLEST_SHOWN and min(levels[-1].shape[:2]) > 4:
            levels.append(reduced(np.asarray(levels[-1]), 2))
        if self.levels[0].shape[2] == 3:
            return levels
        return [
            Level(one.name, one.shape[:2], one.read) if isinstance(one, Level) else one[..., 0]
            for one in levels
        ]


def reduced(image: np.ndarray, factor: int) -> np.ndarray:
    """The means of squares of pixels."""
    if factor == 1:
        return image
    small = Image.fromarray(image if image.shape[2] == 3 else image[..., 0]).reduce(factor)
    return np.atleast_3d(np.asarray(small))


def damaged(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is damaged or cut short ({error}). Copy it again, or export it anew from the "
        "scanner's software or QuPath."
    )
