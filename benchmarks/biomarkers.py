"""Error rates of the biomarker tests, and the spiked urine of Rousseau's kind."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.common import public, table
from napari_msi import core as msi

import planted  # isort: skip

DRAWS = 400


def share_significant(effect, random):
    tables = (planted.subjects_table(seed, effect)[:2] for seed in range(1000, 1000 + DRAWS))
    found = (msi.find_biomarkers(*pair, ["group"], random) for pair in tables)
    with warnings.catch_warnings(action="ignore", category=msi.InputWarning):
        return f"{np.mean([one.table['significant'].any() for one in found]):.1%}"


def run():
    spectra, design = (
        pd.read_csv(public(f"tables/urine_{n}.csv"), index_col=0) for n in ("spectra", "design")
    )
    urine = msi.find_biomarkers(spectra, design, ["Citrate", "Hippurate"], n_components=6)
    rows = [
        ("No effect: any source significant", share_significant(0, ["subject"])),
        ("No effect, and the subject wrongly left out of the model", share_significant(0, [])),
        ("An effect of four subject deviations: found", share_significant(4, ["subject"])),
    ]
    for name in ("Citrate", "Hippurate"):
        peak = float(urine.contrast(name, 0, 2).idxmax())
        rows.append((f"Urine: the peak of the {name.lower()} contrast", f"{peak:.2f} ppm"))
    return table(["Measure", "Result"], rows)
