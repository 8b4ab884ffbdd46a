"""From the values that a scan stores to bytes of grey or RGB."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

_ODD_SHARES = (0.02, 0.002, 0.0002)  # of the pixels, that may be hot or lie in a bright speck
_STRUCTURE = 0.2  # the correlation of neighbours above which an image shows more than noise


def converter(example: np.ndarray, has_alpha: bool) -> Callable[[np.ndarray], np.ndarray]:
    """To bytes in one or three colours. Deep images rarely fill their range, so it is measured."""
    sample = example[:: len(example) // 1000 + 1, :: example.shape[1] // 1000 + 1]
    low, high = 0.0, 255.0
    if example.dtype != np.uint8:
        low, high = _range(sample[..., :-1] if has_alpha else sample)
        if low == 0 and 64 < high <= 255:  # bytes, in a wider type
            high = 255.0
    opaque = float(sample[..., -1].max(initial=0)) or 1.0

    def as_bytes(part: np.ndarray) -> np.ndarray:
        if part.dtype != np.uint8 or has_alpha:
            values = part[..., : part.shape[2] - has_alpha].astype(np.float32).clip(low, high)
            values = (np.nan_to_num(values, nan=high) - low) * (255 / (high - low or 1))
            if has_alpha:  # as on a white slide
                values = 255 + (values - 255) * (part[..., -1:] / np.float32(opaque))
            part = np.rint(values.clip(0, 255)).astype(np.uint8)
        return part[..., [0, 1, 0]] if part.shape[2] == 2 else part[..., :3]

    return as_bytes


def from_ycbcr(
    image: np.ndarray, weights: Sequence[int] | None, codes: Sequence[int] | None
) -> np.ndarray:
    """TIFF 6.0, section 21. Its YCbCrCoefficients and ReferenceBlackWhite are pairs of integers."""
    top = np.iinfo(image.dtype).max
    half = (top + 1) / 2
    red, green, blue = np.divide(weights[::2], weights[1::2]) if weights else (0.299, 0.587, 0.114)
    ends = np.divide(codes[::2], codes[1::2]) if codes else np.array([0, top, half, top, half, top])
    spans = np.array([top, half - 1, half - 1]) / (ends[1::2] - ends[::2])
    y, cb, cr = np.moveaxis((image[..., :3] - ends[::2].astype("f4")) * spans.astype("f4"), -1, 0)
    r, b = y + cr * float(2 - 2 * red), y + cb * float(2 - 2 * blue)
    colours = np.rint(np.dstack([r, (y - red * r - blue * b) / green, b]).clip(0, top))
    return np.dstack([colours.astype(image.dtype), image[..., 3:]])


def _range(image: np.ndarray) -> tuple[float, float]:
    """The range with zero in it, but without values that lie far beyond the bulk.

    A small tissue lies far beyond its background too. So the bulk must show some structure.
    """
    image = image.astype(float)
    values = image[np.isfinite(image)]
    for share in _ODD_SHARES if len(values) else ():
        low, high = np.quantile(values, [share, 1 - share])
        bulk = np.nan_to_num(image.clip(low, high), nan=low)
        variance = bulk.var(axis=(0, 1)).sum()
        differences = np.square(np.diff(bulk, axis=0)).sum(axis=2).mean() if len(bulk) > 1 else 0
        if differences < 2 * (1 - _STRUCTURE) * variance:
            values = values[(2 * low - high <= values) & (values <= 2 * high - low)]
            break
    return float(values.min(initial=0)), float(values.max(initial=0))
