"""`study` on one and on ten million pixels. Links to a few files stand for the sections."""

import os
import shutil

import pandas as pd
import psutil

from benchmarks.common import DATA, command, local_cluster, table
from napari_msi import core as msi

N_FILES, SHAPE = 4, (424, 424)  # about 100,000 pixels of tissue each
NO_CACHE = {"NAPARI_MSI_CACHE_GB": "0"}


def linked_design(name, n_sections, **options):
    """A design whose sections are links to a few simulated ones, which are kept between runs."""
    folder = DATA / name
    if not (folder / "design.csv").exists():
        msi.simulate_study(folder, n_subjects=N_FILES, n_sections=1, **options)
    originals, links = pd.read_csv(folder / "design.csv"), folder / f"links_{n_sections}"
    shutil.rmtree(links, ignore_errors=True)
    links.mkdir()
    design = originals.iloc[[n % N_FILES for n in range(n_sections)]].reset_index(drop=True)
    for n, file in design["file"].items():
        for suffix in (".imzML", ".ibd"):
            os.link((folder / file).with_suffix(suffix), links / f"s{n}{suffix}")
    design["file"] = [f"s{n}.imzML" for n in design.index]
    design.to_csv(links / "design.csv", index=False)
    return links / "design.csv"


def whole_study(design, *flags, **settings):
    return command("study", design, "--out", DATA / "out", "--overwrite", *flags, **settings)


def tested_study(design, *flags, workers=()):
    """Without the cache, from which every further link would come."""
    flags = "--fixed", "group", "--random", "subject", *flags
    return whole_study(design, *flags, workers=workers, **NO_CACHE)


def on_dask(design):
    """The memory is that of the command, the scheduler and the workers together."""
    with local_cluster(2, NO_CACHE, memory_limit=0) as cluster:
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        flags = "--scheduler", cluster.scheduler_address
        return tested_study(design, *flags, workers=[psutil.Process(), *workers])


def run():
    rows, places = [], {"Threads": tested_study, "Two Dask workers": on_dask}
    for n_sections, place in ((10, "Threads"), (100, "Threads"), (100, "Two Dask workers")):
        design = linked_design("large_study", n_sections, shape=SHAPE, n_ions=100)
        seconds, memory = places[place](design)
        regions = pd.read_csv(DATA / "out" / "regions.csv")
        size = f"{regions['pixels'].sum():,} × {len(pd.read_csv(DATA / 'out' / 'ions.csv'))}"
        rows.append(
            (n_sections, place, size, len(regions), f"{seconds:.0f} s", f"{memory:.2f} GiB")
        )
    shutil.rmtree(DATA / "out")
    return table(["Sections", "On", "Tissue pixels × ions", "Regions", "Time", "Allocated"], rows)
