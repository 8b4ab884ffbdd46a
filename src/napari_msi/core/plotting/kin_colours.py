"""Colours for regions: a like hue for related ones, and a clear difference between neighbours."""

from __future__ import annotations

import colorsys
import itertools
from collections.abc import Mapping

import numpy as np

Colour = tuple[int, int, int]

_FIRST_HUE = 0.58  # blue
_HUE_SHIFTS = (0, -0.03, 0.03)
_SHADES = ((0.62, 0.82), (0.8, 0.55), (0.3, 0.97), (0.75, 0.95), (0.35, 0.62), (0.7, 0.36))
_CLEAR, _LEGIBLE = 35.0, 18.0  # CIE distances that suffice between neighbours, and in a legend


def hues_along(gaps: list[float]) -> np.ndarray:
    """Hues round the circle, for a row of regions with these differences between them."""
    places = np.concatenate([[0], np.cumsum(gaps)])
    return _FIRST_HUE + places / (places[-1] + max(gaps, default=0) or 1)


def shade_of(hue: float, taken: Mapping[int, Colour], touching: np.ndarray) -> Colour:
    """The first shade that differs enough from those taken, or else the one that differs most."""
    options = np.array(
        [
            colorsys.hsv_to_rgb((hue + shift) % 1, *shade)
            for shift, shade in itertools.product(_HUE_SHIFTS, _SHADES)
        ]
    )
    best = 0
    if taken:
        distance = np.linalg.norm(
            _lab(options)[:, None] - _lab(np.array([*taken.values()]) / 255), axis=2
        )
        enough = np.where(touching[list(taken)], _CLEAR, _LEGIBLE)
        best = int(np.minimum((distance / enough).min(axis=1), 1).argmax())
    red, green, blue = np.rint(255 * options[best]).astype(int).tolist()
    return red, green, blue


def hue_of(colour: Colour) -> float:
    return colorsys.rgb_to_hsv(*colour)[0]


def _lab(rgb: np.ndarray) -> np.ndarray:
    from skimage.color import rgb2lab

    # Lightness counts most, since colour-blind viewers and grey prints keep it.
    return np.asarray(rgb2lab(rgb)) * [1.3, 0.7, 0.7]
