"""The command line's default run, on simulated sections of eight classes."""

import subprocess
import sys
from functools import partial

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import DATA, table, timed
from napari_msi import core as msi


def run():
    rows, out = [], DATA / "out"
    for seed in range(5):
        made = msi.simulate_section(DATA / "planted.imzML", n_regions=8, random_state=seed)
        command = [sys.executable, "-m", "napari_msi", "analyze", made.section.path, "--out", out]
        command += ["--clusters", "8", "--seed", str(seed), "--overwrite"]
        seconds, _ = timed(partial(subprocess.run, command, check=True, capture_output=True))
        index = adjusted_rand_score(made.labels, pd.read_csv(out / "pixels.csv")["cluster"])
        rows.append((seed, f"{index:.3f}", f"{seconds:.0f} s"))
    return table(["Seed", "Index", "Time"], rows)
