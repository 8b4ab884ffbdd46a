"""Scoring names against the ions that were planted."""

import numpy as np

from napari_msi import core as msi
from napari_msi.core.simulate.molecules import simulate_molecules

SECTIONS = {
    "Orbitrap, negative": {},
    "The same, 8 ppm off": {"offset_ppm": 8},
    "Orbitrap, positive": {"polarity": "positive"},
    "TOF, resolving power 30,000": {"analyser": "tof"},
}
UNKNOWN = {"n_listed": 0, "n_unlisted": 450}


def planted(folder, seed, **options):
    made = simulate_molecules(folder / f"{seed}.imzML", random_state=seed, **options)
    return msi.extract_features(made.section), made


def recall_and_false_share(table, ions):
    true = set(map(tuple, ions.loc[ions["is_listed"], ["formula", "adduct"]].to_numpy()))
    named = list(map(tuple, table[["formula", "adduct"]].to_numpy()))
    right = len(true.intersection(named))
    return right / len(true), 1 - right / len(named) if named else 0


# CH4 for O, which makes an ether lipid of a diacyl lipid; CH2 for N; and 10 to 100 mDa either way.
SHIFTS = {
    "+0.037": lambda rng, n: 0.037,
    "+0.013": lambda rng, n: 0.0126,
    "At random": lambda rng, n: rng.uniform(0.01, 0.1, n) * rng.choice([-1, 1], n),
}


def shifted_names(features, kind, seed):
    """The accepted names once 40 % of the ions are moved, and whether each is of a moved ion."""
    rng, n = np.random.default_rng(seed), len(features.mz)
    is_moved = rng.permutation(n) < 0.4 * n
    mz = features.mz + is_moved * SHIFTS[kind](rng, n)
    x, y = features.pixels["x"], features.pixels["y"]
    section = msi.from_table(features.intensities, mz=mz, x=x, y=y, polarity="positive")
    table = msi.annotate(msi.extract_features(section, normalize=None)).table
    return table, np.isin(table["mz"].round(6), mz[is_moved].round(6))


def section_of(mz, seed=0, polarity="positive", heights=1, owners=None):
    """Ions with about 0.5 ppm of error. Those of one owner share an image."""
    rng, mz = np.random.default_rng(seed), np.asarray(mz, float)
    owners = np.arange(len(mz)) if owners is None else owners
    y, x = np.indices((10, 12)).reshape(2, -1)
    values = 1000 * rng.lognormal(0, 1, (len(x), len(mz)))[:, owners] * heights
    mz = mz * (1 + 5e-7 * rng.normal(size=len(mz)))
    section = msi.from_table(rng.poisson(values), mz=mz, x=x, y=y, polarity=polarity)
    return msi.extract_features(section, normalize=None)
