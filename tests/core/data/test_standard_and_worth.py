import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.core.export.script import python_for

Y, X = np.indices((30, 30)).reshape(2, -1)
MZ = np.linspace(300.1, 900.7, 24)
ON_TISSUE = np.hypot(X - 15, Y - 15) < 10


def test_an_internal_standard_removes_the_gain_and_counts_pixels_without_it():
    gain = np.random.default_rng(0).lognormal(0, 0.5, len(X))
    values = np.c_[X + 1, np.full(len(X), 10)] * gain[:, None]
    values[:7, 1] = 0
    section = msi.from_table(values, [500.1, 760.585], X, Y)
    with pytest.warns(msi.InputWarning, match="7 of 900 pixels lack the standard"):
        features = msi.extract_features(section, normalize=760.585)
    with pytest.warns(msi.InputWarning, match=r"7 pixel\(s\) lack the standard"):
        image = section.ion_image(500.1, normalize=760.585)
    np.testing.assert_allclose(features.image(500.1), image, rtol=1e-5)
    np.testing.assert_allclose(image.ravel()[7:] / (X[7:] + 1), np.median(gain[7:]), rtol=1e-5)
    with pytest.raises(msi.InputError, match=r"no signal at m/z 600\.5"):
        msi.extract_features(section, normalize=600.5)
    for bad in (-1, True, "760.585", np.nan):
        with pytest.raises(msi.InputError, match="normalize is"):
            msi.extract_features(section, normalize=bad)


@pytest.mark.parametrize("mask", [None, "tissue"])
def test_noise_and_matrix_are_marked_and_dropped(tmp_path, mask):
    """Ions 0 to 11 are tissue, 12 to 14 single cells, 15 to 19 matrix, and the rest noise."""
    rng, expected = np.random.default_rng(0), np.full((len(X), 24), 8.0)
    slopes = rng.choice([-1, 1], 12) * rng.uniform(2, 4, 12)
    expected[:, :12] = ON_TISSUE[:, None] * (100 + (X[:, None] - 15) * slopes)
    expected[:, 12:15] = 300 * (ON_TISSUE & (rng.random(len(X)) < 0.03))[:, None]
    expected[:, 15:20] = np.where(ON_TISSUE, 20, 200)[:, None]
    expected[:, 20:] += ON_TISSUE[:, None] * 0.3
    np.savez(tmp_path / "a.npz", mz=MZ, intensities=rng.poisson(expected), x=X, y=Y)
    section = msi.open_table(tmp_path / "a.npz")
    ions = msi.extract_features(section, mask=mask).ions
    assert ions["structure"][:12].min() > 0.3 > 0.15 > ions["structure"][20:].abs().max()
    np.testing.assert_allclose(ions["off_tissue"][15:20], 200 / 220, atol=0.02)
    assert ions["off_tissue"][:15].max() < 0.02
    kept = msi.extract_features(section, mask=mask, drop_uninformative=True)
    np.testing.assert_array_equal(kept.mz, MZ[:15])
    assert kept.provenance["inputs"]["a"]["Dropped ions"] == "4 as noise and 5 as matrix"
    exec(python_for(kept), names := {})
    np.testing.assert_array_equal(names["result"].intensities, kept.intensities)
