"""False names on the bladder once 40 % of its ions are in no list, and reading a very long list."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import isolated, public, table
from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.tables.molecule_lists import read_molecules

import planted_molecules as planted  # isort: skip

SEEDS = range(100, 120)
_MOLECULES, _BYTES = 750_000, 700 * 10**6


def shifted():
    section = msi.open_table(public("tissue/mouse_bladder_79.npz"))
    features = msi.extract_features(section, normalize=None)
    for kind in planted.SHIFTS:
        runs = [planted.shifted_names(features, kind, seed) for seed in SEEDS]
        is_false = np.concatenate([moved for _, moved in runs])
        largest = np.average([t["q"].max() for t, _ in runs if len(t)])
        shares = is_false.mean(), defaults.FDR, largest
        yield kind, f"{len(is_false) / len(runs):.1f}", *(f"{100 * one:.1f} %" for one in shares)


def write_list(path):
    """In the layout of SwissLipids, with a structure as long as theirs."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Lipid ID\tName\tLipid class*\tSMILES (pH7.3)\tInChI (pH7.3)\t")
        file.write("Formula (pH7.3)\tCharge (pH7.3)\n")
        for number, (c, bonds, o, n, p) in enumerate(
            rng.integers((20, 0, 4, 0, 0), (100, 16, 20, 3, 3), (_MOLECULES, 5)).tolist()
        ):
            formula = f"C{c}H{2 * (c - bonds) + n + p}{'N' * n}O{o}{'P' * p}"
            chain = "C" * (_BYTES // _MOLECULES // 2 - 42)
            cells = f"SLM:{number:09}", f"Lipid {number}", f"SLM:{number % 500:09}", chain
            file.write("\t".join([*cells, f"InChI=1S/{formula}/c{chain}", formula, "0\n"]))


def seconds_to_read(path):
    times = []
    for _ in range(2):
        start = time.perf_counter()
        assert len(read_molecules(path)[0]) == _MOLECULES
        times.append(time.perf_counter() - start)
    return times


def run():
    warnings.simplefilter("ignore", msi.InputWarning)
    header = ["Shift", "Names in a run", "False", "Stated rate", "Largest q, mean"]
    with tempfile.TemporaryDirectory() as folder:
        write_list(path := Path(folder) / "lipids.tsv")
        (first, second), memory = isolated(seconds_to_read, path)
        start, size = time.perf_counter(), path.stat().st_size
        pd.read_csv(path, sep="\t")
        peer = time.perf_counter() - start
    return table(header, list(shifted())) + (
        f"\n\nA simulated list of {_MOLECULES:,} molecules and {size / 1e6:.0f} MB is read in "
        f"{first:.0f} s and {memory:.2f} GiB, and the second time in {second:.1f} s. pandas takes "
        f"{peer:.0f} s to read its text alone."
    )
