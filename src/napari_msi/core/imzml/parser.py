"""The streaming XML parser: the one place that knows what a header's elements mean."""

import math
from array import array
from collections import defaultdict
from pathlib import Path
from xml.parsers import expat

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.imzml import terms
from napari_msi.core.imzml.terms import Term

_ROOTS = ("mzML", "indexedmzML")
_DESCRIBING = ("fileContent", "scanSettings", "instrumentConfiguration")
_MAX_DEPTH = 100


class HeaderParser:
    """Fed UTF-8 in any pieces, it gathers the file's terms and one table row per spectrum."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.terms: defaultdict[str, list[Term]] = defaultdict(list)  # by describing element
        self.first_spectrum: list[Term] = []
        self.declared_count = math.nan
        self.is_mzml = False
        self.open_elements: list[str] = []
        self.bytes_fed = 0
        self.spectrum_started_at = -1
        self._rows = array("d")
        self._groups: dict[str, list[Term]] = {}
        self._collecting: list[list[Term] | None] = [None]  # where each open element's terms go
        self._row: list[float] | None = None
        self._expat = expat.ParserCreate("UTF-8")
        if hasattr(self._expat, "SetReparseDeferralEnabled"):
            self._expat.SetReparseDeferralEnabled(False)  # rows must be ready after each feed
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.EntityDeclHandler = self._refuse_entities

    def feed(self, text: bytes, final: bool = False) -> np.ndarray:
        """Parse more text, and return the rows of the spectra that it completed."""
        self.bytes_fed += len(text)
        self._expat.Parse(text, final)
        return self.take_rows()

    def take_rows(self) -> np.ndarray:
        rows, self._rows = self._rows, array("d")
        return np.array(rows).reshape(-1, terms.N_COLUMNS)

    def _refuse_entities(self, *_: object) -> None:
        raise InputError(
            f"{self.path} declares XML entities, which imzML never needs and which can be "
            "harmful. Export it again from the instrument's software."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        target = self._collecting[-1]
        if tag == "cvParam" and target is not None:
            get = attributes.get
            target.append(
                Term(
                    get("accession", "").strip(),
                    get("name", "").strip(),
                    get("value", ""),
                    get("unitAccession", ""),
                    get("unitName", ""),
                )
            )
        elif tag == "userParam" and self.open_elements[-1:] == ["fileContent"]:
            self.terms["fileContent"].append(Term("", attributes.get("name", "")))
        elif not self.open_elements:
            self.is_mzml = tag in _ROOTS
            if not self.is_mzml:
                raise not_imzml(self.path)
        elif tag == "referenceableParamGroupRef" and target is not None:
            target.extend(self._groups.get(attributes.get("ref", ""), ()))
        elif tag == "binaryDataArray":
            target = []
        elif tag == "spectrum":
            target, self._row = [], [math.nan] * terms.N_COLUMNS
            self.spectrum_started_at = self._expat.CurrentByteIndex
        elif tag == "referenceableParamGroup":
            target = self._groups[attributes.get("id", "")] = []
        elif tag in _DESCRIBING:
            target = self.terms[tag]
        elif tag == "spectrumList":
            self.declared_count = number(attributes.get("count", ""))
        if len(self.open_elements) > _MAX_DEPTH:
            raise not_imzml(self.path)
        self.open_elements.append(tag)
        self._collecting.append(target)

    def _end(self, _: str) -> None:
        tag, found = self.open_elements.pop(), self._collecting.pop()
        if self._row is None or found is None:
            return
        if tag == "binaryDataArray":
            _describe_array(self._row, found)
        elif tag == "spectrum":
            for term in found:
                if term.accession in terms.POSITION:
                    self._row[terms.POSITION[term.accession]] = number(term.value)
                elif term.accession in terms.POLARITY:
                    self._row[terms.SIGN] = terms.POLARITY[term.accession]
                elif term.accession == terms.MS_LEVEL and term.value:
                    self._row[terms.LEVEL] = number(term.value)
                elif term.accession in terms.LEVEL_BY_KIND and math.isnan(self._row[terms.LEVEL]):
                    self._row[terms.LEVEL] = terms.LEVEL_BY_KIND[term.accession]
            self.first_spectrum = self.first_spectrum or found
            self._rows.extend(self._row)
            self._row = None


def _describe_array(row: list[float], found: list[Term]) -> None:
    role, cells = None, [math.nan] * terms.ARRAY_COLUMNS
    for term in found:
        accession, name = term.accession, term.name.lower()
        if accession in terms.LOCATION:
            cells[terms.LOCATION[accession]] = number(term.value)
        elif accession in terms.ROLE or name in terms.ROLE_BY_NAME:
            role = terms.ROLE.get(accession) or terms.ROLE_BY_NAME[name]
        elif accession in terms.TYPE_BY_ACCESSION or "-bit " in name:
            cells[terms.TYPE] = terms.TYPE_BY_ACCESSION.get(accession, terms.UNSUPPORTED_TYPE)
            cells[terms.NAMED_TYPE] = terms.TYPE_BY_NAME.get(name, terms.UNSUPPORTED_TYPE)
        elif accession in terms.COMPRESSION or "compression" in name:
            packing = terms.COMPRESSION.get(accession, terms.OTHER_COMPRESSION)
            if not packing < cells[terms.PACKING]:  # numpress may be listed beside zlib
                cells[terms.PACKING] = packing
    if role is not None:
        row[role : role + terms.ARRAY_COLUMNS] = cells


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        return terms.UNREADABLE
    return value if math.isfinite(value) else terms.UNREADABLE


def not_imzml(path: Path) -> InputError:
    return InputError(
        f"{path} is not an imzML file. Export the data as imzML from the instrument's software."
    )
