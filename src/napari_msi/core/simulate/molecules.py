"""Simulated sections with real chemistry: formulas, adducts and isotopes, listed and unlisted."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.chemistry.adducts import USUAL_ADDUCTS, Adduct
from napari_msi.core.chemistry.formulas import atoms_of, hill, mass_of
from napari_msi.core.chemistry.molecules import MATRIX, own_molecules
from napari_msi.core.chemistry.patterns import merged, pattern
from napari_msi.core.data.sections.section import Section, open_imzml
from napari_msi.core.imzml.writer import Spectra, write_imzml
from napari_msi.core.simulate.phantom import Anatomy

_MZ_RANGE = (150.0, 1000.0)
_N_REGIONS = 5
_DETECTION_LIMIT = 8  # counts
_ADDUCT_SHARES = {"+H": 0.6, "+Na": 0.5, "+K": 0.5, "-H": 0.95, "+Cl": 0.15}
# What makes an unlisted relative of a molecule: oxidation, another head group, and the like.
_CHANGES = "O O2 O3 NH CO CH2O C2H2O CH2N2 HNO SO3 S HPO3 C2H3NO C3H5NO C2 C4 C6H10O5 N2"


@dataclass(frozen=True, eq=False)
class MolecularSection:
    section: Section
    ions: pd.DataFrame  # mz, formula, adduct and is_listed, of every planted ion
    labels: np.ndarray


def simulate_molecules(
    path: Path,
    *,
    polarity: str = "negative",
    analyser: str = "orbitrap",
    offset_ppm: float = 0.0,
    n_listed: int = 150,
    n_unlisted: int = 300,
    shape: tuple[int, int] = (30, 40),
    random_state: int = 0,
) -> MolecularSection:
    """An Orbitrap resolves 140,000 at m/z 200 and scatters by 1 ppm; a "tof", 30,000 and 2.5."""
    rng = np.random.default_rng(random_state)
    ions = _draw_ions(rng, polarity, n_listed, n_unlisted)
    anatomy = Anatomy.draw(rng, shape, _N_REGIONS, 0, 0)
    molecule = pd.factorize(ions["formula"])[0]
    effects = rng.normal(0, 0.8, (_N_REGIONS + 1, molecule.max() + 1))[:, molecule]
    abundance = rng.lognormal(4.5, 1.2, molecule.max() + 1)[molecule]
    amounts = abundance * rng.lognormal(0, 0.5, len(ions)) * np.exp(effects[anatomy.labels])
    amounts *= rng.lognormal(0, 0.25, (len(amounts), 1)) * rng.lognormal(0, 0.15, amounts.shape)
    spectra = spectra_of_ions(ions, amounts, rng, analyser, offset_ppm)
    options = {"continuous": False, "centroided": True, "pixel_size": (50.0, 50.0)}
    write_imzml(path, spectra, anatomy.coordinates, polarity=polarity, **options)
    return MolecularSection(open_imzml(path), ions, anatomy.labels)


def spectra_of_ions(
    ions: pd.DataFrame,
    amounts: np.ndarray,
    rng: np.random.Generator,
    analyser: str = "orbitrap",
    offset_ppm: float = 0.0,
) -> Spectra:
    """Centroids with isotopes, from each ion's formula and adduct and its counts in each pixel."""

    def width(mz: np.ndarray) -> np.ndarray:
        return mz / (30_000 if analyser == "tof" else 140_000 * np.sqrt(200 / mz))

    adducts = map(Adduct.read, ions["adduct"])
    patterns = [
        pattern(adduct.ion(formula) or {}, adduct.charge, 1e-5)
        for adduct, formula in zip(adducts, ions["formula"], strict=True)
    ]
    source = np.repeat(np.arange(len(ions)), [len(mz) for mz, _ in patterns])
    exact, shares = map(np.concatenate, zip(*patterns, strict=True))
    centres, _, peak = merged(exact, shares * amounts.mean(axis=0)[source], width(exact))
    scatter = 2.5 if analyser == "tof" else 1.0
    bias = offset_ppm + scatter * rng.normal(size=len(centres))

    def measure(pixel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = pixel[source] * shares
        expected = np.bincount(peak, parts)
        counts = rng.poisson(expected)
        ppm = bias + scatter * rng.normal(size=len(bias)) * np.sqrt(0.3 + 10 / (counts + 1))
        mz = np.bincount(peak, parts * exact) / expected * (1 + 1e-6 * ppm)
        is_seen = counts >= _DETECTION_LIMIT
        order = np.argsort(mz[is_seen])
        return mz[is_seen][order], counts[is_seen][order].astype(np.float32)

    return map(measure, amounts)


def _draw_ions(
    rng: np.random.Generator, polarity: str, n_listed: int, n_unlisted: int
) -> pd.DataFrame:
    molecules = own_molecules()
    listed = set(molecules["formula"])
    # A tissue has some classes and lacks others. Within them, rare species are only a bit rarer.
    pool = molecules[molecules["class"] != MATRIX]
    weights = pool["class"].map({kind: rng.gamma(0.5) for kind in pool["class"].unique()})
    weights *= 0.5 ** pool["rarity"] / np.sqrt(pool.groupby("class")["name"].transform("size"))
    drawn = iter(rng.choice(pool["formula"], 100_000, p=weights / weights.sum()))
    rows: dict[tuple[str, str], tuple[float, bool]] = {}

    def plant(atoms: Counter[str], is_listed: bool) -> None:
        for adduct in map(Adduct.read, USUAL_ADDUCTS[polarity]):
            mz = adduct.mz(mass_of(atoms))
            is_there = rng.random() < _ADDUCT_SHARES[adduct.name] and adduct.ion(hill(atoms))
            if is_there and _MZ_RANGE[0] < mz < _MZ_RANGE[1]:
                rows[hill(atoms), adduct.name] = mz, is_listed

    while len(rows) < n_listed:
        plant(atoms := atoms_of(next(drawn)), True)
        neighbour = atoms + Counter(H=2)  # its first peak lies on the other's M+2
        if hill(neighbour) in listed and rng.random() < 0.4:
            plant(neighbour, True)
    total = len(rows) + n_unlisted
    while len(rows) < total:
        atoms = atoms_of(next(drawn))
        for change in rng.choice(_CHANGES.split(), rng.integers(1, 4)):
            atoms += atoms_of(change)
        if hill(atoms) not in listed:
            plant(atoms, False)
    table = [(mz, *key, is_listed) for key, (mz, is_listed) in rows.items()]
    return pd.DataFrame(sorted(table), columns=["mz", "formula", "adduct", "is_listed"])
