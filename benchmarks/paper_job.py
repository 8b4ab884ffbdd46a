"""The VAE paper's job, from file to regions, beside the paper's own network."""

import contextlib
import math
import time
import warnings

import numpy as np

from benchmarks.common import isolated, median_time, oval, simulated, table
from napari_msi import core as msi

AXIS = np.linspace(600, 1000, 20_001)
N_REGIONS = 6


class Enough(Exception):
    pass


def profile_file():
    return simulated("paper", shape=oval(40_000), n_regions=N_REGIONS, profile=True)


def ours(path, seed):
    """The seconds of each step, with the libraries that it loads, and the regions."""
    times = [time.perf_counter()]
    features = msi.extract_features(msi.open_imzml(path), axis=AXIS, normalize=None)
    times.append(time.perf_counter())
    embedding = msi.embed(features, msi.VAE(random_state=seed), transform="logistic")
    times.append(time.perf_counter())
    labels = msi.segment(embedding, N_REGIONS).labels
    return np.diff([*times, time.perf_counter()]), labels


def seconds_per_published_step(n_steps=5):
    rows, times = np.random.default_rng(0).random((1024, len(AXIS)), np.float32), []

    def note(_):  # each step is slow enough to be reported
        times.append(time.perf_counter())
        if len(times) > n_steps:
            raise Enough

    with contextlib.suppress(Enough), warnings.catch_warnings(action="ignore"):
        msi.VAE.paper(random_state=0).fit(rows, on_loss=note)
    return float(np.median(np.diff(times)))


def one_pass(path):
    """The least that a step can do: read every value once."""
    np.memmap(path.with_suffix(".ibd"), np.float32, "r").max()


def run():
    from sklearn.metrics import adjusted_rand_score  # not in the processes that are timed

    path, truth = profile_file()
    one_pass(path)  # into the page cache
    runs = [isolated(ours, path, seed) for seed in range(3)]
    steps = np.median([[*seconds, seconds.sum()] for (seconds, _), _ in runs], axis=0)
    index = min(adjusted_rand_score(truth, labels) for (_, labels), _ in runs)
    step, published_memory = isolated(seconds_per_published_step)
    published = step * 30 * math.ceil(len(truth) / 256)
    floor = median_time(lambda: one_pass(path))
    names = "`extract_features`", "`embed`", "`segment`", "The whole job"
    return (
        f"On {len(truth):,} spectra × {len(AXIS):,} points, the job is "
        f"{published / steps[-1]:.0f}× "
        f"faster than the published network's training, which takes {published / 3600:.1f} h and "
        f"{published_memory:.1f} GiB. It allocates {max(memory for _, memory in runs):.2f} GiB, "
        f"and its index is at least {index:.3f}. One pass over the file takes {floor:.2f} s.\n\n"
    ) + table(
        ["Step", "Time", "Passes"],
        [(n, f"{s:.1f} s", f"{s / floor:.0f}") for n, s in zip(names, steps, strict=True)],
    )
