"""The isotopes that were measured beside each feature, and how well a formula explains them."""

from dataclasses import dataclass

import numpy as np

from napari_msi.core.spectra.isotopes import CARBON_13_SHIFT, is_heavy_isotope, move_together

# Where the first three isotopes of any organic ion lie, from nitrogen's or chlorine's to carbon's.
_FIRST = np.array([0.9970, 1.9958, 2.9940])
_LAST = CARBON_13_SHIFT * np.arange(1, 4)
_ALIKE = 0.2  # a correlation that a faint isotope still reaches, and noise does not
_HALOGEN_ALIKE = 0.7  # an M+2 of bromine or several chlorines is about as bright as its ion
_BRIGHT_SHARE = 0.1
_ALIKE_IN_MASS = 400  # features
_DOUBLE_BOND = 0.0089  # Da from an M+2 to the lipid with two hydrogens more
_SPREAD = np.array([0.12, 0.25])  # of the log ratios at M+1 and M+2 that instruments give
_OVERLAPPED = 0.08  # the share of isotopes that hold another ion too
# Ions in general: their M+1 for each Da, and what sulfur, potassium and halogens add to M+2.
_PER_DA = np.repeat([0.0003, 0.0004, 0.0005, 0.0006, 0.0007, 0.0008], 5)
_HEAVY = np.tile([0, 0.045, 0.072, 0.32, 0.85], 6)
_HOW_COMMON = np.outer([0.06, 0.12, 0.22, 0.34, 0.2, 0.06], [0.6, 0.12, 0.16, 0.11, 0.01]).ravel()


@dataclass(frozen=True)
class Envelopes:
    """For each feature. Ratios are those of M+1 and M+2 to it, in its brightest pixels."""

    parent: np.ndarray  # the lighter feature whose isotope it is, or -1
    ratios: np.ndarray  # zero where the isotope is missing
    uncertainty: np.ndarray  # what the detection limit adds to the ratios' log deviation
    least: np.ndarray  # the ratio of an isotope that would just be seen
    pull: np.ndarray  # how far a lighter ion's M+2 moved it in Da, if the two were merged

    def likelihoods(self, features: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The likelihood of the measured ratios, given the expected ones and no deisotoping."""
        seen, least = self.ratios[features], self.least[features, None]
        expected = np.maximum(expected, 1e-4)
        # Near the detection limit, an isotope may or may not have become a feature.
        shows = 0.02 + 0.95 / (1 + (1.5 * least / expected) ** 4)
        spread = np.hypot(_SPREAD, self.uncertainty[features])
        off = np.log(np.maximum(seen, 1e-9) / expected)
        fit = 0.375 / spread * (1 + (off / spread) ** 2 / 4) ** -2.5  # Student's t
        fit = (1 - _OVERLAPPED) * fit + _OVERLAPPED * np.exp(-np.abs(off - 1) / 1.5) / 3
        return np.where(seen > 0, shows * fit, 1 - shows).prod(axis=1)

    def likelihoods_of_unknowns(self, mz: np.ndarray) -> np.ndarray:
        """The same for an unlisted ion: a mixture of compositions, fitted at similar m/z."""
        first = _PER_DA[:, None] * mz
        second = first**2 / 2 + 2.5e-5 * mz + _HEAVY[:, None]
        each = [self.likelihoods(np.arange(len(mz)), one) for one in np.stack([first, second], 2)]
        total = np.zeros(len(mz))
        for part in np.array_split(np.arange(len(mz)), len(mz) // _ALIKE_IN_MASS + 1):
            own, weights = np.array(each)[:, part], _HOW_COMMON
            for _ in range(15):
                shares = weights[:, None] * own / (weights @ own)
                weights = shares[:, self.parent[part] < 0].sum(axis=1) + 10 * _HOW_COMMON
                weights /= weights.sum()
            total[part] = weights @ own
        return total

    def likelihoods_if_removed(self) -> np.ndarray:
        """The same for a deisotoped table, where a peak at an isotope's place is chance."""
        return np.where(self.ratios > 0, 0.01, 0.95).prod(axis=1)

    def share_missing(self, mz: np.ndarray) -> float:
        """The share of ions that lack an M+1, among those bright enough to show one."""
        is_due = (self.parent < 0) & (0.0004 * mz > 3 * self.least)
        return float(((self.ratios[is_due, 0] == 0).sum() + 0.5) / (is_due.sum() + 1))


def unit_images(sample: np.ndarray) -> np.ndarray:
    """A row per feature, such that the product of two rows is their correlation."""
    centred = np.ascontiguousarray((sample - sample.mean(axis=0)).T)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30)


