import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from PIL import ImageGrab

from napari_msi import core as msi
from napari_msi.plugin import splash


def test_the_rough_picture_is_the_tic_at_every_few_pixels(simulated, monkeypatch):
    monkeypatch.setattr(splash, "_MOST_SPECTRA", len(simulated.section) / 3)
    greys = splash.rough_tic(simulated.section)
    tic = np.nan_to_num(simulated.section.tic_image())[::2, ::2]
    np.testing.assert_allclose(
        greys, 255 * (tic / np.quantile(tic[tic > 0], 0.99)).clip(0, 1), atol=1
    )


def test_it_needs_neither_numba_nor_torch(simulated):
    script = (
        "import sys; from napari_msi import cli, core; from napari_msi.plugin import splash\n"
        "splash.rough_tic(core.open_section(sys.argv[1]))\n"
        "assert not {'numba', 'torch', 'napari'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, simulated.section.path], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="others ask before the screen is read")
def test_it_shows_on_the_screen_until_it_is_closed(qapp):
    y, x = np.divmod(np.arange(100), 10)
    totals = np.where(x < 5, 100.0, 255.0)[:, None]
    section = msi.from_table(totals * [0.5, 0.5], [500, 600], x, y)

    def comes(is_shown):
        for _ in range(300):
            if ((np.asarray(ImageGrab.grab()) == 100).all(axis=2).sum() > 100_000) == is_shown:
                return True
            time.sleep(0.1)
        return False

    with closing(splash.Splash(is_wanted=True)) as window:
        window.show(section, "opening")
        assert comes(True)
    assert comes(False)
