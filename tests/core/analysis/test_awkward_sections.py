import numpy as np
import planted
import pytest

from napari_msi import core as msi

RNG = np.random.default_rng(0)
TWO_KINDS = RNG.poisson(RNG.uniform(10, 90, (2, 8))[np.arange(60) % 20 // 10])
IN_PLANES = [(i % 5 + 1, i // 5 % 4 + 1, i // 20 + 1) for i in range(60)]
# The spectra, their positions, and whether the verbs must give results.
SECTIONS = {
    "one pixel": (TWO_KINDS[:1], None, False),
    "three pixels": (TWO_KINDS[:3], None, False),
    "one row": (TWO_KINDS, [(x, 1) for x in range(1, 61)], True),
    "all zeros": (0 * TWO_KINDS, None, False),
    "constant": (0 * TWO_KINDS + 5, None, False),
    "two ions": (TWO_KINDS[:, :2], None, False),
    "half empty": (TWO_KINDS * (np.arange(60) % 2)[:, None], None, True),
    "planes": (TWO_KINDS, IN_PLANES, True),
}
VERBS = {
    "pca": lambda features: msi.segment(msi.embed(features, msi.PCA())),
    "vae": lambda features: msi.segment(msi.embed(features, msi.VAE(epochs=5, random_state=0)), 2),
    "unmix": lambda features: msi.unmix(features, msi.MetICA(3, 10, random_state=0)),
    "trace": msi.trace,
}


@pytest.mark.filterwarnings("ignore:.*mingled as if by chance")  # as alternating pixels are
@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("name", SECTIONS)
def test_a_result_or_a_message_that_names_the_file(tmp_path, name, verb):
    table, positions, must_work = SECTIONS[name]
    mz = np.linspace(200, 900, table.shape[1])
    section = msi.open_imzml(
        planted.write(tmp_path / "odd.imzML", [(mz, row) for row in table], positions)
    )
    try:
        result = VERBS[verb](msi.extract_features(section))
    except msi.InputError as error:
        assert "odd.imzML" in str(error) and not must_work
        return
    image = result.images()[0] if verb == "unmix" else result.image()
    assert np.isfinite(section._grid.sample(image)).all() and image.shape == section.shape
    for suffix in (".ome.tif", ".png"):
        msi.export_image(tmp_path / f"out{suffix}", result)


def test_more_clusters_than_pixels_are_refused(features):
    with pytest.raises(msi.InputError, match="fewer clusters"):
        msi.segment(msi.embed(features, msi.PCA()), len(features) + 1)
