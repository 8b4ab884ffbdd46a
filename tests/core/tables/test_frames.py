import codecs
import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from napari_msi.core.base.errors import InputError, InputWarning
from napari_msi.core.data.tables import read_mz_list, read_named_mz, read_samples, read_table

CSV = (
    "file,subject,group,dose\nMüller.imzML,007,None,0.5\nb 2.imzML,08,high,12\nc.imzML,9,high,NA\n"
)
EUROPEAN = CSV.replace(",", ";").replace("0.5", "0,5")
DESIGN = pd.DataFrame(
    {
        "file": ["Müller.imzML", "b 2.imzML", "c.imzML"],
        "subject": ["007", "08", "9"],
        "group": ["None", "high", "high"],
        "dose": [0.5, 12, np.nan],
    }
)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(merge=None, **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


SPELLINGS = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16 tabs": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "windows lines": CSV.replace("\n", "\r\n"),
    "mac lines": CSV.replace("\n", "\r"),
    "double spaced": CSV.replace("\n", "\r\r\n"),
    "semicolons": EUROPEAN,
    "declared": codecs.BOM_UTF8 + f"sep=;\r\n{EUROPEAN}".encode(),
    "title": f"My study\n{CSV}",
    "title with a comma": f"My study, March, day 2\n{CSV}",
    "padded titles": f"My study, March;;;\nOperator;Kim;;\n;;;\n{EUROPEAN}",
    "empty row under the header": CSV.replace("\n", "\n\n", 1),
    "comments": f"# exported, by hand\n{CSV}",
    "empty rows and columns": ",,,,,\n" + "".join(f",{row},\n,,,,,\n" for row in CSV.split("\n")),
    "spaces": CSV.replace(",", "\xa0, "),
    "quoted": "\n".join('"' + row.replace(",", '","') + '"' for row in CSV.splitlines()),
    "protected": CSV.replace("007", '="007"'),
    "fenced": f"```csv\n{CSV}```\n",
}


@pytest.mark.parametrize("required", [(), ("file",)])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_one_table_however_it_is_saved(saved, spelling, required):
    table = read_table(saved(SPELLINGS[spelling]), required=required, text_columns=["subject"])
    pd.testing.assert_frame_equal(table, DESIGN)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp1252", "Müller"),
        ("mac_roman", "Müller"),
        ("cp1250", "Białystok"),
        ("cp1251", "контроль"),
        ("cp932", "コントロール"),
    ],
)
def test_a_guessed_code_page_is_reported(saved, encoding, word):
    with pytest.warns(InputWarning, match=f"not in UTF-8.*{word}.*row 2"):
        table = read_table(saved(CSV.replace("Müller", word).encode(encoding)))
    assert table.file[0] == f"{word}.imzML"


