import json
import warnings

import numpy as np
import pytest
from pyimzml.ImzMLParser import ImzMLParser

from napari_msi import core as msi


def test_quirks(shared):
    cases = json.loads((shared / "quirks" / "expected.json").read_text("utf-8"))
    assert len(cases) == 33
    for case in cases:
        name, outcome = case["file"], case["outcome"]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if outcome == "refuses":
                with pytest.raises(msi.InputError) as error:
                    msi.open_imzml(shared / "quirks" / name)
                assert all(word in str(error.value) for word in case["message_names"]), name
                continue
            section = msi.open_imzml(shared / "quirks" / name)
            images = section.ion_image(case["mz"], ppm=case["ppm"]), section.tic_image()
            assert np.isfinite(msi.extract_features(section, normalize=None).intensities).all(), (
                name
            )
        said = " ".join(str(warning.message) for warning in caught)
        assert outcome == "may warn" or bool(said) == (outcome == "warns"), (name, said)
        assert all(word in said for word in case["message_names"]), name
        assert len(section) == case["spectra"], name
        assert (section.pixel_size and list(section.pixel_size)) == case["pixel_size"], name
        for image, key in zip(images, ("ion_image", "tic_image"), strict=True):
            np.testing.assert_allclose(image, np.array(case[key], float), err_msg=name)


@pytest.mark.filterwarnings("ignore::UserWarning:pyimzml")
def test_real_files_match_pyimzml(shared):
    paths = [*(shared / "imzml").glob("*.imzML"), shared / "tissue" / "barley_seed.imzML"]
    assert len(paths) == 10
    for path in paths:
        if path.stem == "i2nca_unequal":
            with pytest.raises(msi.InputError, match=r"i2nca_unequal.*unequal length"):
                msi.open_imzml(path)
            continue
        section = msi.open_imzml(path)
        if path.stem == "maldiquant_tiny":  # pyimzML cannot open it
            np.testing.assert_array_equal(section.spectrum(0), [[1, 2, 3, 4, 5], [6, 7, 8, 9, 10]])
            continue
        with ImzMLParser(str(path)) as oracle:
            np.testing.assert_array_equal(section.coordinates, oracle.coordinates)
            spectra = [np.array(oracle.getspectrum(i), float) for i in range(len(section))]
        for i, spectrum in enumerate(spectra):
            ordered = spectrum[:, np.argsort(spectrum[0], kind="stable")]
            np.testing.assert_array_equal(section.spectrum(i), ordered, path.name)
        top = spectra[0][0, spectra[0][1].argmax()]
        x, y, _ = (section.coordinates - section.coordinates.min(axis=0)).T
        near = [values[np.abs(mz - top) <= 0.31].sum() for mz, values in spectra]
        np.testing.assert_allclose(section.ion_image(top, da=0.31)[y, x], near)
        np.testing.assert_allclose(section.tic_image()[y, x], [s[1].sum() for s in spectra])
