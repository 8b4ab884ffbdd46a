"""The controlled vocabulary that we act on, and the columns of the spectrum table."""

from typing import NamedTuple


class Term(NamedTuple):
    accession: str
    name: str
    value: str = ""
    unit_accession: str = ""
    unit_name: str = ""


# An array's type is its place in this tuple.
DTYPES = ("<f4", "<f8", "<i4", "<i8", "<i1", "<i2")
FLOAT32, FLOAT64, INT32, INT64, INT8, INT16 = range(len(DTYPES))
TYPE_BY_ACCESSION = {
    "MS:1000521": FLOAT32,
    "MS:1000523": FLOAT64,
    "MS:1000519": INT32,
    "IMS:1000141": INT32,
    "MS:1000522": INT64,
    "IMS:1000142": INT64,
    "IMS:1100000": INT8,
    "IMS:1100001": INT16,
}
TYPE_BY_NAME = {
    "32-bit float": FLOAT32,
    "64-bit float": FLOAT64,
    "32-bit integer": INT32,
    "64-bit integer": INT64,
    "8-bit integer": INT8,
    "16-bit integer": INT16,
}
UNSUPPORTED_TYPE = -1

PLAIN, ZLIB, OTHER_COMPRESSION = 0, 1, 2
COMPRESSION = {"MS:1000576": PLAIN, "MS:1000574": ZLIB}
POLARITY = {"MS:1000130": 1, "MS:1000129": -1}
MS_LEVEL = "MS:1000511"
LEVEL_BY_KIND = {"MS:1000579": 1, "MS:1000580": 2}  # "MS1 spectrum" and "MSn spectrum"
ALIGNED = "aligned peak table"  # our own userParam: every m/z value is a feature

# A row of the spectrum table: position, polarity and MS level, then a block for each array.
# Every cell is a float: NaN where the header says nothing, UNREADABLE where it is no number.
X, Y, Z, SIGN, LEVEL = range(5)
OFFSET, COUNT, BYTES, TYPE, NAMED_TYPE, PACKING = range(6)
ARRAY_COLUMNS = 6
MZ, INTENSITY, MOBILITY = 5, 5 + ARRAY_COLUMNS, 5 + 2 * ARRAY_COLUMNS
N_COLUMNS = MOBILITY + ARRAY_COLUMNS
UNREADABLE = float("inf")

POSITION = {"IMS:1000050": X, "IMS:1000051": Y, "IMS:1000052": Z}
LOCATION = {"IMS:1000102": OFFSET, "IMS:1000103": COUNT, "IMS:1000104": BYTES}
# The mobility arrays are the mean and the raw 1/K0. Drift times are no 1/K0, and are ignored.
ROLE = {"MS:1000514": MZ, "MS:1000515": INTENSITY, "MS:1003006": MOBILITY, "MS:1003008": MOBILITY}
ROLE_BY_NAME = {"m/z array": MZ, "intensity array": INTENSITY}
