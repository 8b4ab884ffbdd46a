"""Lists in the layouts of their makers. The molecules in them are typed here."""

import gzip
import zipfile

import pytest

from napari_msi import core as msi
from napari_msi.core.tables import molecule_files, molecule_lists, packed
from napari_msi.core.tables.molecule_lists import read_molecules

CHOLINE = "InChI=1S/C5H14NO/c1-6(2,3)4-5-7/h7H,4-5H2,1-3H3/q+1"
UREA = "InChI=1S/CH4N2O/c2-1(3)4/h(H4,2,3,4)"
MOLECULES = [("A1", "urea", "CH4N2O", UREA), ("A2", "choline é", "C5H14NO", CHOLINE)]
BLOCK = "\n  drawn\n\n  0  0  0  0  0  0            999 V2000\nM  END\n"
LAYOUTS = {
    "a.tsv": ("id\tmol_name\tformula\tinchi\n", "{}\t{}\t{}\t{}\n", ""),
    "a.csv": ("accession,NAME,CHEMICAL_FORMULA,INCHI\r\n", '{},{},{},"{}"\r\n', ""),
    "a.sdf": (
        "",
        BLOCK + "> <LM_ID>\n{}\n\n> <NAME>\n{}\n\n> <FORMULA>\n{}\n\n> <INCHI>\n{}\n\n$$$$\n",
        "",
    ),
    "a.xml": (
        '<?xml version="1.0" encoding="UTF-8"?>\n<hmdb xmlns="http://www.hmdb.ca">\n',
        "<metabolite><accession>{}</accession><name>{}</name><chemical_formula>{}"
        "</chemical_formula><inchi>{}</inchi><pathways><pathway><name>other</name></pathway>"
        "</pathways></metabolite>\n",
        "</hmdb>",
    ),
}


def written(folder, name, packing="", times=1):
    head, row, end = LAYOUTS[name]
    content = (head + "".join(row.format(*one) for one in MOLECULES) * times + end).encode()
    path = folder / (name + packing)
    if packing == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("LICENSE", "free")
            archive.writestr(f"download/{name}", content)
    else:
        path.write_bytes(gzip.compress(content) if packing else content)
    return path


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("packing", ["", ".gz", ".zip"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_lists_open_as_downloaded(tmp_path, monkeypatch, name, packing, is_streamed):
    if is_streamed:
        monkeypatch.setattr(molecule_files, "_WHOLE_BYTES", 50)
    molecules, unread = read_molecules(written(tmp_path, name, packing))
    assert not unread and molecules[["id", "name", "formula", "charge"]].values.tolist() == [
        ["A1", "urea", "CH4N2O", 0],
        ["A2", "choline é", "C5H13NO", 1],
    ]


def test_a_class_that_is_an_identifier_gets_its_name(tmp_path):
    rows = [
        "Lipid ID\tLevel\tName\tAbbreviation*\tLipid class*\tFormula (pH7.3)\tCharge (pH7.3)",
        "SLM:1\tClass\tSterols\t\t\t\t",
        "SLM:2\tSpecies\tcholesterol\t\tSLM:1\tC27H46O\t0",
        "SLM:3\tSpecies\tPhosphatidate (34:1)\tPA(34:1)\tSLM:9\tC37H69O8P\t-2",
    ]
    (tmp_path / "lipids.tsv").write_text("\n".join(rows))
    with pytest.warns(msi.InputWarning, match="1 of 3 rows"):
        molecules, _ = read_molecules(tmp_path / "lipids.tsv")
    assert molecules[["class", "formula"]].values.tolist() == [
        ["Sterols", "C27H46O"],
        ["PA", "C37H71O8P"],
    ]


def test_a_large_list_is_read_once_and_again_when_it_changes(tmp_path, monkeypatch):
    path = written(tmp_path, "a.tsv", times=1000)
    first, _ = read_molecules(path)
    with monkeypatch.context() as patch:
        patch.delattr(molecule_lists, "records_of")
        assert read_molecules(path)[0].equals(first)
    path.write_bytes(path.read_bytes().replace(b"urea", b"UREA"))
    assert read_molecules(path)[0]["name"][0] == "UREA"


@pytest.mark.parametrize("packing", [".gz", ".zip"])
def test_the_unpacked_size_has_a_limit(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(packed, "MOST_UNPACKED_BYTES", 10_000)
    with pytest.raises(msi.InputError, match=rf"a\.sdf\{packing} unpacks to more than the limit"):
        read_molecules(written(tmp_path, "a.sdf", packing, times=100))


@pytest.mark.parametrize(("name", "packing"), [("a.xml", ""), ("a.sdf", ".gz"), ("a.tsv", ".zip")])
def test_a_download_that_was_cut_short_is_refused(tmp_path, name, packing):
    path = written(tmp_path, name, packing, times=50)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(msi.InputError, match=f"{name}.*Download it again"):
        read_molecules(path)
