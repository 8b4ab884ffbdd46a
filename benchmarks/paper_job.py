"""The VAE paper's job, from file to regions, beside the paper's own network."""

import contextlib
import math
import time
import warnings

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import isolated, median_time, oval, simulated, table
from napari_msi import core as msi

AXIS = np.linspace(600, 1000, 20_001)
N_REGIONS = 8


class Enough(Exception):
    pass


def profile_file():
    return simulated("profile", shape=oval(40_000), n_regions=N_REGIONS, profile=True)


def ours(path, seed):
    start = time.perf_counter()
    features = msi.extract_features(msi.open_imzml(path), axis=AXIS)
    embedding = msi.embed(features, msi.VAE(random_state=seed))
    labels = msi.segment(embedding, N_REGIONS, random_state=seed).labels
    return time.perf_counter() - start, labels


def seconds_per_published_step(n_steps=5):
    rows, times = np.random.default_rng(0).random((1024, len(AXIS)), np.float32), []

    def note(_):  # each step is slow enough to be reported
        times.append(time.perf_counter())
        if len(times) > n_steps:
            raise Enough

    with contextlib.suppress(Enough), warnings.catch_warnings(action="ignore"):
        msi.VAE.paper(random_state=0).fit(rows, on_loss=note)
    return float(np.median(np.diff(times)))


def read_once(path):
    block = bytearray(1 << 24)
    with path.with_suffix(".ibd").open("rb", buffering=0) as file:
        while file.readinto(block):
            pass


def run():
    path, truth = profile_file()
    runs = [isolated(ours, path, seed) for seed in range(3)]
    seconds = np.median([seconds for (seconds, _), _ in runs])
    index = np.median([adjusted_rand_score(truth, labels) for (_, labels), _ in runs])
    step, published_memory = isolated(seconds_per_published_step)
    published = step * 30 * math.ceil(len(truth) / 256)
    memory = max(memory for _, memory in runs)
    reading = median_time(lambda: read_once(path))
    return (
        f"{len(truth):,} spectra × {len(AXIS):,} points. The job reads the file once, and takes "
        f"{seconds / reading:.0f} times as long as reading alone, which is {reading:.1f} s from "
        "the system's page cache.\n\n"
    ) + table(
        ["", "Time", "Ratio", "Allocated", "Adjusted Rand index"],
        [
            (
                "`VAE()`, file to regions",
                f"{seconds:.1f} s",
                f"{published / seconds:.0f}×",
                f"{memory:.2f} GiB",
                f"{index:.3f}",
            ),
            (
                "`VAE.paper()`, training alone",
                f"{published / 3600:.1f} h",
                "1×",
                f"{published_memory:.2f} GiB",
                "not run to its end",
            ),
        ],
    )
