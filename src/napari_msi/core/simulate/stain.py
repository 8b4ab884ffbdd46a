"""A picture like a scan of haematoxylin and eosin, painted from an image of labels."""

import numpy as np
from scipy import ndimage

_GLASS = 244
_DYES = np.array([[0.65, 0.70, 0.29], [0.05, 0.9, 0.4]])  # what each absorbs of red, green, blue
_NUCLEUS_PIXELS, _FIBRE_PIXELS = 0.7, 2.0  # the grain of the two dyes
_NUCLEUS_DYE, _PLASMA_DYE = 2.2, 0.12  # haematoxylin
_EOSIN_SPREAD = 0.1


def paint(
    labels: np.ndarray, nuclei: np.ndarray, eosin: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """RGB. For each label, `nuclei` is the share of pixels that hold one, and `eosin` its pink."""
    is_nucleus = rng.random(labels.shape) < nuclei[labels]
    blue = _NUCLEUS_DYE * is_nucleus + _PLASMA_DYE * (eosin[labels] > 0)
    fibres = ndimage.gaussian_filter(rng.normal(size=labels.shape), _FIBRE_PIXELS)
    pink = eosin[labels] * (1 + _EOSIN_SPREAD * fibres / fibres.std())
    amounts = ndimage.gaussian_filter(np.dstack([blue, pink]), _NUCLEUS_PIXELS, axes=(0, 1))
    return np.rint(_GLASS * np.exp(-amounts @ _DYES)).astype(np.uint8)
