"""From scores and labels to colours."""

from __future__ import annotations

import colorsys
from dataclasses import dataclass

import numpy as np

from napari_msi.core.base.chunks import spread_sample

_PALE = (225, 225, 225, 255)  # lighter than any class, and seen on white paper and a black canvas
_CLIPPED = 0.005  # the share of pixels beyond each end of a colour scale
_BINS = 64
_EMPTY_BIN_WEIGHT = 0.1
# Petroff's ten colours, which stay apart for colour-blind viewers, then lighter and darker ones.
_PALETTE = (
    "3f90da ffa90e bd1f01 94a4a2 832db6 a96b59 e76300 b9ac70 717581 92dadd "
    "1b7837 f4a6d7 253494 d9f06a 543005 00c49a e7298a fff2ae c2a5cf 005f73"
)


@dataclass(frozen=True)
class ColourScale:
    """For each of up to three axes, rising scores and the level from 0 to 1 at each."""

    scores: np.ndarray
    levels: np.ndarray

    @classmethod
    def fit(cls, scores: np.ndarray, neighbours: np.ndarray) -> ColourScale:
        """Span what forms patches in the image, and skip the empty stretches in between.

        A hot pixel is unlike its neighbours, so it does not set the range, while a small piece of
        tissue on a large background does. The gap between background and tissue takes few levels.
        """
        rows = spread_sample(len(scores), 100_000)
        near = neighbours[rows]
        n_near = np.count_nonzero(near >= 0, axis=1)
        around = np.column_stack([rows, np.where(near < 0, rows[:, None], near)])
        around = around[n_near >= min(5, n_near.max())]  # or a pixel would outvote its neighbours
        knots, levels = [], []
        for axis in scores.T[:3].astype(np.float64):
            patches = np.quantile(np.median(axis[around], axis=1), [0.002, 0.998])
            bulk = np.quantile(axis[rows], [0.05, 0.95])
            low, high = min(patches[0], bulk[0]), max(patches[1], bulk[1])
            if high - low <= 1e-6 * np.ptp(scores):
                low, high = low - np.ptp(scores) - 1e-30, high + np.ptp(scores) + 1e-30
            counts, edges = np.histogram(axis[rows], _BINS, (low, high))
            weights = np.clip(counts / (0.001 * len(rows)), _EMPTY_BIN_WEIGHT, 1)
            knots.append(edges)
            levels.append(np.concatenate([[0], np.cumsum(weights)]) / weights.sum())
        return cls(np.array(knots), np.array(levels))

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """Pixels × RGB, from 0 to 1. One axis is grey, none flat; with two, blue is constant."""
        channels = [
            np.interp(axis, knots, levels)
            for axis, knots, levels in zip(scores.T, self.scores, self.levels, strict=False)
        ]
        filler = channels[0] if len(channels) == 1 else np.full(len(scores), 0.5)
        return np.column_stack([*channels, filler, filler, filler][:3]).astype(np.float32)


def as_rgba(image: np.ndarray) -> np.ndarray:
    """An RGB image from 0 to 1 as bytes, transparent where it is NaN."""
    opaque = np.concatenate([image, 0 * image[..., :1] + 1], axis=-1)
    return np.rint(255 * np.nan_to_num(opaque)).astype(np.uint8)


def label_colours(n_labels: int) -> np.ndarray:
    """RGBA bytes for the labels 0 to `n_labels`; 0 is transparent."""
    colours = [list(bytes.fromhex(code)) for code in _PALETTE.split()]
    for extra in range(len(colours), n_labels):
        colours.append([round(255 * c) for c in colorsys.hsv_to_rgb(0.618 * extra % 1, 0.7, 0.9)])
    return np.array([[0, 0, 0, 0], *([*rgb, 255] for rgb in colours[:n_labels])], np.uint8)


def colour_range(values: np.ndarray) -> tuple[float, float]:
    """From zero to the 99.5th percentile, and from the 0.5th if that is negative.

    Zeros do not count, or a sparse image would be blank. Each end is a value that occurs: in a
    small image, interpolation would reach for the hot pixel.
    """
    values = values[np.isfinite(values) & (values != 0)].astype(float)
    if not len(values):
        return 0.0, 1.0
    low = min(float(np.quantile(values, _CLIPPED, method="higher")), 0)
    high = float(np.quantile(values, 1 - _CLIPPED, method="lower"))
    return low, high if high > low else 0.0


def class_colours(n_classes: int) -> np.ndarray:
    """RGBA bytes for no pixel, each class, and unknown. Greys are kept for the last."""
    colours = label_colours(n_classes + 2)[1:]
    vivid = colours[np.ptp(colours[:, :3], axis=1) > 32][:n_classes]
    return np.vstack([(0, 0, 0, 0), vivid, _PALE]).astype(np.uint8)
