"""A drawing of a coronal cut through a mouse brain, with a tumour in one hemisphere."""

import numpy as np
from scipy import ndimage

# The labels, in order. Ventricles are empty, so they are glass too.
TISSUES = (
    "glass",
    "cortex",
    "white matter",
    "hippocampus",
    "cell layer",
    "thalamus",
    "hypothalamus",
    "striatum",
    "tumour",
)
FIELD_MM = (7.8, 11.4)  # the drawing's height and width
_TOP_MM = 0.9  # of glass above the brain
_CORTEX_MM, _CALLOSUM_MM = 1.0, 0.34  # their thickness
_WOBBLE_MM = 0.06  # no real section is symmetric
_TUMOUR_AT, _TUMOUR_MM = 3.25 + 2.0j, 0.9  # its centre, as across + down · i, and its radius
_PUSH, _PUSH_MM = 0.4, 2.0  # it pushes the tissue aside, by this share and over this distance


def draw(step_mm: float, rng: np.random.Generator) -> np.ndarray:
    """An image of the labels, whose pixels are `step_mm` wide."""
    shape = round(FIELD_MM[0] / step_mm), round(FIELD_MM[1] / step_mm)
    y, x = (np.indices(shape) + 0.5) * step_mm
    y = y - _TOP_MM + _WOBBLE_MM * _smooth_noise(shape, rng)
    x = x - FIELD_MM[1] / 2 + _WOBBLE_MM * _smooth_noise(shape, rng)
    from_tumour = x + 1j * y - _TUMOUR_AT
    push = _PUSH * from_tumour * np.exp(-0.5 * (np.abs(from_tumour) / _PUSH_MM) ** 2)
    x, y = x - push.real, y - push.imag

    def oval(
        across: float, down: float, width: float, height: float, tilt: float = 0
    ) -> np.ndarray:
        """In both hemispheres: 0 at its centre and 1 on its outline. Sizes are half-axes in mm."""
        turned = (np.abs(x) - across + 1j * (y - down)) * np.exp(-1j * np.radians(tilt))
        return np.hypot(turned.real / width, turned.imag / height)

    lobes = oval(1.5, 2.85, 3.15, 2.7), oval(3.2, 4.3, 1.45, 1.6), oval(0, 5.1, 1.35, 1.05)
    brain = ndimage.gaussian_filter(1.0 * (np.min(lobes, axis=0) < 1), 0.1 / step_mm) > 0.5
    depth = ndimage.distance_transform_edt(brain) * step_mm
    is_deep = depth > _CORTEX_MM
    callosum = _CALLOSUM_MM * np.interp(y, (2, 4.6), (1, 0.4))
    hippocampus, gyrus = oval(1.35, 2.2, 1.4, 0.78, 8), oval(1.0, 2.5, 0.62, 0.2, -4)
    is_horn = (np.abs(hippocampus - 0.62) < 0.1) & ((y < 2.2) | (np.abs(x) > 1.8))
    angle = np.angle(from_tumour)
    lumps = 1 + 0.1 * np.sin(3 * angle) + 0.06 * np.sin(5 * angle + 1)
    labels = np.zeros(shape, np.uint8)
    for tissue, where in (  # each is painted over the ones before
        ("cortex", brain),
        ("striatum", is_deep & (oval(2.9, 3.3, 1.1, 1.5) < 1)),
        ("hypothalamus", oval(0, 5.1, 1.75, 1.25) < 1),
        ("thalamus", oval(0.75, 3.45, 1.65, 1.15) < 1),
        ("white matter", oval(2.2, 4.15, 1.05, 0.25, -55) < 1),  # the internal capsule
        ("hippocampus", is_deep & (hippocampus < 1)),
        ("cell layer", is_horn | ((np.abs(gyrus - 1) < 0.36) & (np.abs(x) < 1.4))),
        ("white matter", is_deep & (depth < _CORTEX_MM + callosum) & (y < 4.4)),
        ("glass", (oval(2.75, 2.8, 0.45, 0.15, 75) < 1) | (oval(0, 5.3, 0.1, 0.55) < 1)),
        ("tumour", np.abs(from_tumour) < _TUMOUR_MM * lumps),
    ):
        labels[where & brain] = TISSUES.index(tissue)
    return labels


def _smooth_noise(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    coarse = rng.normal(size=(8, 11))
    return ndimage.zoom(coarse, np.divide(shape, coarse.shape), order=3)
