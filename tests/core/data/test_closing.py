import pickle

import anndata
import imzml_text as text
import locks
import numpy as np
import pandas as pd
import planted_runs
import pytest

from napari_msi import core as msi
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.imzml import binary

USES = {
    "spectrum": lambda section: section.spectrum(0),
    "tic_image": lambda section: section.tic_image(),
    "ion_image": lambda section: section.ion_image(500, ppm=10),
    "mean_spectrum": lambda section: section.mean_spectrum(),
    "mass_error_image": lambda section: section.mass_error_image(),
    "extract_features": msi.extract_features,
    "check_quality": msi.check_quality,
}


@pytest.fixture
def section(tmp_path):
    return msi.simulate_section(tmp_path / "a.imzML", shape=(12, 16), n_ions=40).section


@pytest.mark.parametrize("packed", [False, True])
def test_a_with_block_releases_the_file_and_its_cached_copy(tmp_path, monkeypatch, packed):
    monkeypatch.setattr(binary, "_WORTH_CACHING_BYTES", 0)
    monkeypatch.setenv("NAPARI_MSI_CACHE", str(tmp_path / "cache"))
    with msi.open_imzml(text.write(tmp_path / "a.imzML", packed=packed)) as section:
        kept = section.spectrum(3), section.mean_spectrum(), section.ion_image(500, ppm=10)
        files = [tmp_path / "a.ibd", *tmp_path.glob("cache/*")]
        assert len(files) == 1 + packed and all(map(locks.is_held, files))
    assert not any(map(locks.is_held, files))
    np.testing.assert_array_equal(kept[2].ravel(), np.arange(1, 13))


@pytest.mark.parametrize("use", USES.values(), ids=list(USES))
def test_a_closed_section_says_so_even_of_what_it_knew(section, use):
    use(section)
    section.close()
    with pytest.raises(msi.InputError, match=r"a\.imzML was closed.*Open it again"):
        use(section)


def test_features_and_the_layout_outlive_the_file(section, tmp_path):
    features, shown = msi.extract_features(section), repr(section)
    section.close()
    section.close()
    (tmp_path / "a.ibd").unlink()
    assert repr(section) == shown
    assert msi.segment(msi.embed(features, msi.PCA()), 3).image().shape == section.shape


@pytest.mark.parametrize("closed", [0, 1])
def test_a_recalibrated_section_closes_with_its_original_only(tmp_path, closed):
    section = planted_runs.run(tmp_path / "a.imzML", seed=0, drift=8).section
    both, other = [section, msi.recalibrate(section)], msi.open_imzml(section.path)
    assert spectra_of(both[1]).reader is not spectra_of(section).reader
    both[closed].close()
    with pytest.raises(msi.InputError, match="close together"):
        both[1 - closed].spectrum(0)
    assert len(other.spectrum(0)[0])
    other.close()
    assert not locks.is_held(tmp_path / "a.ibd")


def test_a_with_block_releases_a_study_that_was_aligned_in_it(tmp_path):
    made = msi.simulate_study(tmp_path, n_sections=1, shape=(8, 10), n_ions=40)
    with msi.open_study(made.design_path) as study:
        study = msi.align(study)
        assert sum(map(locks.is_held, list(tmp_path.glob("*.ibd")))) == 8
    assert not any(map(locks.is_held, list(tmp_path.glob("*.ibd"))))
    with pytest.raises(msi.InputError, match="was closed"):
        msi.extract_features(study)


def test_closing_during_a_read_neither_crashes_nor_changes_it(section, tmp_path):
    wanted = section.ion_image(800, da=200)
    found = section.ion_image(800, da=200, progress=lambda *_: section.close())
    np.testing.assert_array_equal(found, wanted)
    assert np.nansum(wanted) > 0 and not locks.is_held(tmp_path / "a.ibd")


def test_a_workers_copy_holds_no_file_and_closes_alone(section, tmp_path):
    sent, wanted = pickle.dumps(section), section.tic_image()
    section.close()
    pickle.loads(sent).close()
    copy = pickle.loads(sent)
    np.testing.assert_array_equal(copy.tic_image(), wanted)
    assert not locks.is_held(tmp_path / "a.ibd")


@pytest.mark.parametrize("is_shown_again", [False, True])
def test_a_released_file_that_was_replaced_is_refused(section, is_shown_again):
    spectra_of(section).keep_open(False)
    msi.simulate_section(section.path, shape=(12, 16), n_ions=50)
    spectra_of(section).keep_open(is_shown_again)
    with pytest.raises(msi.InputError, match="has changed"):
        section.spectrum(0)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".npz", ".h5ad"])
def test_a_table_holds_no_file_and_closes_like_any_section(tmp_path, suffix):
    path, values, (x, y) = tmp_path / f"a{suffix}", np.array([[5.0], [7.0]]), np.eye(2)
    frame = pd.DataFrame({"x": x, "y": y, "760.585": values[:, 0]}, ["a", "b"])
    cells = anndata.AnnData(values, frame[["x", "y"]], pd.DataFrame({"mz": [760.585]}, ["a"]))
    {
        ".csv": lambda: frame.to_csv(path, index=False),
        ".xlsx": lambda: frame.to_excel(path, index=False),
        ".npz": lambda: np.savez(path, intensities=values, mz=[760.585], x=x, y=y),
        ".h5ad": lambda: cells.write_h5ad(path),
    }[suffix]()
    with msi.open_table(path) as section:
        assert not locks.is_held(path) and section.spectrum(1)[1] == 7
    with pytest.raises(msi.InputError, match="was closed"):
        section.spectrum(1)
