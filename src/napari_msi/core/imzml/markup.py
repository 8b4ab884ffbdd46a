"""The XML of the headers that we write, in the order that the imzML 1.1.0 schema asks for."""

import re
import uuid
from xml.sax.saxutils import quoteattr

import numpy as np

from napari_msi import __version__
from napari_msi.core.imzml import terms

_VOCABULARIES = {
    "MS": (
        "Proteomics Standards Initiative Mass Spectrometry Ontology",
        "4.1.35",
        "http://purl.obolibrary.org/obo/ms.obo",
    ),
    "UO": ("Unit Ontology", "2019-03-29", "http://purl.obolibrary.org/obo/uo.obo"),
    "IMS": (
        "Mass Spectrometry Imaging Ontology",
        "1.1.0",
        "https://raw.githubusercontent.com/imzML/imzML/master/imagingMS.obo",
    ),
}
_MOBILITY = "mean inverse reduced ion mobility array"
_MOBILITY_UNIT = "volt-second per square centimeter"
_ACCESSIONS = {
    "MS1 spectrum": "MS:1000579",
    "MSn spectrum": "MS:1000580",
    "ms level": terms.MS_LEVEL,
    "centroid spectrum": "MS:1000127",
    "profile spectrum": "MS:1000128",
    "negative scan": "MS:1000129",
    "positive scan": "MS:1000130",
    "total ion current": "MS:1000285",
    "no combination": "MS:1000795",
    "no compression": "MS:1000576",
    "m/z array": "MS:1000514",
    "intensity array": "MS:1000515",
    _MOBILITY: "MS:1003006",
    _MOBILITY_UNIT: "MS:1002814",
    "m/z": "MS:1000040",
    "number of detector counts": "MS:1000131",
    "32-bit float": "MS:1000521",
    "64-bit float": "MS:1000523",
    "custom unreleased software tool": "MS:1000799",
    "instrument model": "MS:1000031",
    "file format conversion": "MS:1000530",
    "continuous": "IMS:1000030",
    "processed": "IMS:1000031",
    "max count of pixels x": "IMS:1000042",
    "max count of pixels y": "IMS:1000043",
    "pixel size (x)": "IMS:1000046",
    "pixel size y": "IMS:1000047",
    "position x": "IMS:1000050",
    "position y": "IMS:1000051",
    "position z": "IMS:1000052",
    "universally unique identifier": "IMS:1000080",
    "ibd SHA-1": "IMS:1000091",
    "external data": "IMS:1000101",
    "external offset": "IMS:1000102",
    "external array length": "IMS:1000103",
    "external encoded length": "IMS:1000104",
    "micrometer": "UO:0000017",
}
_NO_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # not even escaped


def _element(tag: str, *children: list[str], **attributes: object) -> list[str]:
    """Lines of XML. Every value passes through here, and is escaped."""
    values = (f" {key}={quoteattr(_NO_XML.sub(' ', str(v)))}" for key, v in attributes.items())
    start, inside = f"<{tag}{''.join(values)}", [f" {line}" for part in children for line in part]
    return [f"{start}>", *inside, f"</{tag}>"] if inside else [f"{start}/>"]


def _list(tag: str, *children: list[str]) -> list[str]:
    return _element(tag, *children, count=len(children))


def _term(name: str, value: object = "", unit: str | None = None) -> list[str]:
    def vocabulary(name: str) -> str:
        return _ACCESSIONS[name].partition(":")[0]

    units = {}
    if unit is not None:
        units = {"unitCvRef": vocabulary(unit), "unitAccession": _ACCESSIONS[unit]}
        units["unitName"] = unit
    known = {"cvRef": vocabulary(name), "accession": _ACCESSIONS[name], "name": name}
    return _element("cvParam", **known, value=value, **units)


def _text(lines: list[str], depth: int) -> str:
    return "".join(f"{' ' * depth}{line}\n" for line in lines)


def _array(group: str) -> list[str]:
    return _element(
        "binaryDataArray",
        _element("referenceableParamGroupRef", ref=group),
        *(_term(f"external {what}", "%d") for what in ("array length", "encoded length", "offset")),
        _element("binary"),
        encodedLength=0,
    )


