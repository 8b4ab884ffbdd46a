"""The classifier's time after a stroke, and its memory on a million labelled pixels."""

import numpy as np

from benchmarks.common import isolated, table, timed
from napari_msi import core as msi
from napari_msi.core.base.scratch import large_array

import planted_classes as planted  # isort: skip


def section_of(side):
    people = planted.Population(0, n_ions=500)
    truth, spectra = people.anatomy(side, (0.5, 0.3, 0.15, 0.05)), large_array((side**2, 500))
    people.subject_spread = 0
    for rows in np.array_split(np.arange(side**2), 50):
        spectra[rows] = people.spectra(truth[rows])
    y, x = np.divmod(np.arange(side**2), side)
    return msi.extract_features(msi.from_table(spectra, people.mz, x, y)), truth, y


def times(side, every):
    """Of the first call and of two more, with three rows in `every` labelled."""
    features, truth, y = section_of(side)
    labels = planted.named(np.where(y % every < 3, truth, -1))
    msi.classify(*planted.meaningless(0)[:2])  # loads the libraries
    return [timed(lambda: msi.classify(features, labels))[0] for _ in range(3)], sum(labels != "")


def run():
    rows = []
    for side, every in ((317, 60), (317, 1), (1000, 1)):
        ((first, *later), count), memory = isolated(times, side, every)
        seconds = f"{first:.1f} s", f"{np.mean(later):.1f} s"
        rows.append((f"{side**2:,}", f"{count:,}", *seconds, f"{memory:.2f} GiB"))
    return table(["Pixels × 500 ions", "Labelled", "First time", "Again", "Allocated"], rows)
