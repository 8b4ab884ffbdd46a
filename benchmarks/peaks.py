"""Recall and precision of planted ions, and the memory that a large profile file takes."""

import numpy as np

from benchmarks.common import DATA, isolated, table, timed
from benchmarks.paper_job import profile_file
from napari_msi import core as msi

import planted  # isort: skip

CENTROIDS = {
    "0.2 ppm": (0.2, 30),
    "3 ppm": (3, 50),
    "3 ppm, dense noise": (3, 600),
    "30 ppm": (30, 50),
}
PROFILES = {
    "linear time of flight, R = 1,000": (1000, (2000, 20_000)),
    "time of flight, R = 8,000, counting noise on a baseline": (
        8000,
        (600, 1000),
        1,
        "poisson",
        200,
    ),
    "Orbitrap, R = 60,000, zeros left out": (60_000, (300, 600), 1.5, "blips", 0, True),
    "FT-ICR, R = 300,000": (300_000, (400, 440), 2),
}


def extract(path):
    return timed(lambda: len(msi.extract_features(msi.open_imzml(path)).mz))


def run():
    path, rows = DATA / "planted.imzML", []

    def score(mz, tolerance):
        return planted.score(msi.extract_features(msi.open_imzml(path)).mz, mz, tolerance)

    for name, (jitter, noise) in CENTROIDS.items():
        truths = (planted.centroids(path, seed, jitter, noise) for seed in range(3))
        rows.append(
            (f"Centroids, jitter {name}", [score(mz, mz * jitter * 1.5e-6) for mz in truths])
        )
    for name, settings in PROFILES.items():
        truths = (planted.profiles(path, seed, *settings) for seed in range(3))
        rows.append((f"Profiles, {name}", [score(mz, width / 4) for mz, width in truths]))
    large = profile_file()[0]
    (seconds, n_peaks), memory = isolated(extract, large)
    size = large.with_suffix(".ibd").stat().st_size / 1e9
    return table(
        ["Simulated data", "Recall", "Precision"],
        [(name, *(f"{value:.3f}" for value in np.min(scores, axis=0))) for name, scores in rows],
    ) + (
        f"\n\nA profile file of {size:.1f} GB with 100 planted ions gives {n_peaks} features in "
        f"{seconds:.1f} s, with {memory:.2f} GiB allocated."
    )
