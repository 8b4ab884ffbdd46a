"""Sum formulas and adducts: reading them strictly, and weighing them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from IsoSpecPy import PeriodicTbl

from napari_msi.core.base.errors import InputError

ELECTRON = 0.000548579909
_NO_ELEMENTS = {"E", "Me", "Pn"}  # IsoSpec's own symbols for charges
MASSES = {
    symbol: mass
    for symbol, mass in PeriodicTbl.symbol_to_monoisotopic_mass.items()
    if symbol not in _NO_ELEMENTS
}
_MOST_MASS = 10_000  # beyond this, the monoisotopic peak is too small to be seen
_BONDS = {"C": 4, "Si": 4, "N": 3, "P": 5, "B": 3, "As": 5, "S": 6, "Se": 6, "O": 2}
_ELEMENT = re.compile(r"([A-Z][a-z]?)([1-9]\d{0,8})?")
_GROUP = re.compile(r"\(([A-Za-z\d]+)\)([1-9]\d{0,3})?")
# C5H14NO+, C3H5O6P-2, C3H5O6P--, [C3H5O6P]2- and C3H5O6P(2-).
_CHARGED = re.compile(r"\[(.+)\](\d?[+-])|(.+)\((\d?[+-])\)|(.+?)([+-]\d|\++|-+)")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-")
# What an ion may gain or lose, with the charge that it brings.
_PARTS = {
    **dict.fromkeys(["H", "Li", "Na", "K", "Rb", "Cs", "Ag", "NH4", "CH3"], 1),
    **dict.fromkeys(["F", "Cl", "Br", "I", "OH", "HCOO", "CH3COO", "NO3", "e"], -1),
    **dict.fromkeys(["H2O", "NH3", "CO2", "HCOOH", "CH3COOH"], 0),
}
USUAL_ADDUCTS = {"positive": ("+H", "+Na", "+K"), "negative": ("-H", "+Cl")}


class NoFormula(ValueError):
    """The message says why, in a few words."""


def plain(text: str) -> str:
    """Subscripts and typographic dashes as a keyboard types them, and no spaces."""
    return "".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split())


def atoms_of(formula: str) -> Counter[str]:
    """Elements and their numbers, as in C6H12O6 or CH3(CH2)14COOH."""
    while group := _GROUP.search(formula):
        inner = "".join(f"{e}{n * int(group[2] or 1)}" for e, n in atoms_of(group[1]).items())
        formula = formula[: group.start()] + inner + formula[group.end() :]
    if not formula or _ELEMENT.sub("", formula):
        raise NoFormula("is no sum formula of one molecule")
    atoms = Counter[str]()
    for element, count in _ELEMENT.findall(formula):
        if element not in MASSES:
            raise NoFormula(f"holds {element}, which is no known element")
        atoms[element] += int(count or 1)
    return atoms


def neutral_atoms(text: str, charge: int | None = None) -> Counter[str]:
    """A molecule that could exist. Protons make up for its own charge, or for the given one."""
    formula = plain(text)
    if len(formula) > 200:
        raise NoFormula("is too long")
    if match := _CHARGED.fullmatch(formula):
        formula, sign = filter(None, match.groups())
        own = int(sign.strip("+-") or len(sign)) * (-1 if "-" in sign else 1)
        if charge not in (None, own):
            raise NoFormula(f"disagrees with its charge of {charge}")
        charge = own
    atoms = atoms_of(formula)
    atoms["H"] -= charge or 0
    if atoms["H"] < 0:
        raise NoFormula("has a charge that no loss of protons removes")
    if not 0 < mass_of(atoms) <= _MOST_MASS:
        raise NoFormula(f"weighs more than {_MOST_MASS:,} Da" if +atoms else "holds no atom")
    if atoms["H"] > 4 + sum(n * (_BONDS.get(e, 6) - 2) for e, n in atoms.items() if e != "H"):
        raise NoFormula("has more hydrogen than its other atoms can bind")
    return +atoms


def mass_of(atoms: Mapping[str, int]) -> float:
    return float(sum(MASSES[element] * count for element, count in atoms.items()))


def hill(atoms: Mapping[str, int]) -> str:
    """Carbon, hydrogen, and then the alphabet; without carbon, the alphabet alone."""
    first = ["C", "H"] if atoms.get("C") else []
    order = [*first, *sorted(set(atoms) - set(first))]
    return "".join(f"{e}{atoms[e] if atoms[e] > 1 else ''}" for e in order if atoms.get(e))


@dataclass(frozen=True)
class Adduct:
    name: str  # as in "+Na" or "+H-H2O"
    change: Counter[str]
    charge: int

    @classmethod
    def read(cls, text: str) -> "Adduct":
        """Also as in [M+Na]+ or M-H."""
        name = re.sub(r"^\[?M(?=[+-])|\]?(?<![+-])[+-]?$|\]\d[+-]$", "", plain(str(text)))
        terms = re.findall(r"([+-])([2-9]?)([A-Za-z][A-Za-z\d]*)", name)
        change, charge = Counter[str](), 0
        if "".join(map("".join, terms)) == name and all(part in _PARTS for *_, part in terms):
            for sign, count, part in terms:
                times = int(sign + (count or "1"))
                charge += times * _PARTS[part]
                change.update(
                    {e: times * n for e, n in atoms_of(part).items()} if part != "e" else {}
                )
        if not charge:
            raise InputError(
                f"The adduct {text!r} is unknown, or has no charge. Write it as in +H, +Na, -H or "
                f"+H-H2O, from {', '.join(_PARTS)}."
            )
        return cls(name, change, charge)

    def mz(self, neutral_mass: float) -> float:
        return (neutral_mass + mass_of(self.change) - self.charge * ELECTRON) / abs(self.charge)

    def ion(self, formula: str) -> Counter[str] | None:
        """Its atoms, unless the molecule lacks those that it would lose."""
        atoms = atoms_of(formula)
        atoms.update(self.change)
        return +atoms if min(atoms.values()) >= 0 and +atoms else None
