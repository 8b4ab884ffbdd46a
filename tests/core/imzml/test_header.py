import re

import imzml_text as text
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_msi import core as msi
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.imzml import terms
from napari_msi.core.imzml.header import read_header
from napari_msi.core.imzml.parser import HeaderParser

_DECOY = text.spectrum(99, [text.array(text.MZ, "f8", 1, 1, 8)] * 2)
_ARRAY = r"(<binaryDataArray (?s:.*?)</binaryDataArray>\n)"
_OFFSET = r'(offset" value=")([\d.e+]+)'
SPELLINGS = {
    "quotes": lambda s: s.replace('"', "'"),
    "comment": lambda s: s.replace("</spectrum>", "<!-- value='7' --></spectrum>"),
    "spectra in a comment": lambda s: f"<!-- {_DECOY * 3} -->{s}",
    "spectra in CDATA": lambda s: f"{s}<![CDATA[{_DECOY * 3}]]>",
    "instruction": lambda s: f"<?note {_DECOY * 2} ?>{s}",
    "spacing": lambda s: s.replace('="', ' =\t"').replace("/>", "\n />"),
    "one line": lambda s: s.replace("\n", ""),
    "Windows lines": lambda s: s.replace("\n", "\r\n"),
    "value first": lambda s: re.sub(r'( accession="[^>]*?)( value="[^"]*")', r"\2\1", s),
    "intensities first": lambda s: re.sub(_ARRAY * 2, r"\2\1", s),
    "prefix": lambda s: re.sub(r"<(/?)(\w+[\s/>])", r"<\1m:\2", s),
    "end tags": lambda s: re.sub(r"(<cvParam[^>]*)/>", r"\1></cvParam>", s),
    "exponent": lambda s: re.sub(_OFFSET, lambda m: f"{m[1]}{int(m[2]):.9e}", s),
    "padded": lambda s: re.sub(_OFFSET, r"\1 000000000000000000000\2 ", s),
    "character reference": lambda s: s.replace('value="1', 'value="&#49;'),
    "awkward id": lambda s: s.replace('id="s', 'id="µ > &amp; s'),
    "own term": lambda s: s.replace("<scan>", '<scan><userParam name="x" value="12.5"/>'),
}


@pytest.mark.slow
@settings(max_examples=150)
@given(
    everywhere=st.lists(st.sampled_from(list(SPELLINGS)), max_size=3, unique=True),
    midway=st.lists(st.sampled_from([*SPELLINGS, "type", "zlib", "sign"]), max_size=2, unique=True),
    changed=st.tuples(st.integers(0, 29), st.integers(1, 30)),
    block=st.sampled_from([97, 1500, 6000, 20_000, 1 << 22]),
    seed=st.integers(0, 99),
)
def test_scan_and_parser_read_any_spelling_alike(
    tmp_path_factory, everywhere, midway, changed, block, seed
):
    offsets = (10 ** np.random.default_rng(seed).uniform(1, 9, (30, 2))).astype(int)
    spectra = []
    for i, (first, second) in enumerate(offsets):
        own = midway if changed[0] <= i < sum(changed) else []
        arrays = [
            text.array(text.MZ, "f8", first, i, 8 * i),
            text.array(
                text.INTENSITY, "i4" if "type" in own else "f4", second, i, 4, "zlib" in own
            ),
        ]
        spectrum = text.spectrum(i, arrays, text.term(f"MS:10001{29 + ('sign' in own)}", "scan"))
        for name in sorted({*everywhere, *own} & set(SPELLINGS), key=list(SPELLINGS).index):
            spectrum = SPELLINGS[name](spectrum)
        spectra.append(spectrum)
    path = tmp_path_factory.getbasetemp() / "spelt.imzML"
    path.write_bytes(text.header(spectra).encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari_msi.core.imzml.text.BLOCK_BYTES", block)
        fast, slow = read_header(path), read_header(path, fast=False)
    np.testing.assert_array_equal(fast.rows, slow.rows)
    assert fast.terms == slow.terms
    np.testing.assert_array_equal(fast.rows[:, [terms.MZ, terms.INTENSITY]], offsets)


@pytest.mark.parametrize("spelling", [None, "quotes", "Windows lines", "prefix", "exponent"])
def test_regular_headers_are_scanned(tmp_path, monkeypatch, spelling):
    path = text.write(tmp_path / "a.imzML", text.examples(400))
    path.write_bytes(SPELLINGS.get(spelling, str)(path.read_text("utf-8")).encode())
    fed, feed = [], HeaderParser.feed
    monkeypatch.setattr(
        HeaderParser, "feed", lambda self, data, **k: fed.append(data) or feed(self, data, **k)
    )
    assert len(read_header(path).rows) == 400
    assert sum(map(len, fed)) < 0.05 * path.stat().st_size


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [
        ("utf-8-sig", "UTF-8"),
        ("utf-8-sig", "ISO-8859-1"),
        ("utf-8", "UTF-16"),
        ("utf-8", "nonsense"),
        ("utf-16", "UTF-8"),
        ("utf-16-be", "UTF-16"),
        ("utf-32", "UTF-32"),
        ("latin-1", "ISO-8859-1"),
        ("cp1252", "UTF-8"),
        ("gb18030", "GB18030"),
    ],
)
def test_encodings(tmp_path, monkeypatch, encoding, declared):
    monkeypatch.setattr("napari_msi.core.imzml.text.BLOCK_BYTES", 101)
    path = text.write(tmp_path / "a.imzML")
    path.write_bytes(path.read_text("utf-8").replace("UTF-8", declared).encode(encoding))
    section = msi.open_imzml(path)
    assert (len(section), spectra_of(section).reader.metadata.instrument) == (12, "Gerät µ")


