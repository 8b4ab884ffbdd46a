"""Lines on a slide that are no tissue: a pen's strokes, and the rims of bubbles and coverslips.

They have stronger and smoother edges than any tissue, and some part of one fits most outlines.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_msi.core.methods.registration.pictures import Pyramid, moved, scale_of

_SIDE = 600  # of the copy in which they are sought, whose pixels the lengths below count
_WIDTHS = (7, 17, 41)  # a line is told from the tissue that it touches by being thinner
_GAP, _SHORTEST = 5, 60
_ELONGATION = 12.0  # a line's length over its greatest width
_DARKNESS = (20.0, 60.0)  # of 255 levels below the glass: on glass, and across a pale tissue


@dataclass(frozen=True)
class Marks:
    """On a reduced copy of the scan: where they are, and the colours that lie round them."""

    where: np.ndarray
    ground: np.ndarray
    to_scan: np.ndarray

    def erased_from(self, stain: Pyramid) -> Pyramid:
        image, to_copy = stain.image.copy(), np.linalg.inv(self.to_scan) @ stain.to_scan
        at = np.rint(moved(to_copy, np.arange(max(image.shape))[:, None] * np.ones(2))).astype(int)
        rows, columns = (at[: image.shape[n], n].clip(0, self.where.shape[n] - 1) for n in (0, 1))
        down, across = np.nonzero(self.where[np.ix_(rows, columns)])
        image[down, across] = self.ground[rows[down], columns[across]]
        return Pyramid(image, stain.to_scan)


def find_marks(stain: Pyramid) -> Marks | None:
    """Long dark lines on glass or on pale tissue. A tissue that is as thin counts as one."""
    step = scale_of(stain.to_scan) * max(stain.image.shape) / _SIDE
    image, to_scan = stain.exactly(step)
    grey = image.mean(axis=2)
    glass, where = np.quantile(grey, 0.9), np.zeros(grey.shape, bool)
    for darkness in _DARKNESS:
        # Closing makes one body of a tissue's texture, which would be a web of lines.
        is_dark = ndimage.grey_closing(grey < glass - darkness, _GAP)
        for width in _WIDTHS:
            where |= _lines(is_dark & ~ndimage.grey_opening(is_dark, width))
    if not where.any():
        return None
    where = ndimage.binary_dilation(where, iterations=3)
    nearest = ndimage.distance_transform_edt(where, return_distances=False, return_indices=True)
    around = ndimage.gaussian_filter(image[tuple(nearest)], 2, axes=(0, 1))
    return Marks(where, np.rint(around), to_scan)


def _lines(is_thin: np.ndarray) -> np.ndarray:
    parts, count = ndimage.label(is_thin, np.ones((3, 3)))
    widths = np.ones(count + 1)
    np.maximum.at(widths, parts[is_thin], 2 * ndimage.distance_transform_cdt(is_thin)[is_thin])
    lengths = np.bincount(parts.ravel()) / widths
    return is_thin & (lengths > np.maximum(_ELONGATION * widths, _SHORTEST))[parts]
