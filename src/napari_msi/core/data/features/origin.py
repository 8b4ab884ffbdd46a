"""Where features came from, as typed fields. Their `provenance` shows the same to users."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from napari_msi.core.base.provenance import Options, Provenance, Step
from napari_msi.core.data.sections.study import StudyRecord

_KEYS = {"warnings": "doubts"}  # where the stored key differs from the field's name


class BatchGains(TypedDict):
    column: Hashable | None  # of the design; None if every section is a batch
    of_section: dict[str, str]
    gains: pd.DataFrame  # batches × ions
    # What keeps each pixel's norm when the gains are put back, once some ions have been left out.
    scales: NotRequired[np.ndarray]


@dataclass(frozen=True, eq=False)
class Origin:
    """The files and steps behind features. Whatever is None is left out of the provenance."""

    files: dict[str, str]  # by section
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)  # facts about each section
    opened_by: dict[str, list[Any]] | None = None  # the function, and its options
    warnings: list[str] = field(default_factory=list)
    steps: list[Step] | None = None
    study: StudyRecord | None = None
    verb: str = "extract_features"
    parameters: Options = field(default_factory=dict)
    seed: int | None = None
    version: str = ""
    background: dict[str, np.ndarray] | None = None  # each section's raw mean off the tissue
    given_mz: np.ndarray | None = None  # as extracted, if ions were left out since
    batches: BatchGains | None = None
    narrowed: bool | None = None  # whether pixels were left out after the extraction

    @classmethod
    def of(cls, provenance: Provenance) -> Origin:
        keys = {one.name: _KEYS.get(one.name, one.name) for one in fields(cls)}
        return cls(**{name: provenance[key] for name, key in keys.items() if key in provenance})

    def provenance(self) -> Provenance:
        shown = {name: one for name, one in vars(self).items() if one is not None or name == "seed"}
        return {_KEYS.get(name, name): value for name, value in shown.items()}

    @property
    def mask(self) -> str | None:
        """One of "tissue", "given" and None."""
        return self.parameters.get("mask")

    def stated(self, fact: str) -> Mapping[str, str]:
        """One fact of `inputs`, by each analysed section that has it."""
        known = ((name, self.inputs.get(name, {})) for name in self.files)
        return {name: facts[fact] for name, facts in known if fact in facts}
