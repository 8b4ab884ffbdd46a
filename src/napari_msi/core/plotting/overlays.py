"""What lies over a section. Places are its rows and columns, whole at the pixels' centres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Picture:
    """An image on a grid of its own. `to_section` is a 3 × 3 matrix, for (row, column, 1)."""

    title: str
    section: str
    image: np.ndarray
    to_section: np.ndarray
    caveat: str = ""  # for a figure's title, since a saved figure has no warnings