def _array_group(group: str, name: str, unit: str, n_bytes: int) -> list[str]:
    return _element(
        "referenceableParamGroup",
        _term(name, unit=unit),
        _term(f"{8 * n_bytes}-bit float"),
        _term("no compression"),
        _term("external data", "true"),
        id=group,
    )


def spectrum(has_mobility: bool) -> str:
    """Takes the index twice, the total, x, y and z, then each array's length, bytes and offset."""
    arrays = ["mzArray", "intensityArray", *(["mobilityArray"] if has_mobility else [])]
    lines = _element(
        "spectrum",
        _element("referenceableParamGroupRef", ref="spectrum"),
        _term("total ion current", "%.9g"),
        _element(
            "scanList",
            _term("no combination"),
            _element("scan", *(_term(f"position {axis}", "%d") for axis in "xyz")),
            count=1,
        ),
        _list("binaryDataArrayList", *map(_array, arrays)),
        id="spectrum=%d",
        index="%d",
        defaultArrayLength=0,  # of the arrays inside the XML
    )
    return _text(lines, 3)


CLOSING = "  </spectrumList>\n </run>\n</mzML>\n"


def opening(
    coordinates: np.ndarray,
    identifier: uuid.UUID,
    sha1: str,
    *,
    continuous: bool,
    centroided: bool,
    pixel_size: tuple[float, float] | None = None,
    polarity: str | None = None,
    mz_type: np.dtype,
    is_table: bool = False,
    instrument: str | None = None,
    ms_level: int = 1,
    has_mobility: bool = False,
) -> str:
    """All that comes before the first spectrum. The scan's direction is unknown, and left out."""
    kind = _term("MS1 spectrum" if ms_level == 1 else "MSn spectrum")
    kind += _term("centroid spectrum" if centroided else "profile spectrum")
    content = _element(
        "fileContent",
        kind,
        _term("continuous" if continuous else "processed"),
        _term("universally unique identifier", f"{{{str(identifier).upper()}}}"),
        _term("ibd SHA-1", sha1.upper()),
        _element("userParam", name=terms.ALIGNED) if is_table else [],
    )
    sign = _term(f"{polarity} scan") if polarity in ("positive", "negative") else []
    groups = (
        _array_group("mzArray", "m/z array", "m/z", mz_type.itemsize),
        _array_group("intensityArray", "intensity array", "number of detector counts", 4),
        *([_array_group("mobilityArray", _MOBILITY, _MOBILITY_UNIT, 8)] if has_mobility else []),
        _element("referenceableParamGroup", kind, _term("ms level", ms_level), sign, id="spectrum"),
    )
    columns, rows = coordinates[:, :2].max(axis=0, initial=0).tolist()
    settings = _term("max count of pixels x", columns) + _term("max count of pixels y", rows)
    if pixel_size is not None:
        settings += _term("pixel size (x)", float(pixel_size[1]), "micrometer")
        settings += _term("pixel size y", float(pixel_size[0]), "micrometer")
    vocabularies = (
        _element("cv", id=key, fullName=name, version=version, URI=address)
        for key, (name, version, address) in _VOCABULARIES.items()
    )
    tool = _term("custom unreleased software tool", "napari-msi")
    model = _term("instrument model", instrument or "unknown")
    method = _element(
        "processingMethod", _term("file format conversion"), order=0, softwareRef="napari-msi"
    )
    lines = [
        *_list("cvList", *vocabularies),
        *_element("fileDescription", content),
        *_list("referenceableParamGroupList", *groups),
        *_list("softwareList", _element("software", tool, id="napari-msi", version=__version__)),
        *_list("scanSettingsList", _element("scanSettings", settings, id="settings")),
        *_list(
            "instrumentConfigurationList",
            _element("instrumentConfiguration", model, id="instrument", scanSettingsRef="settings"),
        ),
        *_list("dataProcessingList", _element("dataProcessing", method, id="export")),
        '<run id="run" defaultInstrumentConfigurationRef="instrument">',
        f' <spectrumList count="{len(coordinates)}" defaultDataProcessingRef="export">',
    ]
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1">\n' + _text(lines, 1)
    )
