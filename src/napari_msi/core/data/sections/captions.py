"""What a design's columns probably are, for suggestions and for the titles of sections."""

import re
from collections.abc import Hashable, Sequence

import pandas as pd

_SUBJECT = re.compile(
    "subject|patient|donor|animal|mouse|mice|rat$|individual|plant", re.IGNORECASE
)
_NUISANCE = re.compile("batch|day|date|run|slide|replicate|section|operator", re.IGNORECASE)
_COMPARED = re.compile("group|treat|condition|genotype|disease|diagnos|class|dose", re.IGNORECASE)
FILE_COLUMNS = ("file", "positions", "stain", "areas")


def is_nuisance(column: Hashable) -> bool:
    """Whether it is named like a batch, whose numbers are names."""
    return bool(re.fullmatch(rf"({_NUISANCE.pattern})[\W_]*(id|no|number)?", str(column).lower()))


def likely_roles(design: pd.DataFrame | None) -> tuple[Hashable | None, Hashable | None]:
    """The column that is probably compared, and one whose units were measured more than once."""
    if design is None:
        return None, None
    counts = {name: design[name].nunique() for name in design if name not in FILE_COLUMNS}
    grouping = sorted((n for n in counts if 1 < counts[n] < len(design)), key=counts.__getitem__)
    subjects = [name for name in grouping if _SUBJECT.search(str(name))]
    free = [n for n in grouping if n not in subjects and not _NUISANCE.search(str(n))]
    compared = next(iter([name for name in free if _COMPARED.search(str(name))] + free), None)
    nested = [
        name
        for name in free[::-1]
        if counts[name] > counts[compared] and design.groupby(name)[compared].nunique().max() == 1
    ]
    return compared, next(iter(subjects + nested), None)


def section_titles(
    design: pd.DataFrame | None, names: Sequence[str], column: Hashable | None = None
) -> list[str]:
    """Each section's name, and its group: that of `column`, or the likely one."""
    column = likely_roles(design)[0] if column is None else column
    if design is None or column not in design:
        return list(names)
    groups = design[column].reindex(names)
    return [f"{name}" + (f"\n{group}" if pd.notna(group) else "") for name, group in groups.items()]
