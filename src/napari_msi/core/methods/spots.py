"""Spots of standards in an ion's image: round patches of one size that exceed the background."""

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

_WINDOW = 5  # pixels that vote along each side; a spot must be about as wide
_BACKGROUND = 0.85  # the quantile of the background that most of a spot's pixels exceed
_ROUND, _LONGEST = 0.85, 2.0  # the share of its ellipse that a spot fills, and its length ÷ width
_MOST_ROUND_IT = 0.35  # of the pixels round a spot, which may exceed that quantile
_SIZES = 3.0  # how many times larger or smaller than the usual spot one may be


def find_spots(image: np.ndarray, aspect: float = 1.0) -> np.ndarray:
    """Each spot's number from 1, in an image that is NaN where nothing was measured.

    `aspect` is a pixel's height over its width.
    """
    is_measured = np.isfinite(image)
    counts = ndimage.uniform_filter(is_measured.astype(float), _WINDOW).clip(1e-9)

    def local_mean(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(np.where(is_measured, values, 0.0), _WINDOW) / counts

    ranks = np.searchsorted(np.sort(image[is_measured]), image)
    level = local_mean(ranks)
    is_background = is_measured & (level <= np.quantile(level[is_measured], 0.3))
    for _ in range(2):  # the darkest part is darker than the background as a whole
        is_above = image > np.quantile(image[is_background], _BACKGROUND)
        is_bright = ndimage.binary_fill_holes(is_measured & (local_mean(is_above) > 0.5))
        is_background = is_measured & ~ndimage.binary_dilation(is_bright, iterations=2)
        if not is_background.any():
            break
    patches = _parted(is_bright & is_measured)
    # A blotch in the tissue fades out, whereas a spot has the background all round it.
    rings = ndimage.grey_dilation(patches, _WINDOW + 2) * (is_measured & ~is_bright)
    is_blotch = _shares(is_above, rings, patches.max()) > _MOST_ROUND_IT
    patches[is_blotch[patches]] = 0
    # Where only the spots were measured, the faintest are the background.
    islands, n_islands = ndimage.label(is_measured)
    is_faint = _shares(_round_sizes(patches, aspect)[patches] > 0, islands, n_islands) == 0
    patches = np.where(is_faint[islands] & is_measured, patches.max() + islands, patches)
    sizes = _round_sizes(patches, aspect)
    # The usual size is the one that most spots share, weighted so that specks do not outvote them.
    are_alike = (sizes <= _SIZES * sizes[:, None]) & (_SIZES * sizes >= sizes[:, None])
    votes = (are_alike.sum(axis=1) - 1) * sizes**0.5
    is_spot = are_alike[votes.argmax()] & (sizes > 0)
    return (np.cumsum(is_spot) * is_spot)[patches]


def _shares(is_so: np.ndarray, numbers: np.ndarray, last: int) -> np.ndarray:
    counts = np.bincount(numbers.ravel(), minlength=last + 1)
    return np.bincount(numbers.ravel(), is_so.ravel(), last + 1) / np.maximum(counts, 1)


def _parted(is_inside: np.ndarray) -> np.ndarray:
    """Connected patches, cut at necks that are less than half as wide as the patch."""
    patches, n_patches = ndimage.label(is_inside)
    depth = ndimage.distance_transform_edt(is_inside)
    deepest = ndimage.maximum(depth, patches, np.arange(n_patches + 1))
    deepest = np.minimum(deepest, np.median(deepest[patches[is_inside]]) if n_patches else 0)
    cores = ndimage.label(depth > deepest[patches] / 2)[0]
    parted: np.ndarray = watershed(-depth, cores, mask=is_inside)
    return parted


def _round_sizes(patches: np.ndarray, aspect: float) -> np.ndarray:
    """The pixels of each patch, and 0 for those that are no discs."""
    sizes = np.zeros(patches.max() + 1)
    for number, box in enumerate(ndimage.find_objects(patches), 1):
        if box is not None and len(places := np.argwhere(patches[box] == number)) >= _WINDOW**2 / 2:
            short, long = np.sqrt(np.linalg.eigvalsh(np.cov(places.T * [[aspect], [1]])).clip(0))
            is_full = len(places) * aspect >= _ROUND * 4 * np.pi * short * long
            sizes[number] = len(places) * (is_full and long <= _LONGEST * short)
    return sizes
