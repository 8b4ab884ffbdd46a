"""Trajectories inside real tissue, the verdict on simulated tissue, and distance profiles."""

import warnings

import numpy as np
from scipy import ndimage, stats

from benchmarks.common import median_time, public, table
from napari_msi import core as msi

import planted_gradients as planted  # isort: skip
import real_tissue as real  # isort: skip

SEEDS = range(100, 120)


def urothelium():
    features, inside, depth = real.urothelium(public("tissue"))
    runs = [msi.trace(features, msi.NLPCA(random_state=seed), within=inside) for seed in range(8)]
    scores = [abs(stats.spearmanr(one.image()[inside], depth[inside])[0]) for one in runs]
    yield (
        "Urothelium, eight seeds: rank correlation with depth",
        f"{min(scores):.2f} to {max(scores):.2f}",
    )
    yield "Urothelium: runs that have an order", f"{sum(one.has_order for one in runs)} of 8"


def verdicts():
    kinds = {"One gradient": lambda seed: planted.gradient(seed)[0]} | planted.UNORDERED
    for name, make in kinds.items():
        runs = (msi.trace(make(seed), msi.NLPCA(max_iter=1, random_state=seed)) for seed in SEEDS)
        yield (
            f"{name}, simulated: runs that have an order",
            f"{sum(one.has_order for one in runs)} of 20",
        )


def profiles():
    rng, (y, x) = np.random.default_rng(100), np.indices((90, 120))
    areas = np.hypot(y - 45, x - 50) < 14, np.hypot(y % 30 - 15, x % 30 - 15) < 3, x < 40
    shares = (f"{100 * planted.flat_coverage(area, rng):.0f} %" for area in areas)
    yield "95 % bands that cover a flat truth: a disc, twelve specks, an edge", ", ".join(shares)
    y, x = np.indices((1000, 1000))
    area = np.hypot(y % 100 - 50, x % 100 - 50) < 10
    values = rng.random((x.size, 500), np.float32)
    values[:, 0] += np.exp(-ndimage.distance_transform_edt(~area).ravel() / 8)
    section = msi.from_table(values, mz=np.linspace(300, 900, 500), x=x.ravel(), y=y.ravel())
    features = msi.extract_features(section, normalize=None)
    del values, section
    length = msi.distance_profile(features, area).top_ions()["decay_length"][0]
    yield "A planted decay length of 8 pixels", f"{length:.2f}"
    ours = median_time(lambda: msi.distance_profile(features, area))
    own = median_time(lambda: features.aggregate(1 + area))  # of all pixels, as the profile is
    plain = median_time(lambda: np.asarray(features.intensities).mean(axis=0))
    yield "A profile of a million pixels × 500 ions", f"{ours:.2f} s"
    yield "That over `aggregate`, and over NumPy's mean", f"{ours / own:.1f}, {ours / plain:.1f}"


def run():
    warnings.simplefilter("ignore", msi.InputWarning)
    return table(["Measure", "Result"], [*urothelium(), *verdicts(), *profiles()])
