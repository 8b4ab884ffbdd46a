"""Sum formulas: reading them strictly, and weighing them.

A label counts as an element of its own. It is written as in [13C], except that deuterium is D.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

from IsoSpecPy import PeriodicTbl

ELECTRON = 0.000548579909
_NO_ELEMENTS = {"E", "Me", "Pn"}  # IsoSpec's own symbols for charges
MASSES = {
    symbol: mass
    for symbol, mass in PeriodicTbl.symbol_to_monoisotopic_mass.items()
    if symbol not in _NO_ELEMENTS
}
LABELS = {"D": MASSES["D"], "T": 3.01604928132, "[14C]": 14.0032419884} | {
    f"[{round(mass)}{symbol}]": mass
    for symbol in MASSES.keys() - {"H", "D"}
    for mass in PeriodicTbl.symbol_to_masses[symbol]
}
MASSES |= LABELS
# Other elements have several valences, so an odd number of electrons says nothing.
_ODD = {"H", "N", "P", "B", "F", "Cl", "Br", "I", "Na", "K", "Li", "As"}
_EVEN = {"C", "O", "S", "Se", "Si"}
_MOST_MASS = 10_000  # beyond this, the monoisotopic peak is too small to be seen
_BONDS = {"C": 4, "Si": 4, "N": 3, "P": 5, "B": 3, "As": 5, "S": 6, "Se": 6, "O": 2}
_ELEMENT = re.compile(r"(\[\d+[A-Z][a-z]?\]|[A-Z][a-z]?)([1-9]\d{0,8})?")
_GROUP = re.compile(r"\(([A-Za-z\d\[\]]+)\)([1-9]\d{0,3})?")
# C5H14NO+, C3H5O6P-2, C3H5O6P--, [C3H5O6P]2- and C3H5O6P(2-).
_CHARGED = re.compile(r"\[(.+)\](\d?[+-])|(.+)\((\d?[+-])\)|(.+?)([+-]\d|\++|-+)")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SYMBOL = "([A-Z][a-z]?)"
_NOTATIONS = [  # of a label, each with its mass number, its element and any count inside it
    re.compile(rf"[\[({{](\d{{1,3}}){_SYMBOL}(\d*)[\])}}]"),  # [13C], (13C6)
    re.compile(rf"\^?[\[({{](\d{{1,3}})[\])}}]{_SYMBOL}()"),  # [13]C, ^{13}C
    re.compile(rf"(?:\^|<sup>)(\d{{1,3}})(?:\^|</sup>)?{_SYMBOL}()"),
    re.compile(rf"(?:^|(?<=\d\s))(1[3578](?=[CNO])|3[347](?=S|Cl)){_SYMBOL}()"),  # C3 13C3
]


class NoFormula(ValueError):
    """The message says why, in a few words."""


def plain(text: str) -> str:
    """Subscripts and typographic dashes as a keyboard types them, and no spaces."""
    return "".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split())


def typed(text: str) -> str:
    """As `plain`, with every label in our own notation. A superscript is never a count."""
    if text.isascii() and text.isalnum() and not text[0].isdigit():
        return text
    text = re.sub(
        "[⁰¹²³⁴-⁹]*[⁺⁻]$", lambda sign: f"({sign[0].translate(_SUPERSCRIPTS)})", text.strip()
    )
    text = re.sub("[⁰¹²³⁴-⁹]+(?=[A-Z])", lambda mass: f"[{mass[0].translate(_SUPERSCRIPTS)}]", text)
    if re.search("[⁰¹²³⁴-⁹]", text):
        raise NoFormula("has a superscript that is neither a label nor a charge")
    text = unicodedata.normalize("NFKC", re.sub("</?sub>", "", text))
    for notation in _NOTATIONS:
        text = notation.sub(lambda label: f"\0{label[1]}{label[2]}\1{label[3]}", text)
    text = text.replace("\0", "[").replace("\1", "]")
    return plain(text).replace("[2H]", "D").replace("[3H]", "T").replace("[1H]", "H")


def element_of(symbol: str) -> str:
    return "H" if symbol in ("D", "T") else symbol.strip("[]0123456789")


def atoms_of(formula: str) -> Counter[str]:
    """Elements and their numbers, as in C6H12O6, CH3(CH2)14COOH or C3[13C]3H12O6."""
    while group := _GROUP.search(formula):
        inner = "".join(f"{e}{n * int(group[2] or 1)}" for e, n in atoms_of(group[1]).items())
        formula = formula[: group.start()] + inner + formula[group.end() :]
    if not formula or _ELEMENT.sub("", formula):
        raise NoFormula("is no sum formula of one molecule")
    atoms = Counter[str]()
    for element, count in _ELEMENT.findall(formula):
        if element not in MASSES:
            raise NoFormula(f"holds {element}, which is no known element or isotope")
        atoms[element] += int(count or 1)
    return atoms


def neutral_atoms(text: str, charge: int | None = None) -> Counter[str]:
    return read_formula(text, charge)[0]


def read_formula(text: str, charge: int | None = None) -> tuple[Counter[str], int | None]:
    """A molecule that could exist, and any stated charge. Protons make up for that."""
    if len(text) > 200:
        raise NoFormula("is too long")
    if not (formula := typed(text)).isalnum() and (match := _CHARGED.fullmatch(formula)):
        formula, sign = filter(None, match.groups())
        own = int(sign.strip("+-") or len(sign)) * (-1 if "-" in sign else 1)
        if charge not in (None, 0, own):
            raise NoFormula(f"disagrees with its charge of {charge}")
        charge = own
    atoms = atoms_of(formula)
    if re.search(r"C\d+13C\d|N\d+15N|O\d+18O", formula):
        raise NoFormula("may hold a label, which must be written as in C3[13C]3")
    atoms["H"] -= charge or 0
    if atoms["H"] < 0:
        raise NoFormula("has a charge that no loss of protons removes")
    if not 0 < mass_of(atoms) <= _MOST_MASS:
        raise NoFormula(f"weighs more than {_MOST_MASS:,} Da" if +atoms else "holds no atom")
    others = (n * (_BONDS.get(element_of(e), 6) - 2) for e, n in atoms.items() if e not in "HDT")
    if atoms["H"] + atoms["D"] > 4 + sum(others):
        raise NoFormula("has more hydrogen than its other atoms can bind")
    return +atoms, charge


def is_radical(atoms: Mapping[str, int]) -> bool:
    """Whether it has an odd number of electrons if it is neutral, as the formula of an ion has."""
    elements = [(element_of(symbol), n) for symbol, n in atoms.items()]
    is_organic = all(element in _ODD or element in _EVEN for element, _ in elements)
    return is_organic and sum(n for element, n in elements if element in _ODD) % 2 == 1


def of_inchi(inchi: str) -> tuple[str, int, int]:
    """Its formula, the charge of that, and the protons that are added to it."""
    _, formula, *layers = (re.split("/[fir]", inchi)[0] + "/").split("/")
    sums = {"q": 0, "p": 0}
    for layer in (layer for layer in layers if layer[:1] in sums):
        terms = re.findall(r"(?:(\d+)\*)?([+-]\d+)", layer)
        sums[layer[0]] = sum(int(times or 1) * int(charge) for times, charge in terms)
    return formula, sums["q"], sums["p"]


def mass_of(atoms: Mapping[str, int]) -> float:
    return float(sum(MASSES[element] * count for element, count in atoms.items()))


def hill(atoms: Mapping[str, int]) -> str:
    """Carbon, hydrogen, and then the alphabet; without carbon, the alphabet alone.

    A label follows its element, but D goes by the alphabet.
    """
    first = ["C", "H"] if atoms.get("C") or atoms.get("[13C]") else []

    def place(symbol: str) -> tuple[int, str, bool, str]:
        element = symbol if symbol == "D" else element_of(symbol)
        return first.index(element) if element in first else 2, element, symbol != element, symbol

    order = sorted(atoms, key=place)
    return "".join(f"{e}{atoms[e] if atoms[e] > 1 else ''}" for e in order if atoms.get(e))
