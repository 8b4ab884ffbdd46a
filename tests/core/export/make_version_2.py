"""How commit 65e49e5 made version_2.h5ad, and the checksums of what it loaded.

Never remake them: every release must open the file as it is.
"""

import inspect
import json
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
from core.export.make_version_1_section import plain

from napari_msi import core as msi

FILE = Path(__file__).with_name("version_2.h5ad").absolute()


def shown(value):
    """All that a result shows through its public attributes."""
    if hasattr(value, "get_params") or not type(value).__module__.startswith("napari_msi"):
        return plain(value)
    parts = inspect.getmembers(value, lambda part: not callable(part))
    return {name: shown(part) for name, part in parts if name[0] != "_" and name != "features"}


def contents():
    features, results = msi.load(FILE)
    found = {name: shown(one) for name, one in {"features": features, **results}.items()}
    found["applied"] = [
        float(results["classes"].apply(features).probabilities.std()),
        float(abs(results["pca"].apply(features).scores).sum()),
        float(results["stain"].to_section([[40, 30]]).sum()),
        float(results["regions"].split(1).labels.mean()),  # which undoes the merge
    ]
    return json.loads(json.dumps(found, default=str))


def analyse():
    made = msi.simulate_study("raw", n_subjects=4, shape=(8, 10), n_ions=20, margins=(0, 0))
    study = msi.align(msi.open_study(made.design_path))
    features = msi.correct_batches(msi.extract_features(study), "day")
    pca = msi.embed(features, msi.PCA(), denoise=True)
    regions = msi.segment(pca, 4).merge(1, 2).rename({3: "rim"})
    section = msi.simulate_section("tissue.imzML", shape=(20, 24), n_ions=16).section
    own = msi.extract_features(section)
    ions = np.dstack([own.image(mz) for mz in own.mz[:3]])
    return features, {
        "quality": msi.check_quality(study),
        "names": msi.annotate(features),
        "pca": pca,
        "regions": regions,
        "plain": msi.segment(pca, 3, smoothing=0),
        "classes": msi.classify(features, "group", groups="subject"),
        "sources": msi.unmix(features, msi.MetICA(2, 10, random_state=0)),
        "trajectory": msi.trace(own),
        "stain": msi.register(own, np.sqrt(ions).repeat(2, axis=0).repeat(2, axis=1)),
        "tests": msi.find_biomarkers(features.mean_spectra(), study.design, "group", "subject"),
    }


def strip_folder(made, folder):
    """Keeps the paths of the computer that made it out of the file."""
    for key, value in made.items():
        if isinstance(value, dict):
            strip_folder(value, folder)
        elif isinstance(value, str):
            made[key] = value.removeprefix(folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory(prefix="run") as folder:
        os.chdir(folder)
        features, results = analyse()
        for made in (features, results["stain"].features, *results.values()):
            strip_folder(made.provenance, folder + os.sep)
        msi.save(FILE, features, results)
    FILE.with_suffix(".json").write_text(json.dumps(contents()) + "\n")