@pytest.mark.parametrize("padding", [b"\0" * 5000, b"\x1a"], ids=["zeros", "Ctrl-Z"])
def test_padding_after_the_last_tag_is_harmless(tmp_path, padding):
    path = text.write(tmp_path / "a.imzML")
    path.write_bytes(path.read_bytes() + padding)
    assert len(msi.open_imzml(path)) == 12


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("<mzML", '<!DOCTYPE mzML [<!ENTITY a "b">]><mzML', "entities"),
        (r"(?s).*", "", "not an imzML"),
        (r"(?s).*", "mz,intensity\n1,2", "not an imzML"),
        (r"(?s).*", "<html><body/></html>", "not an imzML"),
        (r"(?s)<spectrum .*</spectrum>", "", "no spectra"),
        (r"(?s)(<mzML.*)", r"\1\1", "damaged"),
        ("Gerät", "R&D", "before its first spectrum.*line 14"),
        (_OFFSET, r"\g<1>1e30", "impossible offset"),
        (_OFFSET, r"\g<1>-8", "impossible offset"),
        (_OFFSET, r"\g<1>99999999999", "cut short"),
        (r'(array length" value=")\d+', r"\g<1>4000000000", "limit"),
        (r'(array length" value=")\d+', r"\g<1>5", "does not fit"),
        (r'(position x" value=")\d+', r"\g<1>900000000", "limit"),
        (r'(position x" value=")\d+', r"\g<1>1.5", "position"),
        ('MS:1000576" name="no', 'MS:1002312" name="MS-Numpress', "other than zlib"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, pattern, replacement, message):
    path = text.edit(text.write(tmp_path / "mine.imzML"), pattern, replacement)
    with pytest.raises(msi.InputError, match=f"mine.*{message}"):
        msi.open_imzml(path)


def test_plain_mzml_is_named(tmp_path):
    path = text.edit(text.write(tmp_path / "a.imzML"), '<cvParam accession="IMS.*', "", count=0)
    with pytest.raises(msi.InputError, match="plain mzML"):
        msi.open_imzml(path)


def test_limit_on_spectra(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_msi.core.imzml.header.MAX_SPECTRA", 11)
    with pytest.raises(msi.InputError, match="limit of 11"):
        msi.open_imzml(text.write(tmp_path / "a.imzML"))