def measure(
    mz: np.ndarray,
    sample: np.ndarray,
    slack: np.ndarray,
    width: np.ndarray,
    mobility: np.ndarray | None = None,
) -> Envelopes:
    """`sample` is raw pixels × features. An isotope may lie `slack` Da from its place."""
    images = np.ascontiguousarray(sample.T).clip(0)
    n_bright = max(int(_BRIGHT_SHARE * len(sample)), min(len(sample), 10))
    brightest = np.argpartition(-images, n_bright - 1, axis=1)[:, :n_bright]
    own = np.take_along_axis(images, brightest, axis=1)
    level = own.sum(axis=1) / np.maximum((own > 0).sum(axis=1), 1)
    lowest = np.where(images > 0, images, np.inf).min(axis=1)[(images == 0).any(axis=1)]
    limit = float(np.median(lowest[np.isfinite(lowest)])) if np.isfinite(lowest).any() else 0.0
    faintest = max(float(np.quantile(level[level > 0], 0.02)) if level.any() else 1.0, limit)
    unit = unit_images(sample)

    parent, (ratios, uncertainty) = np.full(len(mz), -1), np.zeros((2, len(mz), 2))
    pull = np.zeros(len(mz))
    first = np.searchsorted(mz, mz[:, None] + _FIRST - slack[:, None])
    pure = np.searchsorted(mz, mz[:, None] + _LAST + slack[:, None])
    last = np.searchsorted(mz, mz[:, None] + _LAST + np.maximum(slack, width)[:, None])
    for ion, step in zip(*np.nonzero((last > first) & (level > 0)[:, None]), strict=True):
        pixels = brightest[ion][own[ion] > 0]
        others = np.arange(first[ion, step], last[ion, step])
        if mobility is not None:
            others = others[move_together(mobility[others], mobility[ion])]
        values, total = images[np.ix_(others, pixels)], images[ion, pixels].sum()
        each, carbon = values.sum(axis=1) / total, 0.0008 * mz[ion]
        most = 1.3 * (carbon + 0.03, carbon**2 / 2 + 0.4, carbon**3 / 6 + 0.4 * carbon)[step]
        likeness = unit[others] @ unit[ion]
        is_isotope = (likeness > _ALIKE) & (others < pure[ion, step]) & (each < most)
        if step == 1:
            is_isotope |= is_heavy_isotope(mz[ion], mz[others], each, slack[ion]) & (
                likeness > _HALOGEN_ALIKE
            )
        if step < 2 and each.any():
            # Where nothing was detected, the isotope was somewhere below the limit.
            hidden = (values.sum(axis=0) == 0).sum() * limit / 2 / total
            ratios[ion, step] = each.sum() + hidden
            uncertainty[ion, step] = 2 * hidden / ratios[ion, step] + 2 * (~is_isotope).all()
        if parent[ion] < 0 or step == 0:
            free = others[is_isotope & (parent[others] < 0)]
            parent[free] = ion if parent[ion] < 0 else parent[ion]
    place, means = mz + 2 * CARBON_13_SHIFT - 0.0007, images.mean(axis=1)
    under = np.searchsorted(mz, place - slack).clip(max=len(mz) - 1)
    second = (0.0006 * mz) ** 2 / 2 + 2.5e-5 * mz
    share = second * means / np.maximum(means[under], 1e-30)
    hides = (np.abs(mz[under] - place) < _DOUBLE_BOND + slack) & (parent < 0) & (share < 0.7)
    if mobility is not None:
        hides &= move_together(mobility[under], mobility)
    pull[under[hides]] = (share / (1 - share.clip(max=0.7)) * (place - mz[under]))[hides]
    return Envelopes(parent, ratios, uncertainty, faintest / np.maximum(level, 1e-30), pull)
