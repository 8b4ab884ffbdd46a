"""How commit 398f673 made version_1_section.h5ad, and the checksums of what it loaded.

Never remake them: every release must open the files as they are.
"""

import json
import os
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi import core as msi

HERE = Path(__file__).parent
FILES = "version_1.h5ad", "version_1_section.h5ad"
ATTRIBUTES = {
    "Features": "intensities mz pixels ions design drift provenance",
    "Embedding": "scores mse provenance model",
    "Regions": "labels probabilities sweep provenance embedding",
    "Sources": "weights spectra table provenance model",
    "Trajectory": "scores explained_variance pca_explained_variance is_curved provenance model",
    "Biomarkers": "table signals sources weights variance_components provenance",
}


def plain(value):
    if hasattr(value, "get_params"):
        return {name: plain(state) for name, state in vars(value).items()}
    if (kind := type(value).__name__) in ATTRIBUTES:
        return {name: plain(getattr(value, name)) for name in ATTRIBUTES[kind].split()}
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column.to_numpy()) for name, column in value.reset_index().items()}
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {zlib.crc32(repr(value.tolist()).encode())}"
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def contents(name):
    features, results = msi.load(HERE / name)
    return plain({"features": features, **results})


def analyse():
    section = msi.simulate_section("tissue.imzML", shape=(12, 14), n_ions=20, margin=0.2).section
    features = msi.extract_features(section, mask="tissue", normalize="rms", ppm=12)
    vae = msi.embed(features, msi.VAE(hidden=(8,), epochs=30, random_state=0))
    rows = features.mean_spectra(np.arange(len(features)) % 6).droplevel(0)
    design = pd.DataFrame({"half": list("aabbab")}, rows.index)
    return features, {
        "vae": vae,
        "applied": msi.embed(features, msi.PCA(2)).apply(features),
        "regions": msi.segment(vae, 3),
        "sources": msi.unmix(features, msi.MetICA(2, 10, random_state=0)),
        "loop": msi.trace(features, msi.NLPCA(circular=True, hidden=4, random_state=0)).flipped(),
        "tests": msi.find_biomarkers(rows, design, "half", n_components=2),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        features, results = analyse()
    for made in (features, *results.values()):  # keeps this machine's paths out of the file
        for key in {"files", "fitted_on"} & set(made.provenance):
            made.provenance[key].update(tissue="tissue.imzML")
    features.provenance["inputs"]["tissue"]["File"] = "tissue.imzML"
    msi.save(HERE / FILES[1], features, results)
    lines = (f"{json.dumps(name)}: {json.dumps(contents(name))}" for name in FILES)
    (HERE / "version_1_contents.json").write_text("{" + ",\n".join(lines) + "}\n")
