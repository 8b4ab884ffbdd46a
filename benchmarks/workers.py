"""A whole study on one Dask worker and on two."""

import os
import shutil

import pandas as pd
from distributed import LocalCluster

from benchmarks.common import DATA, isolated, table
from benchmarks.large_study import whole_study
from benchmarks.paper_job import profile_file

N_SECTIONS = 8


def design_of_links():
    """Each link gets a header of its own, so that the cache takes it for another section."""
    path, folder = profile_file()[0], DATA / "workers"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    header, names = path.read_bytes(), [f"s{n}" for n in range(N_SECTIONS)]
    for name in names:
        os.link(path.with_suffix(".ibd"), folder / f"{name}.ibd")
        own = header.replace(b'model" value="unknown"', b'model" value="%s"' % name.encode(), 1)
        assert own != header
        (folder / f"{name}.imzML").write_bytes(own)
    pd.DataFrame({"file": [f"{name}.imzML" for name in names]}).to_csv(
        folder / "design.csv", index=False
    )
    return folder / "design.csv"


def run():
    design, times = design_of_links(), []
    for n_workers in (1, 2):
        options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
        with LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster:
            times.append(isolated(whole_study, design, "--scheduler", cluster.scheduler_address)[0])
    rows = [(n, f"{time:.0f} s", f"{times[0] / time:.2f}×") for n, time in enumerate(times, 1)]
    return table(["Workers", "Time", "Speed over one worker's"], rows)
