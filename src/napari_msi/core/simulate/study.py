"""A simulated experiment: subjects in two groups, measured on drifting m/z scales."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import InputError, require_count, require_positive
from napari_msi.core.simulate.phantom import MZ_RANGE, Anatomy, Chemistry, expected_counts
from napari_msi.core.simulate.section import Instrument

_N_REGIONS, _N_SOURCES, _N_CHANGED = 4, 2, 8
_SUBJECT_SPREAD = 0.1


@dataclass(frozen=True, eq=False)
class SimulatedStudy:
    """A simulated study's design file, and its truth."""

    design_path: Path
    mz: np.ndarray  # the planted ions
    changed: np.ndarray  # the m/z values that the treatment changes
    seen: pd.DataFrame  # sections × ions: the drifted m/z, NaN where the section lacks the ion
    labels: np.ndarray | None = None  # each pixel's region, section by section; 5 is the lesion


def simulate_study(
    folder: str | os.PathLike[str],
    *,
    n_subjects: int = 8,
    n_sections: int = 2,
    shape: tuple[int, int] = (20, 26),
    n_ions: int = 80,
    fold_change: float = 2.0,
    drift_ppm: float = 20.0,
    missing: float = 0.0,
    margins: tuple[float, float] = (0.2, 0.2),
    section_spread: float = 0.04,
    day_spread: float = 0.0,
    lesion: float = 0.0,
    random_state: int | None = 0,
) -> SimulatedStudy:
    """Write sections and `design.csv`, whose covariates are group, subject and day.

    Parameters
    ----------
    folder
        Where to write.
    n_subjects
        Half of them are treated.
    n_sections
        For each subject, one a day.
    shape
        Rows and columns of pixels.
    n_ions
        The number of planted ions, isotopes included.
    fold_change
        Treatment raises four ions and their isotopes by this factor, and lowers four.
    drift_ppm
        The largest drift of a section's m/z scale, which is curved.
    missing
        The share of the ions that each section lacks.
    margins
        The share of the radius that is background, in the control and in the treated group.
    section_spread, day_spread
        Every section, and every day, has its own log-normal factor for each ion. These are the
        deviations of their logarithms.
    lesion
        The share of each treated section's tissue that is a round lesion.
    random_state
        The same seed gives the same result. None draws a seed.

    Returns
    -------
    SimulatedStudy
        The `design_path`, the planted `mz`, those `changed`, where each was `seen`, and the
        pixels' `labels`.

    See Also
    --------
    simulate_section, open_study

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(8, 10), n_ions=40)
    >>> made.design_path.name
    'design.csv'
    """
    require_count("n_subjects", n_subjects)
    require_count("n_sections", n_sections)
    require_count("n_ions", n_ions, 2 * _N_CHANGED)
    require_positive("fold_change", fold_change)
    if not all(0 <= share < 1 for share in (missing, lesion, *margins)):
        raise InputError("missing, lesion and margins are shares. Give numbers from 0 to below 1.")
    require_positive("section_spread", section_spread, or_zero=True)
    require_positive("day_spread", day_spread, or_zero=True)
    rng, folder = np.random.default_rng(random_state), Path(folder)
    chemistry = Chemistry.draw(rng, n_ions, _N_REGIONS, _N_SOURCES)
    effect = np.zeros(n_ions)
    chosen = rng.choice(np.unique(chemistry.parent), _N_CHANGED, replace=False)
    effect[chosen] = np.resize([1, -1], _N_CHANGED) * np.log(fold_change)
    effect, along = effect[chemistry.parent], np.interp(chemistry.mz, MZ_RANGE, (-1, 1))

    def variation(spread: float) -> np.ndarray:
        return rng.normal(0, spread, n_ions)[chemistry.parent]

    # A generator of their own, so that these options leave the rest of a seed's study as it is.
    (extra,) = rng.spawn(1)
    days = extra.normal(0, day_spread, (n_sections + 1, n_ions))[:, chemistry.parent]
    diseased = (extra.normal(size=n_ions) * (extra.random(n_ions) < 0.3))[chemistry.parent]
    chemistry = replace(chemistry, region_effects=np.vstack([chemistry.region_effects, diseased]))
    rows, seen, labels = [], {}, []
    for subject in range(n_subjects):
        is_treated = subject % 2
        own = variation(_SUBJECT_SPREAD) + is_treated * effect
        for day in range(1, n_sections + 1):
            name = f"mouse{subject + 1}_day{day}"
            anatomy = Anatomy.draw(rng, shape, _N_REGIONS, _N_SOURCES, margins[is_treated])
            tissue = np.flatnonzero(anatomy.labels)
            if lesion and is_treated:
                steps = anatomy.coordinates[tissue] - anatomy.coordinates[extra.choice(tissue)]
                nearest = tissue[np.argsort(np.vecdot(steps, steps), kind="stable")]
                anatomy.labels[nearest[: round(lesion * len(tissue))]] = _N_REGIONS + 1
            labels.append(anatomy.labels)
            counts = expected_counts(chemistry, anatomy, slice(None), 0.8, 0.5)
            counts[anatomy.labels > 0] *= np.exp(own + variation(section_spread))
            counts *= np.exp(days[day])
            curve = (
                rng.normal()
                + rng.normal() * along
                + np.sin(rng.uniform(1, 3) * along + rng.uniform(0, 7))
            )
            drifted = chemistry.mz * (1 + 1e-6 * drift_ppm * curve / np.abs(curve).max())
            has = rng.random(n_ions) >= missing
            Instrument(profile=False, jitter_ppm=1.5, noise_peaks=5).acquire(
                folder / f"{name}.imzML", drifted[has], [counts[:, has]], anatomy.coordinates, rng
            )
            seen[name] = np.where(has, drifted, np.nan)
            rows.append(
                (
                    f"{name}.imzML",
                    ("control", "treated")[is_treated],
                    f"mouse{subject + 1}",
                    f"day{day}",
                )
            )
    pd.DataFrame(rows, columns=["file", "group", "subject", "day"]).to_csv(
        folder / "design.csv", index=False
    )
    truth = chemistry.mz[effect != 0], pd.DataFrame(seen).T, np.concatenate(labels)
    return SimulatedStudy(folder / "design.csv", chemistry.mz, *truth)
