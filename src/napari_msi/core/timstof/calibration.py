"""A run's calibrations, from their rows in its database."""

from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError

EXPORT = "Export it as imzML with SCiLS Lab or TIMSCONVERT, which use Bruker's own library."

# The places of an m/z calibration's numbers. The polynomial's coefficients come last.
DELAY, TIMEBASE, LINEAR, SQUARE, CUBE, SHIFT, LOWEST, HIGHEST, POLYNOMIAL = range(9)
_MOST_COEFFICIENTS = 16


def unknown(path: Path, what: str) -> InputError:
    return InputError(f"{path} has {what}, which we do not know. {EXPORT}")


def mz_calibration(
    path: Path, row: dict[str, float], t1: np.ndarray, t2: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The calibration's numbers, and the thermal expansion of frames at those temperatures."""
    model, own = row["ModelType"], np.zeros(POLYNOMIAL + _MOST_COEFFICIENTS)
    own[DELAY], own[TIMEBASE] = row["DigitizerDelay"] - row["C0"], row["DigitizerTimebase"]
    own[LINEAR], own[SQUARE] = 1e6 / np.sqrt(row["C1"]), row["C2"]
    if model == 1:
        own[CUBE], own[SHIFT] = row["C3"], row["C4"]
    elif model != 2:
        raise unknown(path, f"an m/z calibration of model {model:g}")
    elif (row["C3"], row["C4"]) != (row["C0"], row["C2"]) or not (
        0 <= row["C7"] <= _MOST_COEFFICIENTS
    ):
        raise unknown(path, "a variant of the m/z calibration of model 2")
    else:
        own[LOWEST], own[HIGHEST] = row["C5"], row["C6"]
        for power in range(int(row["C7"])):
            own[POLYNOMIAL + power] = row[f"C{8 + power}"]
    drift = np.zeros(len(t1))
    for slope, then, now in (("dC1", "T1", t1), ("dC2", "T2", t2)):
        if row[slope]:  # else a temperature may be missing
            drift += row[slope] * (row[then] - now)
    return own, 1 + drift / 1e6


def scan_mobilities(path: Path, row: dict[str, float], n_scans: int) -> np.ndarray:
    """Each scan's 1/K0."""
    if row["ModelType"] != 2:
        raise unknown(path, f"a mobility calibration of model {row['ModelType']:g}")
    if row["C5"] != 1:
        raise unknown(path, "a variant of the mobility calibration of model 2")
    ramp = (np.arange(n_scans) - row["C0"] - row["C4"]) / row["C1"]
    voltage = np.abs(row["C2"] + (row["C3"] - row["C2"]) * ramp)
    inside = np.clip(voltage, row["C8"], row["C9"])
    divisor = row["C7"] + row["C6"] * inside
    return inside / divisor + (voltage - inside) * row["C7"] / divisor**2  # a tangent outside
