"""The classifier's cross-validation on held-out groups, as numbers and as sentences."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from napari_msi.core.base.errors import listed
from napari_msi.core.data.pixels.labels import Name
from napari_msi.core.methods.classification import scoring

_WORST = 3  # groups that the summary names
# What one group is called, and what a score on such groups can claim.
_KINDS = {
    "given": ("given group", "It holds for a new group like these."),
    "subjects": ("subject", "It holds for a new subject like these."),
    "sections": (
        "section",
        "It holds for a new section, and for a new subject only if each section is from another.",
    ),
    "pieces": (
        "separate piece",
        "It holds for a new piece of tissue in this run, and for a new subject only if each piece "
        "is from another.",
    ),
    "blocks": (
        "block",
        "It holds only within this piece of tissue, and says nothing about another section or "
        "subject.",
    ),
}


@dataclass(frozen=True, eq=False)
class Validation:
    kind: str
    column: str | None
    margin: float
    classes: list[Name]
    groups: list[Name]
    labelled: np.ndarray  # groups × classes, in pixels
    right: np.ndarray  # of those that were tested
    tested: np.ndarray
    counts: np.ndarray  # true × predicted class
    n_folds: int

    @property
    def is_validated(self) -> np.ndarray:
        return self.tested.sum(axis=0) > 0

    @cached_property
    def figures(self) -> tuple[float, float, float]:
        """The score and its interval. One class alone is always right, so it gives none."""
        if self.is_validated.sum() < 2:
            return math.nan, math.nan, math.nan
        counts = self.right[:, self.is_validated], self.tested[:, self.is_validated]
        return scoring.balanced_accuracy(*counts), *scoring.interval(*counts)

    def by_group(self) -> pd.DataFrame:
        group, code = np.nonzero(self.labelled)
        names = {"group": _taken(self.groups, group), "class": _taken(self.classes, code)}
        recall = _share(self.right[group, code], self.tested[group, code])
        return pd.DataFrame(names | {"pixels": self.labelled[group, code], "recall": recall})

    def group_scores(self) -> pd.Series:
        each = self.by_group().dropna().groupby("group", sort=False)["recall"].mean()
        return each.sort_values(kind="stable").rename("score")

    def _by_subject(self) -> str:
        """Pooled pixels hide a subject that is missed, above all a small one."""
        if self.kind == "blocks" or len(scores := self.group_scores()) < 2:
            return ""
        worst = scores[scores < 0.995].head(_WORST)
        named = ", ".join(f"{name} ({score:.2f})" for name, score in worst.items())
        text = (
            f"The mean score by {_KINDS[self.kind][0]} is {scores.mean():.2f} (standard deviation "
            f"{scores.std():.2f}, from {scores.min():.2f} to {scores.max():.2f}). "
        )
        text += f"The worst: {named}. " if named else ""
        if n_missed := int((scores < 0.5).sum()):
            text += f"In {n_missed} of {len(scores)}, most pixels are missed. "
        return text

    def by_class(self) -> pd.DataFrame:
        sizes = {"pixels": self.labelled.sum(axis=0), "groups": (self.labelled > 0).sum(axis=0)}
        recall = _share(self.right.sum(axis=0), self.tested.sum(axis=0))
        return pd.DataFrame({"class": self.classes, **sizes, "recall": recall})

    def held_out(self) -> str:
        """As in "8 subjects"."""
        count, unit = len(self.groups), _KINDS[self.kind][0]
        text = f"{count} {unit}s" if count > 1 else f"{count} {unit}"
        if self.kind == "blocks":
            return f"{text} of one piece, with a margin of {self.margin:g} pixels"
        return text if self.column is None else f"{text} (the design's column {self.column!r})"

    def verdict(self) -> str:
        (score, low, high), count = self.figures, int(self.is_validated.sum())
        if math.isnan(score):
            return f"There is no score from holding out {self.held_out()}. {self.gap()}"
        text = (
            f"{self._by_subject()}Balanced accuracy {score:.2f} over all pixels "
            f"({100 * scoring.LEVEL:g} % interval {low:.2f} to {high:.2f}; chance is "
            f"{1 / count:.2f}), holding out {self.held_out()}. "
        )
        if low <= 1 / count <= high:
            text += "The interval includes chance, so the score may be luck. "
        elif high < 1 / count:
            text += "That is below chance: the classes differ between groups. "
        return f"{text}{_KINDS[self.kind][1]} {self.gap()}".strip()

    def gap(self) -> str:
        """The classes that could not be tested, if there are any."""
        if not (names := _taken(self.classes, np.flatnonzero(~self.is_validated))):
            return ""
        unit, each = _KINDS[self.kind][0], " each" if len(names) > 1 else ""
        n_groups = (self.labelled[:, ~self.is_validated] > 0).sum(axis=0)
        reach = " and its margin" if n_groups.max() > 1 else ""
        return (
            f"{listed(names)} cannot be validated, being labelled in only one {unit}{each}{reach}, "
            f"and no score covers {'them' if each else 'it'}. Add labels in another {unit}."
        )


def _taken(names: list[Name], places: np.ndarray) -> list[Name]:
    return [names[place] for place in places]


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)
