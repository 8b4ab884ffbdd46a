"""Runs that drift, fade or differ by day, with their truth."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from napari_msi import core as msi
from napari_msi.core.imzml.writer import write_imzml


def anatomy(rng, shape, n_tissues):
    """Patches round random centres; tissues differ in composition and in total signal."""
    y, x = np.indices(shape).reshape(2, -1)
    centres = rng.uniform(0, 1, (2 * n_tissues, 2)) * shape
    labels = np.hypot(y[:, None] - centres[:, 0], x[:, None] - centres[:, 1]).argmin(axis=1)
    return x, y, labels % n_tissues


def chemistry(rng, n_tissues, n_ions, contrast=0.8):
    levels = rng.lognormal(4.5, 1, n_ions) * rng.lognormal(0, contrast, (n_tissues, n_ions))
    return levels * rng.lognormal(0, 0.4, (n_tissues, 1))


def run(path, seed, drift=0.0, fault=None, resolution=None, shape=(40, 50), sparse=False):
    """The first 20 ions are ten pairs of twins, 20 ppm apart, with images of their own."""
    rng = np.random.default_rng(seed)
    x, y, labels = anatomy(rng, shape, 5)
    span = (700, 740) if resolution else (300, 1000)
    mz = rng.permutation(np.linspace(*span, 60) + rng.uniform(-0.2, 0.2, 60))
    mz[1:20:2] = mz[:20:2] * (1 + 20e-6)
    gain, time = rng.lognormal(0, 0.25, len(x)), np.linspace(0, 1, len(x))
    odd = rng.choice(len(x), 12, replace=False)
    if fault == "fading signal":
        gain *= 0.5**time
    elif fault == "stripes":
        gain *= np.where(y % 7 == 3, 0.65, 1)
    elif fault in ("dead pixels", "hot pixels"):
        gain[odd] *= 0 if fault == "dead pixels" else 15
    amounts = rng.poisson(chemistry(rng, 5, 60)[labels] * gain[:, None]).astype(float)
    if sparse:  # most pixels keep only a peak or two
        amounts *= (rng.random(amounts.shape) < 0.03) | (rng.random((len(x), 1)) < 0.3)
    total = amounts.sum(axis=1)
    error = np.sin(rng.uniform(3, 9) * time + rng.uniform(0, 6)) + (x / x.max() - 0.5)
    error += (0 if sparse else 0.3) * (total / total.mean()).clip(0, 3)
    error = drift * (2 * (error - error.min()) / np.ptp(error) - 1)
    along = np.interp(mz, span, (-1, 1))
    ppm = error[:, None] + 0.15 * drift * (time[:, None] - 0.5) * along
    seen = mz * (1 + 1e-6 * (ppm + rng.normal(0, 1, amounts.shape)))
    axis = np.exp(np.arange(np.log(699), np.log(741), 0.25 / (resolution or 1e3)))

    def spectrum(centres, heights):
        if resolution:
            near = np.searchsorted(axis, centres)[:, None] + np.arange(-10, 11)
            peaks = np.exp2(-((2 * resolution * (axis[near] / centres[:, None] - 1)) ** 2))
            values = np.bincount(near.ravel(), (heights[:, None] * peaks).ravel(), len(axis))
            floor = 400 * np.linspace(2, 1, len(axis)) * (fault == "high baseline")
            return axis, values + floor + np.abs(rng.standard_normal(len(axis), np.float32))
        n_noise = 15 * heights.any()
        centres = np.append(centres[heights > 0], rng.uniform(*span, n_noise))
        heights = np.append(heights[heights > 0], rng.exponential(3, n_noise))
        return np.sort(centres), heights[np.argsort(centres)]

    kind = {"continuous": bool(resolution), "centroided": not resolution}
    write_imzml(path, map(spectrum, seen, amounts), np.c_[x, y] + 1, **kind)
    return SimpleNamespace(section=msi.open_imzml(path), mz=mz, amounts=amounts, error=error)


def days(
    folder, seed, spread=0.6, shape=(24, 30), n_subjects=1, effect=0.0, lesion=True, own_spread=0
):
    """Three days × two groups. Each day lacks one of five tissues; tissue 5 is the lesion."""
    rng = np.random.default_rng(seed)
    mz, levels = np.sort(rng.uniform(300, 1000, 80)), chemistry(rng, 6, 80, 0.5)
    rows, labels, gains = [], [], rng.lognormal(0, spread, (3, 80))
    for day, treated, subject in np.ndindex(3, 2, n_subjects):
        x, y, own = anatomy(rng, shape, 4)
        own = np.delete(np.arange(5), day)[own]
        if treated and lesion:
            own[np.hypot(x - shape[1] / 2, y - shape[0] / 2) < shape[0] / 5] = 5
        expected = levels[own] * gains[day] * rng.lognormal(0, 0.25, (len(x), 1))
        expected *= rng.lognormal(0, 0.1, 80) if n_subjects > 1 else 1
        expected *= rng.lognormal(0, own_spread, 80) if own_spread else 1
        expected[:, :6] *= np.exp(effect * treated)
        name = f"day{day}_{treated}_{subject}.npz"
        np.savez(folder / name, mz=mz, intensities=rng.poisson(expected), x=x, y=y)
        rows.append((name, ("control", "treated")[treated], day + 1))
        labels.append(own)
    pd.DataFrame(rows, columns=["file", "group", "day"]).to_csv(folder / "design.csv", index=False)
    return SimpleNamespace(design=folder / "design.csv", labels=np.concatenate(labels), gains=gains)


def twin_fidelity(made, section):
    """The correlation of each twin's feature with its planted amounts."""
    features = msi.extract_features(section, normalize=None)
    shift = 1 + 1e-6 * made.error.mean()
    columns = np.abs(features.mz[:, None] - made.mz[:20] * shift).argmin(axis=0)
    pairs = zip(features.intensities.T[columns], made.amounts.T, strict=False)
    return np.array([np.corrcoef(*pair)[0, 1] for pair in pairs])
