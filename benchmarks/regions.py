"""How well the default regions match real anatomy, beside k-means on 20 principal components."""

import functools
import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import DATA, public, table, timed
from napari_msi import core as msi

import planted_anatomy as truth  # isort: skip
import real_tissue  # isort: skip

SEEDS = range(5)


def both(features, seed, count=None):
    """Our labels, and those of k-means, which is told how many regions we found."""
    embedding = msi.embed(features, msi.PCA(20))
    with warnings.catch_warnings(action="ignore", category=msi.InputWarning):
        ours = msi.segment(embedding, count, random_state=seed)
    theirs = KMeans(ours.n_clusters, n_init=10, random_state=seed).fit_predict(embedding.scores)
    return ours.labels, theirs


def opened(name):
    path = public(f"tissue/{name}.npz")
    return msi.extract_features(msi.open_table(path)), np.load(path)


def bladder(seed):
    features, arrays = opened("mouse_bladder_79")
    layers, found = truth.bladder_layers(arrays), both(features, seed)
    rows = {"Bladder: regions": [len(np.unique(labels)) for labels in found]}
    return rows | {
        f"Bladder, {name}: Dice": [truth.best_dice(layer, labels) for labels in found]
        for name, layer in layers.items()
    }


def cores(seed):
    options = {"anatomy": "cores", "shape": (70, 112), "n_regions": 2, "random_state": seed}
    made = msi.simulate_section(DATA / "cores.imzML", **options)
    found = both(msi.extract_features(made.section), seed)
    return {
        "Simulated array of 40 cores: index": [adjusted_rand_score(made.labels, f) for f in found]
    }


def study(seed):
    options = {"section_spread": 0.15, "day_spread": 0.5, "lesion": 0.12, "random_state": seed}
    made = msi.simulate_study(DATA / "days", n_subjects=4, n_sections=3, **options)
    features = msi.extract_features(msi.align(msi.open_study(made.design_path)))
    found = both(msi.correct_batches(features, "day"), seed)
    return {
        "Simulated study of three days: index": [
            adjusted_rand_score(made.labels, f) for f in found
        ],
        "Simulated study, lesion: Dice": [truth.best_dice(made.labels == 5, f) for f in found],
    }


def repeated(name):
    path = public(f"tissue/{name}.npz")
    runs = [both(real_tissue.with_most_ions(path, seed), seed) for seed in SEEDS]
    pattern, (ours, theirs) = real_tissue.broad_pattern(np.load(path)), zip(*runs, strict=True)
    counts = sorted({int(labels.max()) for labels in ours})
    figures = [real_tissue.repeatability(found) for found in (ours, theirs)]
    for found in (ours, theirs):
        figures.append(np.median([real_tissue.share_explained(pattern, one) for one in found]))
    return f"`{name}`", ", ".join(map(str, counts)), *(f"{figure:.2f}" for figure in figures)


def seconds(seed):
    features = msi.extract_features(_large())
    ours = timed(lambda: msi.segment(features, random_state=seed).stability())[0]
    k_means = KMeans(6, n_init=10, random_state=seed)
    theirs = timed(lambda: k_means.fit(msi.embed(features, msi.PCA(20)).scores))[0]
    return {"Simulated, 100,000 pixels × 500 ions: seconds": [ours, theirs]}


@functools.cache
def _large():
    return msi.simulate_section(DATA / "regions.imzML", shape=(300, 378), n_ions=500).section


def labelled(title, name, count=None):
    def measure(seed):
        features, arrays = opened(name)
        is_known, known = arrays["labels"] >= 0, arrays["labels"]
        found = both(features, seed, count)
        return {
            f"{title}: index": [adjusted_rand_score(known[is_known], f[is_known]) for f in found]
        }

    return measure


def brain(seed):
    options = {"shape": (140, 162), "n_regions": 30, "n_ions": 800, "random_state": seed}
    made = msi.simulate_section(DATA / "brain.imzML", anatomy="brain", **options)
    found = both(msi.extract_features(made.section), seed)
    return {
        "Simulated brain of 30 regions: regions": [len(np.unique(labels)) for labels in found],
        "Simulated brain: index": [adjusted_rand_score(made.labels, labels) for labels in found],
        "Simulated brain: bands and nuclei with Dice ≥ 0.8, of 7": [
            sum(truth.best_dice(made.labels == fine, labels) >= 0.8 for fine in range(23, 30))
            for labels in found
        ],
    }


def run():
    rows = []
    for measure in (
        bladder,
        labelled("Prostate spots, 3 regions asked", "prostate_spots", 3),
        labelled("Cardinal's preset 2 (simulated)", "cardinal_preset2"),
        labelled("Cardinal's preset 7 (simulated)", "cardinal_preset7"),
        brain,
        cores,
        study,
        seconds,
    ):
        found = [measure(seed) for seed in SEEDS]
        for name in found[0]:
            rows.append((name, *(f"{v:.3g}" for v in np.median([f[name] for f in found], axis=0))))
    headings = ["Tissue", "Regions", "Repeatability", "of k-means", "Share explained", "by k-means"]
    first = table(headings, [repeated(name) for name in real_tissue.SHARES_ASKED])
    return f"{first}\n\n" + table(["Median of five seeds", "`segment`", "k-means"], rows)
