"""Alignment, what it does for biomarkers, and the cost of many sections."""

import warnings

import numpy as np
from distributed import Client

from benchmarks.common import DATA, isolated, local_cluster, table, timed
from napari_msi import core as msi
from napari_msi.core.data.sections.section import spectra_of


def agreement(seed):
    made = msi.simulate_study(
        DATA / "study", n_subjects=4, n_sections=1, n_ions=120, missing=0.15, random_state=seed
    )
    study = msi.align(msi.open_study(made.design_path))
    before = made.seen.to_numpy()
    after = np.array(
        [spectra_of(s).warp(mz) for s, mz in zip(study.sections.values(), before, strict=True)]
    )
    shared = np.isfinite(before).sum(axis=0) > 1
    spreads = (
        np.nanmax(mz[:, shared], axis=0) / np.nanmin(mz[:, shared], axis=0) - 1
        for mz in (before, after)
    )
    features = (np.abs(msi.extract_features(study).mz[:, None] / made.mz - 1) < 30e-6).sum(axis=0)
    return *(1e6 * np.quantile(spread, 0.95) for spread in spreads), features.max()


def significant(study, mask):
    with warnings.catch_warnings(action="ignore"):
        spectra = msi.extract_features(study, mask=mask).mean_spectra()
    found = msi.find_biomarkers(spectra, study.design, ["group"], ["subject"])
    return found.signals.loc[found.signals["significant"], "signal"].to_numpy(), found.table[
        "significant"
    ].sum()


def planted_found(seed):
    made = msi.simulate_study(DATA / "study", random_state=seed)
    study = msi.open_study(made.design_path)
    both = (significant(one, "tissue")[0] for one in (study, msi.align(study)))
    return [(np.abs(mz[:, None] / made.changed - 1) < 30e-6).any(axis=0).mean() for mz in both]


def area_only(seed):
    made = msi.simulate_study(DATA / "study", fold_change=1, margins=(0.12, 0.4), random_state=seed)
    study = msi.align(msi.open_study(made.design_path))
    (everywhere, _), (tissue, sources) = (significant(study, mask) for mask in (None, "tissue"))
    return len(everywhere), len(tissue), sources


def features_of(paths):
    return msi.extract_features(msi.align(msi.open_study(paths)), mask="tissue")


def cost(paths):
    features_of(paths[:2])  # loads the libraries
    seconds, features = timed(lambda: features_of(paths))
    return seconds, len(features)


def run():
    before, after, most = np.max([agreement(seed) for seed in range(3)], axis=0)
    raw, aligned = np.transpose([planted_found(seed) for seed in range(3)])
    everywhere, tissue, sources = np.transpose([area_only(seed) for seed in range(3)])

    def each(values, form="d"):
        return ", ".join(format(value, form) for value in values)

    quality = [
        (
            "Spread of an ion over four sections, 95th percentile, worst seed",
            f"{before:.1f} ppm before, {after:.2f} ppm after",
        ),
        ("The most features for one ion", int(most)),
        ("Planted ions found without alignment", each(raw, ".0%")),
        ("Planted ions found with alignment", each(aligned, ".0%")),
        ("Groups differ in tissue area alone: significant ions, all pixels", each(everywhere)),
        ("The same on tissue pixels: ions; sources", f"{each(tissue)}; {each(sources)}"),
    ]
    folder = DATA / "forty"
    if not (folder / "design.csv").exists():
        msi.simulate_study(folder, n_subjects=20, shape=(70, 80), n_ions=200)
    paths, rows = sorted(folder.glob("*.imzML")), []
    for count in (4, 40):
        (seconds, n_pixels), memory = isolated(cost, paths[:count])
        with local_cluster(2) as cluster, Client(cluster):
            on_cluster = cost(paths[:count])[0]
        rows.append(
            (count, f"{n_pixels:,}", f"{seconds:.1f} s", f"{memory:.2f} GiB", f"{on_cluster:.1f} s")
        )
    header = ["Sections", "Tissue pixels", "Threads", "Allocated", "Two local Dask workers"]
    return table(["Three seeds", "Result"], quality) + "\n\n" + table(header, rows)
