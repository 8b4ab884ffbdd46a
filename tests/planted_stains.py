"""Simulated stains of simulated sections, and turned copies of any stain, with the true maps."""

import itertools
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageOps
from scipy import ndimage

from napari_msi import core as msi
from napari_msi.core.data.features.features import layout_of

GLASS = 243


def section(path, seed=0, **options):
    """Features, and an image of the planted regions in which 0 is glass."""
    made = msi.simulate_section(path, random_state=seed, **{"n_ions": 40, "margin": 0.15} | options)
    features = msi.extract_features(made.section)
    return features, layout_of(features).image(made.labels)


def pose(shape, zoom, angle, mirror, room=1.1, shift=(0, 0)):
    """The map from a picture's pixels to those of a larger one, and the shape of that."""
    cos, sin = np.cos(angle), np.sin(angle)
    linear = zoom * np.array([[cos, -sin], [sin, cos]]) @ np.diag([1, -1 if mirror else 1])
    size = np.ceil(room * np.abs(linear) @ shape[:2]).astype(int)
    matrix = np.eye(3)
    matrix[:2, :2] = linear
    matrix[:2, 2] = (size - 1) / 2 + size * shift - linear @ (np.array(shape[:2]) - 1) / 2
    return matrix, tuple(size)


def warped(image, matrix, shape, fill, order=1):
    back = np.linalg.inv(matrix)
    options = {"output_shape": shape, "order": order, "cval": fill, "mode": "grid-constant"}
    return np.dstack(
        [ndimage.affine_transform(c, back, **options) for c in image.transpose(2, 0, 1)]
    )


def stain(labels, seed, zoom=9, **where):
    """Each region in a shade of pink or purple, with nuclei and noise, at a random pose."""
    rng = np.random.default_rng(seed)
    matrix, shape = pose(labels.shape, zoom, rng.uniform(0, 2 * np.pi), rng.random() < 0.5, **where)
    regions = warped(labels[..., None], matrix, shape, 0, order=0)[..., 0]
    dyes = rng.uniform(0.1, 0.7, (labels.max() + 1, 2))
    dyes[0] = 0
    amounts = dyes[regions]
    nuclei = ndimage.gaussian_filter(rng.normal(size=shape), 1.5) > 0.25
    amounts[..., 0] += 0.5 * nuclei * (regions > 0)
    absorbed = amounts @ [[0.65, 0.70, 0.29], [0.07, 0.99, 0.11]]  # haematoxylin and eosin
    image = GLASS * np.exp(-absorbed) + rng.normal(0, 3, (*shape, 3))
    return image.clip(0, 255).astype(np.uint8), matrix


def turned(image, seed, fill=255):
    rng = np.random.default_rng(seed)
    matrix, shape = pose(image.shape, 1, rng.uniform(0, 2 * np.pi), rng.random() < 0.5, room=1)
    return warped(image, matrix, shape, fill), matrix


def by_hand(features):
    """Noise as the stain of a study's first section, with an outline and regions."""
    name, file = next(iter(features.provenance["files"].items()))
    path, points = Path(file).with_suffix(".png"), np.array([[0, 0], [7, 1], [2, 9]])
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (40, 50, 3), np.uint8)).save(path)
    placed = msi.register(features, {name: path}, {name: (points, 5 * points + 2)})
    placed = placed.with_outlines({"tumour": [[5, 5], [5, 40], [30, 20]]})
    return placed.with_regions(msi.segment(msi.embed(features, msi.PCA()), 2, smoothing=0))


def moved(matrix, points):
    return np.asarray(points) @ matrix[:2, :2].T + matrix[:2, 2]


def worst_error(placed, matrix, is_tissue, section=None):
    """In the section's pixels, over the tissue."""
    pixels = np.argwhere(is_tissue)
    return np.linalg.norm(placed.to_section(moved(matrix, pixels), section) - pixels, axis=1).max()


def slide(path, labels, shape, zoom, stated=1.0, kind="ome"):
    """A tiled JPEG pyramid of glass with the stain off its centre. Returns the true map.

    The section's pixels are 50 µm wide. `stated` falsifies the slide's pixel size by a factor.
    """
    small, matrix = stain(labels, 3, zoom=10)
    gain, corner, tile = zoom / 10, np.array(shape) // 7, 512
    picture, size = Image.fromarray(small), 50 / zoom * stated
    framed = ImageOps.expand(picture, 2, (GLASS,) * 3)

    def tiles(step):
        for at in itertools.product(*(range(0, n // step, tile) for n in shape)):
            top, left = (np.multiply(at, step) - corner) / gain + 2
            width = step / gain
            if -tile * width < top < framed.height and -tile * width < left < framed.width:
                where = Image.Transform.AFFINE, (width, 0, left, 0, width, top)
                part = framed.transform(
                    (tile, tile), *where, Image.BILINEAR, fillcolor=(GLASS,) * 3
                )
                yield np.asarray(part)
            else:
                yield np.full((tile, tile, 3), GLASS, np.uint8)

    steps = [step for step in (1, 4, 16, 64) if min(shape) // step > 100]
    with tifffile.TiffWriter(path, bigtiff=True, ome=kind == "ome") as writer:
        for step in steps:
            own = {"metadata": None, "description": f"Aperio Image Library v1\n|MPP = {size}"}
            if kind == "ome":
                sizes = {"axes": "YXS", "PhysicalSizeX": size, "PhysicalSizeY": size}
                own = (
                    {"subfiletype": 1}
                    if step > 1
                    else {"subifds": len(steps) - 1, "metadata": sizes}
                )
            level = {"shape": (shape[0] // step, shape[1] // step, 3), "dtype": np.uint8}
            writer.write(tiles(step), **level, tile=(tile, tile), compression="jpeg", **own)
            if kind == "svs" and step == 1:  # its thumbnail comes second
                writer.write(small[::4, ::4], **own)
    enlarging = np.diag([gain, gain, 1])
    enlarging[:2, 2] = corner + (gain - 1) / 2
    return enlarging @ matrix
