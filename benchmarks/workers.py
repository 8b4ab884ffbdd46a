"""A whole study on one Dask worker and on two."""

import os
import shutil

import pandas as pd

from benchmarks.common import DATA, local_cluster, table
from benchmarks.large_study import whole_study
from benchmarks.paper_job import profile_file

N_SECTIONS = 8
SETTINGS = {
    "Dask's defaults": {},
    "Memory is reused": {
        "MALLOC_MMAP_THRESHOLD_": "33554432",
        "MALLOC_TRIM_THRESHOLD_": "67108864",
    },
}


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


def seconds_on(design, n_workers, settings):
    with local_cluster(n_workers, settings, memory_limit=0) as cluster:
        return whole_study(design, "--scheduler", cluster.scheduler_address)[0]


def run():
    design, rows = design_of_links(), []
    for name, settings in SETTINGS.items():
        one, two = (seconds_on(design, n_workers, settings) for n_workers in (1, 2))
        rows.append((name, f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}×"))
    return table(["Workers' settings", "One worker", "Two workers", "Ratio"], rows)
