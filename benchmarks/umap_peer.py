"""`embed` beside umap-learn, on real tissue: the time, and how well neighbours are kept."""

import subprocess
import sys
import warnings

import numpy as np
from sklearn.manifold import trustworthiness

from benchmarks.common import DATA, isolated, public, table, timed
from napari_msi import core as msi
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.chunks import spread_sample

import real_tissue as real  # isort: skip

PEER = "umap-learn==0.6.1", "pynndescent==0.8.0"
FOLDER = DATA / "umap"  # of its own, since it is no dependency


def placed(method, name, seed):
    """The seconds of a first call, with loading and compiling, and of a second; and the scores."""
    features = msi.extract_features(msi.open_table(public("tissue") / real.FILES[name]))
    logged = Transform.fit("log", features)(features.intensities)

    def place():
        if method == "`embed`":
            return msi.embed(features, msi.VAE(random_state=seed)).scores
        sys.path.append(str(FOLDER))
        from umap import UMAP

        return UMAP(n_components=3).fit_transform(logged)  # with a seed, it would use one core

    with warnings.catch_warnings(action="ignore"):
        (first, scores), (again, _) = timed(place), timed(place)
    some = spread_sample(len(features), 5000)
    trust = trustworthiness(logged[some], scores[some], n_neighbors=15)
    return first, again, trust, real.neighbours_predicted(features, scores)


def run():
    if not FOLDER.exists():
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*install, FOLDER, *PEER], check=True)
    rows = []
    for name in ("bladder", "tumour"):
        ours = np.median([isolated(placed, "`embed`", name, seed)[0] for seed in range(3)], axis=0)
        theirs = isolated(placed, "UMAP", name, None)[0]
        for method, found in (("`embed`", ours), ("UMAP", theirs)):
            ratios = [f", {r:.1f}×" if found is theirs else "" for r in np.divide(found, ours)]
            times = (f"{found[n]:.1f} s{ratios[n]}" for n in (0, 1))
            rows.append((f"{name.title()}, {method}", *times, *(f"{x:.3f}" for x in found[2:])))
    return table(["Three axes", "First call", "Again", "Trustworthiness", "Neighbours' R²"], rows)
