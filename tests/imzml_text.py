"""imzML written as text, so that a test can spell the header as it likes."""

import hashlib
import re
import zlib

import numpy as np

UUID = bytes(range(1, 17))
_TYPES = {
    "f4": ("MS:1000521", "32-bit float"),
    "f8": ("MS:1000523", "64-bit float"),
    "i1": ("IMS:1100000", "8-bit integer"),
    "i2": ("IMS:1100001", "16-bit integer"),
    "i4": ("MS:1000519", "32-bit integer"),
    "i8": ("IMS:1000142", "64-bit integer"),
}
MZ, INTENSITY = ("MS:1000514", "m/z array"), ("MS:1000515", "intensity array")


def term(accession, name, value=""):
    return f'<cvParam accession="{accession}" name="{name}" value="{value}"/>\n'


def array(role, kind, offset, count, n_bytes, packed=False):
    packing = ("MS:1000574", "zlib compression") if packed else ("MS:1000576", "no compression")
    return (
        f'<binaryDataArray encodedLength="0">\n{term(*role)}{term(*_TYPES[kind])}{term(*packing)}'
        + term("IMS:1000102", "external offset", offset)
        + term("IMS:1000103", "external array length", count)
        + term("IMS:1000104", "external encoded length", n_bytes)
        + "<binary/>\n</binaryDataArray>\n"
    )


def spectrum(index, arrays, extra=""):
    """Spectra fill rows of four pixels."""
    return (
        f'<spectrum id="s{index}" index="{index}">\n{extra}<scanList>\n<scan>\n'
        + term("IMS:1000050", "position x", index % 4 + 1)
        + term("IMS:1000051", "position y", index // 4 + 1)
        + f"</scan>\n</scanList>\n<binaryDataArrayList>\n{''.join(arrays)}"
        + "</binaryDataArrayList>\n</spectrum>\n"
    )


def header(spectra, content=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">\n'
        f"<fileDescription>\n<fileContent>\n{term('IMS:1000080', 'uuid', UUID.hex())}{content}"
        '</fileContent>\n</fileDescription>\n<scanSettings id="a">\n'
        + term("IMS:1000046", "pixel size (x)", 50)
        + term("IMS:1000047", "pixel size y", 25)
        + '</scanSettings>\n<instrumentConfiguration id="i">\n'
        + term("MS:1000031", "Gerät µ")
        + f'</instrumentConfiguration>\n<run id="r">\n<spectrumList count="{len(spectra)}">\n'
        + "".join(spectra)
        + "</spectrumList>\n</run>\n</mzML>\n"
    )


def examples(n=12, seed=0):
    """Centroids that all hold m/z 500, with an intensity of their index plus one."""
    rng = np.random.default_rng(seed)
    spectra = []
    for i in range(n):
        mz = np.sort(np.append(rng.uniform(100, 900, 5 + i % 3), 500))
        spectra.append((mz, np.where(mz == 500, i + 1, rng.integers(1, 99, len(mz))).astype("f4")))
    return spectra


def write(path, spectra=None, packed=False):
    """Arrays are stored in their own types. `packed` may be given for each spectrum."""
    spectra = examples() if spectra is None else spectra
    binary, texts = bytearray(UUID), []
    for i, pair in enumerate(spectra):
        arrays, is_packed = [], np.broadcast_to(packed, len(spectra))[i]
        for role, values in zip((MZ, INTENSITY), map(np.asarray, pair), strict=True):
            data = zlib.compress(values.tobytes()) if is_packed else values.tobytes()
            kind = values.dtype.str[1:]
            arrays.append(array(role, kind, len(binary), len(values), len(data), is_packed))
            binary += data
        texts.append(spectrum(i, arrays))
    path.with_suffix(".ibd").write_bytes(binary)
    checksum = term("IMS:1000091", "ibd SHA-1", hashlib.sha1(binary).hexdigest().upper())
    path.write_text(header(texts, checksum), "utf-8")
    return path


def edit(path, pattern, replacement, count=1):
    text, found = re.subn(pattern, replacement, path.read_text("utf-8"), count=count)
    assert found
    path.write_text(text, "utf-8")
    return path
