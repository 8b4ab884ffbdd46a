"""Simulated tissue arrays with cracks, missing cores and a tilt, and studies with known changes."""

import numpy as np
import pandas as pd

from napari_msi import core as msi


def array_of_cores(
    seed, grid=(6, 8), missing=8, pitch=30, radius=0.4, tilt=4.0, jitter=0.05, cracked=0.5, gap=3
):
    """An image of each pixel's core from 1, and the cores' names."""
    rng = np.random.default_rng(seed)
    cells = np.argwhere(np.ones(grid, bool))
    # The first core stays, as nothing else shows where the array begins.
    cells = np.delete(cells, 1 + rng.permutation(len(cells) - 1)[:missing], axis=0)
    cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    centres = (cells + rng.normal(0, jitter, cells.shape)) @ [[cos, -sin], [sin, cos]] * pitch
    centres += pitch - centres.min(axis=0)
    image = np.zeros((centres.max(axis=0) + pitch).astype(int), int)
    y, x = np.indices(image.shape)
    for number, (top, left) in enumerate(centres, 1):
        is_inside = np.hypot(y - top, x - left) < radius * pitch * rng.uniform(0.85, 1.05)
        for _ in range(rng.integers(1, 3) if rng.random() < cracked else 0):
            angle, offset = rng.uniform(0, np.pi), rng.uniform(-0.5, 0.5) * radius * pitch
            across = (y - top) * np.cos(angle) + (x - left) * np.sin(angle) - offset
            is_inside &= np.abs(across) > gap / 2
        image[is_inside] = number
    return image, [f"{chr(65 + row)}{column + 1}" for row, column in cells]


def section_of(image, has_background, seed=0, n_ions=30):
    """Tissue wherever the image is not 0, with Poisson counts. A few ions are the matrix's."""
    rng = np.random.default_rng(seed)
    y, x = np.nonzero((image > 0) | has_background)
    tissue = rng.lognormal(3.5, 0.8, n_ions) * rng.lognormal(0, 0.15, (image.max() + 1, n_ions))
    tissue[0] = np.where(np.arange(n_ions) < 4, 80, 1)
    mz = 600 + 7.0137 * np.arange(n_ions)
    return msi.from_table(rng.poisson(tissue[image[y, x]]), mz, x, y, name="array")


def n_whole_and_named(image, names, found):
    """How many cores have a sample of their name, with a Jaccard index of at least 0.95."""
    planted = {name: image == number for number, name in enumerate(names, 1)}
    return sum(
        name in found and (own & found[name]).sum() >= 0.95 * (own | found[name]).sum()
        for name, own in planted.items()
    )


def study_of(
    seed,
    sizes=(3, 3),
    n_ions=200,
    changed=0,
    fold=2.0,
    paired=False,
    pixels=(20, 20),
    sparse=0,
    **options,
):
    """Features with a subject and a group for each pixel. The first ions change in the last group.

    Each ion has its own spread between subjects, from about 8 to 45 %, and every sample and pixel
    its own gain. The last `sparse` ions have a count in one pixel of twenty.
    """
    rng = np.random.default_rng(seed)
    level, spread = rng.lognormal(4, 1, n_ions), rng.lognormal(np.log(0.2), 0.4, n_ions)
    level[n_ions - sparse :] = 0.05
    own = np.exp(rng.normal(size=(sum(sizes), n_ions)) * spread)
    tables, labels = [], []
    for group, size in enumerate(sizes):
        for number in range(size):
            subject = number if paired else sum(sizes[:group]) + number
            mean = level * own[subject] * rng.lognormal(0, 0.1)
            mean *= np.exp(rng.normal(size=n_ions) * spread / 2) if paired else 1
            mean[:changed] *= np.resize([fold, 1 / fold], changed) if group == len(sizes) - 1 else 1
            gains = rng.lognormal(0, 0.2, (rng.integers(pixels[0], pixels[1] + 1), 1))
            tables.append(rng.poisson(mean * gains))
            labels += [(f"s{subject}", "abcdef"[group])] * len(gains)
    y, x = np.divmod(np.arange(len(labels)), 20)
    section = msi.from_table(np.concatenate(tables), 300 + 3.0137 * np.arange(n_ions), x, y)
    return msi.extract_features(section, **options), pd.DataFrame(
        labels, columns=["subject", "group"]
    )
