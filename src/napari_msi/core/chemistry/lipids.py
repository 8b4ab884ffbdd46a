"""Lipids made by rule, with LIPID MAPS' shorthand names for sum compositions."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from napari_msi.core.chemistry.formulas import atoms_of, hill


class _Class(NamedTuple):
    """A species c:d holds c carbons and 2c − 2d hydrogens more than `rest`."""

    name: str  # {} stands for c:d
    rest: str
    n_chains: int
    seen_in: str = "+-"  # the polarities in which it ionises well
    rarity: int = 0


_GLYCERO = [
    _Class("PA {}", "C3H5O8P", 2),
    _Class("PC {}", "C8H16NO8P", 2, "+"),
    _Class("PE {}", "C5H10NO8P", 2),
    _Class("PS {}", "C6H10NO10P", 2, "-"),
    _Class("PG {}", "C6H11O10P", 2, "-"),
    _Class("PI {}", "C9H15O13P", 2, "-"),
    _Class("DG {}", "C3H4O5", 2, "+"),
    _Class("TG {}", "C3H2O6", 3, "+"),
]
_OTHERS = [
    _Class("FA {}", "O2", 1, "-"),
    _Class("FA {};O", "O3", 1, "-", 1),
    _Class("CAR {}", "C7H13NO4", 1, "+"),
    _Class("CAR {};O", "C7H13NO5", 1, "+", 1),
    _Class("NAE {}", "C2H5NO2", 1, "+", 1),
    _Class("MG {}", "C3H6O4", 1, "+", 1),
    _Class("CE {}", "C27H44O2", 1, "+"),
    _Class("PIP {}", "C9H16O16P2", 2, "-", 1),
    _Class("PIP2 {}", "C9H17O19P3", 2, "-", 2),
    _Class("CL {}", "C9H14O17P2", 4, "-"),
    _Class("MGDG {}", "C9H14O10", 2, "+", 2),
    _Class("DGDG {}", "C15H24O15", 2, "+", 2),
    _Class("SQDG {}", "C9H14O12S", 2, "-", 2),
]
_SPHINGO = [
    _Class("Cer {};O2", "HNO3", 2),
    _Class("SM {};O2", "C5H13N2O6P", 2, "+"),
    _Class("HexCer {};O2", "C6H11NO8", 2),
    _Class("Hex2Cer {};O2", "C12H21NO13", 2, "+", 1),
    _Class("Hex3Cer {};O2", "C18H31NO18", 2, "+", 1),
    _Class("SHexCer {};O2", "C6H11NO11S", 2, "-"),
    _Class("CerP {};O2", "H2NO6P", 2, "-", 1),
    _Class("EPC {};O2", "C2H7N2O6P", 2, "-", 1),
    _Class("GM3 {};O2", "C23H38N2O21", 2, "-"),
    _Class("GM2 {};O2", "C31H51N3O26", 2, "-", 1),
    _Class("GM1 {};O2", "C37H61N3O31", 2, "-"),
    _Class("GD1 {};O2", "C48H78N4O39", 2, "-", 1),
]
_BASES = [_Class("SPB {};O2", "H3NO2", 1, "+", 1), _Class("SPBP {};O2", "H4NO5P", 1, "+-", 1)]


def lipids() -> Iterator[tuple[str, str, str, int, str]]:
    """Name, formula, class, rarity and polarities. Rarity is 0 for the usual lipids of tissue."""
    for kind in _glycerolipids():
        least = 2 if kind.name.startswith("CAR") else 12 * kind.n_chains + 2 * (kind.n_chains - 1)
        most = 22 if kind.name.startswith("L") and "O-" in kind.name else 20 * kind.n_chains + 8
        for carbons in range(least, most + 1):
            per_chain = carbons / kind.n_chains
            for bonds in range(min(max(int((per_chain - 9) / 2 * kind.n_chains), 1), 16) + 1):
                if kind.n_chains > 1 or bonds <= 6:
                    is_usual = 15 <= per_chain <= 20 + 2 * (kind.n_chains == 1)
                    is_usual &= bonds <= 4 + 2 * min(kind.n_chains, 3) - 1
                    yield _species(kind, carbons, bonds, carbons % 2 + (not is_usual))
    for kind in _SPHINGO:
        hydroxy = kind._replace(name=kind.name[:-1] + "3", rest=kind.rest + "O")
        for one, rarity in ((kind, 0), (hydroxy, int(kind.name[:7] not in ("SHexCer", "HexCer ")))):
            for carbons in range(30, 47):
                for bonds in range(4):
                    is_rare = carbons % 2 + (bonds in (0, 3)) + (not 34 <= carbons <= 42)
                    if one is kind or not kind.name.startswith("G"):
                        yield _species(one, carbons, bonds, rarity + is_rare)
    for kind in _BASES:
        for carbons in (16, 18, 20):
            yield from (_species(kind, carbons, bonds, carbons != 18) for bonds in range(3))
    for kind in _SPHINGO[:1]:  # the short ceramides that cells make from acetate
        yield from (_species(kind, 20, bonds, 2) for bonds in range(2))


def _glycerolipids() -> Iterator[_Class]:
    """An ether or a missing chain both take a carbonyl away: an oxygen less, two hydrogens more."""

    def reduced(rest: str) -> str:
        return hill(atoms_of(rest) + Counter(H=2) - Counter(O=1))

    def ether(kind: _Class) -> _Class:
        is_rare = kind.name.removeprefix("L")[:2] not in ("PC", "PE")
        name = kind.name.replace("{}", "O-{}")
        return kind._replace(name=name, rest=reduced(kind.rest), rarity=kind.rarity + 2 * is_rare)

    for kind in _GLYCERO:
        yield from (kind, ether(kind))
        if kind.name.startswith("P"):
            lyso = kind._replace(name=f"L{kind.name}", rest=reduced(kind.rest), n_chains=1)
            yield from (lyso, ether(lyso))
    yield from _OTHERS


def _species(kind: _Class, carbons: int, bonds: int, rarity: int) -> tuple[str, str, str, int, str]:
    atoms = atoms_of(kind.rest)
    atoms.update(C=carbons, H=2 * (carbons - bonds))
    family = kind.name.partition("{")[0].rstrip(" -")
    name = kind.name.format(f"{carbons}:{bonds}")
    return name, hill(atoms), family, kind.rarity + rarity, kind.seen_in
