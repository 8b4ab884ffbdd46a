"""`embed` beside umap-learn, on real tissue: the time, and how well neighbours are kept."""

import subprocess
import sys
import warnings

import numpy as np
from sklearn.manifold import trustworthiness

from benchmarks.common import DATA, public, table, timed
from napari_msi import core as msi
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.chunks import spread_sample

import real_tissue as real  # isort: skip

PEER = "umap-learn==0.6.1", "pynndescent==0.8.0"
SEEDS = range(3)


def umap_class():
    """It goes into a folder of its own, since it is no dependency."""
    if not (folder := DATA / "umap").exists():
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*install, folder, *PEER], check=True)
    sys.path.append(str(folder))
    with warnings.catch_warnings(action="ignore"):
        from umap import UMAP
    return UMAP


def run():
    umap, rows = umap_class(), []
    for name in ("bladder", "tumour"):
        section = msi.open_table(public("tissue") / real.FILES[name])
        features = msi.extract_features(section)
        logged = Transform.fit("log", features)(features.intensities)
        sample = spread_sample(len(features), 5000)
        methods = {
            "`embed`": lambda seed, f=features: msi.embed(f, msi.VAE(random_state=seed)).scores,
            # With a seed, it would use only one core.
            "UMAP": lambda _, table=logged: umap(n_components=3).fit_transform(table),
        }
        if not rows:  # both load and compile first
            methods["`embed`"](0), umap(n_components=3).fit(logged[sample])
        for method, place in methods.items():
            found = []
            for seed in SEEDS:
                seconds, scores = timed(lambda place=place, seed=seed: place(seed))
                trust = trustworthiness(logged[sample], scores[sample], n_neighbors=15)
                found.append((seconds, trust, real.neighbours_predicted(features, scores)))
            seconds, trust, predicted = np.median(found, axis=0)
            ours = seconds if method == "`embed`" else ours  # noqa: F821
            time = f"{seconds:.1f} s" + (f", {seconds / ours:.1f}×" if method == "UMAP" else "")
            rows.append((f"{name.title()}, {method}", time, f"{trust:.3f}", f"{predicted:.3f}"))
    return table(["Median of three runs", "Time", "Trustworthiness", "Neighbours' R²"], rows)
