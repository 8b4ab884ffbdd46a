"""m/z values as people type them, where a comma may part two values or be a decimal mark."""

import re

from napari_msi.core.base.errors import warn
from napari_msi.core.base.typed import parse_numbers
from napari_msi.core.data.extraction.extract import as_sections
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study


def typed_mz(name: str, text: str, source: Section | Study) -> list[float]:
    """Parse typed m/z values. The data's range decides whether 885,5499 is one value or two."""
    if not (match := re.fullmatch(r"(\d+),(\d+)", text.strip("()[] "))):
        return parse_numbers(name, text)
    one, two = float(f"{match[1]}.{match[2]}"), [float(match[1]), float(match[2])]
    ranges = [section.mz_range() for section in as_sections(source).values()]
    if match[2][0] == "0" or not any(low - 1 <= two[1] <= high + 1 for low, high in ranges):
        return [one]
    warn(
        f"{name} is {text!r}, which was read as two m/z values. For one, write {one}; for two "
        f"without this warning, write {match[1]};{match[2]}."
    )
    return two
