"""Whether embeddings and sources show the anatomy of real sections, and not their noise."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import public, table
from napari_msi import core as msi

import real_tissue as real  # isort: skip

SEEDS = range(5)


def embeddings(features):
    """Each method's scores, for every seed where it has one."""
    return (
        [msi.embed(features, msi.PCA()).scores],
        [msi.embed(features, msi.PCA(), denoise=True).scores],
        [msi.embed(features, msi.VAE(random_state=seed)).scores for seed in SEEDS],
    )


def row(name, measure, methods):
    return name, *(f"{np.median([measure(one) for one in runs]):.3f}" for runs in methods)


def sections(folder):
    for name in ("barley", "bladder", "tumour"):
        features = real.features_of(folder, name)
        methods = embeddings(features)
        yield row(
            f"{name.title()}: neighbours' held-out spectra, R²",
            lambda scores, features=features: real.neighbours_predicted(features, scores),
            methods,
        )
        yield row(
            f"{name.title()}: rank correlation between neighbours, weakest axis",
            lambda scores, features=features: real.coherence(features, scores).min(),
            methods,
        )
    yield row(
        "Prostate spots: k-means against the histology, adjusted Rand index",
        lambda scores: real.prostate_index(folder, scores),
        embeddings(real.features_of(folder, "prostate")),
    )


def lamina_propria(folder):
    features = real.features_of(folder, "bladder")
    found = (msi.unmix(features, msi.MetICA(8, random_state=seed)) for seed in SEEDS)
    areas = [real.lamina_propria_auc(folder, sources) for sources in found]
    yield "Bladder, eight sources: AUC for the lamina propria", f"{np.median(areas):.3f}"


def single_cells():
    apart, marked = [], []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for seed in SEEDS:
            path = Path(folder) / f"{seed}.imzML"
            made = msi.simulate_section(path, real_noise=True, cells=0.01, random_state=seed)
            features = msi.extract_features(made.section)
            scores = msi.embed(features, msi.VAE(random_state=seed)).scores
            apart.append(real.among_their_own(scores, made.cells))
            weights = msi.unmix(features, msi.MetICA(random_state=seed)).weights
            marked.append(max(np.corrcoef(made.cells, weights.T)[0, 1:]))
    name = "Simulated cells in 1 % of the pixels"
    yield f"{name}: share of cells among a cell's five nearest scores", f"{np.median(apart):.2f}"
    yield f"{name}: correlation with the best source", f"{np.median(marked):.2f}"


def run():
    folder = public("tissue")
    header = ["Three axes, median of five seeds", "`PCA()`", "`PCA()`, `denoise=True`", "`VAE()`"]
    others = [*lamina_propria(folder), *single_cells()]
    return (
        f"{table(header, sections(folder))}\n\n{table(['Median of five seeds', 'Result'], others)}"
    )
