"""How the main job's time and memory grow with the pixels."""

import pandas as pd

from benchmarks.common import DATA, command, oval, simulated, table

SIZES = (10_000, 100_000, 1_000_000)


def run():
    from sklearn.metrics import adjusted_rand_score

    rows, before = [], None
    for size in SIZES:
        path, labels = simulated(f"section_{size}", shape=oval(size), n_ions=500)
        seconds, memory = command("analyze", path, "--out", DATA / "out", "--overwrite")
        found = pd.read_csv(DATA / "out" / "pixels.csv", usecols=["cluster"])["cluster"]
        n_bytes = path.stat().st_size + path.with_suffix(".ibd").stat().st_size
        rows.append(
            (
                f"{len(labels):,}",
                f"{n_bytes / 1e9:.1f} GB",
                f"{seconds:.0f} s",
                f"{seconds / before:.1f}×" if before else "",
                f"{memory:.2f} GiB",
                f"{adjusted_rand_score(labels, found):.3f}",
            )
        )
        before = seconds
    return table(["Pixels", "Files", "Time", "Over the row above", "Allocated", "Index"], rows)
