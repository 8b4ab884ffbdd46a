"""Collision cross sections, by the Mason–Schamp equation."""

import numpy as np
from scipy import constants

GAS = "N2"
GAS_MASS, TEMPERATURE = 28.0134, 305.0  # in Da and K, as is usual for trapped ion mobility
_LOSCHMIDT = constants.atm / (constants.k * constants.zero_Celsius)  # the density that K0 refers to


def cross_section(mz: np.ndarray, mobility: np.ndarray, charge: np.ndarray) -> np.ndarray:
    """In Å², from 1/K0 in V·s/cm²."""
    mass = mz * charge
    reduced_mass = constants.atomic_mass * mass * GAS_MASS / (mass + GAS_MASS)
    thermal = np.sqrt(2 * np.pi / (reduced_mass * constants.k * TEMPERATURE))
    area = 3 * charge * constants.e / (16 * _LOSCHMIDT) * thermal * mobility / constants.centi**2
    return area / constants.angstrom**2
