import shutil

import numpy as np
import pytest
from PIL import Image
from planted_instruments import flex_slide, small_run

from napari_msi import core as msi
from napari_msi.core.data.readers import fleximaging
from napari_msi.core.export.script import python_for

PHOTO_PIXELS = 100 / 12  # to one of the run's


def features_of(data):
    return msi.extract_features(data, normalize=None)


def places_of(section):
    return (section.coordinates - section.coordinates.min(axis=0))[:, 1::-1]


@pytest.mark.parametrize("name", ["slide", "another name"])
def test_areas_name_the_regions(tmp_path, name):
    flex_slide(tmp_path, name=name)
    section = msi.open_section(tmp_path / f"{name}.mis")
    samples = msi.split_section(section, "region").sections
    assert samples["tumour"].coordinates[:, 0].max() < samples["Leber ä"].coordinates[:, 0].min()


@pytest.mark.parametrize(("by", "most"), [("spot list", 0.01), ("areas", 0.1)])
def test_teach_points_place_the_photograph(tmp_path, by, most):
    run, truth = flex_slide(tmp_path, spot_list=by == "spot list")
    features = features_of(section := msi.open_section(run))
    for stain in (None, tmp_path / "photo.png", tmp_path / "slide.mis"):
        placed = msi.register(features, stain)
        assert np.abs(placed.to_image(places_of(section)) - truth).max() < most * PHOTO_PIXELS
    msi.save(tmp_path / "a.h5ad", features, {"histology": placed})
    exec(python_for(placed), script := {})
    for again in (msi.load(tmp_path / "a.h5ad")[1]["histology"], script["result"]):
        assert f"teach points and {by}" in again.summary()
    msi.write_report(tmp_path / "a.html", features, {"histology": placed})


def test_each_sample_of_a_slide_gets_the_photograph(tmp_path):
    run, truth = flex_slide(tmp_path)
    study = msi.split_section(msi.open_section(run), "region")
    placed = msi.register(features_of(study))
    found = placed.to_image(places_of(study.sections["Leber ä"]), "Leber ä")
    np.testing.assert_allclose(found, truth[-len(found) :], atol=0.1)


def test_a_real_sequence_is_matched_to_where_its_spot_list_puts_it(shared, tmp_path):
    """The run is made up from the real list of spots, as the sequence came without one."""
    sequence = shutil.copy(shared / "instruments" / "20210921_vc_rugose_tims_gordon.mis", tmp_path)
    spots = shared / "instruments" / "20210921_vc_rugose_tims_gordon_spot_list.txt"
    region, x, y = fleximaging.read_spots(spots)[:, 2:].astype(int).T
    section = msi.open_section(small_run(tmp_path / "a.d", "tsf", x, y, region=region, raster=1e3))
    features = features_of(section)
    names = [line.split()[3] for line in spots.read_text().splitlines()[2:]]
    assert list(features.pixels["region"]) == names
    Image.new("L", (7000, 5200)).save(tmp_path / "IMG_0000.jpg")
    matched = msi.register(features, sequence)
    shutil.copy(spots, tmp_path)
    listed = msi.register(features, sequence)
    assert "areas" in matched.summary() and "spot list" in listed.summary()
    np.testing.assert_allclose(matched.to_section(listed.to_image([[0, 0]])), 0, atol=0.1)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<Point>380,120</Point>\n<Point>520,", "<Point>430,120</Point>\n<Point>570,"),  # moved
        ("100,100", "50,50"),
        (
            "<Area ",
            '<Area Name="new"><Raster>100,100</Raster>'
            "<Point>1,1</Point><Point>9,9</Point></Area><Area ",
        ),
        ("<TeachPoint>20,30;", "<TeachPoint>20;"),
        ("<Imaging", '<!DOCTYPE a [<!ENTITY b "c">]><Imaging'),
    ],
)
def test_a_sequence_that_does_not_fit_names_nothing(tmp_path, old, new):
    run, _ = flex_slide(tmp_path)
    path = tmp_path / "slide.mis"
    path.write_text(path.read_text("cp1252").replace(old, new), "cp1252")
    with pytest.warns(msi.InputWarning, match=r"go by their numbers.*slide\.mis"):
        features = features_of(msi.open_section(run))
    assert set(features.pixels["region"]) == {"R00", "R01"}
    with pytest.raises(msi.InputError, match="not the imaging sequence"):
        msi.register(features, path)


def test_a_foreign_spot_list_or_a_resized_photograph_misplaces_nothing(tmp_path):
    features = features_of(msi.open_section(flex_slide(tmp_path)[0]))
    (tmp_path / "slide_spot_list.txt").write_text("100 200 R00X001Y001 tumour")
    with pytest.warns(msi.InputWarning, match="does not list the spots"):
        assert "areas" in msi.register(features).summary()
    Image.new("L", (300, 200)).save(tmp_path / "photo.png")
    with pytest.raises(msi.InputError, match="resized"):
        msi.register(features)
