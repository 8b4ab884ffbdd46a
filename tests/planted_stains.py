"""Simulated stains of simulated sections, and turned copies of any stain, with the true maps."""

import itertools
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageDraw, ImageOps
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


def marked(image, kind, seed):
    """A stain on more glass, with something else on the slide. Also returns the map onto it."""
    rng, side = np.random.default_rng(seed), max(image.shape[:2])
    glass = tuple(int(one) for one in np.quantile(image[..., :3], 0.85, axis=(0, 1)))
    pad = int(side * rng.uniform(0.2, 0.4))
    slide = ImageOps.expand(Image.fromarray(image[..., :3]), pad, glass)
    draw, size = ImageDraw.Draw(slide, "RGBA"), np.array(slide.size)
    inks = (20, 20, 25), (20, 40, 150), (15, 110, 70), (190, 25, 35)
    ink, width = (*inks[seed % 4], int(rng.uniform(170, 255))), int(side * rng.uniform(0.015, 0.05))
    if kind == "pen ring":
        inset = pad * rng.uniform(0.1, 0.7, 4)
        draw.ellipse([*inset[:2], *(size - inset[2:])], outline=ink, width=width)
    elif kind == "pen dots":
        for angle in np.arange(0, 6.2, 0.45):
            at = size / 2 + (size / 2 - pad * 0.8) * [np.cos(angle), np.sin(angle)]
            draw.ellipse([*(at - width), *(at + width)], ink)
    elif kind == "label":
        draw.rectangle([0, 0, 0.85 * pad, size[1]], (225, 215, 170))
        for top in range(0, size[1], pad // 3):
            draw.text((pad / 20, top), str(rng.integers(9999)), ink, font_size=pad / 4)
    elif kind == "bubbles":
        for at, radius in zip(
            size * rng.random((7, 2)), side * rng.uniform(0.03, 0.2, 7), strict=True
        ):
            box = [*(at - radius), *(at + radius)]
            draw.ellipse(box, (255, 255, 255, 50), (40, 40, 40, 220), max(side // 120, 1))
    elif kind == "coverslip":
        inset = pad * rng.uniform(0.3, 1.2, 4)
        draw.rectangle([*inset[:2], *(size - inset[2:])], None, (50, 50, 50), max(side // 100, 1))
    matrix = np.eye(3)
    matrix[:2, 2] = pad
    return np.array(slide), matrix


def fluorescent(image, seed, level=200):
    """Dim on black in 16 bits, with some hot pixels and a bright speck."""
    rng, grey = np.random.default_rng(seed), image[..., :3].mean(axis=2)
    dim = rng.poisson(level * (0.05 + (grey.max() - grey) / np.ptp(grey))).astype(np.uint16)
    dim.flat[rng.integers(dim.size, size=12)] = 65535
    top, left = rng.integers(np.array(dim.shape) * 0.9)
    dim[top : top + len(dim) // 30, left : left + len(dim) // 30] = 60000
    return dim


def deformed(image, kind, seed, size=0.06):
    """A stain that is "bent" or "torn", by `size` of its side at most.

    Also returns a function that gives the place from which each of its points came.
    """
    rng, shape = np.random.default_rng(seed), np.array(image.shape[:2])
    across, along = (np.array([np.cos(a), np.sin(a)]) for a in rng.uniform(0, 2 * np.pi, 2))
    offset = rng.uniform(0.08, 0.18)

    def source(points):
        depth = (points / shape - 0.5) @ across
        share = depth > offset if kind == "torn" else np.cos(2 * np.pi * (depth + offset))
        return points + size * shape.max() * share[:, None] * along / (1 if kind == "torn" else 2)

    at = source(np.indices(shape).reshape(2, -1).T.astype(float)).T
    planes = [
        ndimage.map_coordinates(c, at, order=1, mode="nearest") for c in image.transpose(2, 0, 1)
    ]
    return np.stack(planes, axis=-1).reshape(image.shape), source
