"""How version_1.h5ad was made. Never remake it: every release must open the file as it is."""

import json
import tempfile
from pathlib import Path

from sklearn.decomposition import TruncatedSVD

from napari_msi import core as msi


def simulate(folder):
    return msi.simulate_study(
        folder, n_subjects=4, n_sections=2, shape=(8, 10), n_ions=20, margins=(0, 0)
    )


def analyse(study):
    features = msi.extract_features(study)
    vae = msi.embed(features, msi.VAE(hidden=(16,), epochs=30, random_state=0))
    return features, {
        "vae": vae,
        "pca": msi.embed(features, msi.PCA(), transform="logistic"),
        "foreign": msi.embed(features, TruncatedSVD(2)),
        "regions": msi.segment(vae),
        "sources": msi.unmix(features, msi.MetICA(3, 10, random_state=0)),
        "trajectory": msi.trace(features),
        "tests": msi.find_biomarkers(
            features.mean_spectra(), study.design, ["group", "day"], ["subject"], n_components=3
        ),
    }


def fingerprint(features, results):
    """Numbers that pass through every stored model and table."""
    name, sums = "mouse2_day1", {}
    for key in ("vae", "pca"):
        sums[key] = abs(results[key].apply(features).scores).sum()
    sums |= {
        "colours": results["foreign"].rgb(name).sum(),
        "regions": results["regions"].image(name).sum() + results["regions"].markers()["auc"].sum(),
        "sources": abs(results["sources"].model.transform(features.intensities)).sum(),
        "trajectory": results["trajectory"].influence(0.1).abs().sum(),
        "tests": results["tests"].table["p"].sum() + results["tests"].sources.abs().sum().sum(),
        "drift": features.drift["before_ppm"].abs().sum(),
    }
    return {key: float(value) for key, value in sums.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        features, results = analyse(msi.align(msi.open_study(simulate(folder).design_path)))
    for made in (features, *results.values()):  # keeps this machine's paths out of the file
        made.provenance["files"].update(
            {name: f"{name}.imzML" for name in made.provenance["files"]}
        )
    for name, described in features.provenance["inputs"].items():
        described["File"] = f"{name}.imzML"
    msi.save(Path(__file__).with_name("version_1.h5ad"), features, results)
    Path(__file__).with_name("version_1.json").write_text(
        json.dumps(fingerprint(features, results), indent=1)
    )
