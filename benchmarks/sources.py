"""MetICA: recovery of planted sources, false alarms, the paper's yeast result, and speed."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from benchmarks.common import public, table, timed
from napari_msi import core as msi
from napari_msi.core.methods.metica.runs import fastica

# isort: split
import planted
import planted_sources as truths

QUICK = {"n_runs": 40, "n_bootstraps": 2, "n_starts": 1}  # where hundreds of fits are needed


def features_of(intensities, shape):
    mz = np.sort(np.random.default_rng(0).uniform(200, 900, intensities.shape[1]))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = planted.write_table(Path(folder) / "planted.imzML", intensities, shape)
        return msi.extract_features(msi.open_imzml(path), axis=mz, normalize=None)


def planted_maps(seeds=range(3)):
    least = {}
    for kind in truths.MAP_KINDS:
        found = []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            truth = truths.maps(kind, rng)
            features = features_of(truths.counts(truth, rng)[0], (50, 60))
            for n_components in (5, 6):
                sources = msi.unmix(features, msi.MetICA(n_components, random_state=seed))
                found.append(truths.recovery(truth, sources.weights).min())
        least[kind] = f"{min(found):.2f}"
    name = f"Five overlapping {', '.join(least)}: least r of three draws, with 5 or 6 components"
    yield name, ", ".join(least.values())


def laplace(seeds=range(10)):
    first = only = 0
    for seed in seeds:
        X, truth = truths.laplace_among_gaussians(np.random.default_rng(seed))
        model = msi.MetICA(6, random_state=seed).fit(X)
        first += truths.recovery(truth, model.transform(X)[:, :2]).min() >= 0.95
        only += np.flatnonzero(model.above_noise_).tolist() == [0, 1]
    yield "Two Laplace and four Gaussian sources: the two rank first", f"{first} of {len(seeds)}"
    yield "The same: only those two are above noise", f"{only} of {len(seeds)}"


def false_alarms(n_draws=60):
    rng = np.random.default_rng(0)
    for size in ((45, 200), (1500, 40)):
        models = (msi.MetICA(6, random_state=seed, **QUICK) for seed in range(n_draws))
        flagged = sum(model.fit(rng.normal(size=size)).above_noise_.any() for model in models)
        name = f"Gaussian data, {size[0]:,} × {size[1]}, 40 runs: draws with a flag"
        yield name, f"{flagged} of {n_draws}"
    flagged = 0
    for seed in range(n_draws):
        noise = truths.skewed_noise(truths.NOISE_KINDS[seed % 3], rng, (900, 40))
        model = msi.MetICA(6, random_state=seed, **QUICK)
        flagged += msi.unmix(features_of(noise, (30, 30)), model).table["above_noise"].any()
    yield "Sections of skewed noise, 40 runs: draws with a flag", f"{flagged} of {n_draws}"


def yeast(seeds=range(5)):
    X = pd.read_csv(public("tables/yeast.csv"), index_col=0)
    strains = pd.read_csv(public("tables/yeast_strains.csv"), index_col=0)["strain"][X.index]
    fits = [timed(lambda s=seed: msi.MetICA(15, random_state=s).fit(X)) for seed in seeds]
    times, models = zip(*fits, strict=True)
    for strain in ("S3", "S5"):
        apart = sum(truths.sets_apart(m.transform(X), strains.eq(strain).values) for m in models)
        yield f"Yeast: seeds on which a source sets {strain} apart", f"{apart} of {len(seeds)}"
    yield "Yeast: clusters chosen (the paper has 13)", ", ".join(str(m.n_clusters_) for m in models)

    scores = msi.PCA(15).fit_transform(X)
    white = scores / scores.std(axis=0)
    starts = np.random.default_rng(0).normal(size=(800, 15, 15))
    is_parallel = np.arange(800) % 2 == 0

    def loop():
        for start, parallel in zip(starts, is_parallel, strict=True):
            algorithm = "parallel" if parallel else "deflation"
            FastICA(algorithm=algorithm, whiten=False, w_init=start).fit(white)

    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        theirs, ours = timed(loop)[0], timed(lambda: fastica(white.T, starts, is_parallel))[0]
    yield "Yeast: 800 runs in a loop over scikit-learn's FastICA", f"{theirs:.1f} s"
    yield "Yeast: the same runs, batched", f"{ours:.2f} s, {theirs / ours:.1f}× faster"
    yield "Yeast: the whole fit, with clustering and bootstrap", f"{np.median(times):.1f} s"


def large(shape=(250, 400)):
    rng = np.random.default_rng(0)
    mixed = truths.counts(truths.maps("textures", rng, shape), rng, 500)[0]
    noise = rng.poisson(50, mixed.shape).astype(np.float32)
    for name, intensities in (("five maps", mixed), ("noise, on which runs do not settle", noise)):
        seconds = timed(partial(msi.unmix, features_of(intensities, shape)))[0]
        yield f"`unmix`, 100,000 pixels × 500 ions: {name}", f"{seconds:.1f} s"


def run():
    rows = [*yeast(), *planted_maps(), *laplace(), *false_alarms(), *large()]
    return table(["Measure", "Result"], rows)
