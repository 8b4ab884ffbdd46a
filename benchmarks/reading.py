"""Opening, TIC, mean spectrum and ion images beside pyimzML and m2aia."""

import json
import shutil
import subprocess
import sys
import warnings

import numpy as np
from pyimzml.compression import ZlibCompression
from pyimzml.ImzMLParser import ImzMLParser, getionimage
from pyimzml.ImzMLWriter import ImzMLWriter

from benchmarks.common import DATA, median_time, oval, simulated, table, timed
from napari_msi import core as msi

PPM = 10
M2AIA = """
import json, sys, time
import m2aia, numpy as np
starts, ions = [], []
for _ in range(3):
    start = time.perf_counter()
    image = m2aia.ImzMLReader(sys.argv[1])
    image.GetNormalizationArray("TIC"), image.GetMeanSpectrum()
    starts.append(time.perf_counter() - start)
for mz in json.loads(sys.argv[2]):
    start = time.perf_counter()
    image.GetArray(mz, mz * float(sys.argv[3]) * 1e-6)
    ions.append(time.perf_counter() - start)
print("TIMES", json.dumps([np.median(starts), np.median(ions)]))
"""


def large_file():
    return simulated("processed", shape=oval(100_000), n_ions=500, noise_peaks=330)[0]


def zlib_copy(section):
    path = DATA / "zlib.imzML"
    if not path.exists() or not path.stat().st_size:
        packing = {"mz_compression": ZlibCompression(), "intensity_compression": ZlibCompression()}
        with ImzMLWriter(str(path), mode="processed", **packing) as writer:
            for row, position in enumerate(section.coordinates.tolist()):
                writer.addSpectrum(*section.spectrum(row), position)
    return path


def m2aia_times(path, ions):
    """m2aia gets an environment of its own: it is no dependency."""
    python = DATA / "m2aia" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", DATA / "m2aia"], check=True)
    install = [python, "-m", "pip", "install", "--quiet", "m2aia==0.5.10"]
    subprocess.run(install, check=True, capture_output=True)
    command = [python, "-c", M2AIA, path, json.dumps(ions), str(PPM)]
    output = subprocess.run(command, check=True, capture_output=True, text=True, cwd=DATA).stdout
    return json.loads(output.partition("TIMES")[2].splitlines()[0])


def run():
    path = large_file()
    section = msi.open_imzml(path)
    packed = zlib_copy(section)
    shutil.rmtree(DATA / "cache", ignore_errors=True)
    mz, mean = section.mean_spectrum()  # also loads the compiled loops
    ions = mz[np.argsort(mean)[-200::29]].tolist()
    section.ion_image(ions[0], PPM)

    def overview():
        fresh = msi.open_imzml(path)
        fresh.tic_image(), fresh.mean_spectrum()

    def ion_times(draw):
        return [timed(lambda mz=mz: draw(mz))[0] for mz in ions]

    opening, first_look = median_time(lambda: msi.open_imzml(path)), median_time(overview)
    section = msi.open_imzml(path)
    first, *later = ion_times(lambda mz: section.ion_image(mz, PPM))
    ion = np.median(later)
    zipped = msi.open_imzml(packed)
    zlib_first, *zlib_later = ion_times(lambda mz: zipped.ion_image(mz, PPM))

    with warnings.catch_warnings(action="ignore"):
        peer_opening, parser = timed(lambda: ImzMLParser(str(path)))
    peer_ion, theirs = timed(lambda: getionimage(parser, ions[0], ions[0] * PPM * 1e-6))
    np.testing.assert_allclose(np.nan_to_num(section.ion_image(ions[0], PPM)), theirs)
    m2aia_look, m2aia_ion = m2aia_times(path, ions)

    rows = [
        ("Open", opening, "pyimzML", peer_opening),
        ("Ion image", ion, "pyimzML", peer_ion),
        ("The first ion image, which checks the m/z order", first, "pyimzML", peer_ion),
        ("Open, TIC and mean spectrum", first_look, "m2aia", m2aia_look),
        ("Ion image", ion, "m2aia", m2aia_ion),
        ("Ion image of a zlib copy", np.median(zlib_later), "uncompressed", ion),
    ]
    size = path.with_suffix(".ibd").stat().st_size / 1e9
    return (
        f"{len(section):,} spectra, {size:.2f} GB. The zlib copy's first use takes "
        f"{zlib_first:.1f} s.\n\n"
    ) + table(
        ["Task", "napari-msi", "Peer", "Peer's time", "Ratio"],
        [(task, f"{a:.3f} s", peer, f"{b:.3f} s", f"{b / a:.1f}×") for task, a, peer, b in rows],
    )
