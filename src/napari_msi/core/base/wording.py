"""Tables as people read them, in the viewer and in the report."""

import unicodedata
from collections.abc import Hashable

import numpy as np

MZ_COLUMNS = ("mz", "isotope_of", "signal")
# The soft hyphen, the space of no width, the marks of direction, the word joiner and the BOM.
_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_TITLES: dict[Hashable, str] = {
    "mz": "m/z",
    "mobility": "1/K0",
    "ccs": "CCS, Å²",
    "auc": "AUC",
    "cluster": "region",
    "f": "F",
    "p_adjusted": "adjusted p",
    "fold_change": "fold change",
    "log2_fold_change": "log₂ fold change",
    "region_name": "its name",
    "mean_elsewhere": "elsewhere",
    "df_num": "term df",
    "df_den": "error df",
    "above_noise": "above noise",
    "stability_spread": "its spread",
    "isotope_of": "isotope of",
    "total_signal": "total signal",
    "drift_ppm": "drift, ppm",
    "fading_percent": "change, %",
    "dead_pixels": "dead pixels",
    "hot_pixels": "hot pixels",
    "placed_by": "placed by",
    "runner_up": "runner-up",
    "error_left_out": "error if left out",
    "stain_row": "stain's row",
    "stain_column": "stain's column",
    "share_of_region": "share of region",
    "share_of_area": "share of area",
    "area_mm2": "mm²",
    "share_below": "share below",
    "share_above": "share above",
    "decay_length": "decay length",
    "has_order": "has an order",
    "dice": "Dice",
    "pca": "PCA",
    "vae": "VAE",
}


def tidy(text: str) -> str:
    """One spelling for names that look alike: plain single spaces, and composed accents."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def column_title(column: Hashable) -> str:
    """A column that is not ours keeps the name that its user gave it."""
    return _TITLES.get(column, str(column))


def cell_text(value: object, column: Hashable) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        is_missing = value is None or type(value).__name__ in ("NAType", "NaTType")  # of pandas
        return "" if is_missing else str(value)
    if np.isnan(value):
        return ""
    if column == "mobility":
        return f"{value:.3f}"
    return f"{value:.4f}" if column in MZ_COLUMNS else readable(float(value))


def readable(value: float) -> str:
    """Three digits, with no exponent for the thousands that intensities run to."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
