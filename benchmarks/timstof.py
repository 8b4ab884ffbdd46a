"""A simulated TDF run: opening, reading, ion images, and the memory of its analysis.

MSI_TDF_GB sets the size of its binary file.
"""

import math
import os
import shutil
import struct
import tempfile

import numpy as np
import zstandard

from benchmarks.common import CACHE, DATA, command, isolated, median_time, table, timed
from napari_msi import core as msi
from napari_msi.core.base.block import runs_of
from napari_msi.core.base.parallel import run_chunks
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.imzml.writer import write_imzml

N_IONS, EVENTS, NOISE = 300, 30, 4000  # which give as many points as a real frame has
FRAME_BYTES = 30_000  # at least
PPM = 20


def written(shape):
    from planted_instruments import tims_tissue

    path = DATA / f"tims_{shape[0]}x{shape[1]}.d"
    if not (truth := path.with_suffix(".npy")).exists():
        shutil.rmtree(path, ignore_errors=True)
        np.save(truth, tims_tissue(path, shape, N_IONS, EVENTS, NOISE)[0])
    return path, np.load(truth)


def opening(path):
    """In a new process, so with the libraries that it loads."""
    return timed(lambda: msi.open_section(path))[0]


def decompress(section):
    """On the same threads and in the same runs of frames as ours, with nothing done to them."""
    reader = spectra_of(section).reader

    def work(rows):
        decompressor = zstandard.ZstdDecompressor()
        with (section.path / "analysis.tdf_bin").open("rb") as file:
            for offset in reader.run.frames.offsets[rows].tolist():
                file.seek(offset)
                decompressor.decompress(file.read(struct.unpack("<II", file.read(8))[0] - 8))

    run_chunks(work, runs_of(np.arange(len(section)), reader.counts))


def read(section):
    """Every point's m/z, intensity and mobility, sorted by m/z."""
    list(spectra_of(section).map(lambda rows, block: None))


def imzml_copy(section):
    """The same points without their mobility, in the same order."""
    if not (path := section.path.with_suffix(".imzML")).exists():
        spectra = map(section.spectrum, range(len(section)))
        places = section.coordinates + np.array([1, 1, 0])
        write_imzml(path, spectra, places, continuous=False, centroided=True)
    return msi.open_imzml(path)


def ion_times(section, ions):
    first, *later = (timed(lambda mz=mz: section.ion_image(mz, PPM))[0] for mz in ions)
    return first, float(np.median(later))


def run():
    side = math.ceil(math.sqrt(float(os.environ.get("MSI_TDF_GB", 2)) * 1e8 / FRAME_BYTES))
    (path, mz), (small_path, _) = written((2 * side, 5 * side)), written((side, side))
    section, small, ions = msi.open_section(path), msi.open_section(small_path), mz[::20]
    read(section), small.tic_image(), small.ion_image(mz[0], PPM)  # warms the disk and the loops

    plain, reading = (median_time(lambda f=f: f(section)) for f in (decompress, read))
    tic, small_tic = (
        median_time(lambda one=one: msi.open_section(one).tic_image()) for one in (path, small_path)
    )
    for entry in CACHE.glob("*.inflated"):
        entry.unlink()
    first = ion_times(section, ions)[0]
    copy = imzml_copy(section)
    ion_times(copy, ions), ion_times(section, ions)  # both have touched their pages
    imzml_ion, ion = ion_times(copy, ions + 1e-3)[1], ion_times(section, ions + 1e-3)[1]
    np.testing.assert_array_equal(section.ion_image(mz[0], PPM), copy.ion_image(mz[0], PPM))

    def analysis(one):
        with tempfile.TemporaryDirectory() as out:
            return command("analyze", one, "--out", out)

    analysis(small_path)  # compiles
    (small_seconds, _), (seconds, memory) = analysis(small_path), analysis(path)
    rows = [
        ("Open, in a new process", isolated(opening, path)[0], "", None),
        ("Read every point", reading, "decompressing alone", plain),
        ("Open and TIC image", tic, "a tenth of the frames", small_tic),
        ("The first ion image, which fills the cache", first, "", None),
        ("Ion image", ion, "the same points as imzML", imzml_ion),
        (
            f"`napari-msi analyze`, in {memory:.2f} GiB",
            seconds,
            "a tenth of the frames",
            small_seconds,
        ),
    ]
    size, n_points = (
        (path / "analysis.tdf_bin").stat().st_size,
        spectra_of(section).reader.counts.sum(),
    )
    return (
        f"{len(section):,} frames, {n_points / 1e6:,.0f} million points, {size / 1e9:.2f} GB.\n\n"
        + table(
            ["Task", "Time", "Against", "Its time", "Ratio"],
            [
                (task, f"{a:.3g} s", other, *((f"{b:.3g} s", f"{a / b:.2f}") if b else ("", "")))
                for task, a, other, b in rows
            ],
        )
    )