def test_required_columns_in_any_case_and_text_by_position(saved):
    table = read_table(saved("ID,FILE,Day\n01,a,01\n,b,2\n"), required=["file"], text_columns=[0])
    assert table.to_dict("list") == {"ID": ["01", ""], "file": ["a", "b"], "Day": [1, 2]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1.234\n2.345\n", [1.234, 2.345]),
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("a;x\np;1,234\nq;0,5\n", [1.234, 0.5]),
        ("a;x\n0,5;1,234\n1;2,345\n", [1.234, 2.345]),
        ("a;x\np;1.234,5\nq;−2,5E-1\n", [1234.5, -0.25]),
        ('a,x\np,"1,234.5"\nq,1 000\n', [1234.5, 1000]),
        ("a,x\n1,5\n2,25\n", [5, 25]),
        ("a,x\np,-\nq,3\n", [np.nan, 3]),
        ("a,x\np,-\nq,-\n", ["-", "-"]),
        ("a,x\np,1_0\nq,2_0\n", ["1_0", "2_0"]),
        ("x\nmy a.imzML\nmy b.imzML\n", ["my a.imzML", "my b.imzML"]),
        ("a,x\np,e\u0301\nq,é\n", ["é", "é"]),
    ],
)
def test_cells(saved, text, expected):
    np.testing.assert_equal(read_table(saved(text)).x.tolist(), expected)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("a;x\np;1.234\nq;2\n", "'x', row 2.*could be 1234", [1.234, 2]),
        ("a\tx\np\t1,234\nq\t2\n", "'x', row 2.*could be 1234", [1.234, 2]),
        ("a;x\np;1.234\nq;0,5\n", "read as 1234", [1234, 0.5]),
        ("a;x\np;1.5\nq;0,5\nr;2,5\n", "mixes decimal.*row 2", [1.5, 0.5, 2.5]),
        ("a,x\np,1\nq,2 mg\nr,3\n", "'x'.*row 3 has '2 mg'", ["1", "2 mg", "3"]),
        ("a,x\np,Ctrl\nq,ctrl\n", "'Ctrl'.*row 3.*letter case", ["Ctrl", "ctrl"]),
        ("a,x\np,01\nq,1\n", "'01' and '1'", ["01", "1"]),
        ("a,x\np,1\nq\nr,3\n", "row 3.*fewer cells", [1, np.nan, 3]),
        ("a,x\np,1\na,x\nq,2\n", "row 3 repeats", [1, 2]),
        ("a,x\np,1\nq,2\nTotal,3\n", "row 4.*totals", [1, 2]),
        ("a,x\n,(mg)\np,1\nq,2\n", "row 2.*units", [1, 2]),
        ("a,x\np,1\nq,2\n\nChecked by Kim\n", "row 5.*note", [1, 2]),
        ("a,,x\np,u,1\nq,v,2\n", "column 2 has values but no name", [1, 2]),
        ("a,x\np,1,5\nq,2,5\n", "one cell short", [5, 5]),
    ],
)
def test_doubts_name_the_place(saved, text, message, expected):
    with pytest.warns(InputWarning, match=f"table.csv.*{message}"):
        np.testing.assert_equal(read_table(saved(text)).x.tolist(), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("file,x\n", "no rows"),
        ("name,x\na,1\n", "no column 'file'.*'name', 'x'"),
        ("file,x,x\na,1,2\n", "'x' more than once"),
        ("file,File\na,b\n", "could each be 'file'"),
        ("file,x\na,1\nb,2,5\nc,3\n", "row 3 has 3 cells"),
        ('file,x\na,"1,234"\nb,5\n', "row 2.*1234 or 1.234"),
        ('file,x\n"a,1\nb,2\nc,3\n', "quote in row 2"),
        ("file\néé\n".encode() + b"\xe9\n", "mixes UTF-8.*row 3"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (b"PK\x03\x04cut", "damaged"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_table(saved(content), required=["file"])


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="cannot be opened"):
        read_table(tmp_path)


def test_workbook_sheet_with_the_required_columns(workbook):
    rows = [
        ["Design"],
        [],
        [None, "File", "group", 885.55, "day"],
        [None, "a", "control", 1.234, datetime.datetime(2024, 3, 1)],
        [None, "b", None, "0,5", datetime.datetime(2024, 3, 2)],
    ]
    path = workbook(Notes=[["by", "Kim"], ["on", "Monday"]], Design=rows, merge="C4:C5")
    assert read_table(path, required=["file"]).to_dict("list") == {
        "file": ["a", "b"],
        "group": ["control", "control"],
        "885.55": [1.234, 0.5],
        "day": ["2024-03-01", "2024-03-02"],
    }
    with pytest.warns(InputWarning, match="'Notes' was read"):
        assert list(read_table(path)) == ["by", "Kim"]


def test_formula_without_a_result(workbook):
    with pytest.warns(InputWarning, match="formula in B3"):
        read_table(workbook(Data=[["a", "x"], ["p", 1], ["q", "=B2*2"]]))


@pytest.mark.parametrize(
    "text",
    [
        ",1.50,2\n01,1,2.5\n1,3,4\n",
        "Spectra\n;1,50;2\n01;1;2,5\n1;3;4\n",
        "1.50\t2\n01\t1\t2.5\n1\t3\t4\n",
        '"1.50" "2"\n"01" 1 2.5\n"1" 3 4\n',
    ],
)
def test_samples(saved, text):
    expected = pd.DataFrame({"1.50": [1, 3], "2": [2.5, 4]}, ["01", "1"])
    pd.testing.assert_frame_equal(read_samples(saved(text)), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [("s,x\na,1\na,2\n", "rows 2 and 3"), ("s,x\na,1\n,2\n", "row 3"), ("s\na\n", "one column")],
)
def test_samples_need_names(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_samples(saved(text))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["urine_spectra", "urine_design", "retention_times", "cold_stress"]
)
def test_public_tables_agree_with_pandas(shared, saved, name):
    path = shared / "tables" / f"{name}.csv"
    expected = pd.read_csv(path, index_col=0)
    pd.testing.assert_frame_equal(read_samples(path), expected)
    header = [name.replace(".", ",") if name[0] != "X" else name for name in expected]
    european = saved(expected.to_csv(sep=";", decimal=",", header=header))
    pd.testing.assert_frame_equal(read_samples(european), expected)


@pytest.mark.parametrize(
    "text",
    [
        "885.549\n1200.25\n",
        "885,549\n1200,25\n",
        "885.549, 1200.25",
        "885.549 1200.25",
        "885,549; 1200,25",
        "Standards\n\n885.549\n1200.25\n",
        "MZ\n885,549\n1200,25\n",
        "Lipids\nname;M/Z\nPI;885,549\nX;1.200,25\n",
        "mass,mz\n886.556,885.549\n1201.26,1200.25\n",
        "Mass (Da)\tname\n885.549\tPI\n1200.25\tX\n",
    ],
)
def test_mz_lists(saved, text):
    assert read_mz_list(saved(text)).tolist() == [885.549, 1200.25]


def test_names_stay_beside_their_mz(saved):
    with pytest.warns(match="left out"):
        ions = read_named_mz(saved("no,mz,lipid\n1,885.549,PI 38:4\n2,,lost\n3,1200.25,=X\n"))
    assert ions.to_dict("list") == {"mz": [885.549, 1200.25], "name": ["PI 38:4", "=X"]}


@pytest.mark.parametrize("header", ["Name", "moleculeNames", "Compound ID"])
def test_a_column_of_names_wins_over_earlier_text(saved, header):
    ions = read_named_mz(saved(f"adduct,mz,{header}\n[M-H]-,885.549,PI 38:4\n"))
    assert ions["name"].tolist() == ["PI 38:4"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,rt\na,1\n", "no column called mz"),
        ("1,885.5\n2,900.1\n", "no column called mz"),
        ("mz\n885.5\nabout 900\n", "'about 900' in row 3"),
        ("885.5\n-3\n", "'-3' in row 2"),
        ("name,mz\na,\n", "no m/z values"),
    ],
)
def test_bad_mz_lists(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_mz_list(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "Name,Mass,[M-H]-\nPI,886.556,885.549\nX,1201.26,1200.25\n",
        "Exact mass;m/z [M+H]+\n884,54;885,549\n1199,24;1200,25\n",
        "Monoisotopic mass,M+Na\n862.56,885.549\n1177.26,1200.25\n",
        "Theoretical m/z,mass error\n885.549,1\n1200.25,2\n",
        "row ID,row m/z,row retention time\n1,885.549,2.5\n2,1200.25,3.5\n",
        "#m/z\tintensity\n885.549\t7\n1200.25\t8\n",
        "# m/z\tintensity\n885.549\t7\n1200.25\t8\n",
        "Name,Exact mass\nPI,885.549\nX,1200.25\n",
        "mzmin,mzmed,mzmax\n885.5,885.549,885.6\n1200.2,1200.25,1200.3\n",
        "885.549,10\n1200.25,20\n",
        "m/z\n885,549\n1.200,25\n",
        "m/z meas.,M meas.\n885.549,886.556\n1200.25,1201.26\n",
        "Centroid [m/z]\n885.549\n1200.25\n",
        '"","x"\n"1",885.549\n"2",1200.25\n',
        ",0\n0,885.549\n1,1200.25\n",
        "885.549 10.5\n1200.25 20.5\n",
        "885,549;10,5\n1200,25;20\n",
        "885.549\tPI 38:4\n1200.25\tX\n",
    ],
)
def test_lists_as_other_programs_head_them(saved, text):
    assert read_mz_list(saved(text)).tolist() == [885.549, 1200.25]


@pytest.mark.parametrize("header", ["[M+H]+,[M+Na]+", "Theoretical m/z,Observed m/z"])
def test_two_columns_that_could_be_the_mz(saved, header):
    with pytest.raises(InputError, match="could each be the m/z"):
        read_mz_list(saved(f"Mass,{header}\n1.5,2.5,3.5\n"))


def test_names_of_a_metaspace_export(shared):
    path = shared / "molecules" / "metaspace_export.csv"
    ions, expected = read_named_mz(path), pd.read_csv(path, skiprows=2)
    assert ions["name"].tolist() == expected["moleculeNames"].tolist()
    np.testing.assert_allclose(ions["mz"], expected["mz"])


@pytest.mark.parametrize(("name", "expected"), [("", None), ("PI", ["PI", ""])])
def test_colours_are_no_names(saved, name, expected):
    text = "# Exported with SCiLS Lab\n#\nm/z;Interval Width (+/- Da);Color;Name\n"
    ions = read_named_mz(saved(f"{text}885.5499;0.01;#ff0000;{name}\n900.1;0.01;#00ff00;\n"))
    assert ions.to_dict("list").get("name") == expected


def test_subjects_that_would_merge_as_numbers(saved, workbook):
    table = read_table(saved("subject,dose\n1.1,2.5\n1.10,2.50\n1.2,5\n"))
    assert table.to_dict("list") == {"subject": ["1.1", "1.10", "1.2"], "dose": [2.5, 2.5, 5]}
    with pytest.warns(InputWarning, match=r"'Tier' has '1,1' and '1,10'"):
        assert read_samples(saved("s;Tier\na;1,1\nb;1,10\n"))["Tier"].nunique() == 2
    book = openpyxl.load_workbook(path := workbook(Design=[["subject"], [1.1], [1.1]]))
    book["Design"]["A3"].number_format = "0.00"
    book.save(path)
    assert read_table(path)["subject"].tolist() == ["1.1", "1.10"]


def test_a_huge_table_is_refused_unread(tmp_path, workbook):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match=r"huge\.csv is too large.*0\.5 GB"):
        read_table(tmp_path / "huge.csv")
    book = openpyxl.load_workbook(path := workbook(Design=[["file"], ["a"]]))
    book["Design"]["XFD1048576"] = "stray"
    book.save(path)
    with pytest.raises(InputError, match="reaches to cell XFD1048576"):
        read_table(path)


def test_masses_beside_ions_of_an_unknown_name(saved):
    with pytest.warns(InputWarning, match="'Mass' was read, but 'neg' lies an adduct away"):
        read_mz_list(saved("Mass,neg,rt\n886.5571,885.5499,2.5\n"))
    with pytest.warns(InputWarning, match="no adduct added"):
        read_mz_list(saved("Monoisotopic mass,Adduct\n886.5571,[M-H]-\n"))


def test_spaces_between_values_are_no_thousands(saved):
    assert read_mz_list(saved("760.585 798.541 885.550")).tolist() == [760.585, 798.541, 885.55]
