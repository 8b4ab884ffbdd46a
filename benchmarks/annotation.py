"""Names at a false discovery rate of 10 %, beside m/z matching and a METASPACE-style score."""

import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.common import median_time, table
from napari_msi import core as msi
from napari_msi.core.analysis.annotation.matching import listed_ions
from napari_msi.core.chemistry.adducts import USUAL_ADDUCTS, Adduct
from napari_msi.core.chemistry.formulas import LABELS, MASSES
from napari_msi.core.chemistry.molecules import own_molecules
from napari_msi.core.chemistry.patterns import pattern
from napari_msi.core.spectra.peaks import nearest

SEEDS = range(10, 15)
_PLAUSIBLE = {"H", "D", "C", "N", "O", "P", "S", "Na", "K", "Cl"}
_DECOYS = 20


def by_mass(features, ions, ppm):
    own = ions.iloc[nearest(ions["exact"].to_numpy(), features.mz)]
    return own[np.abs(features.mz / own["exact"] - 1) <= 1e-6 * ppm]


def structure(image):
    """Few objects at each of 30 levels, against the pixels that have signal."""
    levels = np.linspace(0, image.max(), 30, endpoint=False)
    objects = [ndimage.label(ndimage.binary_closing(image > level))[1] for level in levels]
    return 1 - np.mean(objects) / max((image > 0).sum(), 1)


def metaspace_style(features, adducts, ppm, power, rng):
    """The product of three measures, ranked among implausible adducts for each true one apart."""
    mz, values = features.mz, np.asarray(features.intensities, float)
    formulas = own_molecules().drop_duplicates("formula").assign(family="")
    chaos = {}

    def score(formula, adduct, exact):
        places, shares = pattern(adduct.ion(formula), adduct.charge, exact / power(exact))
        top = np.sort(np.argsort(-shares)[:4])
        columns = nearest(mz, places[top])
        images = values[:, columns] * (np.abs(mz[columns] / places[top] - 1) <= 1e-6 * ppm)
        if not images[:, 0].any():
            return 0
        sums, shares = images[images[:, 0] > 0].sum(axis=0), shares[top]
        spectral = 1 - np.abs(sums / np.linalg.norm(sums) - shares / np.linalg.norm(shares)).mean()
        alike = [np.corrcoef(images[:, 0], one)[0, 1] if one.any() else 0 for one in images.T[1:]]
        if columns[0] not in chaos:
            chaos[columns[0]] = structure(np.nan_to_num(features.image(mz[columns[0]])))
        return spectral * max(np.average(alike, weights=shares[1:]), 0) * chaos[columns[0]]

    def scored(molecules, adduct):
        ions = listed_ions(molecules, [adduct], mz)
        ions = ions[np.abs(mz[nearest(mz, ions["exact"])] / ions["exact"] - 1) <= 1e-6 * ppm]
        pairs = zip(ions["formula"], ions["exact"], strict=True)
        return ions.assign(msm=[score(f, adduct, exact) for f, exact in pairs])

    elements, accepted = sorted(MASSES.keys() - LABELS.keys() - _PLAUSIBLE), []
    for adduct in adducts:
        drawn = rng.random((len(elements), len(formulas))).argsort(axis=0) < _DECOYS
        decoys = np.concatenate(
            [
                scored(formulas[own], Adduct(f"+{e}", Counter({e: 1}), adduct.charge))["msm"]
                for e, own in zip(elements, drawn, strict=True)
            ]
        )
        targets = scored(formulas, adduct).query("msm > 0").sort_values("msm", ascending=False)
        false = (decoys >= targets["msm"].to_numpy()[:, None]).sum(axis=1) / _DECOYS
        rate = false / np.arange(1, len(targets) + 1)
        accepted.append(targets[np.minimum.accumulate(rate[::-1])[::-1] <= 0.1])
    return pd.concat(accepted)


def run():
    import planted_molecules as planted

    warnings.simplefilter("ignore", msi.InputWarning)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, options in (planted.SECTIONS | {"Unlisted ions alone": planted.UNKNOWN}).items():
            figures, is_tof = [], "analyser" in options
            adducts = list(map(Adduct.read, USUAL_ADDUCTS[options.get("polarity", "negative")]))
            ppm = 7.5 if is_tof else 3
            power = (lambda _: 30_000) if is_tof else (lambda mz: 140_000 * (200 / mz) ** 0.5)
            for seed in SEEDS:
                features, made = planted.planted(Path(folder), seed, **options)
                tables = (
                    msi.annotate(features).table,
                    metaspace_style(features, adducts, ppm, power, np.random.default_rng(seed)),
                    by_mass(features, listed_ions(own_molecules(), adducts, features.mz), ppm),
                )
                is_unknown = options is planted.UNKNOWN
                figures.append(
                    [
                        len(one) if is_unknown else planted.recall_and_false_share(one, made.ions)
                        for one in tables
                    ]
                )
            means = np.mean(figures, axis=0)
            cells = (f"{m:.0f} names" if is_unknown else "{:.2f}, {:.2f}".format(*m) for m in means)
            rows.append([name, *cells])
        features, _ = planted.planted(Path(folder), 0, n_listed=190, n_unlisted=380)
    more = own_molecules()[["name", "formula"]].drop_duplicates("formula")
    more = pd.concat([more, more.assign(formula=more["formula"] + "NH")])[:10_000]
    own, given = (median_time(lambda d=d: msi.annotate(features, d)) for d in (None, more))
    times = (
        f"On {len(features.mz):,} features, our list takes {own:.1f} s, and a list of 10,000 "
        f"formulas {given:.1f} s."
    )
    return table(["Section", "`annotate`", "METASPACE-style", "m/z alone"], rows) + f"\n\n{times}"
