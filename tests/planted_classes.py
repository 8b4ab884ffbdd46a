"""Simulated subjects with tissue classes, as sections or as cores in one file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_msi import core as msi


@dataclass
class Population:
    """Log intensities: a class raises or lowers a few ions, and a subject shifts all of them."""

    seed: int
    n_ions: int = 60
    effect: float = 0.5
    subject_spread: float = 0.2
    noise: float = 0.3

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.mz = np.linspace(400, 900, self.n_ions) + self.rng.uniform(0, 0.3, self.n_ions)
        self.base = self.rng.normal(5, 1, self.n_ions)
        self.markers = self.rng.permutation(self.n_ions)[:30].reshape(5, 6)
        self.classes = np.zeros((6, self.n_ions))
        for own, markers in zip(self.classes, self.markers, strict=False):
            own[markers] = self.effect * np.resize([1, -1], 6)
        self.classes[5] = self.rng.normal(0, 0.6, self.n_ions)  # another tissue altogether

    def anatomy(self, side, shares):
        """Patches of the first classes, in these shares."""
        field = ndimage.gaussian_filter(self.rng.normal(size=(side, side)), side / 8).ravel()
        return np.searchsorted(np.quantile(field, np.cumsum(shares)[:-1]), field)

    def spectra(self, truth):
        """Those of one new subject."""
        logged = self.base + self.classes[truth].astype(np.float32)
        logged += self.rng.normal(0, self.subject_spread, self.n_ions)
        logged += self.noise * self.rng.standard_normal(logged.shape, np.float32)
        return np.exp(logged, dtype=np.float32)

    def cores(self, truths, *, has_background=False, gap=3):
        """A section with a square core for each subject, and each pixel's class and subject."""
        side, across = round(len(truths[0]) ** 0.5), int(np.ceil(len(truths) ** 0.5))
        step = side + gap
        subject = np.full((gap + step * -(-len(truths) // across), gap + step * across), -1)
        truth = subject.copy()
        table = self.rng.gamma(2, 2, (*subject.shape, self.n_ions)).astype(np.float32)
        for number, own in enumerate(truths):
            top, left = gap + step * np.array(divmod(number, across))
            core = np.s_[top : top + side, left : left + side]
            subject[core], truth[core] = number, own.reshape(side, side)
            table[core] = self.spectra(own).reshape(side, side, -1)
        y, x = np.nonzero((subject >= 0) | has_background)
        return msi.from_table(table[y, x], self.mz, x, y), truth[y, x], subject[y, x]

    def study(self, folder, truths, n_sections=1, **columns):
        """The path of a design. A subject's sections share its shift."""
        rows, side = [], round(len(truths[0]) ** 0.5)
        y, x = np.divmod(np.arange(side**2), side)
        for number, own in enumerate(truths):
            for part, table in enumerate(
                np.split(self.spectra(np.tile(own, n_sections)), n_sections)
            ):
                name = f"s{number}_{part}.npz"
                np.savez(folder / name, mz=self.mz, intensities=table, x=x, y=y)
                rows.append({"file": name} | {k: v[number] for k, v in columns.items()})
        pd.DataFrame(rows).to_csv(folder / "design.csv", index=False)
        return folder / "design.csv"


def named(truth):
    """Labels for `classify`; -1 is unlabelled."""
    return np.array([*"abcdef", ""])[truth]


def balanced(classifier, truth):
    """The balanced accuracy, with unknown pixels counted as wrong."""
    found = np.array(["", *classifier.classes])[classifier.labels]
    return np.mean([np.mean(found[truth == c] == named(c)) for c in np.unique(truth)])


def meaningless(seed, n_subjects=8, **options):
    """Cores that differ by subject, and labels that were dealt to the subjects at random."""
    people = Population(seed)
    section, _, subject = people.cores([np.zeros(100, int)] * n_subjects, **options)
    dealt = np.append(people.rng.permutation(n_subjects) % 2, -1)
    return msi.extract_features(section), named(dealt[subject]), subject
