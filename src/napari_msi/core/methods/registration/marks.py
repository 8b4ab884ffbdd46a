"""Marks on a slide that are no tissue: a pen's lines and dots, and the rims of bubbles.

They have stronger and smoother edges than any tissue, and some part of one fits most outlines.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_msi.core.methods.registration.pictures import Pyramid, moved, resampled, scale_of

_SIDE = 600  # of the copy in which they are sought, whose pixels the lengths below count
_WIDTHS = (7, 17, 41)  # a line is told from the tissue that it touches by being thinner
_GAP, _SHORTEST = 5, 12
_ELONGATION = 12.0  # a line's length over its greatest width
_FULLEST = 0.45  # the share of the square round it that a curved line may fill
_EVEN = 0.05  # the variation within ink, over its contrast; tissue varies more
_DARKNESS = (20.0, 60.0)  # of 255 levels below the glass: on glass, and across a pale tissue


@dataclass(frozen=True)
class Marks:
    """On a reduced copy of the scan: where they are, and the colours that lie round them."""

    where: np.ndarray
    ground: np.ndarray
    to_scan: np.ndarray

    def cover(self, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The pixels of a section that lie under a mark, or beside one."""
        near = ndimage.binary_dilation(self.where, iterations=2 * _GAP)[..., None] * 1.0
        return resampled(near, np.linalg.inv(self.to_scan) @ matrix, shape)[..., 0] > 0

    def erased_from(self, stain: Pyramid) -> Pyramid:
        image, to_copy = stain.image.copy(), np.linalg.inv(self.to_scan) @ stain.to_scan
        at = np.rint(moved(to_copy, np.arange(max(image.shape))[:, None] * np.ones(2))).astype(int)
        rows, columns = (at[: image.shape[n], n].clip(0, self.where.shape[n] - 1) for n in (0, 1))
        down, across = np.nonzero(self.where[np.ix_(rows, columns)])
        image[down, across] = self.ground[rows[down], columns[across]]
        return Pyramid(image, stain.to_scan)


def find_marks(stain: Pyramid) -> Marks | None:
    """Dark lines and dots on glass or on pale tissue. A tissue that is as thin counts as one."""
    step = scale_of(stain.to_scan) * max(stain.image.shape) / _SIDE
    image, to_scan = stain.exactly(step)
    grey = image.mean(axis=2)
    glass, where = np.quantile(grey, 0.9), np.zeros(grey.shape, bool)
    for darkness in _DARKNESS:
        # Closing makes one body of a tissue's texture, which would be a web of lines.
        is_dark = ndimage.grey_closing(grey < glass - darkness, _GAP)
        for width in _WIDTHS:
            is_thin = is_dark & ~ndimage.grey_opening(is_dark, width)
            parts = ndimage.label(is_thin, np.ones((3, 3)))[0]
            for number, box in enumerate(ndimage.find_objects(parts), 1):
                if max(parts[box].shape) >= _SHORTEST:
                    near = tuple(slice(max(one.start - _GAP, 0), one.stop + _GAP) for one in box)
                    if _is_mark(part := parts[near] == number, grey[near], darkness):
                        where[near] |= part
    if not where.any():
        return None
    where = ndimage.binary_dilation(where, iterations=3)
    nearest = ndimage.distance_transform_edt(where, return_distances=False, return_indices=True)
    around = ndimage.gaussian_filter(image[tuple(nearest)], 2, axes=(0, 1))
    return Marks(where, np.rint(around), to_scan)


def _is_mark(part: np.ndarray, grey: np.ndarray, darkness: float) -> bool:
    """Whether it is darker than all its sides, and either a line or a blot of even ink."""
    depth, area = ndimage.distance_transform_cdt(part), part.sum()
    beside = ndimage.grey_dilation(part, 2 * _GAP - 1) & ~part
    contrast = np.quantile(grey[beside], 0.25) - np.median(grey[part])
    length, width, core = max(part.shape) - 2 * _GAP, 2 * depth.max() - 1, grey[depth > 2]
    is_line = _ELONGATION * width**2 < area < _FULLEST * length**2
    is_blot = len(core) > _SHORTEST and core.std() < _EVEN * contrast
    return bool(contrast > darkness and (is_line or is_blot))
