"""Batch correction: regions across days, and the error rates of tests between groups."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import table
from napari_msi import core as msi

import planted_runs as runs  # isort: skip


def regions(folder, spread, batch):
    scores = []
    for seed in range(100, 103):
        made = runs.days(folder, seed, spread)
        features = msi.extract_features(msi.open_study(made.design))
        features = features if batch is False else msi.correct_batches(features, batch)
        labels, is_lesion = msi.segment(msi.embed(features)).labels, made.labels == 5
        own = labels == np.bincount(labels[is_lesion]).argmax()
        dice = 2 * (own & is_lesion).sum() / (own.sum() + is_lesion.sum())
        scores.append((adjusted_rand_score(made.labels, labels), dice))
    return [f"{score:.2f}" for score in np.median(scores, axis=0)]


def share_found(folder, effect, draws):
    """With the batch left out of the model, and allowed for."""
    found = []
    for seed in range(1000, 1000 + draws):
        made = runs.days(folder, seed, shape=(10, 12), n_subjects=2, effect=effect, lesion=False)
        study = msi.open_study(made.design)
        spectra = msi.extract_features(study).mean_spectra()
        tests = (
            msi.find_biomarkers(spectra, study.design, "group", batch=b) for b in (None, "day")
        )
        found.append([one.table["significant"].any() for one in tests])
    return [f"{share:.1%}" for share in np.mean(found, axis=0)]


def run():
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        cases = {"no": False, "by day": "day", "by section": None}
        rows = [
            (s, how, *regions(folder, s, b))
            for s in (0.6, 0)
            for how, b in cases.items()
            if s or b != "day"
        ]
        rates = [("None, 200 studies", *share_found(folder, 0, 200))]
        rates.append(("Six ions doubled, 50 studies", *share_found(folder, 0.7, 50)))
    first = table(["Spread of the gains", "Corrected", "Index", "Dice of the lesion"], rows)
    return f"{first}\n\n" + table(["Effect", "Found without the batch", "With it"], rates)
