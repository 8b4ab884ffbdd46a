"""What a header says about the acquisition, and whether its .ibd belongs to it."""

import hashlib
import math
import re
import uuid
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.imzml import terms
from napari_msi.core.imzml.header import Header
from napari_msi.core.imzml.parser import number
from napari_msi.core.imzml.terms import Term

_MICROMETRES = {"UO:0000008": 1e6, "UO:0000016": 1e3, "UO:0000017": 1.0, "UO:0000018": 1e-3}
_MICROMETRES_BY_PREFIX = {"centi": 1e4, "milli": 1e3, "micro": 1.0, "nano": 1e-3}
_MODEL = "MS:1000031"  # an instrument without a term of its own is named in its value
_CHECKSUMS = {"IMS:1000092": "sha256", "IMS:1000091": "sha1", "IMS:1000090": "md5"}
_SPECTRUM_KINDS = {"MS:1000127": "centroid", "MS:1000128": "profile"}
_MODES = {"IMS:1000030": "continuous", "IMS:1000031": "processed"}


@dataclass(frozen=True)
class Metadata:
    instrument: str | None
    polarity: str | None  # "positive", "negative" or "mixed"
    pixel_size: tuple[float, float] | None
    uuid: bytes | None
    checksum: tuple[str, str] | None  # algorithm and hexadecimal digest
    declared_kind: str | None
    declared_mode: str | None
    declared_grid: tuple[float, float] | None  # x, y


def read_metadata(header: Header) -> Metadata:
    described = [*header.terms.get("fileContent", []), *header.terms["spectrum"]]
    content = {term.accession: term for term in described}
    settings = {term.accession: term for term in reversed(header.terms.get("scanSettings", []))}
    named = [
        term.value or term.name
        for term in header.terms.get("instrumentConfiguration", [])
        if (term.name and not term.value) or term.accession == _MODEL
    ]
    grid = (_positive(settings.get("IMS:1000042")), _positive(settings.get("IMS:1000043")))
    identifier = _hexadecimal(content.get("IMS:1000080"))
    digests = [(name, _hexadecimal(content.get(key))) for key, name in _CHECKSUMS.items()]
    is_aligned = any(term.name == terms.ALIGNED for term in described)
    return Metadata(
        instrument=", ".join(list(dict.fromkeys(named))[:3]) or None,
        polarity=_polarity(header, described),
        pixel_size=_pixel_size(settings),
        uuid=bytes.fromhex(identifier) if len(identifier) == 32 else None,
        checksum=next(((name, digest) for name, digest in digests if digest), None),
        declared_kind="table" if is_aligned else _declared(described, _SPECTRUM_KINDS),
        declared_mode=_declared(described, _MODES),
        declared_grid=(grid[0], grid[1]) if grid[0] and grid[1] else None,
    )


def has_foreign_uuid(metadata: Metadata, binary: Path) -> bool:
    with binary.open("rb") as file:
        stored = file.read(16)
    if metadata.uuid is None or not any(stored):
        return False
    return stored not in (metadata.uuid, uuid.UUID(bytes=metadata.uuid).bytes_le)


def verify_checksum(metadata: Metadata, binary: Path, progress: Progress = SILENT) -> str | None:
    """The algorithm by which the .ibd proved intact, or None if the header has no checksum."""
    if metadata.checksum is None:
        return None
    algorithm, expected = metadata.checksum
    digest, size = hashlib.new(algorithm, usedforsecurity=False), binary.stat().st_size
    with binary.open("rb") as file:
        while block := file.read(1 << 24):
            digest.update(block)
            progress(file.tell() / size, "Checking the checksum")
    if digest.hexdigest() != expected:
        raise InputError(
            f"{binary} does not match the {algorithm.upper()} checksum in its header: it was "
            "damaged or changed after export. Copy or export the pair again."
        )
    return algorithm.upper()


def _declared(described: list[Term], meanings: dict[str, str]) -> str | None:
    found = {meanings[term.accession] for term in described if term.accession in meanings}
    return found.pop() if len(found) == 1 else None


def _hexadecimal(term: Term | None) -> str:
    """A term's hexadecimal digits; empty for the zeros that stand in for an unknown value."""
    digits = re.sub(r"urn:uuid:|[{}\s-]", "", term.value.lower()) if term else ""
    return digits if re.fullmatch("[0-9a-f]+", digits) and digits.strip("0") else ""


def _polarity(header: Header, described: list[Term]) -> str | None:
    sign = header.rows[:, terms.SIGN]
    signs = set(np.unique(sign[~np.isnan(sign)]).astype(int).tolist()) or {
        terms.POLARITY[term.accession] for term in described if term.accession in terms.POLARITY
    }
    if len(signs) > 1:
        return "mixed"
    return None if not signs else "positive" if signs == {1} else "negative"


def _positive(term: Term | None) -> float | None:
    value = number(term.value.replace(",", ".")) if term else math.nan
    return value if 0 < value < math.inf else None


def _unit(term: Term) -> float:
    # The name comes first: some exporters write "micrometer" under the centimetre's accession.
    for prefix, factor in _MICROMETRES_BY_PREFIX.items():
        if term.unit_name.lower().startswith(prefix):
            return factor
    return _MICROMETRES.get(term.unit_accession, 1.0)


def _pixel_size(settings: dict[str, Term]) -> tuple[float, float] | None:
    x_term, y_term = settings.get("IMS:1000046"), settings.get("IMS:1000047")
    x, y = _positive(x_term), _positive(y_term)
    if x_term and x and not y and _is_area(x_term, x, settings):
        x = math.sqrt(x)
    sizes = [size * _unit(term) for size, term in ((y, y_term), (x, x_term)) if size and term]
    return (sizes[0], sizes[-1]) if sizes else None


def _is_area(term: Term, value: float, settings: dict[str, Term]) -> bool:
    """Before September 2017 the term was an area, under the name "pixel size"."""
    extent, count = settings.get("IMS:1000044"), _positive(settings.get("IMS:1000042"))
    if extent and count and (length := _positive(extent)):
        pitch = length * _unit(extent) / count / _unit(term)
        for candidate, is_area in ((value, False), (math.sqrt(value), True)):
            if math.isclose(candidate, pitch, rel_tol=0.1):
                return is_area
    return term.name.lower() == "pixel size"
