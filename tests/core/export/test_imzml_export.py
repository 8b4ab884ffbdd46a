import copy
import hashlib
import uuid

import numpy as np
import planted
import pytest
from lxml import etree
from pyimzml.ImzMLParser import ImzMLParser
from pyimzml.ontology import ims, ms, uo

from napari_msi import core as msi
from napari_msi.core.data.features.features import set_origin
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.imzml import terms
from napari_msi.core.imzml.writer import write_imzml

INSTRUMENT = 'µ "Q" <&> 質量 100%d'
POSITIONS = np.array([[1, 1, 1], [2, 1, 1], [1, 3, 2], [2, 3, 2]])
EMPTY = np.zeros(0), np.zeros(0)
SPECTRA = [EMPTY, ([100.5, 200.25], [1, 2]), EMPTY, ([100.5, 200.25], [3, 4.5])]


@pytest.fixture(params=[(True, np.float64), (False, np.float64), (False, np.float32)], ids=str)
def written(request, tmp_path):
    continuous, mz_dtype = request.param
    write_imzml(
        tmp_path / "a & b.imzML",
        iter(SPECTRA),
        POSITIONS,
        continuous=continuous,
        centroided=True,
        pixel_size=(20, 12.5),
        polarity="positive",
        mz_dtype=mz_dtype,
        instrument=INSTRUMENT + "\0",
    )
    blank = ([100.5, 200.25], [0, 0]) if continuous else EMPTY
    return tmp_path / "a & b.imzML", [blank if one is EMPTY else one for one in SPECTRA]


def test_what_we_write_is_valid(shared, written, simulated, features, tmp_path):
    schema = etree.XMLSchema(etree.parse(shared / "schema" / "imzML1.1.0.xsd"))
    profile = msi.simulate_section(tmp_path / "p.imzML", shape=(3, 3), profile=True).section
    exported = msi.export_imzml(tmp_path / "e.imzML", features)
    for path in (written[0], simulated.section.path, profile.path, *exported):
        schema.assertValid(etree.parse(path))


def test_the_header_uses_current_terms_and_vouches_for_the_arrays(written):
    tree, binary = etree.parse(written[0]), written[0].with_suffix(".ibd").read_bytes()
    known, values = ms.terms | ims.terms | uo.terms, {}
    for term in tree.iter("{*}cvParam"):
        assert known[term.get("accession")][0] == term.get("name")
        assert not term.get("unitName") or known[term.get("unitAccession")][0] == term.get(
            "unitName"
        )
        values[term.get("name")] = term.get("value")
    assert not {"increasing m/z scan", "one way"} & set(values) and values["ms level"] == "1"
    assert values["instrument model"].strip() == INSTRUMENT
    assert values["ibd SHA-1"].lower() == hashlib.sha1(binary).hexdigest()
    assert uuid.UUID(values["universally unique identifier"]).bytes == binary[:16]
    assert [one.get("index") for one in tree.iter("{*}spectrum")] == list("0123")


def test_pyimzml_and_our_reader_get_back_what_was_written(written):
    path, expected = written
    section = msi.open_imzml(path)
    with ImzMLParser(str(path)) as parser:
        for read in (parser.getspectrum, section.spectrum):
            for row, spectrum in enumerate(expected):
                np.testing.assert_array_equal(read(row), spectrum)
        np.testing.assert_array_equal(parser.coordinates, POSITIONS)
        assert (parser.imzmldict["pixel size x"], parser.polarity) == (12.5, "positive")
    np.testing.assert_array_equal(section.coordinates, POSITIONS)
    assert (section.pixel_size, section.polarity) == ((20, 12.5), "positive")
    assert not spectra_of(section).reader.notes


@pytest.mark.parametrize("last", [([1.0], [1, 2]), ([1.0, 2.0], [1, 2])])
def test_a_failed_write_leaves_the_earlier_pair(written, last):
    before = {file: file.read_bytes() for file in written[0].parent.iterdir()}
    with pytest.raises(ValueError, match="m/z values"):
        write_imzml(written[0], [*SPECTRA[:3], last], POSITIONS, continuous=True, centroided=True)
    assert {file: file.read_bytes() for file in written[0].parent.iterdir()} == before


def reopened(features, folder, **options):
    (path,) = msi.export_imzml(folder / "export.imzML", features)
    return msi.extract_features(msi.open_imzml(path), normalize=None, **options)


def assert_same(first, second):
    np.testing.assert_array_equal(first.mz, second.mz)
    np.testing.assert_array_equal(first.intensities, second.intensities)


@pytest.mark.parametrize(
    "mz",
    [
        np.sort(np.r_[np.geomspace(200, 900, 20), np.geomspace(200, 900, 20) * (1 + 5e-7)]),
        500 + 0.01 * np.arange(300),
        np.arange(2000.0, 2100),
        np.array([885.5499]),
    ],
    ids=["close pairs", "even", "whole numbers", "one"],
)
def test_peaks_reopen_as_the_same_features(mz, tmp_path):
    rng = np.random.default_rng(0)
    table = rng.poisson(30 + 25 * np.sin(np.arange(len(mz)) / 3), (100, len(mz))).astype(float)
    table[:, 1::7] = 0
    table[1:, 2:3] = 0
    spectra = ((mz, row) for row in table)
    raw = planted.write(tmp_path / "raw.imzML", spectra, None, "continuous", mz_dtype=np.float64)
    features = msi.extract_features(msi.open_imzml(raw), spectra="table", normalize=None)
    np.testing.assert_array_equal(features.intensities, table)
    assert_same(reopened(features, tmp_path), features)


def test_picked_and_binned_centroids_reopen_as_the_same_features(simulated, features, tmp_path):
    assert terms.ALIGNED not in simulated.section.path.read_text()
    binned = msi.extract_features(simulated.section, axis=np.arange(600, 1000, 0.25))
    for made in (features, binned):
        assert_same(reopened(made, tmp_path), made)


@pytest.mark.parametrize("step", [0.02, 0.3, 2])
def test_profiles_on_an_axis_stay_profiles(step, tmp_path):
    section = msi.simulate_section(tmp_path / "p.imzML", shape=(5, 5), profile=True).section
    features = msi.extract_features(section, axis=np.arange(650, 950, step))
    assert_same(reopened(features, tmp_path, axis=features.mz), features)
    header = (tmp_path / "export.imzML").read_text()
    assert "profile spectrum" in header and terms.ALIGNED not in header


@pytest.mark.parametrize("source", ["", ".", "arrays\0", "x" * 5000, "out", "out.csv"], ids=len)
def test_a_source_that_is_no_imzml_does_not_hinder_the_export(
    features, source, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out.csv").touch()
    other = copy.copy(features)
    set_origin(other, files=dict.fromkeys(features.provenance["files"], source))
    for _ in range(2):
        assert msi.export_imzml(tmp_path / "out.imzML", other)
