"""Timing, memory, data and tables for the benchmarks."""

import contextlib
import itertools
import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor, wait
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from napari_msi import core as msi

ROOT = Path(__file__).parents[1]
DATA = ROOT / "benchmarks" / "data"
CACHE = DATA / "cache"
sys.path.append(str(ROOT / "tests"))  # the planted truths are shared with the tests


class Unavailable(Exception):
    pass


def public(name):
    path = Path(os.environ.get("MSI_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        raise Unavailable(f"{name} was not found. Set MSI_DATA to the public data's folder.")
    return path


def timed(work):
    """With no peaks or features in the cache."""
    empty_cache()
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def empty_cache():
    for entry in CACHE.glob("*.arrays"):
        entry.unlink()


def median_time(work, repeats=3):
    return float(np.median([timed(work)[0] for _ in range(repeats)]))


def isolated(function, *arguments):
    """The result in a new process, and the most memory that it allocated, in GiB."""
    empty_cache()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(os.getpid).result())
        running, most = pool.submit(function, *arguments), 0
        while wait([running], 0.02).not_done:
            most = max(most, allocated([process]))
        return running.result(), most


def command(*arguments, workers=(), **settings):
    """The seconds of `napari-msi`, and the most GiB that it and all its helpers allocated."""
    empty_cache()
    words, start = [sys.executable, "-m", "napari_msi", *map(str, arguments)], time.perf_counter()
    with psutil.Popen(words, env=os.environ | settings) as running:
        family, most = [running], 0
        for tick in itertools.count():
            if running.poll() is not None:
                break
            if tick % 50 == 0:  # listing them is slow
                family = [running, *running.children(), *workers]
            most = max(most, allocated(family))
            time.sleep(0.02)
    assert running.returncode == 0, words
    return time.perf_counter() - start, most


def allocated(processes):
    """Linux's RssAnon: pages of mapped files, which the system can drop, do not count."""
    total = 0
    for process in processes:
        with contextlib.suppress(OSError):  # it has just ended
            status = Path(f"/proc/{process.pid}/status").read_text()
            total += sum(map(int, re.findall(r"RssAnon:\s+(\d+)", status)))
    return total / 2**20


@contextlib.contextmanager
def local_cluster(n_workers, settings=(), **options):
    """Dask would leave its workers' settings in our environment, and so slow all that follows."""
    from distributed import LocalCluster

    options |= {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with mock.patch.dict(os.environ, settings):
        cluster = LocalCluster(n_workers=n_workers, **options)
    with cluster:
        yield cluster


def simulated(name, **options):
    """The path of a simulated section that is kept between runs, and its labels."""
    path, labels = DATA / f"{name}.imzML", DATA / f"{name}.npy"
    if not labels.exists():
        np.save(labels, msi.simulate_section(path, **options).labels)
    return path, np.load(labels)


def oval(n_pixels):
    """The shape of a simulated section with about this many pixels."""
    side = round((n_pixels / 0.8833) ** 0.5)
    return side, side


def table(header, rows):
    head, *body = ("| " + " | ".join(map(str, line)) + " |" for line in (header, *rows))
    return "\n".join([head, "|---" * len(header) + "|", *body])
