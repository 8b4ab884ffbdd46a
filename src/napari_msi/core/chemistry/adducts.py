"""Adducts: how a molecule becomes an ion."""

from __future__ import annotations

import functools
import re
from collections import Counter
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.chemistry.formulas import ELECTRON, NoFormula, atoms_of, mass_of, typed

Mass = TypeVar("Mass", float, np.ndarray)

USUAL_ADDUCTS = {"positive": ("+H", "+Na", "+K"), "negative": ("-H", "+Cl")}
# The charge that each part brings. An adduct with any other part must state its own.
_CHARGES = {
    **dict.fromkeys(["H", "D", "Li", "Na", "K", "Rb", "Cs", "Ag", "NH4", "CH3"], 1),
    **dict.fromkeys(["F", "Cl", "Br", "I", "OH", "HCOO", "CH3COO", "NO3", "e"], -1),
    **dict.fromkeys(["H2O", "NH3", "CO2", "HCOOH", "CH3COOH", "CH3CN", "CH3OH"], 0),
    **dict.fromkeys(["C3H7OH", "C2H6OS", "CF3COOH"], 0),
    **dict.fromkeys(["C20H14N", "C5H12N3", "C7H8N3"], 1),
}
# In lower case. The last three are what the reagents FMP-10 and Girard's T and P add.
_ABBREVIATIONS = {
    **dict.fromkeys(["fa", "hfa"], "HCOOH"),
    **dict.fromkeys(["hac", "acoh", "hoac", "ac"], "CH3COOH"),
    **dict.fromkeys(["for", "formate"], "HCOO"),
    **dict.fromkeys(["oac", "aco", "acetate"], "CH3COO"),
    **dict.fromkeys(["acn", "mecn"], "CH3CN"),
    **dict.fromkeys(["isoprop", "ipa"], "C3H7OH"),
    **{"meoh": "CH3OH", "dmso": "C2H6OS", "tfa": "CF3COOH"},
    **{"fmp10": "C20H14N", "girt": "C5H12N3", "girp": "C7H8N3"},
}
_ACIDS = ("fa", "ac", "tfa")  # alone, as in [M+FA]-, each stands for its anion
_PART = r"(?:[A-Za-z(]|\[\d+[A-Z][a-z]?\])(?:[A-Za-z\d()]|\[\d+[A-Z][a-z]?\])*"
_TERM = re.compile(rf"([+-])([1-9]\d?)?({_PART})")
_ADDUCT = re.compile(
    rf"\[?(?:(?P<count>[1-9])?M)?(?P<terms>(?:[+-](?:[1-9]\d?)?{_PART})*)"
    r"(?:\]?(?P<sign>\++|-+)|\](?P<size>[1-9]\d?[+-]|[+-][1-9]\d?)|\]?)"
)


@dataclass(frozen=True)
class Adduct:
    name: str  # as in "+Na", or in full where that would not say all, as in "[2M+H]+"
    change: Counter[str]
    charge: int
    n_molecules: int = 1

    @classmethod
    @functools.lru_cache(1024)
    def read(cls, text: str) -> Adduct:
        """As in +Na, M-H, [2M+H]+, [M+FA-H]- or [M+C20H14N]+. A stated charge is obeyed."""
        try:
            written = re.sub(r"(?i)FMP-10", "FMP10", typed(str(text)))
            found = _ADDUCT.fullmatch(re.sub(r"[.·•⋅∙*]|(?<=\])\(|(?<=[+-])\)$", "", written))
            if found is None:
                raise NoFormula("cannot be read")
            change, implied = _summed(_TERM.findall(found["terms"]))
        except NoFormula as fault:
            raise InputError(
                f"The adduct {text!r} is unknown: it {fault}. Write it as in +Na, [M+H-H2O]+, "
                "[2M+H]+, [M+FA-H]- or [M+C20H14N]+."
            ) from None
        stated, count = found["sign"] or found["size"] or "", int(found["count"] or 1)
        size = int(stated.strip("+-") or len(stated))
        if not (charge := (-size if "-" in stated else size) or implied):
            raise InputError(
                f"The adduct {text!r} is unknown, or has no charge. State its charge after the "
                "bracket, as in [M+C20H14N]+ or [M+2H]2+."
            )
        whole = f"[{count if count > 1 else ''}M{found['terms']}]"
        whole += f"{abs(charge) if abs(charge) > 1 else ''}{'+' if charge > 0 else '-'}"
        return cls(
            found["terms"] if (count, charge) == (1, implied) else whole, change, charge, count
        )

    @property
    def polarity(self) -> str:
        return "positive" if self.charge > 0 else "negative"

    @property
    def is_bare(self) -> bool:
        """Whether the ion has the molecule's own atoms, as [M]+ has."""
        return self.n_molecules == 1 and not any(self.change.values())

    def mz(self, neutral_mass: Mass) -> Mass:
        added = mass_of(self.change) - self.charge * ELECTRON
        return (self.n_molecules * neutral_mass + added) / abs(self.charge)

    def neutral_mass(self, mz: np.ndarray) -> np.ndarray:
        return (mz - self.mz(0.0)) * abs(self.charge) / self.n_molecules

    def ion(self, formula: str) -> Counter[str] | None:
        """Its atoms, unless the molecule lacks those that it would lose."""
        atoms = Counter({element: self.n_molecules * n for element, n in atoms_of(formula).items()})
        atoms.update(self.change)
        return +atoms if min(atoms.values()) >= 0 and +atoms else None


def split_adducts(text: str) -> list[str]:
    """Several adducts as they are typed into one field."""
    text = re.sub(r"\[[^\[\]]*\]", lambda inner: inner[0].replace(" ", ""), text)
    text = re.sub(r"(?<=[\w\]])\s+([+\u2212-])\s+", r"\1", text)  # as in M + H
    return [one for one in re.split(r"[,;\s]+", text) if one]


def _summed(terms: list[tuple[str, str, str]]) -> tuple[Counter[str], int | None]:
    """The atoms that are gained, and the charge that they bring if that is known."""
    change, charges = Counter[str](), list[int | None]()
    for sign, count, part in terms:
        times, formula = int(sign + (count or "1")), _ABBREVIATIONS.get(part.lower(), part)
        if part != "e":
            change.update({element: times * n for element, n in atoms_of(formula).items()})
        charges.append(times * _CHARGES[formula] if formula in _CHARGES else None)
        if len(terms) == 1 and times == 1 and part.lower() in _ACIDS:
            change["H"], charges[0] = change["H"] - 1, -1
    return change, None if None in charges else sum(filter(None, charges))
