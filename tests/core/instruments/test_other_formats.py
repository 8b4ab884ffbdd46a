import numpy as np
import pytest
from planted_instruments import write_analyze, write_hdi

from napari_msi import core as msi

CUBE = np.random.default_rng(0).integers(1, 200, (4, 5, 3))
MZ = [885.5499, 255.233, 303.233]


def cube_of(section, mz=MZ):
    return np.dstack([section.ion_image(one, da=0.01) for one in mz])


def test_a_real_analyze_image_has_the_totals_that_cardinal_gives(shared):
    section = msi.open_section(shared / "instruments" / "Analyze75.img")
    expected = np.load(shared / "instruments" / "Analyze75.expected.npz")
    totals = section.tic_image()[expected["y"] - 1, expected["x"] - 1]
    np.testing.assert_array_equal(totals, expected["tic"])
    mz, intensity = section.spectrum(0)
    assert mz[intensity.argmax()] == pytest.approx(expected["base_peak_mz"][0])
    assert section.is_profile and section.pixel_size is None


@pytest.mark.parametrize("dtype", ["<u1", "<i2", ">i2", "<i4", ">f4", "<f8"])
def test_analyze_images_of_every_type(tmp_path, dtype):
    section = msi.open_section(write_analyze(tmp_path / "a", CUBE, MZ, dtype, (0.05, 0.1)))
    np.testing.assert_array_equal(cube_of(section), CUBE)
    assert section.pixel_size == (100, 50)


def test_an_incomplete_analyze_image_is_refused_or_salvaged(tmp_path):
    header = write_analyze(tmp_path / "a", CUBE, MZ)
    (spectra := header.with_suffix(".img")).write_bytes(spectra.read_bytes()[:-1])
    with pytest.raises(msi.InputError, match=r"a\.img is truncated.*19 of the 20"):
        msi.open_section(header)
    with pytest.warns(msi.InputWarning, match="truncated"):
        assert len(msi.open_section(header, partial=True)) == 19
    header.with_suffix(".t2m").unlink()
    with pytest.raises(msi.InputError, match=r"no a\.t2m"):
        msi.open_section(header)


def test_the_shared_hdi_export_gives_its_planted_amounts(shared):
    section = msi.open_section(shared / "instruments" / "hdi.txt")
    truth = np.load(shared / "instruments" / "hdi.truth.npz")
    found = cube_of(section, truth["mz"])[truth["y"], truth["x"]]
    np.testing.assert_array_equal(found, truth["amounts"])
    assert section.pixel_size == tuple(truth["pixel_size"])


@pytest.mark.parametrize("title", ["", "Default file"])
@pytest.mark.parametrize("mark", [b".", b","])
def test_an_hdi_export(tmp_path, title, mark):
    path = write_hdi(tmp_path / "a.txt", CUBE, MZ, title=title)
    path.write_bytes(path.read_bytes().replace(b".", mark))
    section = msi.open_section(path)
    np.testing.assert_array_equal(cube_of(section), CUBE)
    assert section.pixel_size == (100, 50)


def test_transitions_of_one_precursor_are_not_added_up(tmp_path):
    cube = CUBE * [1, 1, 9]
    path = write_hdi(tmp_path / "a.txt", cube, [319.2, 351.2, 319.2], [179.1, 271.2, 219.1])
    with pytest.warns(msi.InputWarning, match="319.2 > 179.1' were left out"):
        section = msi.open_section(path)
    np.testing.assert_array_equal(cube_of(section, [351.2, 319.2]), cube[..., 1:])


def test_a_truncated_hdi_export_is_refused_or_salvaged(tmp_path):
    path = write_hdi(tmp_path / "a.txt", CUBE, MZ)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(msi.InputError, match=r"a\.txt is truncated.*row 24"):
        msi.open_section(path)
    with pytest.warns(msi.InputWarning, match="truncated"):
        assert len(msi.open_section(path, partial=True)) == 19


@pytest.mark.parametrize(("name", "cause"), [("lc.mzML", "no pixel"), ("spot.d", "single spot")])
def test_real_files_that_are_no_images_are_refused(shared, name, cause):
    with pytest.raises(msi.InputError, match=rf"{name} is .*{cause}.*MZmine"):
        msi.open_section(shared / "instruments" / name)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("a.RAW", r"a\.RAW is a Thermo raw file.*imzML"),
        ("a.raw/_FUNC001.DAT", r"a\.raw is a Waters raw folder.*HDI"),
        ("a.d/analysis.baf", r"a\.d is a Bruker BAF run.*imzML"),
        ("a.d/ser", r"a\.d is a Bruker FT-ICR.*imzML"),
        ("a.d/analysis.tdf_bin", r"a\.d has no analysis\.tdf.*Copy"),
        ("a.mis", r"a\.mis holds no spectra.*a\.d"),
    ],
)
def test_what_we_cannot_read_says_how_to_convert_it(tmp_path, file, message):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_bytes(bytes(100))
    for path in (tmp_path / file, tmp_path / file.partition("/")[0]):
        with pytest.raises(msi.InputError, match=message):
            msi.open_section(path)
        with pytest.raises(msi.InputError, match=message):
            msi.open_study([path])
