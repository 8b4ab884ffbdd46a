"""Opening a peak table of 100,000 pixels × 1,000 ions, beside pandas, NumPy and anndata."""

import anndata
import numpy as np
import pandas as pd

from benchmarks.common import DATA, isolated, table, timed
from napari_msi import core as msi

SHAPE = 100_000, 1000
PEERS = {
    "table.csv": ("pandas", pd.read_csv),
    "table.npz": ("NumPy", lambda path: dict(np.load(path))),
    "table.h5ad": ("anndata", anndata.read_h5ad),
}


def write_tables():
    rng = np.random.default_rng(0)
    values = rng.lognormal(5, 1, SHAPE).round(2).astype(np.float32)
    mz, (y, x) = rng.uniform(100, 1000, SHAPE[1]), np.divmod(np.arange(SHAPE[0]), 400)
    np.savez(DATA / "table.npz", mz=mz, intensities=values, x=x, y=y)
    anndata.AnnData(values, {"x": x, "y": y}, {"mz": mz}).write_h5ad(DATA / "table.h5ad")
    header = ",".join(["x", "y", *map(str, mz)])
    np.savetxt(DATA / "table.csv", np.c_[x, y, values], "%.7g", ",", header=header, comments="")


def seconds(name, is_ours):
    return timed(lambda: (msi.open_table if is_ours else PEERS[name][1])(DATA / name))[0]


def run():
    if not (DATA / "table.csv").exists():
        isolated(write_tables)
    size, rows = 4 * np.prod(SHAPE) / 2**30, []
    for name, (peer, _) in PEERS.items():
        runs = [[isolated(seconds, name, is_ours) for is_ours in (True, False)] for _ in range(3)]
        (ours, memory), (theirs, their_memory) = np.median(runs, axis=0)
        rows.append(
            [
                f"`{name[5:]}`",
                f"{ours:.1f} s",
                f"{ours / theirs:.1f}× that of {peer}",
                f"{memory / size:.2f}×",
                f"{their_memory / size:.2f}×",
            ]
        )
    return table(["File", "Time", "Beside a peer", "Memory over the matrix's", "The peer's"], rows)
