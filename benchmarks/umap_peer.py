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


def umap(table, seed):
    sys.path.append(str(FOLDER))
    from umap import UMAP

    with warnings.catch_warnings(action="ignore"):
        return UMAP(n_components=3, random_state=seed).fit_transform(table)


def placed(method, name, seed):
    """The seconds of a first call, which loads libraries, and of a second; and the scores."""
    features = msi.extract_features(msi.open_table(public("tissue") / real.FILES[name]))
    logged = Transform.fit("log", features)(features.intensities)

    def place():
        if method == "`embed`":
            return msi.embed(features, msi.VAE(random_state=seed)).scores
        return umap(logged, seed)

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
        methods = {"`embed`": ours}
        # With a seed, it uses one core. Its very first run fills numba's cache, and is not shown.
        for method, seed in (("UMAP with a seed", 0), ("UMAP without", None)):
            if not rows:
                isolated(umap, np.random.default_rng(0).random((5000, 9), np.float32), seed)
            methods[method] = isolated(placed, method, name, seed)[0]
        for method, found in methods.items():
            ratios = ["" if found is ours else f", {r:.1f}×" for r in np.divide(found, ours)]
            times = (f"{found[n]:.1f} s{ratios[n]}" for n in (0, 1))
            rows.append((f"{name.title()}, {method}", *times, *(f"{x:.3f}" for x in found[2:])))
    return table(["Three axes", "First call", "Again", "Trustworthiness", "Neighbours' R²"], rows)
