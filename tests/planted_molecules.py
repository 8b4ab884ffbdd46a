"""Scoring names against the ions that were planted."""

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
