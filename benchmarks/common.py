"""Timing, memory, data and tables for the benchmarks."""

import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor, wait
from pathlib import Path

import numpy as np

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
    """The result in a new process, and the most memory that it allocated, in GiB.

    That is Linux's RssAnon: pages of mapped files, which the system can drop, do not count.
    """
    empty_cache()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        status = Path(f"/proc/{pool.submit(os.getpid).result()}/status")
        running, most = pool.submit(function, *arguments), 0
        while wait([running], 0.02).not_done:
            most = max(most, int(re.search(r"RssAnon:\s+(\d+)", status.read_text())[1]))
        return running.result(), most / 2**20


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
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
