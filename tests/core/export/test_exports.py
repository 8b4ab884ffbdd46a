import csv
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import planted
import pytest
import tifffile
from pyimzml.ImzMLParser import ImzMLParser

from napari_msi import core as msi
from napari_msi.core.export.tables import spreadsheet_safe

NAME = "=1+1 <b>x $a_$"


@pytest.fixture(scope="module")
def regions(features):
    return msi.segment(msi.embed(features, msi.PCA()), 5)


def test_pyimzml_reads_the_features_back(features, simulated, tmp_path):
    (path,) = msi.export_imzml(tmp_path / "a & b.imzML", features)
    with ImzMLParser(str(path)) as parser:
        np.testing.assert_array_equal(parser.coordinates, simulated.section.coordinates)
        np.testing.assert_array_equal(parser.getspectrum(0)[0], features.mz)
        np.testing.assert_array_equal(
            [parser.getspectrum(i)[1] for i in range(len(features))], features.intensities
        )
        assert (parser.imzmldict["pixel size y"], parser.polarity, parser.spectrum_mode) == (
            50,
            "negative",
            "centroid",
        )
    with pytest.raises(msi.InputError, match="raw data"):
        msi.export_imzml(simulated.section.path, features)


def test_tifffile_reads_images_with_their_pixel_size(regions, simulated, tmp_path):
    ion = simulated.section.ion_image(simulated.mz[0])
    cases = [
        (regions, regions.image(), 50),
        (regions.embedding, regions.embedding.rgb(), 50),
        (ion, ion, 25),
    ]
    for image, expected, height in cases:
        msi.export_image(tmp_path / "a.ome.tif", image, pixel_size=(25, 50))
        with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
            np.testing.assert_array_equal(file.asarray(), expected)
            pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["PhysicalSizeY"], pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == (
            height,
            50,
            "µm",
        )


def test_a_figure_has_a_scale_bar_and_a_colour_bar(simulated, tmp_path):
    msi.export_image(
        tmp_path / "a.svg", simulated.section.tic_image(), pixel_size=(50, 50), title=NAME
    )
    labels = re.findall(">(.*?)</text>", (tmp_path / "a.svg").read_text("utf-8"))
    assert {"500 µm", "intensity"} <= set(labels)


def test_tables_hold_the_values(features, regions, tmp_path):
    msi.export_table(tmp_path / "a.csv", features)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "a.csv").iloc[:, 4:], features.intensities, 1e-6
    )
    msi.export_table(tmp_path / "a.csv", regions.mean_spectra())
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "a.csv", index_col="cluster"), regions.mean_spectra()
    )


def test_no_text_runs_as_a_formula(tmp_path):
    table = pd.DataFrame(
        {"=a": ["+b", " @c", "-1.5", "ä"], "n": [-1, 2, 3, 4]}, ["-x", "y", "z", "\tw"]
    )
    msi.export_table(tmp_path / "a.csv", table.astype({"=a": "category"}))
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["index", "'=a", "n"],
            ["'-x", "'+b", "-1"],
            ["y", "' @c", "2"],
            ["z", "-1.5", "3"],
            ["'\tw", "ä", "4"],
        ]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.links = "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        assert tag != "script"
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_and_shows_names_as_typed(simulated, tmp_path):
    spectra = map(simulated.section.spectrum, range(300))
    positions = [(i % 20, min(i // 20, 13)) for i in range(300)]
    name = NAME.replace("<b>", "&lt;") if sys.platform == "win32" else NAME  # it forbids < and >
    path = planted.write(tmp_path / "a.imzML", spectra, positions)
    for suffix in (".imzML", ".ibd"):
        path.with_suffix(suffix).rename(tmp_path / (name + suffix))
    with pytest.warns(msi.InputWarning):
        features = msi.extract_features(msi.open_imzml(tmp_path / f"{name}.imzML"))
    embedding = msi.embed(features, msi.VAE(epochs=3, random_state=7))
    msi.write_report(
        tmp_path / "report.html",
        features,
        {"<i>mine": embedding, "regions": msi.segment(embedding, 2)},
    )
    page = Page(tmp_path / "report.html")
    for words in (name, "<i>mine", "repeat the position", "seed 7", "Inglese P"):
        assert words in page.text
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)
    assert sum(link.startswith("data:") for link in page.links) == 10


@pytest.mark.parametrize(
    ("value", "dtype"),
    [(0.1, "f2"), (np.nan, "f2"), (-5, "i8"), (2**31, "i8"), (-(2**40) - 1, "i8"), (2**63, "u8")],
)
def test_a_type_that_ome_lacks_keeps_its_values(tmp_path, value, dtype):
    image = np.full((4, 5), value, dtype)
    msi.export_image(tmp_path / "a.ome.tif", image)
    np.testing.assert_equal(tifffile.imread(tmp_path / "a.ome.tif").tolist(), image.tolist())
    msi.export_image(tmp_path / "a.png", image)


def test_integers_that_ome_cannot_hold_are_refused(tmp_path):
    with pytest.raises(msi.InputError, match=r"a\.ome\.tif was not written.*int64"):
        msi.export_image(tmp_path / "a.ome.tif", np.full((4, 5), 2**53 + 1))


def test_making_a_table_safe_neither_copies_its_numbers_nor_changes_it():
    table = pd.DataFrame({"=a": np.arange(3.0), "b": ["=1+1", "x", "y"]})
    safe = spreadsheet_safe(table)
    assert np.shares_memory(safe["'=a"].to_numpy(), table["=a"].to_numpy())
    assert safe["b"][0] == "'=1+1" and table["b"][0] == "=1+1" and list(table) == ["=a", "b"]
